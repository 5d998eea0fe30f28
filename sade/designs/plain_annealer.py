"""Simulated annealing as Section 3.1 describes it, for any ψ. The fast kernel's reference."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

Schedule = tuple[np.ndarray, np.ndarray, int]


@dataclass(frozen=True)
class AnnealingRun:
    """The best allocation visited, and the current ψ after each proposal."""

    arms: np.ndarray
    path: np.ndarray


def anneal(
    psi: Callable[[np.ndarray], float],
    earlier: np.ndarray,
    free: int,
    schedule: Schedule,
    rng: np.random.Generator,
) -> AnnealingRun:
    """Minimise `psi(arms)` over the arms (0 or 1) of `free` patients who follow `earlier`.

    `schedule` holds the temperatures, the flips per proposal at each, and the proposals per
    temperature. An allocation whose ψ is NaN counts as the worst.
    """

    def imbalance(arms: np.ndarray) -> float:
        value = float(psi(arms))
        return math.inf if math.isnan(value) else value

    temperatures, flips, iterations = schedule
    arms = np.concatenate([earlier, rng.integers(2, size=free)]).astype(int)
    current = imbalance(arms)
    best, lowest, path = arms, current, []
    for temperature, k in zip(temperatures.tolist(), flips, strict=True):
        for _ in range(iterations):
            neighbour = arms.copy()
            neighbour[len(earlier) + rng.choice(free, k, replace=False)] ^= 1
            proposed = imbalance(neighbour)
            if proposed <= current + temperature * rng.standard_exponential():
                arms, current = neighbour, proposed
            if current < lowest - 1e-12 * abs(current):  # a tie must not hinge on rounding
                best, lowest = arms, current
            path.append(current)
    return AnnealingRun(best, np.array(path))
