"""The randomization test: is the treatment difference unusual among the design's allocations?"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sade import checks
from sade.designs import Design, DesignLike
from sade.designs import design as find_design
from sade.model import Trials
from sade.model.inference import between_arms, p_value
from sade.model.measures import aligned
from sade.model.trials import NO_ARM
from sade.simulation.workers import in_threads
from sade.tabular.columns import Reading, kind, read_columns
from sade.tabular.covariates import TableLike, read_covariates
from sade.trial import files
from sade.trial.allocation import Procedure, Seed, copies_at_once
from sade.trial.arms import Arms
from sade.trial.audit import required_runs
from sade.trial.record import format_1
from sade.trial.record.differences import in_words
from sade.trial.record.ledger import Ledger, patients_in, table_of
from sade.trial.record.settings import Settings
from sade.trial.state import TrialState

Statistic = Callable[[np.ndarray, np.ndarray], float]


@dataclass(frozen=True)
class _Step:
    """One wave: its design, and which of the trial's patients it saw, the new ones last."""

    design: Design
    trial: Trials
    members: list[int]


@dataclass(frozen=True)
class RandomizationTest:
    statistic: float
    pvalue: float
    null_distribution: np.ndarray


def randomization_test(
    covariates: TableLike,
    arms: ArrayLike | Sequence[Any],
    outcomes: ArrayLike,
    design: DesignLike,
    *,
    redraws: int = 999,
    rng: Seed = None,
    waves: Sequence[int] | None = None,
    statistic: Statistic | None = None,
    labels: Sequence[Any] | None = None,
    ratio: Sequence[int] | None = None,
    planned: int | None = None,
    interactions: int = 1,
    categorical: Collection[Any] = (),
    missing: str = "error",
) -> RandomizationTest:
    """Test that the arm affects no patient's outcome, by redrawing the whole allocation.

    The test is valid only for the procedure that was used, so `design` and the arguments from
    `labels` on must be those given to `allocate`, and the rows must be in order of allocation.
    For a roster with an audit record, `randomization_test_of` takes all that from the record.

    Parameters
    ----------
    waves
        How many patients each call of `allocate` added. By default there was one call.
    statistic
        `statistic(outcomes, arms)` with arms numbered from 0; large values speak against the null.
        By default the sum of squares between arms of the outcomes' residuals from the covariates.

    Returns
    -------
    `statistic`, `null_distribution`, and `pvalue` = (1 + redraws as extreme) / (1 + redraws).
    """
    table = read_covariates(covariates, categorical, missing)
    n = len(table)
    given = aligned(arms, covariates, n, "arms").set_axis(table.index)
    trial_arms = Arms.found_in(given, labels, ratio)
    observed = trial_arms.numbers(given)
    y = aligned(outcomes, covariates, n, "outcomes").to_numpy(float, na_value=np.nan)
    if (is_bad := (observed == NO_ARM) | ~np.isfinite(y)).any():
        raise ValueError(f"no arm or no outcome in row {checks.some(table.index[is_bad])}")
    ends = np.cumsum([n] if waves is None else [checks.whole("a wave", w, 1) for w in waves])
    if list(ends[-1:]) != [n]:
        raise ValueError(f"the waves must add up to the {n} patients")

    # Each wave is read as it was then, since imputation and levels depend on who is present.
    procedure = Procedure(find_design(design), trial_arms, planned, interactions, missing)
    steps = [
        _Step(procedure.design, procedure.trial(table.iloc[:end], observed[:first]), [*range(end)])
        for first, end in zip([0, *ends], ends, strict=False)
    ]
    return _test(steps, observed, np.arange(n), steps[-1].trial, y, statistic, redraws, rng)


def randomization_test_of(
    roster: str | Path,
    outcome: str,
    *,
    redraws: int = 999,
    rng: Seed = None,
    statistic: Statistic | None = None,
) -> RandomizationTest:
    """`randomization_test` of a roster's column `outcome`, with the waves of its audit record.

    Each wave is redrawn with its own design, settings and covariate values. Patients count in the
    arm that they were drawn for, whatever was amended later. An arm that no wave drew stays fixed.
    """
    with files.locked(Path(roster)):
        runs = required_runs(Path(roster))
        state = TrialState(Path(roster), runs, {}, armed_suffice=True)
    if changed := state.differences.changed_arms:
        raise ValueError(f"{next(in_words(changed))}: run `sade audit`")
    waves = list(Ledger().waves(runs))
    if runs[0]["format_version"] == 1:
        upgrade = next((run for run in runs if run["format_version"] > 1), None)
        old = state.old_format
        if upgrade is not None:
            old = format_1.reconstruct(runs, patients_in(upgrade, upgrade["adopted"]))
        if old is None or not old.waves:
            raise ValueError("the waves of format 1 do not replay: use `randomization_test`")
        waves = old.waves + waves
    if not waves:
        raise ValueError("the record has no wave to redraw")

    settings, patients = state.settings, state.ledger.patients
    state.ledger.amend(state.differences.amendments)
    arms = settings.arms().numbers(
        pd.Series([each.arm if each.is_present else None for each in patients])
    )
    for wave in waves:
        if list(Settings.of(wave.run).arms().labels) != list(settings.arms().labels):
            raise ValueError("the arms' labels were changed during the trial")
        for k, arm in zip(wave.members, wave.arms, strict=True):
            if arms[k] == NO_ARM or k >= wave.members[wave.first]:
                arms[k] = arm

    analysed = state.ledger.present()
    cells = state.roster.column(outcome)[[state.differences.rows[k] for k in analysed]]
    reading = Reading(
        na=settings.na, usual_decimal=settings.decimal, delimiter=state.roster.sheet.delimiter
    )
    y = read_columns(cells.to_frame(), reading)[outcome]
    if kind(y) == "categorical" or y.isna().any():
        rows = checks.some(y.index[y.isna()] if y.isna().any() else y.index)
        raise ValueError(f"the outcome {outcome!r} is not a number in row {rows}")
    table = table_of([patients[k] for k in analysed], settings.covariates)
    final = settings.procedure().trial(table)
    steps = [_Step(Settings.of(wave.run).rule, wave.trial, wave.members) for wave in waves]
    return _test(steps, arms, np.array(analysed), final, y.to_numpy(), statistic, redraws, rng)


def _test(
    steps: list[_Step],
    observed: np.ndarray,
    analysed: np.ndarray,
    final: Trials,
    y: np.ndarray,
    statistic: Statistic | None,
    redraws: int,
    rng: Seed,
) -> RandomizationTest:
    """`observed` has an arm for everyone. `final` and `y` describe those who are `analysed`."""
    checks.whole("redraws", redraws, 1, 1_000_000)
    basis = final.model.basis(final.values[0])

    def measure(allocations: np.ndarray) -> np.ndarray:
        allocations = allocations[:, analysed]
        if statistic is None:
            return between_arms(y - y @ basis.T @ basis, allocations)
        return np.array([statistic(y, allocation) for allocation in allocations], float)

    def redraw(count: int, generator: np.random.Generator) -> np.ndarray:
        drawn = np.tile(observed, (count, 1))
        for step in steps:
            earlier = np.ascontiguousarray(drawn[:, step.members[: step.trial.earlier.shape[1]]])
            trials = replace(step.trial.repeated(count), earlier=earlier)
            drawn[:, step.members] = step.design.allocate(trials, generator)
        return measure(drawn)

    found = measure(observed[None])[0]
    if np.isnan(found):
        raise ValueError("the statistic is NaN for the observed allocation")
    counts = np.diff([*range(0, redraws, copies_at_once(final)), redraws]).tolist()
    tasks = list(zip(counts, np.random.default_rng(rng).spawn(len(counts)), strict=True))
    null = np.concatenate(in_threads(redraw, tasks))
    return RandomizationTest(float(found), float(p_value(found, null)), null)
