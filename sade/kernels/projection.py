"""The model matrix F of one trial and its orthonormal basis, in float64.

Both are stored transposed, as (columns, patients), so that each column is contiguous for `dot`.
`terms` says how each column is made from an earlier one: see `Model.terms`.
"""

from typing import Any

import numpy as np

from sade.kernels import compiled
from sade.kernels.lanes import dot

DEPENDENT = 1e-8  # share of a column's length under which what is left of it counts as rounding


@compiled
def expand(values: np.ndarray, terms: np.ndarray) -> np.ndarray:
    """F', of shape (columns, patients), from covariates of shape (patients, covariates)."""
    columns = np.ones((len(terms), len(values)))
    for j in range(1, len(terms)):
        parent, covariate, level = terms[j, 0], terms[j, 1], terms[j, 2]
        for i in range(len(values)):
            x = values[i, covariate]
            columns[j, i] = columns[parent, i] * ((1.0 if x == level else 0.0) if level else x)
    return columns


@compiled
def remove_span(basis: np.ndarray, x: np.ndarray) -> None:
    """Leave in `x` its residual from the orthonormal rows of `basis`."""
    for j in range(len(basis)):
        direction = basis[j]
        share = dot(direction, x)
        for i in range(len(x)):
            x[i] -= share * direction[i]


@compiled
def orthonormalise(columns: np.ndarray) -> np.ndarray:
    """Gram-Schmidt in place, skipping redundant columns. The basis has one row per unit of rank.

    The first column is the intercept. Each other is judged against its own centred length, so
    units cannot change the rank.
    """
    rank, n = 0, columns.shape[1]
    for j in range(len(columns)):
        x, origin = columns[rank], columns[j, 0] if j else 0.0
        for i in range(n):
            x[i] = columns[j, i] - origin
        remove_span(columns[: min(rank, 1)], x)
        centred = left = dot(x, x)
        for _ in range(2):  # a second pass restores orthogonality after cancellation
            before = left
            remove_span(columns[:rank], x)
            left = dot(x, x)
            if left > 0.25 * before:
                break
        if left > DEPENDENT**2 * centred:
            scale = 1 / np.sqrt(left)
            for i in range(n):
                x[i] *= scale
            rank += 1
        if rank == n:
            break
    return columns[:rank]


@compiled
def basis_of(values: np.ndarray, terms: np.ndarray) -> np.ndarray:
    return orthonormalise(expand(values, terms))


@compiled
def distance_from_loss(loss: Any, by_sizes: Any, n: int) -> Any:
    """M of two arms, from ℓ and its part D²/n. Written to serve numbers and lanes alike."""
    return (loss - by_sizes) * (n - 1) / (by_sizes * -1 + n)
