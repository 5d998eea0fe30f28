"""Type I error and power of three tests, with the linear model true and with a term left out."""

import itertools

import numpy as np
import pandas as pd
from scipy import special

from sade import checks
from sade.model import Trials
from sade.model.inference import between_arms, fit_trials, p_value, wald_rejects
from sade.simulation.blocks import Cell, identity
from sade.simulation.comparison import KEYS, Designs, Scenarios, Sizes, grid
from sade.simulation.workers import in_threads

_ALLOCATIONS = 120  # per cohort; an add-one p-value of 6/120 is exactly 0.05
_RESPONSES = 4  # per allocation
_LABELS = {
    "model": ("true", "term left out"),
    "statistic": ("type I error", "power"),
    "test": ("t-test", "Wald", "randomization"),
}


def rejection_rates(
    scenarios: Scenarios,
    designs: Designs,
    sample_sizes: Sizes,
    *,
    cohorts: int,
    seed: int,
    effect: float = 0.3,
    level: float = 0.05,
    omitted: float = 1.0,
    jobs: int | None = None,
) -> pd.DataFrame:
    """How often the unadjusted t-test, the adjusted Wald test and the randomization test reject.

    Each of `cohorts` sets of patients is allocated 120 times. Each allocation in turn is the
    trial, and the other 119 are its randomization test's redraws. Monte Carlo errors come from the
    spread between cohorts.

    The term left out is the square of the last continuous covariate or, if there is none, the
    product of the first two covariates. It is scaled to a standard deviation of `omitted`.

    Returns
    -------
    One row per `scenario`, `n`, `design`, `model`, `statistic` and `test`, with `value` and `mcse`.
    """
    checks.whole("cohorts", cohorts, 2, 100_000)
    checks.number("level", level, 0, 1, ends=False)
    sizes = checks.number("effect", effect, -100, 100), checks.number("omitted", omitted, 0, 100)
    cells = grid(scenarios, designs, sample_sizes, seed)
    tasks = [(cell, cohort, *sizes, level) for cohort in range(cohorts) for cell in cells.values()]
    rates = np.reshape(in_threads(_rates, tasks, jobs), (cohorts, -1))
    rows = [(*key, *labels) for key in cells for labels in itertools.product(*_LABELS.values())]
    return pd.DataFrame(rows, columns=[*KEYS, *_LABELS]).assign(
        value=rates.mean(axis=0), mcse=rates.std(axis=0, ddof=1) / np.sqrt(cohorts)
    )


def _rates(cell: Cell, cohort: int, effect: float, omitted: float, level: float) -> np.ndarray:
    rng = cell.rng("cohort", cohort)
    one = cell.draw(1, rng)
    patients, trials = one.values, one.repeated(_ALLOCATIONS)
    arms = cell.design.allocate(trials, cell.rng("redraws", identity(cell.design), cohort))
    arms, basis = np.ascontiguousarray(arms), trials.model.basis(patients[0])
    linear = trials.model.matrix(patients[0]).sum(axis=1)
    means = (linear, linear + omitted * _nonlinear_term(trials))
    rejections = [
        [
            [
                _tests(trials, basis, arms, mean + shift * arms + noise, level)
                for shift in (0, effect)
            ]
            for mean in means
        ]
        for noise in rng.standard_normal((_RESPONSES, *arms.shape))
    ]
    return np.mean(rejections, axis=0)


def _nonlinear_term(trials: Trials) -> np.ndarray:
    x, continuous = trials.values[0], np.flatnonzero(trials.model.continuous)
    centred = x - x.mean(axis=0)
    term = centred[:, continuous[-1]] ** 2 if len(continuous) else centred[:, :2].prod(axis=1)
    return term / (term.std() or 1)


def _tests(
    trials: Trials, basis: np.ndarray, arms: np.ndarray, y: np.ndarray, level: float
) -> list[float]:
    """The share of the allocations that each test rejects. An undefined test does not."""
    values, terms = trials.shifted(), trials.model.terms
    difference, error = fit_trials(values, terms[:1], arms, y)[:, 2:].T
    t_test = np.abs(difference) > special.stdtrit(arms.shape[1] - 2, 1 - level / 2) * error
    estimate, error = fit_trials(values, terms, arms, y)[:, 2:].T
    wald = wald_rejects(estimate, error, level) == 1
    statistics = between_arms(y - y @ basis.T @ basis, arms)
    others = statistics[~np.eye(len(arms), dtype=bool)].reshape(len(arms), -1)
    randomization = p_value(statistics.diagonal(), others) <= level
    return [t_test.mean(), wald.mean(), randomization.mean()]
