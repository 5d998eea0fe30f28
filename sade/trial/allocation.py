"""Allocate the patients of a table who have no arm yet."""

import warnings
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sade import checks
from sade.designs import ARM, Bridge, Design, DesignLike
from sade.designs import design as find_design
from sade.kernels.lanes import LANES
from sade.model import Trials
from sade.model.encoding import check_size, encode
from sade.model.measures import aligned, imbalance
from sade.model.trials import NO_ARM
from sade.tabular.covariates import TableLike, completed, describe, read_covariates
from sade.tabular.doubts import doubts
from sade.tabular.sheet import MAX_PATIENTS
from sade.trial.arms import Arms

FOR_SINGLE_PATIENTS = "Bridge b=1 cap=0.9"
Seed: TypeAlias = int | np.random.Generator | np.random.SeedSequence | None
_REDRAWS = 128  # a 90% chance passes for certainty once in a million times
_FEW = 32


@dataclass(frozen=True)
class Allocation:
    """Every patient's arm, and the imbalance of the whole table.

    Attributes
    ----------
    arms : Series with the table's index, or an array if the covariates were one
    notes : how each covariate was read, and what else was found
    certain : rows whose arm was certain in advance, or nearly so
    probabilities : each new patient's chance of each arm, if the design knows it
    """

    arms: pd.Series | np.ndarray
    loss: float
    mahalanobis: float
    notes: tuple[str, ...] = ()
    certain: tuple[Any, ...] = ()
    probabilities: pd.DataFrame | None = None


@dataclass(frozen=True)
class Procedure:
    """Everything that decides an allocation, but the patients and the seed."""

    design: Design
    arms: Arms
    planned: int | None
    interactions: int
    missing: str

    def trial(self, observed: pd.DataFrame, earlier: ArrayLike = ()) -> Trials:
        """A table as a block of one trial, checked against every limit."""
        n = checks.whole("the number of patients", len(observed), 1, MAX_PATIENTS)
        planned = (
            n if self.planned is None else checks.whole("planned", self.planned, 1, MAX_PATIENTS)
        )
        if planned < n:
            raise ValueError(f"planned is {planned}, but there are {n} patients already: raise it")
        values, model = encode(completed(observed, self.missing), self.interactions)
        check_size(planned, model)
        self.design.check(model, planned, self.arms.ratio)
        return Trials(values[None], model, np.array([earlier], np.int8), planned, self.arms.ratio)


def allocate(
    covariates: TableLike,
    design: DesignLike = "Tabu",
    *,
    rng: Seed = None,
    arms: ArrayLike | Sequence[Any] | None = None,
    labels: Sequence[Any] | None = None,
    ratio: Sequence[int] | None = None,
    planned: int | None = None,
    interactions: int = 1,
    categorical: Collection[Any] = (),
    missing: str = "error",
) -> Allocation:
    """Allocate patients so that their covariates balance.

    Parameters
    ----------
    covariates : DataFrame or array, one row per patient
        Every column is balanced, so leave out identifiers and outcomes.
    design : a design or its label
    rng : seed or Generator, optional
    arms : one entry per row, optional
        Rows that have an arm keep it. Empty ones (None, NaN or "") get one.
    labels, ratio
        One entry per arm. By default two arms, 0 and 1, in equal shares.
    planned
        The final size of the trial. Patients still to come are then forecast.
    interactions
        The highest order of products of covariates to balance.
    categorical
        Columns whose numbers are codes.
    missing : "error", "impute" or "indicator"

    Examples
    --------
    >>> patients = pd.DataFrame({"age": [61, 48, 75, 52, 66, 70], "sex": list("ffmmfm")})
    >>> sorted(allocate(patients, labels=["A", "B"], rng=1).arms)
    ['A', 'A', 'A', 'B', 'B', 'B']
    """
    observed = read_covariates(covariates, categorical, missing)
    procedure = Procedure(
        find_design(design), Arms.of(labels, ratio), planned, interactions, missing
    )
    numbers = np.full(len(observed), NO_ARM, np.int8)
    if arms is not None:
        given = aligned(arms, covariates, len(observed), "arms").set_axis(observed.index)
        numbers = procedure.arms.numbers(given)
    order = np.argsort(numbers == NO_ARM, kind="stable")
    earlier = numbers[numbers != NO_ARM]

    result, cautions = allocate_next(procedure, observed.iloc[order], earlier, rng)
    for caution in cautions:
        warnings.warn(caution, stacklevel=2)
    named = pd.Series(result.arms).iloc[np.argsort(order)].set_axis(observed.index)
    is_labelled = isinstance(covariates, pd.DataFrame | pd.Series)
    return replace(result, arms=named if is_labelled else named.to_numpy(copy=True))


def allocate_next(
    procedure: Procedure, observed: pd.DataFrame, earlier: np.ndarray, rng: Seed
) -> tuple[Allocation, list[str]]:
    """Allocate the rows after those in the arms `earlier`. Also returns what to warn of."""
    design, labels = procedure.design, pd.Index(procedure.arms.labels)
    trial = procedure.trial(observed, earlier)
    is_new = np.arange(len(observed)) >= len(earlier)
    cautions = list(doubts(observed, is_new))
    chosen, probabilities = earlier, None
    certain: tuple[Any, ...] = ()
    if is_new.any():
        generator = seeded(rng, len(earlier))
        arms, chances = design.toss(trial, generator)
        chosen = arms[0]
        if chances is not None:
            probabilities = pd.DataFrame(chances[0], observed.index, labels)[is_new]
        certain = tuple(observed.index[_certain(design, trial, chosen, generator)])
    if certain:
        cautions.append(
            f"the arm in row {checks.some(certain)} was certain in advance, or nearly: every "
            "redraw gave the same. Anyone who knows the roster could foresee it. Allocate in "
            f'larger groups, or use a capped design such as "{FOR_SINGLE_PATIENTS}"'
        )
    cautions += _cautions_about_design(procedure, len(earlier), int(is_new.sum()))

    basis = trial.model.basis(trial.values[0])
    loss, distance = imbalance(basis, chosen, trial.ratio)
    notes = describe(observed, procedure.missing)
    notes += _rank_notes(len(basis), len(trial.model.terms), len(observed))
    named = pd.Series(labels[chosen], observed.index, name="arm")
    return Allocation(named, loss, distance, tuple(notes), certain, probabilities), cautions


def _cautions_about_design(procedure: Procedure, earlier: int, new: int) -> Iterator[str]:
    """A design that is used in waves which it does not suit."""
    design = procedure.design
    if not (earlier and new):
        return
    if isinstance(design, Bridge) and design.horizon is None and not procedure.planned:
        yield (
            "Bridge took these for the trial's last patients, which makes them easier to guess. "
            "Give --planned, or add horizon=20 to the design"
        )
    if isinstance(design, ARM) and new == 1:
        yield "ARM balances pairs, so this single patient got a fair coin. Allocate two at a time"


def copies_at_once(trial: Trials) -> int:
    """How many redraws to make together: the annealer's width, unless the table is large."""
    return LANES if trial.values.size < 100_000 else 1


def seeded(rng: Seed, allocated: int) -> np.random.Generator:
    if rng is None or isinstance(rng, np.random.Generator | np.random.SeedSequence):
        return np.random.default_rng(rng)
    # One seed reused for every new patient must not repeat the same coin flip.
    seed = np.random.SeedSequence(checks.whole("the seed", rng, 0), spawn_key=[allocated])
    return np.random.default_rng(seed)


def _certain(
    design: Design, trial: Trials, chosen: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Which new patients get the same arm however often the allocation is redrawn."""
    first = trial.earlier.shape[1]
    same = np.arange(len(chosen)) >= first
    is_forced = len(set(chosen[first:])) == 1
    if not first or (same.sum() > _FEW and not is_forced):
        return np.zeros_like(same)  # with no past nothing is certain; large waves cost too much
    copies = copies_at_once(trial)
    for _ in range(min(_REDRAWS // copies, _FEW)):
        same &= (design.allocate(trial.repeated(copies), rng) == chosen).all(axis=0)
        if not same.any():
            break
    return same


def _rank_notes(rank: int, columns: int, n: int) -> list[str]:
    if rank == n:
        return [
            f"the model has {columns} columns for {n} patients, so every allocation has the same "
            "loss: use fewer covariates, or allocate with more patients planned"
        ]
    if rank < columns:
        return [
            f"{columns - rank} of the model's {columns} columns are redundant (duplicated, or "
            f"determined by the others), and count once: the rank is {rank}"
        ]
    return []
