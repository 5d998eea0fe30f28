"""`sade allocate`: check the roster against its record, allocate the new patients, record them."""

import secrets
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from sade import checks
from sade.tabular import cells
from sade.tabular.covariates import cautions_about_gaps, check_gaps
from sade.tabular.formats import SUFFIXES
from sade.trial import changes, files
from sade.trial.allocation import Allocation, allocate_next
from sade.trial.arm_column import require_arm_column
from sade.trial.record import file as record
from sade.trial.record.differences import in_words
from sade.trial.record.ledger import EXCLUDED, Amendment, Patient, table_of
from sade.trial.record.settings import Options
from sade.trial.replacing import governed_state, replacement_cautions
from sade.trial.state import TrialState


@dataclass(frozen=True)
class Enrolment:
    """What one run did.

    Attributes
    ----------
    sizes : the number of patients in each arm, over all stages
    stage : the number of the current stage, from 1
    allocation : that of the current stage, or None if it has no patient yet
    notes : how the roster was read
    written : the roster that was written, or None if there was nothing to write
    """

    allocated: int
    kept: int
    excluded: int
    sizes: dict[str, int]
    stage: int
    allocation: Allocation | None
    notes: list[str]
    cautions: list[str]
    written: Path | None


def allocate_roster(
    source: Path,
    options: Options,
    *,
    out: Path | None = None,
    force: bool = False,
    seed: int | None = None,
    amend: str | None = None,
    restore: bool = False,
) -> Enrolment:
    """Give an arm to each patient who has none, and write the roster and its record.

    They are written to `out`, which `force` may replace, or else in place. `amend` is a reason to
    accept arms that differ from the record, and `restore` writes the recorded ones back instead.
    """
    source.stat()
    in_place = out is None or (out.exists() and out.samefile(source))
    target = source if out is None or in_place else out
    files.require_free(target, force or in_place)
    if amend is not None and not amend.strip():
        raise ValueError("--amend needs a reason")
    if amend is not None and restore:
        raise ValueError("--amend accepts changed arms and --restore undoes them: give only one")
    seed = secrets.randbits(128) if seed is None else checks.whole("the seed", seed, 0)

    with ExitStack() as locks:
        trials = [source, target] if files.true_record(source).exists() else [target]
        for path in sorted({path.resolve() for path in trials}):
            locks.enter_context(files.locked(path))
        files.settle(target)
        # Checked again, since another run may have gone first.
        for path in (target, files.record_path(target)):
            files.require_free(path, force or in_place)

        target_runs = [] if in_place else record.read_runs(target)
        state = governed_state(source, target_runs, options)
        checks.one_of("output format", target.suffix.lower(), SUFFIXES)
        put_back: list[Amendment] = []
        if restore:
            state, put_back = changes.restored(state, options)
        require_arm_column(state)
        if state.written.empty:
            raise ValueError("every patient is excluded")
        amendments = [*put_back, *changes.accepted_amendments(state, amend)]
        check_gaps(state.written, state.observed, state.settings.missing)
        return _enrol(state, amendments, seed, target, target_runs)


def _enrol(
    state: TrialState,
    amendments: list[Amendment],
    seed: int,
    target: Path,
    target_runs: list[record.Run],
) -> Enrolment:
    settings, roster, ledger = state.settings, state.roster, state.ledger
    in_place = target == roster.path
    ledger.amend(amendments)
    stage, notices = changes.next_stage(state)
    ledger.enter(stage)
    result, about_wave = _next_wave(state, seed)
    cautions = [*_cautions(state, amendments), *notices, *about_wave]

    new = state.differences.new
    arms = result.arms[len(result.arms) - len(new) :] if result else []
    allocated = [replace(row, arm=arm) for row, arm in zip(new, arms, strict=True)]
    to_write = state.put_back | {patient.row: str(patient.arm) for patient in allocated}
    content = roster.with_arms(settings.arm_column, to_write, target)
    is_text = not target.suffix.lower().startswith(".xls")
    if is_text and any(cells.as_text(cell) != cell for row in roster.sheet.rows for cell in row):
        cautions.append(
            "cells that a spreadsheet would run as formulas now start with an apostrophe"
        )
    if target.exists() and not in_place:
        cautions += replacement_cautions(target, target_runs, state, allocated)

    kept = len(ledger.present())
    notes = list(result.notes) if result else []
    run = record.stamp(roster.path, roster.content, target, content) | {"seed": seed}
    run |= settings.recorded() | {
        "stage_start": stage.start,
        "kept": kept,
        "allocated": len(new),
        "notes": notes,
        "warnings": cautions,
        "adopted": [patient.entry() for patient in state.adopted],
        "amendments": amendments,
        "patients": _entries(allocated, result) if result else [],
        "replaced": [run for run in target_runs if run not in state.runs],
    }
    has_news = bool(new or amendments or state.adopted or notices) or not in_place
    if has_news:
        if roster.path.read_bytes() != roster.content:
            raise ValueError(f"{roster.path} was saved during this run, so nobody was allocated")
        files.write_trial(target, content, record.as_bytes([*state.runs, run]), source=roster.path)
    return Enrolment(
        allocated=len(new),
        kept=kept,
        excluded=sum(row.arm == EXCLUDED for row in state.rows),
        sizes=_sizes(state, allocated),
        stage=len(ledger.stages),
        allocation=result,
        notes=[*_notes_on_file(state), *notes],
        cautions=cautions,
        written=target if has_news else None,
    )


def _next_wave(state: TrialState, seed: int) -> tuple[Allocation | None, list[str]]:
    """The earlier patients come in the record's order, so that sorting changes nothing."""
    ledger, new = state.ledger, state.differences.new
    others, members = ledger.divided(ledger.stages[-1])
    places = [*others, *members]
    earlier = [ledger.patients[k] for k in places]
    rows = [state.differences.rows.get(k, ledger.patients[k].row) for k in places]
    arms = pd.Series([each.arm for each in earlier], rows, object)
    ledger.all_arms().numbers(arms.iloc[: len(others)])  # refuses an arm that the trial never had
    if not (members or new):
        return None, []
    table = table_of([*earlier, *new], state.settings.covariates)
    table.index = pd.Index([*rows, *(row.row for row in new)])
    procedure = state.settings.procedure()
    in_stage = procedure.arms.numbers(arms.iloc[len(others) :])
    return allocate_next(procedure, table, in_stage, seed, len(others))


def _cautions(state: TrialState, amendments: list[Amendment]) -> list[str]:
    cautions = [f"{line}. This is now recorded" for line in in_words(amendments)]
    if state.adopted and not state.runs:
        cautions.append(
            f"{len(state.adopted)} rows have arms, but no record was found at "
            f"{files.record_path(state.roster.path)}, so they were kept unchecked and a new record "
            "begins. If the roster was renamed, its old record has the history"
        )
    if state.old_format and not state.old_format.waves:
        cautions.append(f"the record has format 1. {state.old_format.caveat}")
    if state.runs and (versions := record.other_libraries(state.runs[-1])):
        cautions.append(
            f"the last run used {versions}. Another version may draw other numbers from the same "
            "seed, so an audit of the earlier waves may need the earlier version"
        )
    cautions += cautions_about_gaps(state.written, state.observed)
    cautions += state.cautions_about_ids()
    cautions += state.roster.cautions([row.row for row in state.differences.new])
    return cautions


def _entries(allocated: list[Patient], result: Allocation) -> list[dict[str, Any]]:
    entries = [patient.entry() for patient in allocated]
    if result.probabilities is not None:
        for entry, chances in zip(entries, result.probabilities.to_numpy().tolist(), strict=True):
            entry["probabilities"] = chances
    return entries


def _sizes(state: TrialState, allocated: list[Patient]) -> dict[str, int]:
    arms = state.ledger.all_arms()
    present = [each for each in state.ledger.patients if each.is_present]
    numbers = arms.numbers(pd.Series([each.arm for each in [*present, *allocated]], dtype=object))
    return {label: int((numbers == number).sum()) for number, label in enumerate(arms.labels)}


def _notes_on_file(state: TrialState) -> list[str]:
    settings, notes = state.settings, []
    if not settings.encoding and state.roster.sheet.encoding in ("cp1252", "latin-1"):
        notes.append(
            "The file is not UTF-8, and was read as Western European. --encoding changes that."
        )
    if not (state.roster.has(settings.arm_column) or state.put_back):
        notes.append(f"There is no column {settings.arm_column!r}, so every row is new.")
    return notes
