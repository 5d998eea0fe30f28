"""The randomization test: is the treatment difference unusual among the design's allocations?"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

import joblib
import numpy as np

from sade.designs import design as find_design
from sade.model import checks
from sade.model.covariates import read_covariates
from sade.model.inference import between_arms, p_value
from sade.model.measures import aligned
from sade.simulation.workers import progress_bar, worker_count
from sade.trial.allocation import copies_at_once, one_trial
from sade.trial.arms import Arms


@dataclass(frozen=True)
class RandomizationTest:
    statistic: float
    pvalue: float
    null_distribution: np.ndarray


def randomization_test(
    covariates: Any,
    arms: Any,
    outcomes: Any,
    design: Any,
    *,
    redraws: int = 999,
    rng: Any = None,
    waves: Sequence[int] | None = None,
    statistic: Callable[[np.ndarray, np.ndarray], float] | None = None,
    labels: Sequence[Any] | None = None,
    ratio: Sequence[int] | None = None,
    planned: int | None = None,
    interactions: int = 1,
    categorical: Collection[Any] = (),
    missing: str = "error",
) -> RandomizationTest:
    """Test that the arm affects no patient's outcome, by redrawing the whole allocation.

    The test is valid only for the procedure that was used, so `design` and the arguments from
    `labels` on must be those given to `allocate`, and the rows must be in order of allocation.

    Parameters
    ----------
    waves
        How many patients each call of `allocate` added. By default there was one call.
    statistic
        `statistic(outcomes, arms)` with arms numbered from 0; large values speak against the null.
        By default the sum of squares between arms of the outcomes' residuals from the covariates.

    Returns
    -------
    `statistic`, `null_distribution`, and `pvalue` = (1 + redraws as extreme) / (1 + redraws).
    """
    checks.whole("redraws", redraws, 1, 1_000_000)
    table, rule = read_covariates(covariates, categorical, missing).observed, find_design(design)
    n = len(table)
    given = aligned(arms, covariates, n, "arms").set_axis(table.index)
    trial_arms = Arms.found_in(given, labels, ratio)
    observed = trial_arms.numbers(given)
    y = aligned(outcomes, covariates, n, "outcomes").to_numpy(float, na_value=np.nan)
    if (is_bad := (observed < 0) | ~np.isfinite(y)).any():
        raise ValueError(f"no arm or no outcome in row {checks.some(table.index[is_bad])}")
    ends = np.cumsum([n] if waves is None else [checks.whole("a wave", w, 1) for w in waves])
    if list(ends[-1:]) != [n]:
        raise ValueError(f"the waves must add up to the {n} patients")

    # Each wave is read as it was then, since imputation and levels depend on who is present.
    factors = [name for name, column in table.items() if column.dtype == object]
    seen = [read_covariates(table.iloc[:end], factors, missing).complete for end in ends]
    steps = [one_trial(part, rule, trial_arms, planned, interactions) for part in seen]
    basis = steps[-1].model.basis(steps[-1].values[0])

    def measure(allocations: np.ndarray) -> np.ndarray:
        if statistic is None:
            return between_arms(y - y @ basis.T @ basis, allocations)
        return np.array([statistic(y, allocation) for allocation in allocations], float)

    def redraw(count: int, generator: np.random.Generator) -> np.ndarray:
        drawn = np.zeros((count, 0), np.int8)
        for step in steps:
            drawn = rule.allocate(replace(step.repeated(count), earlier=drawn), generator)
        return measure(drawn)

    size = copies_at_once(steps[-1])
    counts = np.diff([*range(0, redraws, size), redraws]).tolist()
    tasks = zip(counts, np.random.default_rng(rng).spawn(len(counts)), strict=True)
    parts = joblib.Parallel(worker_count(None), backend="threading", return_as="generator")(
        joblib.delayed(redraw)(*task) for task in tasks
    )
    null, found = np.concatenate(list(progress_bar(len(counts), parts))), measure(observed[None])[0]
    if np.isnan(found):
        raise ValueError("the statistic is NaN for the observed allocation")
    return RandomizationTest(float(found), float(p_value(found, null)), null)
