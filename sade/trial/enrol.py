"""`sade allocate`: check the roster against its record, allocate the new patients, record them."""

import secrets
import warnings
from argparse import Namespace
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from sade import checks
from sade.tabular import cells
from sade.tabular.covariates import check_gaps, levels_taken_for_gaps
from sade.tabular.formats import SUFFIXES
from sade.trial import files
from sade.trial.allocation import Allocation, allocate_next
from sade.trial.balance import shown
from sade.trial.record import file as record
from sade.trial.record.differences import in_words
from sade.trial.record.ledger import EXCLUDED, Amendment, Patient, table_of
from sade.trial.replacing import governed_state, replacement_cautions
from sade.trial.state import TrialState


def allocate_roster(options: Namespace) -> None:
    source: Path = options.file
    target: Path = options.out or source
    source.stat()
    in_place = target.exists() and target.samefile(source)
    files.require_free(target, options.force or in_place)
    if options.amend is not None and not options.amend.strip():
        raise ValueError("--amend needs a reason")
    with ExitStack() as locks:
        trials = [source, target] if files.true_record(source).exists() else [target]
        for path in sorted({path.resolve() for path in trials}):
            locks.enter_context(files.locked(path))
        files.settle(target)
        # Checked again, since another run may have gone first.
        for path in (target, files.record_path(target)):
            files.require_free(path, options.force or in_place)
        _allocate(options, source if in_place else target, in_place)


def _allocate(options: Namespace, target: Path, in_place: bool) -> None:
    target_runs = [] if in_place else record.read_runs(target)
    state = governed_state(options.file, target_runs, vars(options))
    checks.one_of("output format", target.suffix.lower(), SUFFIXES)
    settings, roster, new = state.settings, state.roster, state.differences.new
    state.require_arm_column()
    if state.written.empty:
        raise ValueError("every patient is excluded")
    amendments = _accepted_amendments(state, options.amend)
    check_gaps(state.written, state.observed, settings.missing)
    seed = secrets.randbits(128) if options.seed is None else options.seed
    result, cautions = _next_wave(state, amendments, checks.whole("the seed", seed, 0))
    cautions = [*_cautions(state, amendments), *cautions]

    arms = result.arms[len(result.arms) - len(new) :]
    allocated = [replace(row, arm=arm) for row, arm in zip(new, arms, strict=True)]
    content = roster.with_arms(settings.arm_column, {p.row: str(p.arm) for p in allocated}, target)
    is_text = not target.suffix.lower().startswith(".xls")
    if is_text and any(cells.as_text(cell) != cell for row in roster.sheet.rows for cell in row):
        cautions.append(
            "cells that a spreadsheet would run as formulas now start with an apostrophe"
        )
    if target.exists() and not in_place:
        cautions += replacement_cautions(target, target_runs, state, allocated)

    run = record.stamp(roster.path, roster.content, target, content) | {"seed": seed}
    run |= settings.recorded() | {
        "kept": len(result.arms) - len(new),
        "allocated": len(new),
        "notes": list(result.notes),
        "warnings": cautions,
        "adopted": [patient.entry() for patient in state.adopted],
        "amendments": amendments,
        "patients": _entries(allocated, result),
        "replaced": [run for run in target_runs if run not in state.runs],
    }
    is_idle = in_place and not (new or amendments or state.adopted)
    if not is_idle:
        if roster.path.read_bytes() != roster.content:
            raise ValueError(f"{roster.path} was saved during this run, so nobody was allocated")
        files.write_trial(target, content, record.as_bytes([*state.runs, run]))
    _report(state, result, target, is_idle)
    for caution in cautions:
        warnings.warn(caution, stacklevel=1)


def _accepted_amendments(state: TrialState, reason: str | None) -> list[Amendment]:
    if state.differences.changed_arms and reason is None:
        raise ValueError(
            f"{next(in_words(state.differences.changed_arms))}. Nothing was written. Put back the "
            "recorded arms: was the sheet sorted without them? Only if the change is meant, add "
            '--amend "the reason", which is recorded. An emptied arm is then allocated anew'
        )
    if state.runs and not state.differences.rows and reason is None:
        raise ValueError(
            "none of the record's patients is in this roster. For another trial, use another "
            'file name. Only if they all have left, add --amend "the reason"'
        )
    amendments = [*state.changed_settings, *state.differences.amendments]
    return [each | {"reason": reason} if reason else each for each in amendments]


def _next_wave(
    state: TrialState, amendments: list[Amendment], seed: int
) -> tuple[Allocation, list[str]]:
    """The earlier patients come in the record's order, so that sorting changes nothing."""
    state.ledger.amend(amendments)
    members = state.ledger.present()
    earlier = [state.ledger.patients[k] for k in members]
    new = state.differences.new
    rows = [
        state.differences.rows.get(k, each.row) for k, each in zip(members, earlier, strict=True)
    ]
    table = table_of([*earlier, *new], state.settings.covariates)
    table.index = pd.Index([*rows, *(row.row for row in new)])
    procedure = state.settings.procedure()
    arms = procedure.arms.numbers(pd.Series([each.arm for each in earlier], rows, object))
    return allocate_next(procedure, table, arms, seed)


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
    for name in levels_taken_for_gaps(state.written, state.observed):
        cautions.append(f"{name}: NA was read as missing. If it is a level, add --not-na NA")
    cautions += state.cautions_about_ids()
    cautions += state.roster.cautions([row.row for row in state.differences.new])
    return cautions


def _entries(allocated: list[Patient], result: Allocation) -> list[dict[str, Any]]:
    entries = [patient.entry() for patient in allocated]
    if result.probabilities is not None:
        for entry, chances in zip(entries, result.probabilities.to_numpy().tolist(), strict=True):
            entry["probabilities"] = chances
    return entries


def _report(state: TrialState, result: Allocation, target: Path, is_idle: bool) -> None:
    settings, count = state.settings, len(state.differences.new)
    if not settings.encoding and state.roster.sheet.encoding in ("cp1252", "latin-1"):
        print("The file is not UTF-8, and was read as Western European. --encoding changes that.")
    if not state.roster.has(settings.arm_column):
        print(f"There is no column {settings.arm_column!r}, so every row is new.")
    print(*result.notes, sep="\n")
    sizes = ", ".join(f"{label} {(result.arms == label).sum()}" for label in settings.arms().labels)
    excluded = sum(row.arm == EXCLUDED for row in state.rows)
    left_out = f", excluded {excluded}" if excluded else ""
    print(f"\nAllocated {count}, kept {len(result.arms) - count}{left_out}. Arms: {sizes}.")
    print(f"Loss {result.loss:.3f}, Mahalanobis M {shown(result.mahalanobis, '.3f')}.")
    if is_idle:
        print("The roster matches its record, and nothing was written.")
    else:
        print(f"Wrote {target} and {files.record_path(target)}. Conceal both from recruiters.")
