"""Simulate one design, or compare several."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sade.designs import design as find_design
from sade.model import checks
from sade.model.inference import wald_rejects
from sade.model.scenarios import scenario as find_scenario
from sade.simulation.blocks import BLOCK, Block, Cell, identity
from sade.simulation.summary import MEASURES, power_sums, statistics
from sade.simulation.workers import block_count, run_blocks

KEYS = ["scenario", "n", "design"]


def simulate(
    scenario: Any,
    design: Any,
    n: int,
    *,
    replications: int,
    seed: int,
    effect: float = 0.3,
    level: float = 0.05,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> pd.DataFrame:
    """Simulate two-arm trials of `n` patients under the paper's model (1), with σ = 1.

    Parameters
    ----------
    scenario : Scenario, Cohort, or a label such as "M1"
    design : a design, or a label such as "SADe(1)"
    seed
        With the same seed all designs see the same patients, and a short run is the start of a
        long one.
    effect, level
        The true difference of arm 1 from arm 0, and the level of the Wald test.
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
    _check_test(effect, level)
    cell = Cell(find_scenario(scenario), find_design(design), n, seed)
    results = np.empty((block_count(replications) * BLOCK, len(MEASURES)))[:replications]
    for _, index, block in run_blocks([cell], replications, jobs, scheduler):
        results[index * BLOCK : (index + 1) * BLOCK] = _results(block, effect, level)
    return pd.DataFrame(results, columns=list(MEASURES)).rename_axis("replication")


def compare(
    scenarios: Any,
    designs: Any,
    sample_sizes: Any,
    *,
    replications: int,
    seed: int,
    effect: float = 0.3,
    level: float = 0.05,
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
    _check_test(effect, level)
    cells = grid(scenarios, designs, sample_sizes, seed)
    return summarise(cells, replications, effect, level, jobs, scheduler)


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
    scenarios: Any, designs: Any, sample_sizes: Any, seed: int
) -> dict[tuple[str, int, str], Cell]:
    """Every combination by its (scenario, n, design) names, all checked before any is run."""
    populations = {
        _name(s, find_scenario): find_scenario(s) for s in _listed("scenarios", scenarios)
    }
    if len(populations) < len(set(map(repr, _listed("scenarios", scenarios)))):
        raise ValueError("two scenarios have the same name: give each Cohort its own")
    if isinstance(designs, Mapping):
        rules = {str(name): find_design(given) for name, given in designs.items()}
    else:
        listed = _listed("designs", designs)
        rules = {_name(given, find_design): find_design(given) for given in listed}
        if len(rules) < len(set(map(repr, listed))):
            raise ValueError("two designs have the same name: name them in a dictionary")
    sizes = [checks.whole("a sample size", n, 1) for n in _listed("sample_sizes", sample_sizes)]
    return {
        (scenario, n, design): Cell(populations[scenario], rules[design], n, seed)
        for scenario, design, n in itertools.product(populations, rules, sizes)
    }


def _listed(name: str, items: Any) -> list[Any]:
    is_many = isinstance(items, list | tuple | range | np.ndarray)
    if is_many and not len(items):
        raise ValueError(f"{name} must not be empty")
    return list(items) if is_many else [items]


def _name(given: Any, find: Any) -> str:
    if isinstance(given, str):
        return given
    return getattr(given, "name", None) or identity(find(given))


def _check_test(effect: float, level: float) -> None:
    checks.number("effect", effect, -100, 100)
    checks.number("level", level, 0, 1, ends=False)


def _results(block: Block, effect: float, level: float) -> np.ndarray:
    loss, mahalanobis, error, standard_error = block.fits.T
    rejected = wald_rejects(effect + error, standard_error, level)
    return np.column_stack([loss, mahalanobis, effect + error, rejected])
