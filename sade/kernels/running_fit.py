"""The regression of the signs on F, updated one patient at a time by Givens rotations.

`fit` is [R | Q's]. The row of a column that has not added to the rank stays zero, and the loss is
the sum of squares of the last column. `squares` holds each column's sum of squares.
"""

import numpy as np

from sade.kernels import compiled
from sade.kernels.projection import DEPENDENT


@compiled
def predict(fit: np.ndarray, squares: np.ndarray, row: np.ndarray) -> tuple[float, bool]:
    """The fitted sign at `row`, and whether the row lies in the span of the earlier ones.

    Inside the span, the arm opposite to the fitted sign gives the lower loss. Outside it, both
    give the same.
    """
    x, fitted, inside = row.copy(), 0.0, True
    for j in range(len(x)):
        if fit[j, j] == 0:
            inside &= x[j] ** 2 <= DEPENDENT**2 * (squares[j] + row[j] ** 2)
            continue
        weight = x[j] / fit[j, j]
        fitted += weight * fit[j, -1]
        for k in range(np.uint64(j + 1), np.uint64(len(x))):
            x[k] -= weight * fit[j, k]
    return fitted, inside


@compiled
def update(fit: np.ndarray, squares: np.ndarray, row: np.ndarray, sign: float) -> bool:
    """Add a patient, and say whether the rank grew."""
    x = np.empty(len(row) + 1)
    x[-1] = sign
    for j in range(len(row)):
        x[j] = row[j]
        squares[j] += row[j] ** 2
    for j in range(len(row)):
        is_new = fit[j, j] == 0
        if is_new and x[j] ** 2 <= DEPENDENT**2 * squares[j]:
            continue
        length = np.sqrt(fit[j, j] ** 2 + x[j] ** 2)
        cosine, sine = fit[j, j] / length, x[j] / length
        for k in range(np.uint64(j), np.uint64(len(x))):
            fit[j, k], x[k] = cosine * fit[j, k] + sine * x[k], cosine * x[k] - sine * fit[j, k]
        if is_new:
            return True
    return False
