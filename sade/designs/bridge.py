"""A coin with a formula that behaves like SADe(1). It is ours: `choosing_a_design` derives it."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from sade import checks
from sade.designs.base import CoinDesign, patient_uniforms
from sade.kernels import compiled
from sade.kernels.coins import draw_arm
from sade.kernels.projection import expand
from sade.kernels.running_fit import admit, assign, losses_by_arm
from sade.model import Model, Trials


@dataclass(frozen=True, kw_only=True)
class Bridge(CoinDesign):
    """Patient i gets arm a with probability proportional to π_a·exp(-i·ℓ_a/(tau + b·m)).

    ℓ_a is the loss after choosing a, and m patients are still to come.

    Parameters
    ----------
    tau, b
        The derivation gives b = 2. A smaller `b` corrects sooner; `tau` softens the last patients.
    cap
        No probability is above it, and none is under 2(1 - cap) times the arm's nominal share.
        At 0.9, the least chance is thus 1 in 10 for two equal arms, but 1 in 15 for three, and
        1 in 20 for a smaller arm of 2:1:1. With an unequal ratio, a patient's chances average
        only roughly to the nominal shares.
    horizon
        A fixed m, for a trial with no planned size.
    """

    tau: float = 1.0
    b: float = 2.0
    cap: float = 1.0
    horizon: int | None = None
    any_ratio: ClassVar[bool] = True

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("tau", checks.number("tau", self.tau, 0, 1e9, ends=False))
        self._set("b", checks.number("b", self.b, 0, 1e9))
        self._set("cap", checks.number("cap", self.cap, 0.5, 1))
        if self.horizon is not None:
            self._set("horizon", checks.whole("horizon", self.horizon, 0))

    def check(self, model: Model, n: int, ratio: tuple[int, ...] = (1, 1)) -> None:
        if self.cap < max(ratio) / sum(ratio):
            raise ValueError(f"cap={self.cap:g} is under the largest arm's share of the ratio")

    def toss(self, trials: Trials, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        arms = trials.arms()
        patient = np.arange(1, arms.shape[1] + 1)
        to_come = trials.planned - patient if self.horizon is None else self.horizon
        sharpness = patient / (self.tau + self.b * to_come)
        sharpness[: self.start] = 0
        uniforms = patient_uniforms(trials, rng)
        values, terms = trials.shifted(), trials.model.terms
        return arms, _bridge(values, terms, trials.shares(), sharpness, self.cap, arms, uniforms)


@compiled
def _limit(chances: np.ndarray, shares: np.ndarray, cap: float) -> None:
    """Draw the chances toward the nominal shares, just far enough to respect the cap."""
    kept = 1.0
    for arm in range(len(shares)):
        lean = chances[arm] - shares[arm]
        room = max(cap - shares[arm], 0.0) if lean > 0 else (2 * cap - 1) * shares[arm]
        if abs(lean) * kept > room:
            kept = room / abs(lean)
    for arm in range(len(shares)):
        chances[arm] = shares[arm] + kept * (chances[arm] - shares[arm])


@compiled
def _bridge(
    values: np.ndarray,
    terms: np.ndarray,
    shares: np.ndarray,
    sharpness: np.ndarray,
    cap: float,
    arms: np.ndarray,
    uniforms: np.ndarray,
) -> np.ndarray:
    trials, n, arm_count = shares.shape
    size = len(terms)
    chances = np.empty(shares.shape)
    w = np.empty(size)
    losses = np.empty(arm_count)
    for t in range(trials):
        fit = np.zeros((size, size + arm_count))
        squares = np.zeros(size)
        rows = np.ascontiguousarray(expand(values[t], terms).T)
        for i in range(n):
            target, chance = shares[t, i], chances[t, i]
            admit(fit, squares, rows[i], w)
            if arms[t, i] < 0:
                least = losses_by_arm(fit, w, target, losses)
                total = 0.0
                for arm in range(arm_count):
                    chance[arm] = target[arm] * math.exp(sharpness[i] * (least - losses[arm]))
                    total += chance[arm]
                for arm in range(arm_count):
                    chance[arm] /= total
                if cap < 1:
                    _limit(chance, target, cap)
                arms[t, i] = draw_arm(chance, uniforms[t, i])
            assign(fit, w, target, arms[t, i])
    return chances
