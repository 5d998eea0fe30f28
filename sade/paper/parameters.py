"""The notebooks by name, and their parameters, checked before anything runs."""

import ast
import difflib
import json
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import yaml

from sade import checks
from sade.designs import design
from sade.model.scenarios import ScenarioLike
from sade.model.scenarios import scenario as find_scenario
from sade.model.trials import checked_ratio
from sade.paper.allowed_values import check_experiments, checked_value
from sade.paper.locations import NOTEBOOKS
from sade.paper.stored import SOURCES
from sade.simulation.comparison import listed

_FIRST = ("section1", "table", "section", "verification")
_SKIP_UNUSABLE_DESIGNS = ("choosing_a_design", "playground")


def find_notebooks(names: Sequence[str] = ()) -> list[Path]:
    """Those whose names start with any of `names`, or all, with the tables early."""

    def rank(path: Path) -> tuple[list[bool], str]:
        return [not path.name.startswith(prefix) for prefix in _FIRST], path.name

    paths = sorted(NOTEBOOKS.glob("*.ipynb"), key=rank)
    prefixes = tuple(Path(name).name for name in names)
    for prefix in prefixes:
        if not any(path.name.startswith(prefix) for path in paths):
            raise checks.unknown("notebook", prefix, [path.stem for path in paths])
    return [path for path in paths if path.name.startswith(prefixes or "")]


def table_of(notebook: Path) -> str | None:
    """Which of the paper's tables the notebook writes, if any."""
    prefix = notebook.stem.split("_")[0]
    return prefix if prefix in SOURCES and notebook.stem != "section6_extensions" else None


def usable(
    designs: Any, scenario: ScenarioLike, n: int, ratio: Sequence[int] | str = (1, 1)
) -> list[Any]:
    """Those of the designs that can allocate this trial. The others are named, with the reason."""
    model, parts = find_scenario(scenario).model, checked_ratio(ratio)
    kept = []
    refused: dict[str, list[str]] = {}
    for label in listed(designs):
        rule = design(label)
        try:
            rule.check(model, n, parts)
            kept.append(label)
        except ValueError as error:
            reason = str(error).removeprefix(type(rule).__name__).split(". ")[0].strip()
            refused.setdefault(reason, []).append(
                label if isinstance(label, str) else type(rule).__name__
            )
    for reason, labels in refused.items():
        print(f"Left out {', '.join(labels)}: each {reason}.")
    return kept


def defaults(notebook: Path) -> dict[str, Any]:
    cells = json.loads(notebook.read_text(encoding="utf-8"))["cells"]
    tagged = [cell for cell in cells if "parameters" in cell["metadata"].get("tags", [])]
    try:
        lines: list[Any] = ast.parse("".join(tagged[0]["source"])).body
        return {line.targets[0].id: ast.literal_eval(line.value) for line in lines}
    except (IndexError, SyntaxError, ValueError, AttributeError):
        raise ValueError(
            f"{notebook.stem} needs a parameters cell of `name = literal` lines"
        ) from None


def check_parameters(notebook: str, variables: dict[str, Any]) -> None:
    """Check a running notebook's parameters, and make a list of each that should be one.

    `variables` is the notebook's `globals()`. This works alike under papermill and in JupyterLab.
    """
    path = find_notebooks([notebook])[0]
    try:
        known = defaults(path)
    except ValueError:  # in JupyterLab, a user may have put any code into that cell
        return
    _refuse_misspelt_names(variables.get("In", []), known)
    values = {name: variables[name] for name in known if name in variables}
    variables.update(_checked(path, values, known))


def _refuse_misspelt_names(cells_run: list[str], known: dict[str, Any]) -> None:
    """papermill only warns of a parameter that a notebook lacks, and then runs the default."""
    injected = "\n".join(cell for cell in cells_run if cell.startswith("# Parameters\n"))
    for name in re.findall(r"^(\w+) = ", injected, re.MULTILINE):
        if name not in known and difflib.get_close_matches(name, known, cutoff=0.75):
            # One set of parameters may be passed to all the notebooks.
            others = {other for path in find_notebooks() for other in defaults(path)}
            if name not in others:
                raise checks.unknown("parameter", name, known)


def plan(
    notebooks: Sequence[Path], given: dict[str, str], common: dict[str, int]
) -> dict[Path, dict[str, Any]]:
    """Each notebook's overrides. `given` must exist in some notebook; `common` need not."""
    settings = {notebook: defaults(notebook) for notebook in notebooks}
    allowed = dict.fromkeys(name for known in settings.values() for name in known)
    for name in given:
        checks.one_of("parameter", name, allowed)
    for name, value in common.items():
        checked_value(name, value, value)
    overrides = {}
    for notebook, known in settings.items():
        chosen: dict[str, Any] = {name: value for name, value in common.items() if name in known}
        chosen |= {name: _parse(name, given[name], known[name]) for name in given if name in known}
        try:
            _checked(notebook, known | chosen, known)
        except ValueError as error:
            raise ValueError(f"{notebook.stem}: {error}") from None
        overrides[notebook] = chosen
    return overrides


def _parse(name: str, given: str, default: Any) -> Any:
    if name == "ratio":  # YAML would read 2:1:1 as a time
        return list(checked_ratio(given))
    if isinstance(default, str) and not given.startswith("{"):
        return given
    try:
        value = float(given) if isinstance(default, float) else yaml.safe_load(given)
    except (ValueError, yaml.YAMLError):
        value = given if not given.startswith(("[", "{")) else None
    if isinstance(default, list) and isinstance(value, str | int | float | dict):
        value = [value]
    if type(value) is not type(default) and not (
        isinstance(default, str) and isinstance(value, dict)
    ):
        raise ValueError(
            f"{name} must be of the same kind as its default {default!r}, not {given!r}"
        )
    return value


def _checked(notebook: Path, values: dict[str, Any], known: dict[str, Any]) -> dict[str, Any]:
    values = {name: checked_value(name, value, known[name]) for name, value in values.items()}
    check_experiments(values, skips_unusable_designs=notebook.stem in _SKIP_UNUSABLE_DESIGNS)
    return values
