"""One step of SADe under the paper's measures. A test holds each search to `reference.anneal`.

`choose(earlier, free, keep, schedule)` takes the arms so far and the covariates of the free
patients, and returns the arms of the first `keep` of those. `own_measure.py` has a third search.
"""

import numpy as np

from sade.kernels.bits import new_state
from sade.kernels.search import LaneSearch
from sade.kernels.several_arms import anneal_arms
from sade.model import Trials
from sade.reference import Schedule


class TwoArmSearch:
    """Two equal arms, 16 trials at a time."""

    def __init__(self, trials: Trials, psi: str, rng: np.random.Generator, may_stop: bool) -> None:
        self.values = trials.shifted()
        self.psi = psi
        count, _, covariates = self.values.shape
        self.lanes = LaneSearch(
            count, covariates, trials.planned, trials.model.terms, rng, may_stop
        )
        self.recorded = 0

    def choose(
        self, earlier: np.ndarray, free: np.ndarray, keep: int, schedule: Schedule
    ) -> np.ndarray:
        new = slice(self.recorded, earlier.shape[1])
        self.lanes.record(self.values[:, new], 2 * earlier[:, new] - 1)
        self.recorded = new.stop
        mahalanobis_n = new.stop + free.shape[1] if self.psi == "mahalanobis" else 0
        return self.lanes.choose(free, keep, schedule, mahalanobis_n) > 0


class TargetSearch:
    """Any arms and target shares, a trial at a time. Forecast patients get the ratio's shares."""

    def __init__(self, trials: Trials, psi: str, rng: np.random.Generator) -> None:
        self.trials = trials
        self.values = trials.shifted()
        self.shares = trials.shares()
        self.is_mahalanobis = psi == "mahalanobis"
        self.rng = rng

    def choose(
        self, earlier: np.ndarray, free: np.ndarray, keep: int, schedule: Schedule
    ) -> np.ndarray:
        first = earlier.shape[1]
        ratio = self.trials.ratio
        future = np.tile(np.divide(ratio, sum(ratio)), (free.shape[1] - keep, 1))
        chosen = np.zeros((len(free), keep), np.int8)
        for t in range(len(free)):
            rows = np.concatenate([self.values[t, :first], free[t]])
            z = np.ascontiguousarray(self.trials.model.basis(rows).T)
            shares = np.concatenate([self.shares[t, : first + keep], future])
            state = new_state(self.rng)
            arms = anneal_arms(z, shares, earlier[t].copy(), schedule, self.is_mahalanobis, state)
            chosen[t] = arms[:keep]
        return chosen
