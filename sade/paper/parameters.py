"""A notebook's parameters: their defaults, and turning typed text into their values."""

import difflib
from pathlib import Path
from typing import Any

from sade import checks
from sade.model.trials import checked_ratio
from sade.paper.allowed_values import CHECKS, blaming, check_values
from sade.paper.locations import NOTEBOOKS
from sade.paper.notebook_source import COMPUTED, assignments, code_cells, parsed
from sade.simulation.comparison import listed

# These may be lists of columns, and a column's name is text even if it looks like a number.
_NAMES_OF_COLUMNS = ("covariates", "table_covariates", "table_categorical", "ucec_covariates")


def defaults(notebook: Path, tag: str = "parameters") -> dict[str, Any]:
    """What the cells with this tag assign. A notebook need not have such a cell."""
    sources = [cell.source for cell in code_cells(notebook) if tag in cell.tags]
    try:
        parsed("\n".join(sources))
    except SyntaxError as error:
        raise ValueError(f"cannot read the {tag} of the notebook {notebook}: {error}") from None
    return assignments(*sources)


def coerced(name: str, value: Any, default: Any) -> Any:
    """The value in the form of its default: text is read, and one item becomes a list of one."""
    with blaming(name):
        if isinstance(value, str) and name in _NAMES_OF_COLUMNS:
            value = checks.from_text(value, only_names=True)
        elif isinstance(value, str) and not isinstance(default, str):
            value = checks.from_text(value)

        if isinstance(default, list):
            return _as_list(name, value)
        if type(default) is float and type(value) is int:
            return float(value)
        has_a_kind = default is not COMPUTED and default is not None
        if has_a_kind and _kind(value) != _kind(default):
            raise ValueError(f"{value!r} is not of the same kind as its default {default!r}")
    return value


def _as_list(name: str, value: Any) -> Any:
    if name == "ratio":  # which may be written 2:1
        return list(checked_ratio(value))
    if name.endswith("designs") and isinstance(value, dict):  # rules under names of their own
        return value
    return listed(value)


def _kind(value: Any) -> str:
    if isinstance(value, bool):
        return "switch"
    return "number" if hasattr(value, "__float__") else "other"


def check_parameters(notebook: str, variables: dict[str, Any]) -> None:
    """Check a running notebook's parameters, and make a list of each that should be one.

    `notebook` is the name of ours, also in a copy of it. `variables` is its `globals()`, in which
    the parameters are replaced. This works alike under papermill and in JupyterLab.
    """
    matches = list(NOTEBOOKS.glob(f"{notebook}*.ipynb"))
    if not matches:
        raise checks.unknown("notebook", notebook, [p.stem for p in NOTEBOOKS.glob("*.ipynb")])
    ours = min(matches, key=lambda path: len(path.name))  # a copy beside it has a longer name
    known = defaults(ours)
    _refuse_misspelt_names(variables.get("In", []), known)
    values = {}
    for name, default in known.items():
        if name in variables:
            values[name] = coerced(name, variables[name], default)
    check_values(ours.stem, values)
    variables.update(values)


def _refuse_misspelt_names(cells_run: list[str], known: dict[str, Any]) -> None:
    """papermill only warns of a parameter that a notebook lacks, and then runs the default.

    A kernel can tell what papermill was given only from the cell that it added, which runs just
    before the one that calls us. Such a cell from longer ago may since have been corrected.
    """
    for cell in cells_run[-2:]:
        if not cell.startswith("# Parameters\n"):
            continue
        given = assignments(cell)
        users_own = assignments(*(other for other in cells_run if other != cell))
        left_at_default = [name for name in known if name not in given]
        # A shared name may be meant for another notebook of the same run.
        for name in given.keys() - {*known, *users_own, *CHECKS, *_NAMES_OF_COLUMNS}:
            if difflib.get_close_matches(name, left_at_default, cutoff=0.75):
                raise checks.unknown("parameter", name, known)
