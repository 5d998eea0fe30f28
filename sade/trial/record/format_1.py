"""Check a roster against a record of format 1, which has seeds and counts but names no patient.

Its waves are replayed on the assumption that the rows are in their order of allocation. A changed
arm then shows as one of a few exceptions. Sorting or a corrected covariate shows as noise, and
leaves nothing to check.
"""

import hashlib
from dataclasses import dataclass, replace

from scipy import special

from sade.trial.record.file import Run
from sade.trial.record.ledger import EXCLUDED, Patient, Wave
from sade.trial.record.matching import same_arm
from sade.trial.record.settings import Settings

_BEYOND_CHANCE = 0.01


@dataclass(frozen=True)
class Reconstruction:
    """The patients as the record implies them, its waves if they replay, and what is unchecked."""

    patients: list[Patient]
    waves: list[Wave]
    caveat: str


def current_runs(runs: list[Run]) -> list[Run]:
    """Those of format 1, since the last that began afresh: `--force` kept replaced trials there."""
    old = [run for run in runs if run["format_version"] == 1]
    starts = [k for k, run in enumerate(old) if run["kept"] == 0]
    return old[starts[-1] :] if starts else old


def reconstruct(runs: list[Run], rows: list[Patient], content: bytes = b"") -> Reconstruction:
    runs = current_runs(runs)
    total = runs[-1]["kept"] + runs[-1]["allocated"]
    rows = [row for row in rows if row.arm != EXCLUDED]
    armed = [replace(row, values=dict(row.values)) for row in rows if row.arm is not None]
    is_intact = len(armed) >= total and _begins_with_output(content, runs[-1])

    for candidates in [rows[:total]] if len(armed) != total else _orders(armed):
        patients = [replace(row, values=dict(row.values)) for row in candidates]
        waves = _replay(runs, patients) if len(patients) == total else []
        given = [k for wave in waves for k in wave.members[wave.first :]]
        wrong = sum(not same_arm(patients[k].arm, candidates[k].arm) for k in given)
        ratio = runs[-1]["settings"]["ratio"]
        by_chance = 1 - sum(part * part for part in ratio) / sum(ratio) ** 2
        is_near = not is_intact and special.bdtr(wrong, len(given), by_chance) < _BEYOND_CHANCE
        if given and (wrong == 0 or is_near):
            caveat = "Its waves were replayed. It names no patients, so IDs could not be checked."
            if len(given) < total:
                caveat += f" Nor could the {total - len(given)} arms that were there before it."
            return Reconstruction(patients, waves, caveat)

    if is_intact:
        return Reconstruction(armed[:total], [], "The rows are as it left them, but do not replay.")
    last_armed = max((row.row for row in armed), default=rows[-1].row + 1)
    blanks = [row for row in rows if row.arm is None and row.row < last_armed]
    # With arms short, a blank among the allocated rows is taken for one that has vanished.
    vanished = [replace(row, arm="an arm") for row in blanks[: max(total - len(armed), 0)]]
    return Reconstruction(
        armed[:total] + vanished,
        [],
        f"It counts {total} patients with an arm, and the roster has {len(armed)}. Its waves do "
        "not replay, as after sorting or a correction, so those arms could NOT be checked.",
    )


def _orders(armed: list[Patient]) -> list[list[Patient]]:
    """As they stand, or by ID, which is the usual order of arrival."""
    by_id = sorted(armed, key=lambda row: (len(row.id or ""), row.id or ""))
    return [armed] if by_id == armed else [armed, by_id]


def _replay(runs: list[Run], patients: list[Patient]) -> list[Wave]:
    """Give `patients` the arms that the runs would have given them. No waves if that fails."""
    waves = []
    for run in runs:
        members = list(range(run["kept"] + run["allocated"]))
        if not run["allocated"]:
            continue
        try:
            new = [patients[k] for k in members[run["kept"] :]]
            for patient in new:
                patient.arm = None
            wave = Wave.of(run, patients, members)
            if (wave.trial.earlier < 0).any():
                return []
            arms = wave.replayed()
        except (ValueError, KeyError, IndexError):  # the roster is no longer what this run saw
            return []
        labels = Settings.of(run).arms().labels
        for patient, arm in zip(new, arms[wave.first :], strict=True):
            patient.arm = labels[arm]
        waves.append(replace(wave, arms=arms))
    return waves


def _begins_with_output(content: bytes, run: Run) -> bool:
    """Whether the file is that run's output, with at most some rows added."""
    digest = hashlib.sha256()
    for line in content.splitlines(keepends=True):
        digest.update(line)
        if digest.hexdigest() == run["output"]["sha256"]:
            return True
    return False
