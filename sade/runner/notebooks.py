"""The compendium's notebooks, and which notebooks and parameters a command asks for."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from sade import checks
from sade.paper import catalogue
from sade.paper.allowed_values import check_values
from sade.paper.locations import NOTEBOOKS
from sade.paper.parameters import COMPUTED, coerced, defaults

# The notebooks that make the paper's tables, each with the name under which it saves its table.
TABLES = {table.notebook: table.name for table in catalogue.TABLES.values()}
# They start in this order. The slow ones are early, so that a run does not end with one alone.
NAMES = (
    *TABLES,
    "section6_extensions",
    "choosing_a_design",
    "verification",
    "playground",
    "inferred_choices",
    "from_scratch",
    "section4_rules",
    "your_trial",
    "section3_annealing",
    "section5_precision",
    "section2_measures",
    "section1_overview",
)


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


def table_of(notebook: Path) -> str | None:
    """Which of the paper's tables the notebook writes, if it is one of ours or a copy."""
    return next((table for name, table in TABLES.items() if notebook.stem.startswith(name)), None)


def plan(
    notebooks: Sequence[Path], given: Mapping[str, str], common: Mapping[str, int]
) -> dict[Path, dict[str, Any]]:
    """Each notebook's overrides. `given` must exist in some notebook; `common` need not."""
    settings = {notebook: defaults(notebook) for notebook in notebooks}
    allowed = dict.fromkeys(name for known in settings.values() for name in known)
    for name in given:
        checks.one_of("parameter", name, allowed)
    check_values("", common)
    overrides = {}
    for notebook, known in settings.items():
        # A notebook that papermill has run keeps what it was given then.
        wanted = {**defaults(notebook, "injected-parameters"), **common, **given}
        try:
            chosen = {k: coerced(k, value, known[k]) for k, value in wanted.items() if k in known}
            if notebook.parent == NOTEBOOKS and notebook.stem in NAMES:  # others check themselves
                literal = {k: coerced(k, v, v) for k, v in known.items() if v is not COMPUTED}
                check_values(notebook.stem, literal | chosen)
        except ValueError as error:
            raise ValueError(f"{notebook.stem}: {error}") from None
        overrides[notebook] = chosen
    return overrides
