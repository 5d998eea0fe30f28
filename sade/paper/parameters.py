"""A notebook's parameters: their defaults, and turning typed text into their values."""

import ast
import difflib
import json
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from sade import checks
from sade.designs import design
from sade.model.scenarios import ScenarioLike
from sade.model.scenarios import scenario as find_scenario
from sade.model.trials import checked_ratio
from sade.paper.allowed_values import CHECKS, blaming, check_values
from sade.paper.locations import NOTEBOOKS
from sade.simulation.comparison import listed

COMPUTED = object()  # stands for a default that only running the notebook would tell
_NAMES_OF_COLUMNS = ("covariates", "table_covariates", "table_categorical")


def defaults(notebook: Path, tag: str = "parameters") -> dict[str, Any]:
    """What the cells with this tag assign. A notebook need not have such a cell."""
    try:
        cells = json.loads(notebook.read_bytes())["cells"]  # nbformat takes a second to import
        sources = ["".join(c["source"]) for c in cells if tag in c["metadata"].get("tags", [])]
        lines = ast.parse(re.sub(r"(?m)^[%!].*", "", "\n".join(sources))).body
    except (ValueError, SyntaxError, KeyError, TypeError) as error:
        raise ValueError(f"cannot read the notebook {notebook} or its {tag}: {error}") from None
    values = {}
    for line in lines:
        if isinstance(line, ast.Assign | ast.AnnAssign) and line.value:
            name = ast.unparse(line.targets[0] if isinstance(line, ast.Assign) else line.target)
            values[name] = COMPUTED
            with suppress(ValueError):
                values[name] = ast.literal_eval(line.value)
    return values


def coerced(name: str, value: Any, default: Any) -> Any:
    """The value in the form of its default: text is read, and one item becomes a list of one."""
    with blaming(name):
        if isinstance(value, str) and not isinstance(default, str):
            value = checks.from_text(value, only_names=name in _NAMES_OF_COLUMNS)
        if name == "ratio" and isinstance(default, list):
            return list(checked_ratio(value))
        if isinstance(default, list):
            return value if name.endswith("designs") and isinstance(value, dict) else listed(value)
        if type(default) is float and type(value) is int:
            return float(value)
        if default is not COMPUTED and default is not None and _kind(value) != _kind(default):
            raise ValueError(f"{value!r} is not of the same kind as its default {default!r}")
    return value


def _kind(value: Any) -> str:
    return "switch" if isinstance(value, bool) else "number" if hasattr(value, "__float__") else ""


def check_parameters(notebook: str, variables: dict[str, Any]) -> None:
    """Check a running notebook's parameters, and make a list of each that should be one.

    `notebook` is the name of ours, also in a copy of it, and `variables` is its `globals()`. This
    works alike under papermill and in JupyterLab.
    """
    paths = sorted(NOTEBOOKS.glob(f"{notebook}*.ipynb"), key=lambda path: len(path.name))
    if not paths:
        raise checks.unknown("notebook", notebook, [p.stem for p in NOTEBOOKS.glob("*.ipynb")])
    known = defaults(paths[0])
    _refuse_misspelt_names(variables.get("In", []), known)
    values = {
        k: coerced(k, variables[k], default) for k, default in known.items() if k in variables
    }
    check_values(paths[0].stem, values)
    variables.update(values)


def _refuse_misspelt_names(cells_run: list[str], known: dict[str, Any]) -> None:
    """papermill only warns of a parameter that a notebook lacks, and then runs the default."""
    injected = "\n".join(cell for cell in cells_run if cell.startswith("# Parameters\n"))
    assigned = re.findall(r"(?m)^(\w+) = ", "\n".join(cells_run))
    for name in re.findall(r"(?m)^(\w+) = ", injected):
        # It may be one that the user has added, or belong to another notebook of the same run.
        is_unknown = assigned.count(name) == 1 and name not in {*known, *CHECKS, *_NAMES_OF_COLUMNS}
        if is_unknown and difflib.get_close_matches(name, known, cutoff=0.75):
            raise checks.unknown("parameter", name, known)


def usable(
    designs: Any, scenario: ScenarioLike, n: int, ratio: Sequence[int] | str = (1, 1)
) -> list[Any]:
    """Those of the designs that can allocate this trial. The others are named, with the reason."""
    model, parts = find_scenario(scenario).model, checked_ratio(ratio)
    kept = []
    for label in listed(designs):
        rule = design(label)
        try:
            rule.check(model, n, parts)
            kept.append(label)
        except ValueError as error:
            print(f"Left out {label if isinstance(label, str) else type(rule).__name__}: {error}.")
    return kept
