"""`sade audit`: replay every wave from the record, and compare the record with the roster."""

from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from sade import checks
from sade.simulation.workers import progress_bar
from sade.trial import files
from sade.trial.record import format_1
from sade.trial.record.differences import in_words
from sade.trial.record.file import Run, damaged, libraries, read_runs
from sade.trial.record.ledger import Ledger, patients_in
from sade.trial.state import TrialState

_ALL = 1000  # names in one line
LIMITS = (
    "This shows that the arms follow from the recorded seeds and covariates. It cannot show that "
    "the covariates are true, that arms were concealed, that no seed was picked for its result, "
    "or that the roster and the record were not rewritten or restored together."
)


def required_runs(roster: Path) -> list[Run]:
    roster.stat()
    if not (runs := read_runs(roster)):
        raise ValueError(f"there is no audit record at {files.record_path(roster)}")
    return runs


def audit(options: Namespace) -> int:
    with files.locked(options.file):
        runs = required_runs(options.file)
        problems = _compare_roster(options, runs)
    try:
        problems += _replay(runs)
    except (KeyError, TypeError, IndexError):
        raise damaged(options.file) from None
    for line in _history(runs):
        print(line)
    for problem in problems:
        print(f"MISMATCH {problem}")
    print(f"{options.file} {'does NOT pass' if problems else 'passes'} the audit.\n{LIMITS}")
    return 1 if problems else 0


def _compare_roster(options: Namespace, runs: list[Run]) -> list[str]:
    try:
        state = TrialState(options.file, runs, vars(options), armed_suffice=True)
    except ValueError as error:
        return [f"the roster cannot be compared with its record: {error}"]
    if state.old_format:
        print(f"The record has format 1. {state.old_format.caveat}")
    if not state.settings.id:
        print("NOT CHECKED: with no IDs, patients who have equal covariates cannot be told apart.")
    others = [each for each in state.differences.amendments if each["kind"] != "arm"]
    for line in in_words(others, _ALL):
        print(f"NOT YET RECORDED: {line}. `sade allocate` records it.")
    return list(in_words(state.differences.changed_arms, _ALL))


def _replay(runs: list[Run]) -> list[str]:
    problems, ledger = [], Ledger()
    count = sum(bool(run.get("patients")) for run in runs)
    for number, wave in enumerate(progress_bar(count, ledger.waves(runs)), 1):
        wrong = np.flatnonzero(wave.replayed() != wave.arms)
        if len(wrong):
            names = checks.some((ledger.patients[wave.members[k]].name for k in wrong), _ALL)
            problem = f"wave {number} ({wave.run['time']}) replays with other arms for {names}"
            if wave.run["libraries"] != libraries():
                problem += f". It ran on {wave.run['libraries']}: try again with those versions"
            problems.append(problem)
    if count:
        patients = sum(len(run.get("patients", ())) for run in runs)
        print(f"Replayed {count} waves, with {patients} patients.")
    return problems


def _history(runs: list[Run]) -> Iterator[str]:
    """Amendments, and whatever the record took over from elsewhere."""
    for number, run in enumerate(runs):
        if run["format_version"] == 1:
            continue
        if run["adopted"] and number:
            old = format_1.reconstruct(runs, patients_in(run, run["adopted"]))
            yield f"The record began in format 1, with {len(run['adopted'])} patients. {old.caveat}"
        elif run["adopted"]:
            yield f"NOT CHECKED: the {len(run['adopted'])} arms that were there before the record."
        if run["replaced"]:
            yield (
                f"{run['time']}: replaced another allocation, whose record is kept under "
                "'replaced'."
            )
        reason = next((each["reason"] for each in run["amendments"] if "reason" in each), None)
        for line in in_words(run["amendments"], _ALL):
            yield f"Amended {run['time']}: {line}." + (f" Reason: {reason}" if reason else "")
