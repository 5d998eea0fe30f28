"""`sade audit`: replay every wave from the record, and compare the record with the roster."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sade import checks
from sade.simulation.workers import progress_bar
from sade.trial import files
from sade.trial.record.differences import in_words
from sade.trial.record.file import Run, names_patients, other_libraries, required_runs
from sade.trial.record.format_1 import Format1
from sade.trial.record.ledger import Ledger
from sade.trial.record.matching import UnclearId
from sade.trial.record.settings import Options
from sade.trial.state import TrialState

_ALL = 1000  # names in one line


@dataclass(frozen=True)
class Audit:
    """What an audit found, in sentences.

    Attributes
    ----------
    notes : what was checked and what could not be, the stages and the amendments
    mismatches : arms that differ from the record, or from their replay
    not_replayed : waves that give other arms here, but were drawn with other library versions
    """

    notes: list[str]
    mismatches: list[str]
    not_replayed: list[str]


def audit_roster(roster: Path, options: Options) -> Audit:
    found = Audit([], [], [])
    with files.locked(roster):
        runs = required_runs(roster)
        _compare_roster(roster, runs, options, found)
    _replay(runs, found)
    found.notes.extend(_history(runs))
    return found


def _compare_roster(roster: Path, runs: list[Run], options: Options, found: Audit) -> None:
    try:
        state = TrialState(roster, runs, options, armed_suffice=True)
    except UnclearId as error:
        found.mismatches.append(f"MISMATCH the roster cannot be compared with its record: {error}")
        return
    if state.old_format:
        found.notes.append(f"The record has format 1. {state.old_format.caveat}")
    if not state.settings.id:
        found.notes.append(
            "NOT CHECKED: with no IDs, patients who have equal covariates cannot be told apart."
        )
    others = [each for each in state.differences.amendments if each["kind"] != "arm"]
    for line in in_words(others, _ALL):
        found.notes.append(f"NOT YET RECORDED: {line}. `sade allocate` records it.")
    found.mismatches.extend(
        f"MISMATCH {line}" for line in in_words(state.differences.changed_arms, _ALL)
    )


def _replay(runs: list[Run], found: Audit) -> None:
    ledger = Ledger()
    count = sum(bool(run.get("patients")) for run in runs)
    replayed, other_versions = [], set()
    first_use: dict[tuple[int, int], int] = {}
    for number, wave in enumerate(progress_bar(count, ledger.waves(runs)), 1):
        wrong = np.flatnonzero(wave.replayed() != wave.arms)
        names = checks.some((ledger.patients[wave.members[k]].name for k in wrong), _ALL)
        title = f"wave {number} ({wave.run['time']})"
        first = first_use.setdefault((wave.run["seed"], wave.stream), number)
        if first != number:
            found.notes.append(
                f"NOT INDEPENDENT: {title} had the random numbers of wave {first}, so its arms "
                "could be foreseen, whatever probabilities the record gives."
            )
        versions = other_libraries(wave.run)
        if len(wrong) and versions:
            found.not_replayed.append(
                f"CANNOT REPLAY {title} was drawn with {versions}, and another version may draw "
                f"other numbers. Its replay gives other arms for {names}. Audit it with the "
                "recorded versions"
            )
            continue
        replayed.append(wave.run["allocated"])
        if len(wrong):
            found.mismatches.append(f"MISMATCH {title} replays with other arms for {names}")
        elif versions:
            other_versions.add(versions)
    if replayed:
        found.notes.append(f"Replayed {len(replayed)} waves, with {sum(replayed)} patients.")
    for versions in sorted(other_versions):
        found.notes.append(f"Waves that were drawn with {versions} replay all the same.")
    if len(ledger.stages) > 1:
        sizes = np.bincount(ledger.stage_numbers(ledger.present()), minlength=len(ledger.stages))
        for number, (stage, size) in enumerate(zip(ledger.stages, sizes, strict=True), 1):
            patients = f", with {size} patients" if ledger.patients else ""
            found.notes.append(f"Stage {number}: {stage.arms}{patients}.")


def _history(runs: list[Run]) -> Iterator[str]:
    """Amendments, and whatever the record took over from elsewhere."""
    if old := Format1.of_history(runs):
        yield f"The record began in format 1, with {len(old.patients)} patients. {old.caveat}"
    elif adopted := runs[0].get("adopted"):
        yield f"NOT CHECKED: the {len(adopted)} arms that were there before the record."
    for run in filter(names_patients, runs):
        if run["replaced"]:
            yield (
                f"{run['time']}: replaced another allocation, whose record is kept under "
                "'replaced'."
            )
        reason = next((each["reason"] for each in run["amendments"] if "reason" in each), None)
        for line in in_words(run["amendments"], _ALL):
            yield f"Amended {run['time']}: {line}." + (f" Reason: {reason}" if reason else "")
