"""Allocate the patients of a table who have no arm yet."""

import warnings
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sade.designs import Design
from sade.designs import design as find_design
from sade.kernels.lanes import LANES
from sade.model import Trials, checks
from sade.model.covariates import is_continuous, read_covariates
from sade.model.encoding import check_size, encode
from sade.model.measures import aligned, imbalance
from sade.trial.arms import Arms

MAX_PATIENTS = 500_000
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
    """

    arms: Any
    loss: float
    mahalanobis: float
    notes: tuple[str, ...] = ()
    certain: tuple[Any, ...] = ()


def allocate(
    covariates: Any,
    design: Any = "Tabu",
    *,
    rng: Any = None,
    arms: Any = None,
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
    read, trial_arms = read_covariates(covariates, categorical, missing), Arms.of(labels, ratio)
    rows, rule = read.complete.index, find_design(design)
    numbers = np.full(len(rows), -1, np.int8)
    if arms is not None:
        numbers = trial_arms.numbers(aligned(arms, covariates, len(rows), "arms").set_axis(rows))
    order, first = np.argsort(numbers < 0, kind="stable"), int((numbers >= 0).sum())
    trial = one_trial(read.complete.iloc[order], rule, trial_arms, planned, interactions)
    trial = replace(trial, earlier=numbers[None, order[:first]])

    certain: tuple[Any, ...] = ()
    if first < len(rows):
        generator = _generator(rng, first)
        numbers[order] = chosen = rule.allocate(trial, generator)[0]
        certain = tuple(rows[order[_certain(rule, trial, chosen, generator)]])
        for message in _warnings(read.observed.iloc[order], first, certain):
            warnings.warn(message, stacklevel=2)

    basis = trial.model.basis(trial.values[0])
    named = pd.Series(pd.Index(trial_arms.labels)[numbers], rows, name="arm")
    return Allocation(
        named if isinstance(covariates, pd.DataFrame | pd.Series) else named.to_numpy(copy=True),
        *imbalance(basis, numbers[order], trial_arms.ratio),
        (*read.notes, *_rank_notes(len(basis), len(trial.model.terms), len(rows))),
        certain,
    )


def one_trial(
    table: pd.DataFrame, design: Design, arms: Arms, planned: int | None, interactions: int
) -> Trials:
    """A table as a block of one trial with nobody allocated, checked against every limit."""
    n = checks.whole("the number of patients", len(table), 1, MAX_PATIENTS)
    if planned is not None and checks.whole("planned", planned, 1, MAX_PATIENTS) < n:
        raise ValueError(f"planned is {planned}, but there are {n} patients already")
    values, model = encode(table, interactions)
    check_size(planned or n, model)
    design.check(model, planned or n, arms.ratio)
    return Trials(values[None], model, np.zeros((1, 0), np.int8), int(planned or n), arms.ratio)


def copies_at_once(trial: Trials) -> int:
    """How many redraws to make together: the annealer's width, unless the table is large."""
    return LANES if trial.values.size < 100_000 else 1


def _generator(rng: Any, allocated: int) -> np.random.Generator:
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


def _warnings(observed: pd.DataFrame, first: int, certain: tuple[Any, ...]) -> list[str]:
    messages = []
    for name, column in observed.items():
        earlier, new = column.iloc[:first].dropna(), column.iloc[first:].dropna()
        is_coded = len(earlier) >= 10 and earlier.nunique() <= 2
        unseen = new[~new.isin(earlier)]
        if first and len(unseen) and (is_coded or not is_continuous(column)):
            messages.append(
                f"{name}: new level {checks.some(map(repr, unseen.unique().tolist()))} in row "
                f"{checks.some(unseen.index)}, which no earlier patient has. Is it a typo?"
            )
    if certain:
        messages.append(
            f"the arm in row {checks.some(certain)} was certain in advance, or nearly: every "
            "redraw gave the same. Anyone who knows the roster could foresee it. Allocate in "
            'larger groups, or use a guarded design such as "SADe(1) follow=0.8"'
        )
    return messages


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
