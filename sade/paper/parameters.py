"""The notebooks by name, and their parameters, checked before anything runs."""

import ast
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import yaml

from sade import checks
from sade.designs import design
from sade.model.scenarios import ScenarioLike
from sade.model.scenarios import scenario as find_scenario
from sade.model.trials import checked_ratio
from sade.paper import case_study
from sade.paper.locations import NOTEBOOKS
from sade.paper.stored import SOURCES
from sade.simulation import grid
from sade.simulation.comparison import listed
from sade.simulation.workers import block_count

_FIRST = ("section1", "table", "section", "verification")
_LEAVE_OUT_UNUSABLE_DESIGNS = ("choosing_a_design", "playground")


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


def plan(
    notebooks: Sequence[Path], given: dict[str, str], common: dict[str, int]
) -> dict[Path, dict[str, Any]]:
    """Each notebook's overrides. `given` must exist in some notebook; `common` need not."""
    settings = {notebook: defaults(notebook) for notebook in notebooks}
    allowed = dict.fromkeys(name for known in settings.values() for name in known)
    for name in given:
        checks.one_of("parameter", name, allowed)
    _check_values(common)
    overrides = {}
    for notebook, known in settings.items():
        chosen: dict[str, Any] = {name: value for name, value in common.items() if name in known}
        chosen |= {name: _parse(name, given[name], known[name]) for name in given if name in known}
        try:
            _check_values(known | chosen, notebook.stem in _LEAVE_OUT_UNUSABLE_DESIGNS)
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


def _check_values(values: dict[str, Any], leaves_out: bool = False) -> None:
    block_count(values.get("replications", 1))
    checks.whole("seed", values.get("seed", 0), 0)
    checks.number("level", values.get("level", 0.05), 0, 1, ends=False)
    scenarios = values.get("scenarios", values.get("scenario"))
    if "ucec_file" in values:
        case_study.find_file(values["ucec_file"])
    if "categorical_designs" in values:
        grid(values["categorical_scenarios"], values["categorical_designs"], values["n"], seed=0)
    for label in values.get("designs", []):
        design(label)
    if scenarios is not None:
        sizes = values.get("sample_sizes", values.get("n", 50))
        grid(scenarios, "CR" if leaves_out else values.get("designs", "CR"), sizes, seed=0)
