"""What a notebook's cells say, read without running them."""

import ast
import json
import re
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

COMPUTED = object()  # stands for a value that only running the notebook would tell


class CodeCell(NamedTuple):
    source: str
    tags: list[str]


def code_cells(notebook: Path) -> list[CodeCell]:
    try:
        cells = json.loads(notebook.read_bytes())["cells"]  # nbformat takes a second to import
        return [
            CodeCell("".join(cell["source"]), cell["metadata"].get("tags", []))
            for cell in cells
            if cell["cell_type"] == "code"
        ]
    except (ValueError, KeyError, TypeError) as error:
        raise ValueError(f"cannot read the notebook {notebook}: {error}") from None


def parsed(source: str) -> ast.Module:
    """The cell as IPython reads it, so that `here = %pwd` is no error."""
    from IPython.core.inputtransformer2 import TransformerManager  # slow to import

    body = re.sub(r"\A\s*%%.*", "", source)  # IPython would make text of all below a `%%time`
    return ast.parse(TransformerManager().transform_cell(body))


def assignments(*sources: str) -> dict[str, Any]:
    """The last value that these cells give to each name. A cell that is not Python gives none."""
    statements = []
    for source in sources:
        with suppress(SyntaxError):
            statements += parsed(source).body
    values = {}
    for statement in statements:
        match statement:
            case ast.Assign(targets=[ast.Name(id=name), *_], value=value):
                values[name] = _literal(value)
            case ast.Assign(targets=[ast.Tuple(elts=targets)]):  # as in `n, seed = 50, 1`
                values |= dict.fromkeys(map(ast.unparse, targets), COMPUTED)
            case ast.AnnAssign(target=ast.Name(id=name), value=ast.expr() as value):
                values[name] = _literal(value)
            case ast.AugAssign(target=ast.Name(id=name)):
                values[name] = COMPUTED
    return values


def _literal(expression: ast.expr) -> Any:
    try:
        return ast.literal_eval(expression)
    except (ValueError, TypeError):
        return COMPUTED
