"""Tabu search over swaps of two patients in different arms, which keeps the arms' sizes.

With u_a = Z'(δ_a - π_a), the loss is Σ|u_a|²/π_a. Swapping i in arm a with j in arm b changes it
by 2(z_j - z_i)'(u_a/π_a - u_b/π_b) + |z_i - z_j|²(1/π_a + 1/π_b).

The layout: there is one trial, whose patients are kept in order of arm, so that a swap exchanges
two places. The lanes (see lanes.py) here are 16 neighbouring partners j of one patient i. Each row
of `distances` is padded, and a partner who is not allowed has an infinite cost.
"""

import numpy as np

from sade.kernels import compiled
from sade.kernels.bits import below, next_bits
from sade.kernels.lanes import LANES, any_lane, dot, load, where

f32 = np.float32
_TENURE = 5  # a swapped patient rests for 2 to 6 moves


@compiled
def swap_loss(u: np.ndarray, shares: np.ndarray) -> float:
    loss = 0.0
    for arm in range(len(u)):
        loss += dot(u[arm], u[arm]) / shares[arm]
    return loss


@compiled
def _best_swap(
    distances: np.ndarray,
    gain: np.ndarray,
    cost: np.ndarray,
    weight: float,
    rows: range,
    lo: int,
    hi: int,
) -> tuple[np.float32, int, int]:
    """The least weight·distances[i, j] + cost[j] - gain[i], over i in `rows` and lo ≤ j < hi."""
    width = len(cost)
    lowest = f32(np.inf)
    best_i = best_j = -1
    for i in rows:
        if gain[i] == -np.inf:
            continue
        least = load(distances, i * width + lo) * weight + load(cost, lo)
        for j in range(lo + LANES, hi, LANES):
            change = load(distances, i * width + j) * weight + load(cost, j)
            least = where(change < least, change, least)
        if any_lane(least - gain[i] < lowest):
            for j in range(lo, hi):
                one = distances[i * width + j] * f32(weight) + cost[j] - gain[i]
                if one < lowest:
                    lowest, best_i, best_j = one, i, j
    return lowest, best_i, best_j


@compiled
def tabu_search(
    z: np.ndarray,
    bounds: np.ndarray,
    u: np.ndarray,
    shares: np.ndarray,
    moves: int,
    state: np.uint64,
) -> np.ndarray:
    """Make the best allowed swap `moves` times, uphill if need be, and keep the best state.

    `z` is (columns, patients), with arm a's patients in places bounds[a] to bounds[a + 1]. Returns
    which patient ends in each place, and leaves the matching `u`.
    """
    columns, n = z.shape
    arms, width = len(u), n + LANES
    flat = np.zeros(n * width, f32)
    distances, single = flat.reshape(n, width), z.astype(f32)
    for i in range(n):
        for d in range(columns):
            for j in range(n):
                distances[i, j] += (single[d, j] - single[d, i]) ** 2
        for j in range(n):
            if distances[i, j] < 1e-14:  # swapping two alike would pass for a move, and stall
                distances[i, j] = np.inf
    who, rests_until = np.arange(n), np.zeros(n, np.int64)
    best, best_u = who.copy(), u.copy()
    lowest = swap_loss(u, shares)
    pull = np.empty((arms, n), f32)
    gain = np.empty(n, f32)
    cost = np.full(width, np.inf, f32)

    for move in range(moves):
        pull[:] = 0
        for arm in range(arms if arms > 2 else 1):
            for d in range(columns):  # only differences between arms matter: take the last as zero
                along = f32(2 * (u[arm, d] / shares[arm] - u[-1, d] / shares[-1]))
                for j in range(n):
                    pull[arm, j] += along * single[d, j]
        change = f32(np.inf)
        i = j = source = target = -1
        for b in range(1, arms):
            lo, hi = bounds[b], bounds[b + 1]
            for a in range(b):
                rows = range(bounds[a], bounds[a + 1])
                for k in rows:
                    gain[k] = pull[a, k] - pull[b, k] if rests_until[k] <= move else -np.inf
                for k in range(lo, hi):
                    cost[k] = pull[a, k] - pull[b, k] if rests_until[k] <= move else np.inf
                found = _best_swap(flat, gain, cost, 1 / shares[a] + 1 / shares[b], rows, lo, hi)
                if found[0] < change:
                    change, i, j = found
                    source, target = a, b
            cost[lo:hi] = np.inf
        if i < 0:
            continue

        for d in range(columns):
            u[source, d] += z[d, who[j]] - z[d, who[i]]
            u[target, d] -= z[d, who[j]] - z[d, who[i]]
            single[d, i], single[d, j] = single[d, j], single[d, i]
        who[i], who[j] = who[j], who[i]
        for k in range(n):
            distances[i, k], distances[j, k] = distances[j, k], distances[i, k]
        for k in range(n):
            distances[k, i], distances[k, j] = distances[k, j], distances[k, i]
        for k in (i, j):
            state, bits = next_bits(state)
            rests_until[k] = move + 3 + np.int64(below(bits, _TENURE))
        loss = swap_loss(u, shares)
        if loss < lowest - 1e-12:
            lowest = loss
            best, best_u = who.copy(), u.copy()
    for arm in range(arms):
        for d in range(columns):
            u[arm, d] = best_u[arm, d]
    return best
