"""From covariates to an orthonormal basis of the model, for 16 trials at once.

The idea: if F'F = LL' is the Cholesky factorisation, then the rows z_i = L⁻¹f_i make up an
orthonormal basis Z of F. That is called whitening. F'F is a sum over patients, so the part of those
already allocated is kept, and a step of SADe whitens only its free rows.

The layout: the last axis of every array holds the trials (see lanes.py). `patients` is (patients,
covariates, lanes), `rows` and `z` are (patients, columns, lanes), and `gram` is (columns, columns,
lanes). The functions come in the order of their use.
"""

import numpy as np

from sade.kernels import compiled
from sade.kernels.bits import u64
from sade.kernels.lanes import LANES, load, spread, store, where

_DEPENDENT = 1e-10  # share of a column's sum of squares under which it counts as redundant


@compiled
def to_lanes(values: np.ndarray, patients: np.ndarray) -> None:
    """Copy (trials, patients, covariates) to lanes. Spare lanes repeat the last trial."""
    trials = len(values)
    source = values.reshape(trials, -1)
    target = patients.reshape(-1, LANES)
    for entry in range(source.shape[1]):
        for lane in range(LANES):
            target[entry, lane] = source[u64(min(lane, trials - 1)), entry]


@compiled
def expand_lanes(patients: np.ndarray, terms: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """F for these patients, in the first of `rows` (patients, columns, lanes)."""
    for i in range(len(patients)):
        store(rows, (i, 0), 1.0)
        for column in range(1, len(terms)):
            parent, level = load(rows, (i, terms[column, 0])), terms[column, 2]
            x = load(patients, (i, terms[column, 1]))
            store(rows, (i, column), where(x == level, parent, 0) if level else parent * x)
    return rows[: len(patients)]


@compiled
def add_products(rows: np.ndarray, gram: np.ndarray) -> None:
    """Add F'F to the lower triangle of `gram`."""
    n, columns = rows.shape[:2]
    for k in range(0, columns, 2):  # two sums at a time: more would not fit 16 registers
        for j in range(k, columns):
            a, b = load(gram, (j, k)), load(gram, (j, k + 1))
            for i in range(n):
                x = load(rows, (i, j))
                a = a + x * load(rows, (i, k))
                b = b + x * load(rows, (i, k + 1))
            store(gram, (j, k), a)
            store(gram, (j, k + 1), b)


@compiled
def factorise(gram: np.ndarray) -> None:
    """Cholesky in place. The diagonal holds reciprocals, and 0 for a redundant column."""
    for j in range(len(gram)):
        squares = load(gram, (j, j))
        left = squares
        for k in range(j):
            x = load(gram, (j, k))
            for t in range(k):
                x = x - load(gram, (j, t)) * load(gram, (k, t))
            x = x * load(gram, (k, k))
            store(gram, (j, k), x)
            left = left - x * x
        store(gram, (j, j), where(squares * _DEPENDENT < left, left, np.inf))
        for lane in range(LANES):
            gram[j, j, lane] = 1 / np.sqrt(gram[j, j, lane])


@compiled
def whiten(rows: np.ndarray, factor: np.ndarray, solved: np.ndarray, z: np.ndarray) -> None:
    """Write L⁻¹f to `z` for each row f, by forward substitution on two rows at a time."""
    n, columns = rows.shape[:2]
    for first in range(0, n, 2):
        second = min(first + 1, n - 1)
        for j in range(columns):
            a = b = spread(0.0)
            for k in range(j):
                x = load(factor, (j, k))
                a = a + x * load(solved, (0, k))
                b = b + x * load(solved, (1, k))
            a = (load(rows, (first, j)) - a) * load(factor, (j, j))
            b = (load(rows, (second, j)) - b) * load(factor, (j, j))
            store(solved, (0, j), a)
            store(solved, (1, j), b)
            store(z, (first, j), a)
            store(z, (second, j), b)
