"""Three ways to anneal one step of SADe. Each is held to `reference.anneal` by a test.

`choose(earlier, free, keep, schedule)` takes the arms so far and the covariates of the free
patients, and returns the arms of the first `keep` of those.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from sade.kernels.bits import new_state
from sade.kernels.metropolis import acceptance_draws
from sade.kernels.search import LaneSearch
from sade.kernels.several_arms import anneal_arms
from sade.model import Trials
from sade.reference import Schedule, anneal

Psi = Callable[[np.ndarray, np.ndarray], float]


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


class PlainSearch:
    """A user's own ψ, on the plain annealer. It is called only for the trials that are wanted.

    With `one_stream` the trials share `rng`, and use up as much of it as if all were annealed.
    """

    def __init__(
        self, trials: Trials, psi: Psi, rng: np.random.Generator, one_stream: bool
    ) -> None:
        self.trials = trials
        self.values = trials.values
        self.psi = psi
        self.one_stream = one_stream
        if one_stream:
            acceptance_draws(rng)
        self.streams = [rng] * len(self.values) if one_stream else rng.spawn(len(self.values))

    def choose(
        self, earlier: np.ndarray, free: np.ndarray, keep: int, schedule: Schedule
    ) -> np.ndarray:
        first = earlier.shape[1]
        is_last_step = first + keep == self.values.shape[1]
        chosen = np.zeros((len(free), keep), np.int8)
        for t, rng in enumerate(self.streams):
            if t < (self.trials.wanted or len(free)):
                rows = np.concatenate([self.values[t, :first], free[t]])
                psi = partial(self.psi, self.trials.model.matrix(rows))
            elif self.one_stream and not is_last_step:
                psi = partial(np.sum)
            else:
                break
            run = anneal(psi, earlier[t], free.shape[1], schedule, rng, len(self.trials.ratio))
            chosen[t] = run.arms[first : first + keep]
            if t < (self.trials.wanted or len(free)):
                self.trials.report_progress(keep / self.values.shape[1])
        return chosen
