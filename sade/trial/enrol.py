"""`sade allocate`: check the roster against its record, allocate the new patients, record them."""

import secrets
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import pandas as pd

from sade import checks
from sade.tabular import cells
from sade.tabular.covariates import cautions_about_gaps, check_gaps
from sade.tabular.formats import SUFFIXES
from sade.trial import changes, files
from sade.trial.allocation import Allocation, allocate_next, seeded
from sade.trial.arm_column import require_arm_column
from sade.trial.balance import shown
from sade.trial.record import file as record_file
from sade.trial.record.differences import in_words
from sade.trial.record.ledger import EXCLUDED, Amendment, Patient, table_of
from sade.trial.record.settings import Options
from sade.trial.replacing import governed_state, replacement_cautions
from sade.trial.roster_writing import with_arms
from sade.trial.state import TrialState


def allocate_roster(
    source: Path,
    options: Options,
    *,
    out: Path | None = None,
    force: bool = False,
    seed: int | None = None,
    amend: str | None = None,
    restore: bool = False,
) -> tuple[list[str], list[str]]:
    """Give an arm to each patient who has none, and write the roster and its record.

    They are written to `out`, which `force` may replace, or else in place. `amend` is a reason to
    accept arms that differ from the record, and `restore` writes the recorded ones back instead.
    Returns the lines that say what was done, and what to warn of.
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

        target_runs = [] if in_place else record_file.read_runs(target)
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
    target_runs: list[record_file.Run],
) -> tuple[list[str], list[str]]:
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
    content = with_arms(roster, settings.arm_column, to_write, target)
    is_text = not target.suffix.lower().startswith(".xls")
    every_cell = (cell for row in roster.sheet.rows for cell in row)
    if is_text and any(cells.as_text(cell) != cell for cell in every_cell):
        cautions.append(
            "cells that a spreadsheet would run as formulas now start with an apostrophe"
        )
    if target.exists() and not in_place:
        cautions += replacement_cautions(target, target_runs, state, allocated)

    entries = [patient.entry() for patient in allocated]
    if result and result.probabilities is not None:
        for entry, chances in zip(entries, result.probabilities.to_numpy().tolist(), strict=True):
            entry["probabilities"] = chances
    notes = list(result.notes) if result else []
    run = {
        **record_file.stamp(roster.path, roster.content, target, content),
        "seed": seed,
        **settings.recorded(),
        "stage_start": stage.start,
        "kept": len(ledger.present()),
        "allocated": len(new),
        "notes": notes,
        "warnings": cautions,
        "adopted": [patient.entry() for patient in state.adopted],
        "amendments": amendments,
        "patients": entries,
        "replaced": [other for other in target_runs if other not in state.runs],
    }
    lines = [*_notes_on_file(state), *notes, "", *_summary(state, allocated, result)]
    if in_place and not (new or amendments or state.adopted or notices):
        return [*lines, "The roster matches its record, and nothing was written."], cautions
    if roster.path.read_bytes() != roster.content:
        raise ValueError(f"{roster.path} was saved during this run, so nobody was allocated")
    files.write_trial(target, content, record_file.as_bytes([*state.runs, run]), source=roster.path)
    wrote = f"Wrote {target} and {files.record_path(target)}. Conceal both from recruiters."
    return [*lines, wrote], cautions


def _next_wave(state: TrialState, seed: int) -> tuple[Allocation | None, list[str]]:
    """The earlier patients come in the record's order, so that sorting changes nothing."""
    ledger, new = state.ledger, state.differences.new
    others, members = ledger.divided()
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
    generator = seeded(seed, ledger.next_stream(len(earlier)))
    return allocate_next(procedure, table, in_stage, generator, len(others))


def _cautions(state: TrialState, amendments: list[Amendment]) -> Iterator[str]:
    yield from (f"{line}. This is now recorded" for line in in_words(amendments))
    if state.adopted and not state.runs:
        yield (
            f"{len(state.adopted)} rows have arms, but no record was found at "
            f"{files.record_path(state.roster.path)}, so they were kept unchecked and a new record "
            "begins. If the roster was renamed, its old record has the history"
        )
    if state.old_format and not state.old_format.waves:
        yield f"the record has format 1. {state.old_format.caveat}"
    if state.runs and (versions := record_file.other_libraries(state.runs[-1])):
        yield (
            f"the last run used {versions}. Another version may draw other numbers from the same "
            "seed, so an audit of the earlier waves may need the earlier version"
        )
    yield from cautions_about_gaps(state.written, state.observed)
    yield from state.cautions_about_ids()
    yield from state.roster.cautions([row.row for row in state.differences.new])


def _notes_on_file(state: TrialState) -> Iterator[str]:
    if not state.settings.encoding and state.roster.sheet.encoding in ("cp1252", "latin-1"):
        yield "The file is not UTF-8, and was read as Western European. --encoding changes that."
    if not (state.roster.has(state.settings.arm_column) or state.put_back):
        yield f"There is no column {state.settings.arm_column!r}, so every row is new."


def _summary(
    state: TrialState, allocated: list[Patient], result: Allocation | None
) -> Iterator[str]:
    """The arms' sizes over all stages, and the balance of the current one."""
    ledger, arms = state.ledger, state.ledger.all_arms()
    kept = [each for each in ledger.patients if each.is_present]
    numbers = arms.numbers(pd.Series([each.arm for each in [*kept, *allocated]], dtype=object))
    sizes = ", ".join(f"{label} {(numbers == k).sum()}" for k, label in enumerate(arms.labels))
    excluded = sum(row.arm == EXCLUDED for row in state.rows)
    others = f", excluded {excluded}" if excluded else ""
    yield f"The rule is {state.settings.design}: {state.settings.rule!r}."
    yield f"Allocated {len(allocated)}, kept {len(kept)}{others}. Arms: {sizes}."
    if result and (stage := len(ledger.stages)) > 1:
        yield f"Stage {stage} has {len(result.arms)} patients, and the balance is theirs."
    if result:
        yield f"Loss {result.loss:.3f}, Mahalanobis M {shown(result.mahalanobis, '.3f')}."
