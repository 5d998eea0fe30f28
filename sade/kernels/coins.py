"""What the rules that toss a coin for each patient have in common."""

import numpy as np

from sade.kernels import compiled

TIE = 1e-9  # an imbalance score under this counts as none


@compiled
def biased(excess: float, p: float) -> float:
    """The chance of arm 1: p if it is short, 1 - p if it is in excess, and 1/2 on a tie."""
    if abs(excess) < TIE:
        return 0.5
    return p if excess < 0 else 1 - p


@compiled
def draw_arm(chances: np.ndarray, uniform: float) -> int:
    """Low uniforms go to the last arm, so that of two arms it is 1 when uniform < P(1)."""
    for arm in range(len(chances) - 1, 0, -1):
        if uniform < chances[arm]:
            return arm
        uniform -= chances[arm]
    return 0


@compiled
def draw_arms(chances: np.ndarray, uniforms: np.ndarray) -> np.ndarray:
    """`draw_arm` for each row of `chances`."""
    arms = np.empty(len(uniforms), np.int8)
    for i in range(len(uniforms)):
        arms[i] = draw_arm(chances[i], uniforms[i])
    return arms


@compiled
def number_strata(codes: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Number the strata that occur, refining by one covariate at a time: never more than n."""
    strata = np.zeros(len(codes), np.int64)
    count = 1
    for j in range(len(levels)):
        numbers = np.full((count, levels[j]), -1, np.int32)
        count = 0
        for i in range(len(codes)):
            if numbers[strata[i], codes[i, j]] < 0:
                numbers[strata[i], codes[i, j]] = count
                count += 1
            strata[i] = numbers[strata[i], codes[i, j]]
    return strata
