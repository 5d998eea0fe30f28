"""What the claims are judged on: estimates with their Monte Carlo errors."""

import itertools
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sade.designs import design as find_design
from sade.model.scenarios import Scenario, scenario
from sade.paper.catalogue import TABLES
from sade.paper.claims.wider_models import WIDER_LOSSES
from sade.paper.locations import STORED
from sade.paper.stored import read_covariate_sets, read_table, stored_run
from sade.paper.verdicts import FEWEST_REPLICATIONS, ROW, exact_power
from sade.simulation import compare
from sade.simulation.enrolment import follow_enrolment

Settings = list[tuple[str, int]]  # each is a scenario and a sample size
Key = tuple[str, int, str, str]  # a setting, a rule and a statistic
SIZES = TABLES["table1"].sample_sizes
BINARY = TABLES["table1"].scenarios + TABLES["table2"].scenarios
MIXED = TABLES["table3"].scenarios
CORRELATION = 0.6


def settings_of(scenarios: Iterable[str], sizes: Iterable[int] = SIZES) -> Settings:
    return list(itertools.product(scenarios, sizes))


def sequential_rivals(name: str) -> list[str]:
    """Those that the paper runs on this scenario, CR included."""
    if name in BINARY:
        return ["PS", "HH", "BSD", "CA-BCD", "DA-BCD", "CR"]
    return ["DA-BCD", "KER", "CR"]


@dataclass(frozen=True)
class Estimate:
    """One value for each setting. Errors combine as if independent, which is on the safe side."""

    value: np.ndarray
    error: np.ndarray

    def __sub__(self, other: "Estimate | float") -> "Estimate":
        if isinstance(other, Estimate):
            return Estimate(self.value - other.value, np.hypot(self.error, other.error))
        return Estimate(self.value - other, self.error)

    def __rsub__(self, other: float) -> "Estimate":
        return Estimate(other - self.value, self.error)

    def __truediv__(self, other: "Estimate") -> "Estimate":
        ratio = self.value / other.value
        return Estimate(ratio, np.hypot(self.error, ratio * other.error) / np.abs(other.value))

    def __abs__(self) -> "Estimate":
        return Estimate(np.abs(self.value), self.error)

    def through(self, function: Callable[[np.ndarray], np.ndarray]) -> "Estimate":
        """A smooth function of the values, with errors by the delta method."""
        value = function(self.value)
        slope = (function(self.value + 1e-4) - value) / 1e-4
        return Estimate(value, np.abs(slope) * self.error)

    def mean(self) -> "Estimate":
        error = np.sqrt(np.square(self.error).sum(keepdims=True)) / len(self.value)
        return Estimate(self.value.mean(keepdims=True), error)

    def shown(self, digits: int = 2, scale: float = 1, unit: str = "") -> str:
        """The range over the settings, and the largest error."""
        low, high = (f"{scale * end:z.{digits}f}" for end in (self.value.min(), self.value.max()))
        span = low if low == high else f"{low} to {high}"
        if np.isnan(self.error).any():
            return f"{span}{unit} (too few replications for an error)"
        return f"{span}{unit} (±{max(scale * self.error.max(), 10**-digits):.{digits}f})"

    def percent(self, digits: int = 0) -> str:
        return self.shown(digits, 100, "%")

    def points(self, digits: int = 1) -> str:
        return self.shown(digits, 100, " percentage points")


def joined(estimates: Iterable[Estimate]) -> Estimate:
    values, errors = zip(*((each.value, each.error) for each in estimates), strict=True)
    return Estimate(np.concatenate(values), np.concatenate(errors))


class Results:
    """Looks a result up in `tables`, by default the stored run, and simulates what is not there."""

    def __init__(
        self,
        replications: int,
        seed: int,
        tables: pd.DataFrame | None = None,
        covariate_sets: pd.DataFrame | None = None,
        reading: str = "fitted",
    ) -> None:
        self.reading = reading
        self.replications = replications
        self.seed = seed
        self.covariate_sets = read_covariate_sets() if covariate_sets is None else covariate_sets
        self.known: dict[Key, tuple[float, float]] = {}
        self._learn(stored_run() if tables is None else tables)
        self._tabled = set(self.known)
        self._used: set[Key] = set()

    def __call__(self, statistic: str, design: str, settings: Settings) -> Estimate:
        """`statistic` is one of `compare`'s, or one of `follow_enrolment`'s as "guessed@100"."""
        pairs = [self.lookup(name, n, design, statistic) for name, n in settings]
        return Estimate(*np.array(pairs, float).T)

    def lookup(self, name: str, n: int, design: str, statistic: str) -> tuple[float, float]:
        if (key := (name, n, design, statistic)) not in self.known:
            self._simulate(*key)
        self._used.add(key)
        return self.known[key]

    def _simulate(self, name: str, n: int, design: str, statistic: str) -> None:
        trials = _population(name), find_design(design), n
        run: dict[str, Any] = {"replications": self.replications, "seed": self.seed}
        if "@" in statistic:
            rows = follow_enrolment(*trials, **run)
            rows["statistic"] += "@" + rows["patient"].astype(str)
        elif statistic.removesuffix("_mean") in WIDER_LOSSES:
            rows = compare(*trials, measures=WIDER_LOSSES, **run)
        else:
            rows = compare(*trials, **run)
        self._learn(rows.assign(scenario=name, design=design, replications=self.replications))

    def experiments(self) -> pd.DataFrame:
        """The results that have been asked for so far, and had to be simulated."""
        rows = [(*key, *self.known[key]) for key in sorted(self._used - self._tabled)]
        table = pd.DataFrame(rows, columns=[*ROW, "value", "mcse"])
        return table.assign(replications=self.replications, seed=self.seed)

    def _learn(self, rows: pd.DataFrame) -> None:
        errors = rows["mcse"].where(rows["replications"] >= FEWEST_REPLICATIONS)
        keys = rows[ROW].itertuples(index=False, name=None)
        for key, value, error in zip(keys, rows["value"], errors, strict=True):
            self.known.setdefault(key, (value, error))

    def loss(self, design: str, settings: Settings) -> Estimate:
        return self("loss_mean", design, settings)

    def power(self, design: str, settings: Settings) -> Estimate:
        """As the mean loss implies it, which has far less error than counted rejections."""
        n = np.array([n for _, n in settings])
        rank = np.array([len(scenario(name).model.terms) for name, _ in settings])
        return self.loss(design, settings).through(lambda loss: exact_power(n, loss, rank))

    def estimate_sd(self, design: str, settings: Settings) -> Estimate:
        """The root of E[4/(n - ℓ)], to second order in the loss's spread."""
        n = np.array([n for _, n in settings])
        spread = self("loss_sd", design, settings).value
        return self.loss(design, settings).through(
            lambda loss: np.sqrt(4 / (n - loss) * (1 + (spread / (n - loss)) ** 2))
        )


class NotInRun(LookupError):
    """The run lacks a result."""


class OwnResults(Results):
    """Only the given results. It neither simulates nor falls back on the stored run."""

    def _simulate(self, name: str, n: int, design: str, statistic: str) -> None:
        raise NotInRun


def stored_results(reading: str = "fitted") -> Results:
    """The stored run with its experiments, which give each claim its verdict in that reading.

    The experiments beyond the paper's tables were run only as fitted.
    """
    if reading != "fitted":
        return OwnResults(0, 0, stored_run(reading), read_covariate_sets(STORED, reading), reading)
    experiments = read_table(STORED / "experiments.csv")
    replications, seed = experiments.loc[0, ["replications", "seed"]]
    return Results(int(replications), int(seed), pd.concat([stored_run(), experiments]))


def _population(name: str) -> Scenario | str:
    """ "M1 correlated" is M1 with correlated covariates."""
    found = scenario(name.removesuffix(" correlated"))
    if name.endswith(" correlated") and isinstance(found, Scenario):
        return replace(found, correlation=CORRELATION)
    return name
