"""The regression of the signs on F, updated one patient at a time by Givens rotations.

`fit` is [R | Q's]. The row of a column that has not added to the rank stays zero, and the loss is
the sum of squares of the last column. `squares` holds each column's sum of squares.

For any arms, `fit` has one last column for each: Q'(δ_a - π_a). A patient is then added in two
steps, `admit` and `assign`, with `losses_by_arm` between them.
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
    x = row.copy()
    fitted = 0.0
    inside = True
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
    x = np.zeros(fit.shape[1])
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


@compiled
def admit(fit: np.ndarray, squares: np.ndarray, row: np.ndarray, w: np.ndarray) -> None:
    """Add a patient who has no arm yet, and leave in `w` their row of Q."""
    update(fit, squares, row, 0.0)
    for j in range(len(row)):
        w[j] = row[j]
    for j in range(len(row)):
        weight = w[j] / fit[j, j] if fit[j, j] != 0 else 0.0
        w[j] = weight
        for k in range(np.uint64(j + 1), np.uint64(len(row))):
            w[k] -= weight * fit[j, k]


@compiled
def losses_by_arm(fit: np.ndarray, w: np.ndarray, shares: np.ndarray, losses: np.ndarray) -> float:
    """Write the loss after each arm for the new patient, less a constant; return the least."""
    least = np.inf
    for arm in range(len(shares)):
        change = 0.0
        for j in range(len(w)):
            change += w[j] * (2 * fit[j, len(w) + arm] + (1 - 2 * shares[arm]) * w[j])
        losses[arm] = change / shares[arm]
        least = min(least, losses[arm])
    return least


@compiled
def assign(fit: np.ndarray, w: np.ndarray, shares: np.ndarray, chosen: int) -> None:
    """Give the admitted patient an arm."""
    for arm in range(len(shares)):
        excess = (arm == chosen) - shares[arm]
        for j in range(len(w)):
            fit[j, len(w) + arm] += excess * w[j]
