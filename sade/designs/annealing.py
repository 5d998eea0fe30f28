"""The simulated annealing design, in its fixed, group sequential and fully sequential forms."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from sade.designs.base import Design, checked_group_size, group_ends
from sade.designs.forecast import with_forecast
from sade.designs.plain_annealer import Schedule, anneal
from sade.kernels.search import LaneSearch
from sade.model import Model, Trials, checks

MAX_CELLS = 3_000_000  # patients × columns: 16 lanes of them are held in memory


@dataclass(frozen=True, kw_only=True)
class SADe(Design):
    """The simulated annealing design of Baldi Antognini, Novelli and Zagoraiou (2023).

    Parameters
    ----------
    group_size
        None for the fixed design, 1 for the fully sequential one, m for groups of m, or a list of
        sizes whose last entry repeats.
    T0, r, temperatures, iterations
        Geometric cooling from `T0` by the factor `r`, with `iterations` proposals at each step.
    flips, neighbourhood
        Units flipped per proposal: `flips` throughout ("fixed"), or ceil(flips·T/T0) ("shrinking").
    start, start_rule
        The first `start` patients are "annealed" together with no forecast, allocated by "coin"
        flips, or put in a balanced "block".
    forecast, horizon
        Future patients are "estimated" from those seen, drawn from the scenario's "known"
        distribution, or left out ("off"). At most `horizon` of them are drawn.
    psi
        "loss", "mahalanobis", or a function `psi(X, arms)` of the model's columns and 0/1 arms.
        A function runs on the plain annealer, about ten thousand times more slowly.
    follow
        The probability that a patient gets the annealer's arm. Under 1, no arm is ever certain.
    """

    group_size: int | tuple[int, ...] | None = None
    T0: float = 50.0
    r: float = 0.9
    temperatures: int = 100
    iterations: int = 200
    flips: int = 10
    neighbourhood: str = "shrinking"
    start: int = 0
    start_rule: str = "annealed"
    forecast: str = "estimated"
    horizon: int | None = None
    psi: str | Callable[[np.ndarray, np.ndarray], float] = "loss"
    follow: float = 1.0

    def __post_init__(self) -> None:
        self._set("group_size", checked_group_size(self.group_size))
        self._set("T0", checks.number("T0", self.T0, 0, 1e30, ends=False))
        self._set("r", checks.number("r", self.r, 0.01, 1))
        self._set("follow", checks.number("follow", self.follow, 0.5, 1))
        self._set("start", checks.whole("start", self.start, 0))
        for name in ("temperatures", "iterations", "flips"):
            self._set(name, checks.whole(name, getattr(self, name), 1, 10_000_000))
        if self.horizon is not None:
            self._set("horizon", checks.whole("horizon", self.horizon, 0))
        checks.one_of("neighbourhood", self.neighbourhood, ("shrinking", "fixed"))
        checks.one_of("start_rule", self.start_rule, ("annealed", "coin", "block"))
        checks.one_of("forecast", self.forecast, ("estimated", "known", "off"))
        if not callable(self.psi):
            checks.one_of("psi", self.psi, ("loss", "mahalanobis"))

    def check(self, model: Model, n: int, ratio: tuple[int, ...] = (1, 1)) -> None:
        super().check(model, n, ratio)
        if self.group_size is not None:
            self._limit_quadratic_work(n)
        if n * len(model.terms) > MAX_CELLS:
            raise ValueError(f"SADe is limited to {MAX_CELLS:,} patients × columns")

    def schedule(self, free: int) -> Schedule:
        """The temperatures, the flips per proposal at each, and the proposals per temperature."""
        cooling = np.cumprod(np.r_[1.0, np.full(self.temperatures - 1, self.r)])
        share = cooling if self.neighbourhood == "shrinking" else np.ones_like(cooling)
        flips = np.ceil(min(self.flips, free) * share - 1e-9).clip(min=1)
        return (self.T0 * cooling).astype(np.float32), flips.astype(np.int64), self.iterations

    def allocate(self, trials: Trials, rng: np.random.Generator) -> np.ndarray:
        signs, first, n = trials.signs(), trials.earlier.shape[1], trials.values.shape[1]
        values = trials.values if callable(self.psi) else trials.shifted()
        search = LaneSearch(len(values), trials.planned, trials.model.terms, rng)
        search.record(values[:, :first], signs[:, :first])
        schedule_for = cache(self.schedule)

        for last in [min(self.start, n), *group_ends(self.group_size, n, self.start)]:
            if last <= first:
                continue
            if last <= self.start and self.start_rule != "annealed":
                group = self._randomised_start(signs[:, :first], last, rng)
            else:
                free = self._with_future(trials, values, slice(first, last), rng)
                schedule = schedule_for(min(self.flips, free.shape[1]))
                if callable(self.psi):
                    whole = _anneal_plainly(self.psi, trials, signs[:, :first], free, schedule, rng)
                    group = whole[:, first:last]
                else:
                    mahalanobis_n = first + free.shape[1] if self.psi == "mahalanobis" else 0
                    group = search.choose(free, last - first, schedule, mahalanobis_n)
                if self.follow < 1:
                    group = np.where(rng.random(group.shape) < self.follow, group, -group)
            signs[:, first:last] = group
            search.record(values[:, first:last], signs[:, first:last])
            first = last
        return (signs > 0).astype(np.int8)

    def _with_future(
        self, trials: Trials, values: np.ndarray, group: slice, rng: np.random.Generator
    ) -> np.ndarray:
        """The patients that one run anneals: the group, then the forecast."""
        count = trials.planned - group.stop
        count = count if self.horizon is None else min(count, self.horizon)
        if self.forecast == "off" or count == 0 or group == slice(0, self.start):
            return values[:, group]
        if self.forecast == "estimated":
            return with_forecast(values, group, trials.model.continuous, count, rng)
        if trials.population is None:
            raise ValueError('forecast="known" needs a scenario: a table has no known distribution')
        future = trials.population(len(values), trials.planned, rng)[:, group.stop :][:, :count]
        shift = trials.values[:, :1] - values[:, :1]
        return np.concatenate([values[:, group], future - shift], axis=1)

    def _randomised_start(
        self, past: np.ndarray, last: int, rng: np.random.Generator
    ) -> np.ndarray:
        trials, first = past.shape
        signs = np.pad(past, [(0, 0), (0, last - first)])
        for i in range(first, last):
            # In a block, the chance of an arm is its share of the places left.
            places = self.start + self.start % 2 - i
            lean = signs.sum(axis=1) / places if self.start_rule == "block" else 0
            signs[:, i] = np.where(rng.random(trials) < (1 - lean) / 2, 1, -1)
        return signs[:, first:]


def _anneal_plainly(
    psi: Callable[[np.ndarray, np.ndarray], float],
    trials: Trials,
    past: np.ndarray,
    free: np.ndarray,
    schedule: Schedule,
    rng: np.random.Generator,
) -> np.ndarray:
    signs = []
    for values, earlier, new in zip(trials.values, past, free, strict=True):
        columns = trials.model.matrix(np.concatenate([values[: len(earlier)], new]))
        signs.append(
            2 * anneal(partial(psi, columns), earlier > 0, len(new), schedule, rng).arms - 1
        )
    return np.array(signs)
