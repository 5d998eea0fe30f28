"""Where simulated patients come from: a distribution, a table of real ones, or a function."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property, partial
from typing import Any, ClassVar, TypeAlias

import numpy as np
import pandas as pd
from scipy import special

from sade import checks
from sade.model.bands import PopulationModel, distribution_cuts, sample_cuts
from sade.model.encoding import encode
from sade.model.linear import MAX_COLUMNS, Model
from sade.model.population import Population
from sade.tabular.covariates import TableLike, as_table

MAX_POWER = 4  # higher powers are too nearly collinear for the fast annealer


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """A population of patients. Each covariate is a function of a latent standard normal.

    Parameters
    ----------
    binary, normal, skewed
        How many covariates are 0 or 1, standard normal and standard lognormal.
    factors
        Further categorical covariates, each as the list of its levels' probabilities.
    interactions
        The highest order of products in the model. 1 is main effects only.
    correlation
        Between any two latent variables.
    drift
        How far every latent mean moves from the first patient to the last, in standard deviations.
    prevalence
        The chance that a binary covariate is 1: one number for all, or a list with one for each.
        Under a drift, it is the chance halfway through the trial.
    powers
        The highest power of each continuous covariate in the model. 2 adds their squares, which
        enter no product.
    name
        What tables of results call this scenario. It changes no value.

    Returns
    -------
    Scenario
        Pass it to `simulate` or `compare`. Its covariates are named by kind and position, as in
        `binary1` and `normal3`.

    Examples
    --------
    >>> Scenario(binary=2, normal=3, interactions=2) == scenario("M6")
    True
    """

    binary: int = 0
    normal: int = 0
    interactions: int = 1
    skewed: int = 0
    factors: tuple[tuple[float, ...], ...] = ()
    correlation: float = 0.0
    drift: float = 0.0
    prevalence: float | Sequence[float] = 0.5
    powers: int = 1
    name: str | None = field(default=None, compare=False)
    fixed_size: ClassVar[None] = None

    def __post_init__(self) -> None:
        settings: dict[str, Any] = {
            name: checks.whole(name, getattr(self, name), 0, MAX_COLUMNS)
            for name in ("binary", "normal", "skewed", "interactions")
        }
        settings["correlation"] = checks.number("correlation", self.correlation, 0, 1)
        settings["drift"] = checks.number("drift", self.drift, -20, 20)
        settings["factors"] = tuple(map(_checked_factor, self.factors))
        settings["prevalence"] = _checked_prevalence(self.prevalence, self.binary)
        settings["powers"] = checks.whole("powers", self.powers, 1, MAX_POWER)
        if not self.normal + self.skewed:  # the model is the same, so the seed must be too
            settings["powers"] = 1
        if self.name is not None and not (isinstance(self.name, str) and self.name.strip()):
            raise ValueError(f"a scenario's name must be text, such as 'Rare', not {self.name!r}")
        self.__dict__.update(settings)
        self.model  # noqa: B018 - refuses an oversized model at once

    @cached_property
    def model(self) -> Model:
        kinds = [("binary", 2)] * self.binary + [("factor", len(f)) for f in self.factors]
        kinds += [("normal", 0)] * self.normal + [("skewed", 0)] * self.skewed
        names = tuple(f"{kind}{j + 1}" for j, (kind, _) in enumerate(kinds))
        levels = tuple(count for _, count in kinds)
        cut_points = partial(distribution_cuts, self.normal, self.skewed)
        return PopulationModel(names, levels, self.interactions, self.powers, cut_points=cut_points)

    def draw(self, trials: int, n: int, rng: np.random.Generator) -> np.ndarray:
        """Covariates of shape (trials, n, covariates), categorical ones as codes from 0."""
        values = rng.standard_normal((trials, n, len(self.model.levels)))
        if self.correlation:
            values *= np.sqrt(1 - self.correlation)
            values += np.sqrt(self.correlation) * rng.standard_normal((trials, n, 1))
        if self.drift:
            values += self.drift * (np.arange(n)[:, None] / max(n - 1, 1) - 0.5)
        thresholds = -special.ndtri(self.prevalence)
        values[..., : self.binary] = values[..., : self.binary] > thresholds
        for j, probabilities in enumerate(self.factors, self.binary):
            cuts = special.ndtri(np.cumsum(probabilities)[:-1])
            values[..., j] = np.searchsorted(cuts, values[..., j])
        if self.skewed:  # float32 drops the digits in which exp differs between processors
            values[..., -self.skewed :] = np.exp(values[..., -self.skewed :]).astype(np.float32)
        return values

    def columns(self, values: np.ndarray) -> dict[str, Any]:
        """One trial of `draw` as named columns, in which a factor is categorical."""
        columns: dict[str, Any] = dict(zip(self.model.names, values.T, strict=True))
        for j, name in enumerate(self.model.names[: self.binary + len(self.factors)]):
            columns[name] = codes = columns[name].astype(int)
            if j >= self.binary:
                columns[name] = pd.Categorical.from_codes(codes, range(self.model.levels[j]))
        return columns


def _checked_prevalence(given: Any, binary: int) -> float | tuple[float, ...]:
    """One number wherever one will do, so that 0.2 and [0.2, 0.2] are the same scenario."""
    is_list = isinstance(given, list | tuple) or np.ndim(given) > 0
    listed = given if is_list else [given]
    chances = tuple(checks.number("prevalence", p, 0, 1, ends=False) for p in listed)
    if is_list and len(chances) != binary:
        raise ValueError(
            f"prevalence must be one number, or a list with one for each of the {binary} binary "
            f"covariates, not {given!r}"
        )
    if set(chances) <= {0.5}:
        return 0.5
    if not binary:
        raise ValueError("prevalence is for binary covariates: say how many, as in binary=3")
    return chances[0] if len(set(chances)) == 1 else chances


def _checked_factor(probabilities: Any) -> tuple[float, ...]:
    if np.ndim(probabilities) != 1 or abs(sum(probabilities) - 1) > 1e-6:
        raise ValueError(
            f"each of the factors is a list of probabilities that sum to 1, not {probabilities!r}"
        )
    return tuple(checks.number("a level's probability", p, 0, 1, ends=False) for p in probabilities)


class Cohort:
    """A table of real patients as a scenario.

    Parameters
    ----------
    table : DataFrame or array, with a row for each patient
        Every column is a covariate, and is read as by `loss`. Numbers are quantities, even if they
        are written as text. Other text is categorical, whatever its letter case. Give a column of
        codes the dtype "category". A level that is spelled in several ways takes the commonest.
    resample : bool
        If true, each replication draws its n patients from the table with replacement. Otherwise
        each enrols the first n rows in order.
    interactions : int
        The highest order of products in the model. 1 is main effects only.
    name : str
        What tables of results call this scenario.

    Returns
    -------
    Cohort
        Pass it to `simulate` or `compare` in place of a Scenario.

    Examples
    --------
    >>> patients = pd.DataFrame({"age": [61, 48, 75, 52], "sex": ["f", "f", "m", "m"]})
    >>> Cohort(patients, resample=True).model.names
    ('age', 'sex')
    """

    def __init__(
        self,
        table: TableLike,
        *,
        resample: bool = False,
        interactions: int = 1,
        name: str = "cohort",
    ) -> None:
        self.values, model = encode(table, interactions)
        cut_points = partial(sample_cuts, self.values[:, model.continuous])
        self.model = PopulationModel(model.names, model.levels, interactions, cut_points=cut_points)
        self._labels = {
            model.names[j]: _label_of_each_code(as_table(table).iloc[:, j], self.values[:, j])
            for j in np.flatnonzero(~model.continuous)
        }
        self.resample, self.name = bool(resample), name
        self.fixed_size = None if resample else len(self.values)

    def __repr__(self) -> str:
        content = self.values.astype("<f8").tobytes() + repr(self.model.levels).encode()
        digest = hashlib.sha256(content).hexdigest()[:16]
        return f"Cohort({digest}, resample={self.resample}, interactions={self.model.interactions})"

    def draw(self, trials: int, n: int, rng: np.random.Generator) -> np.ndarray:
        if self.resample:
            return self.values[rng.integers(len(self.values), size=(trials, n))]
        return np.tile(self.values[:n], (trials, 1, 1))

    def columns(self, values: np.ndarray) -> dict[str, Any]:
        """One trial of `draw` as named columns, with the table's own labels in place of codes."""
        columns: dict[str, Any] = dict(zip(self.model.names, values.T, strict=True))
        for name, labels in self._labels.items():
            columns[name] = labels.take(columns[name].astype(int))
        return columns


def _label_of_each_code(column: pd.Series, codes: np.ndarray) -> Any:
    """Each level's commonest spelling, in the column's own type, such as ordered categories."""
    spellings = pd.factorize(column)[0]
    copies = pd.Series(np.bincount(spellings)[spellings])
    labels: Any = column.array.take(copies.groupby(codes).idxmax().to_numpy())
    if isinstance(labels, pd.Categorical):  # a rarer spelling must not stay as an empty level
        return labels.remove_categories(list(set(column) - set(labels)))
    return labels


LABELS = {
    "M1": Scenario(binary=4),
    "M2": Scenario(binary=4, interactions=4),
    "M3": Scenario(binary=10),
    "M4": Scenario(binary=10, interactions=2),
    "M5": Scenario(binary=2, normal=3),
    "M6": Scenario(binary=2, normal=3, interactions=2),
    "M7": Scenario(binary=4, normal=6),
} | {f"N{q}": Scenario(normal=q) for q in (5, 10, 20, 40)}


Patients: TypeAlias = Scenario | Cohort | Population
ScenarioLike: TypeAlias = str | Patients | dict[str, Any]


def scenario(given: ScenarioLike) -> Patients:
    """Look up one of the paper's scenarios, or make one from a dictionary.

    Parameters
    ----------
    given : str, dict, Scenario, Cohort or Population
        The labels "M1" to "M7" are the paper's. "N5", "N10", "N20" and "N40" have so many normal
        covariates, as in its Table 4. A dictionary holds the parameters of a `Scenario`.

    Returns
    -------
    Scenario, or the Cohort or Population that was given

    Examples
    --------
    >>> scenario("M1") == scenario({"binary": 4})
    True
    """
    if isinstance(given, Patients):
        return given
    if isinstance(given, str) and given.lstrip().startswith("{"):  # as `papermill -p` passes it
        given = checks.from_text(given)
    if isinstance(given, dict):
        for name in given:
            checks.one_of("scenario setting", name, [each.name for each in fields(Scenario)])
        return Scenario(**given)
    checks.one_of("scenario", given, LABELS)
    return LABELS[str(given)]
