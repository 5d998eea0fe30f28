"""Simulate one design, or compare several."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import yaml

from sade import checks
from sade.designs import DesignLike
from sade.designs import design as find_design
from sade.model.inference import wald_rejects
from sade.model.scenarios import ScenarioLike
from sade.model.scenarios import scenario as find_scenario
from sade.model.trials import checked_ratio
from sade.simulation.blocks import BLOCK, Block, Cell, identity
from sade.simulation.summary import MEASURES, power_sums, statistics
from sade.simulation.workers import block_count, run_blocks

KEYS = ["scenario", "n", "design"]
Scenarios: TypeAlias = ScenarioLike | Sequence[ScenarioLike]
Designs: TypeAlias = DesignLike | Sequence[DesignLike] | Mapping[str, DesignLike]
Sizes: TypeAlias = int | Sequence[int]


def simulate(
    scenario: ScenarioLike,
    design: DesignLike,
    n: int,
    *,
    replications: int,
    seed: int,
    effect: float = 0.3,
    level: float = 0.05,
    ratio: Sequence[int] | str = (1, 1),
    jobs: int | None = None,
    scheduler: str | None = None,
) -> pd.DataFrame:
    """Simulate trials of `n` patients under the paper's model (1), with σ = 1.

    Parameters
    ----------
    scenario : Scenario, Cohort, or a label such as "M1"
    design : a design, or a label such as "SADe(1)"
    seed
        With the same seed all designs see the same patients, and a short run is the start of a
        long one.
    effect, level
        The true difference of arm 1 from arm 0, and the level of the Wald test.
    ratio
        One whole number per arm. The estimate and the test stay those of arm 1 against arm 0.
    jobs, scheduler
        Threads (by default one per core), or a Dask scheduler's address. Neither changes results.

    Returns
    -------
    One row per replication: `loss`, `mahalanobis`, `estimate`, and `rejected` as 1 or 0. What is
    undefined in a replication is NaN.

    Examples
    --------
    >>> simulate("M1", "PS", 50, replications=100, seed=1).shape
    (100, 4)
    """
    check_test(effect, level)
    cell = Cell(find_scenario(scenario), find_design(design), n, seed, checked_ratio(ratio))
    results = np.empty((block_count(replications) * BLOCK, len(MEASURES)))[:replications]
    for _, index, block in run_blocks([cell], replications, jobs, scheduler):
        results[index * BLOCK : (index + 1) * BLOCK] = _results(block, effect, level)
    return pd.DataFrame(results, columns=list(MEASURES)).rename_axis("replication")


def compare(
    scenarios: Scenarios,
    designs: Designs,
    sample_sizes: Sizes,
    *,
    replications: int,
    seed: int,
    effect: float = 0.3,
    level: float = 0.05,
    ratio: Sequence[int] | str = (1, 1),
    jobs: int | None = None,
    scheduler: str | None = None,
) -> pd.DataFrame:
    """Summarise `simulate` for every scenario, design and sample size.

    Each of the three may be one item or a list. Designs may also be a dictionary that names them.

    Returns
    -------
    One row per `scenario`, `n`, `design` and `statistic`, with its `value`, its Monte Carlo error
    `mcse`, and the `replications` in which it was defined. The statistics are `power`, and the
    `_mean` and `_sd` of `loss`, `mahalanobis` and `estimate`.
    """
    check_test(effect, level)
    cells = grid(scenarios, designs, sample_sizes, seed, ratio)
    results = summarise(cells, replications, effect, level, jobs, scheduler)
    results.attrs.update(seed=seed, replications=replications, effect=effect, level=level)
    results.attrs["ratio"] = checked_ratio(ratio)
    return results


def summarise(
    cells: Mapping[tuple[str, int, str], Cell],
    replications: int,
    effect: float = 0.3,
    level: float = 0.05,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> pd.DataFrame:
    sums = np.zeros((len(cells), block_count(replications), len(MEASURES), 5))
    for number, index, block in run_blocks(list(cells.values()), replications, jobs, scheduler):
        sums[number, index] = power_sums(_results(block, effect, level))
    totals = zip(cells, sums.sum(axis=1), strict=True)
    rows = [(*key, *row) for key, total in totals for row in statistics(total)]
    return pd.DataFrame(rows, columns=[*KEYS, "statistic", "value", "mcse", "replications"])


def grid(
    scenarios: Scenarios,
    designs: Designs,
    sample_sizes: Sizes,
    seed: int,
    ratio: Sequence[int] | str = (1, 1),
) -> dict[tuple[str, int, str], Cell]:
    """Every combination by its (scenario, n, design) names, all checked before any is run."""
    given = _some("scenarios", scenarios)
    populations = {_name(each, find_scenario): find_scenario(each) for each in given}
    if len(populations) < len(set(map(repr, given))):
        raise ValueError("two scenarios have the same name: give each Cohort its own")
    if isinstance(designs, Mapping):
        rules = {str(name): find_design(each) for name, each in designs.items()}
    else:
        given = _some("designs", designs)
        rules = {_name(each, find_design): find_design(each) for each in given}
        if len(rules) < len(set(map(repr, given))):
            raise ValueError("two designs have the same name: name them in a dictionary")
    sizes = [checks.whole("a sample size", n, 1) for n in _some("sample_sizes", sample_sizes)]
    parts = checked_ratio(ratio)
    return {
        (scenario, n, design): Cell(populations[scenario], rules[design], n, seed, parts)
        for scenario, design, n in itertools.product(populations, rules, sizes)
    }


def listed(items: Any) -> list[Any]:
    """A list from a list, one item, or the text of either, as `papermill -p` passes it."""
    if isinstance(items, str) and items.lstrip().startswith(("[", "{")):
        try:
            items = yaml.safe_load(items)
        except yaml.YAMLError:
            raise ValueError(f"cannot read {items!r}: write a list as [60, 120]") from None
    return list(items) if isinstance(items, list | tuple | range | np.ndarray) else [items]


def _some(name: str, items: Any) -> list[Any]:
    if not (found := listed(items)):
        raise ValueError(f"{name} must not be empty")
    return found


def _name(given: Any, find: Any) -> str:
    if isinstance(given, str):
        return given
    return getattr(given, "name", None) or identity(find(given))


def check_test(effect: float, level: float) -> None:
    checks.number("effect", effect, -100, 100)
    checks.number("level", level, 0, 1, ends=False)


def _results(block: Block, effect: float, level: float) -> np.ndarray:
    loss, mahalanobis, error, standard_error = block.fits.T
    rejected = wald_rejects(effect + error, standard_error, level)
    return np.column_stack([loss, mahalanobis, effect + error, rejected])
