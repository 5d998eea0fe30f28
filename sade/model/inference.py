"""Least squares under the paper's model (1), and the Wald test of the treatment difference."""

import numpy as np
from scipy import special

from sade.kernels import compiled
from sade.kernels.lanes import dot
from sade.kernels.projection import basis_of, remove_span

FIT = ("loss", "mahalanobis", "estimate", "standard_error")


@compiled
def fit_trials(
    values: np.ndarray, terms: np.ndarray, arms: np.ndarray, responses: np.ndarray
) -> np.ndarray:
    """One row of `FIT` for each two-arm trial. What cannot be estimated is NaN."""
    trials, n = arms.shape
    fits = np.full((trials, 4), np.nan)
    for t in range(trials):
        basis = basis_of(values[t], terms)
        signs, y = 2.0 * arms[t] - 1, responses[t].copy()
        by_sizes, loss = signs.sum() ** 2 / n, 0.0
        for j in range(len(basis)):
            loss += dot(basis[j], signs) ** 2
        fits[t, 0] = loss
        if by_sizes < n:
            fits[t, 1] = (n - 1) * max(loss - by_sizes, 0.0) / (n - by_sizes)
        remove_span(basis, signs)
        remove_span(basis, y)
        information, freedom = dot(signs, signs), n - len(basis) - 1
        if information > 1e-9:
            half = dot(signs, y) / information
            fits[t, 2] = 2 * half
            if freedom > 0:
                variance = max(dot(y, y) - half * half * information, 0.0) / freedom
                fits[t, 3] = 2 * np.sqrt(variance / information)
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
