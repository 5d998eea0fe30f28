"""The compendium's notebooks, and which notebooks and parameters a command asks for."""

import ast
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from sade import checks
from sade.paper import catalogue
from sade.paper.allowed_values import check_values
from sade.paper.locations import NOTEBOOKS
from sade.paper.notebook_source import COMPUTED, assignments, code_cells, parsed
from sade.paper.parameters import coerced, defaults

# The notebooks that make the paper's tables, each with the name under which it saves its table.
TABLES = {table.notebook: table.name for table in catalogue.TABLES.values()}
# They start in this order. The slow ones are early, so that a run does not end with one alone.
NAMES = (
    *TABLES,
    "section6_extensions",
    "choosing_a_design",
    "verification",
    "playground",
    "as_written",
    "inferred_choices",
    "from_scratch",
    "section4_rules",
    "your_trial",
    "section3_annealing",
    "section5_precision",
    "section2_measures",
    "section1_overview",
)
_SAVES_A_TABLE = re.compile(r"[\w.]*Table\.of\('(?P<name>[^']+)', .*\)\.save\(\)")


def find_notebooks(names: Sequence[str] = ()) -> list[Path]:
    """The files that are named, and those of ours whose names start with the rest. Or all ours."""
    ours = [NOTEBOOKS / f"{name}.ipynb" for name in NAMES]
    chosen = set() if names else set(ours)
    for name in names:
        path = Path(name).expanduser()
        matches = {each for each in ours if each.name.startswith(path.name)}
        if path.suffix == ".ipynb" and path.is_file():
            chosen.add(path.resolve())
        elif str(path.parent) not in (".", "notebooks"):
            raise ValueError(f"there is no notebook at {name}")
        elif matches:
            chosen |= matches
        elif (beside_ours := NOTEBOOKS / f"{path.stem}.ipynb").is_file():
            chosen.add(beside_ours)
        else:
            raise checks.unknown("notebook", name, NAMES)
    return [path for path in ours if path in chosen] + sorted(chosen - set(ours))


def tables_in_source(notebook: Path) -> list[str]:
    """The tables that the notebook visibly saves. `save_table` notes the rest as it runs."""
    cells = [cell.source for cell in code_cells(notebook) if "Table.of(" in cell.source]
    calls = []
    for source in cells:
        with suppress(SyntaxError):  # running the cell will report it
            calls += [node for node in ast.walk(parsed(source)) if isinstance(node, ast.Call)]
    matches = [_SAVES_A_TABLE.fullmatch(ast.unparse(call)) for call in calls]
    return [match["name"] for match in matches if match]


def table_of(notebook: Path) -> str | None:
    """Which of the paper's tables the notebook saves, whatever its file is called."""
    return next((name for name in tables_in_source(notebook) if name in catalogue.TABLES), None)


def is_ours(notebook: Path) -> bool:
    return notebook.parent == NOTEBOOKS and notebook.stem in NAMES


def set_after_parameters(notebook: Path) -> dict[str, Any]:
    """What is assigned below the first cell tagged `parameters`, or anywhere if there is none."""
    cells = [cell for cell in code_cells(notebook) if "injected-parameters" not in cell.tags]
    start = next((k + 1 for k, cell in enumerate(cells) if "parameters" in cell.tags), 0)
    return assignments(*(cell.source for cell in cells[start:]))


def plan(
    notebooks: Sequence[Path], given: Mapping[str, Any], common: Mapping[str, int]
) -> dict[Path, dict[str, Any]]:
    """Each notebook's overrides. `given` must exist in some notebook; `common` need not."""
    check_values("", common)
    wanted = {name: _without_numpy(value) for name, value in {**common, **given}.items()}
    overrides = {}
    for notebook in notebooks:
        known = defaults(notebook)
        try:
            overrides[notebook] = _overrides(notebook, known, wanted)
        except ValueError as error:
            raise ValueError(f"{notebook.stem}: {error}") from None
    allowed = dict.fromkeys(name for notebook in notebooks for name in defaults(notebook))
    for name in given:
        checks.one_of("parameter", name, allowed)
    return overrides


def _overrides(notebook: Path, known: dict[str, Any], wanted: dict[str, Any]) -> dict[str, Any]:
    # A notebook that papermill has run keeps what it was given then.
    wanted = defaults(notebook, "injected-parameters") | wanted
    _refuse_what_papermill_cannot_set(notebook, wanted)
    chosen = {name: coerced(name, wanted[name], known[name]) for name in wanted if name in known}
    if is_ours(notebook):  # others check themselves
        literal = {name: value for name, value in known.items() if value is not COMPUTED}
        check_values(notebook.stem, literal | chosen)
    return chosen


def _refuse_what_papermill_cannot_set(notebook: Path, names: Iterable[str]) -> None:
    """papermill sets parameters just below the first tagged cell, and a later cell undoes that."""
    tagged = [cell.source for cell in code_cells(notebook) if "parameters" in cell.tags]
    if tagged:
        out_of_reach = assignments(*tagged[1:])
        way_out = "move it to the first of the cells that are tagged `parameters`"
    else:
        out_of_reach = set_after_parameters(notebook)
        way_out = "give the cell that assigns it the tag `parameters`, which no cell has"
    for name in names:
        if name in out_of_reach:
            raise ValueError(f"{name} cannot be set from outside: {way_out}")


def _without_numpy(value: Any) -> Any:
    """papermill would pass a NumPy number or array as text."""
    if isinstance(value, dict):
        return {_without_numpy(key): _without_numpy(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_without_numpy(item) for item in value]
    return value.tolist() if hasattr(value, "tolist") else value
