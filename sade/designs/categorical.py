"""Rules for categorical covariates: minimization, and randomization within strata.

Throughout, D is the count in one arm minus the count in the other, before the new patient.
"""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from sade.designs.base import TIE, SequentialRule
from sade.kernels import compiled
from sade.model import Model, Trials, checks


@dataclass(frozen=True, kw_only=True)
class _CategoricalRule(SequentialRule):
    def check(self, model: Model, n: int, ratio: tuple[int, ...] = (1, 1)) -> None:
        super().check(model, n, ratio)
        if model.continuous.any():
            names = checks.some(np.array(model.names)[model.continuous])
            raise ValueError(
                f"{type(self).__name__} needs categorical covariates, but these are continuous: "
                f"{names}. Group them into levels, or use SADe, DA-BCD or KER"
            )


@dataclass(frozen=True, kw_only=True)
class _Minimization(_CategoricalRule):
    p: float

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("p", checks.number("p", self.p, 0.5, 1))

    @abstractmethod
    def _weights(self, covariates: int) -> tuple[float, ...]: ...

    def complete(self, trials: Trials, signs: np.ndarray, uniforms: np.ndarray) -> None:
        levels = np.array(trials.model.levels)
        weights = np.array(self._weights(len(levels)))
        weights /= weights.max()
        _minimise(trials.values.astype(np.int32), levels, weights, self.p, signs, uniforms)


@dataclass(frozen=True, kw_only=True)
class PocockSimon(_Minimization):
    """Pocock and Simon (1975): favour, with probability `p`, the arm that evens the margins."""

    p: float = 0.75

    def _weights(self, covariates: int) -> tuple[float, ...]:
        return (0.0, 0.0, 1.0)


@dataclass(frozen=True, kw_only=True)
class HuHu(_Minimization):
    """Hu and Hu (2012): the same on a weighted sum of imbalances.

    `weights` is (overall, stratum, each margin). The default is (0, 1/2, 1/(2q)) for q covariates.
    """

    p: float = 0.85
    weights: tuple[float, ...] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.weights is not None:
            if np.shape(self.weights) != (3,) or not any(self.weights):
                raise ValueError("weights must be (overall, stratum, each margin), not all zero")
            self._set("weights", tuple(checks.number("a weight", w, 0, 1e9) for w in self.weights))

    def _weights(self, covariates: int) -> tuple[float, ...]:
        return self.weights or (0.0, 0.5, 0.5 / covariates)


@dataclass(frozen=True, kw_only=True)
class _Stratified(_CategoricalRule):
    @abstractmethod
    def _chance_of_larger_arm(self, gap: np.ndarray) -> np.ndarray: ...

    def complete(self, trials: Trials, signs: np.ndarray, uniforms: np.ndarray) -> None:
        chances = np.r_[0.5, self._chance_of_larger_arm(np.arange(1.0, signs.shape[1] + 1))]
        levels = np.array(trials.model.levels)
        _stratify(trials.values.astype(np.int32), levels, chances, signs, uniforms)


@dataclass(frozen=True, kw_only=True)
class BigStick(_Stratified):
    """Within each stratum a fair coin, but the smaller arm once |D| reaches `tolerance`.

    With `barrier="exact"` only |D| = `tolerance` forces it, so that a stratum which the start
    pushed beyond the barrier goes on at random.
    """

    tolerance: int = 3
    barrier: str = "beyond"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("tolerance", checks.whole("tolerance", self.tolerance, 1))
        checks.one_of("barrier", self.barrier, ("beyond", "exact"))

    def _chance_of_larger_arm(self, gap: np.ndarray) -> np.ndarray:
        forced = gap == self.tolerance if self.barrier == "exact" else gap >= self.tolerance
        return np.where(forced, 0.0, 0.5)


@dataclass(frozen=True, kw_only=True)
class AdjustableCoin(_Stratified):
    """The covariate-adaptive biased coin: a stratum's larger arm gets 1/(|D|^exponent + 1)."""

    exponent: float = 2.0

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("exponent", checks.number("exponent", self.exponent, 0, 50))

    def _chance_of_larger_arm(self, gap: np.ndarray) -> np.ndarray:
        return 1 / (gap**self.exponent + 1)


@compiled
def _strata(codes: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Number the strata that occur, refining by one covariate at a time: never more than n."""
    strata, count = np.zeros(len(codes), np.int64), 1
    for j in range(len(levels)):
        numbers, count = np.full((count, levels[j]), -1, np.int32), 0
        for i in range(len(codes)):
            if numbers[strata[i], codes[i, j]] < 0:
                numbers[strata[i], codes[i, j]] = count
                count += 1
            strata[i] = numbers[strata[i], codes[i, j]]
    return strata


@compiled
def _minimise(
    codes: np.ndarray,
    levels: np.ndarray,
    weights: np.ndarray,
    p: float,
    signs: np.ndarray,
    uniforms: np.ndarray,
) -> None:
    trials, n, covariates = codes.shape
    for t in range(trials):
        strata = _strata(codes[t], levels)
        overall, within, margins = 0, np.zeros(n), np.zeros((covariates, levels.max()))
        for i in range(n):
            if signs[t, i] == 0:
                score = weights[0] * overall + weights[1] * within[strata[i]]
                for j in range(covariates):
                    score += weights[2] * margins[j, codes[t, i, j]]
                chance = 0.5 if abs(score) < TIE else p if score < 0 else 1 - p
                signs[t, i] = 1 if uniforms[t, i] < chance else -1
            overall += signs[t, i]
            within[strata[i]] += signs[t, i]
            for j in range(covariates):
                margins[j, codes[t, i, j]] += signs[t, i]


@compiled
def _stratify(
    codes: np.ndarray,
    levels: np.ndarray,
    chances: np.ndarray,
    signs: np.ndarray,
    uniforms: np.ndarray,
) -> None:
    for t in range(len(codes)):
        strata = _strata(codes[t], levels)
        within = np.zeros(len(strata), np.int64)
        for i, stratum in enumerate(strata):
            if signs[t, i] == 0:
                gap = within[stratum]
                chance = chances[gap] if gap >= 0 else 1 - chances[-gap]
                signs[t, i] = 1 if uniforms[t, i] < chance else -1
            within[stratum] += signs[t, i]
