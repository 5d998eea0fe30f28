"""Least squares under the paper's model (1), and the Wald test of the treatment difference."""

import numpy as np
from scipy import special

from sade.kernels import compiled
from sade.kernels.lanes import dot
from sade.kernels.projection import basis_of, distance_from_loss, remove_span
from sade.model.measures import imbalance
from sade.model.trials import Trials


@compiled
def fit_trials(
    values: np.ndarray, terms: np.ndarray, arms: np.ndarray, responses: np.ndarray
) -> np.ndarray:
    """Each two-arm trial's loss, distance, estimate and standard error, or NaN where undefined."""
    trials, n = arms.shape
    fits = np.full((trials, 4), np.nan)
    for t in range(trials):
        basis = basis_of(values[t], terms)
        signs, y = 2.0 * arms[t] - 1, responses[t].copy()
        by_sizes = signs.sum() ** 2 / n
        loss = 0.0
        for j in range(len(basis)):
            loss += dot(basis[j], signs) ** 2
        fits[t, 0] = loss
        if by_sizes < n:
            fits[t, 1] = distance_from_loss(max(loss, by_sizes), by_sizes, n)
        remove_span(basis, signs)
        remove_span(basis, y)
        information = dot(signs, signs)
        freedom = n - len(basis) - 1
        if information > 1e-9:
            half = dot(signs, y) / information
            fits[t, 2] = 2 * half
            if freedom > 0:
                variance = max(dot(y, y) - half * half * information, 0.0) / freedom
                fits[t, 3] = 2 * np.sqrt(variance / information)
    return fits


def fit_difference(
    values: np.ndarray, terms: np.ndarray, arms: np.ndarray, responses: np.ndarray, arm_count: int
) -> np.ndarray:
    """`fit_trials` of arm 1 against arm 0. Its loss and distance hold for two equal arms only."""
    # Each further arm's indicator is one more column of the analysis.
    further = [(0, values.shape[2], arm) for arm in range(2, arm_count)]
    with_arms = np.concatenate([values, arms[..., None]], axis=2)
    is_treated = (arms == 1).astype(np.int8)
    return fit_trials(with_arms, np.array([*terms, *further]), is_treated, responses)


def fit_arms(trials: Trials, arms: np.ndarray, responses: np.ndarray) -> np.ndarray:
    """`fit_trials` for any arms and ratio. The estimate is of arm 1 against arm 0."""
    values = trials.shifted()
    fits = fit_difference(values, trials.model.terms, arms, responses, len(trials.ratio))
    if not trials.has_two_equal_arms:
        for t, shares in enumerate(trials.shares()):
            fits[t, :2] = imbalance(trials.model.basis(values[t]), arms[t], shares)
    return fits


def wald_rejects(estimate: np.ndarray, standard_error: np.ndarray, level: float) -> np.ndarray:
    """1 where the Wald statistic passes the χ²(1) quantile, 0 where not, NaN where undefined."""
    rejected = np.abs(estimate) > -special.ndtri(level / 2) * standard_error
    return np.where(np.isnan(standard_error), np.nan, rejected)


def between_arms(residuals: np.ndarray, allocations: np.ndarray) -> np.ndarray:
    """Σ n_a·mean_a² of centred residuals (..., patients) under each allocation (last axis)."""
    members = [allocations == arm for arm in range(allocations.max() + 1)]
    squares = [(residuals @ arm.T) ** 2 / arm.sum(axis=1).clip(min=1) for arm in members]
    return np.sum(squares, axis=0)


def p_value(observed: np.ndarray, null: np.ndarray) -> np.ndarray:
    """The add-one p-value along the last axis of `null`. Ties to rounding count as extreme."""
    floor = np.expand_dims(observed - 1e-9 * np.abs(observed), -1)
    return (1 + (~(null < floor)).sum(axis=-1)) / (1 + null.shape[-1])
