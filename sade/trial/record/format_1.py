"""Check a roster against a record of format 1, which has seeds and counts but names no patient.

Its waves are replayed on the assumption that the rows are in their order of allocation. A changed
arm then shows as one of a few exceptions. Sorting or a corrected covariate shows as noise, and
leaves nothing to check.
"""

import hashlib
import math
from dataclasses import dataclass, replace

from scipy import special

from sade.trial.record.file import Run, names_patients, other_libraries
from sade.trial.record.ledger import EXCLUDED, Patient, Wave, patients_in
from sade.trial.record.matching import same_value

_BEYOND_CHANCE = 0.01
UNKNOWN_ARM = "an arm"


@dataclass(frozen=True)
class Format1:
    """What a record's runs of format 1 imply. Other modules need nothing else of that format.

    Attributes
    ----------
    patients : those whom the runs count, with the arms that they gave
    waves : the runs' waves, or none if they do not replay
    caveat : what could not be checked
    """

    patients: list[Patient]
    waves: list[Wave]
    caveat: str

    @classmethod
    def of_roster(cls, runs: list[Run], rows: list[Patient], content: bytes) -> "Format1 | None":
        """For a record that is still in format 1, whose patients only the roster can name."""
        is_old = runs and not names_patients(runs[-1])
        return _reconstruct(_current(runs), rows, content) if is_old else None

    @classmethod
    def of_history(cls, runs: list[Run]) -> "Format1 | None":
        """For a record that began in format 1, and whose next run adopted its patients."""
        upgrade = next(filter(names_patients, runs), None)
        if upgrade is None or upgrade is runs[0]:
            return None
        return _reconstruct(_current(runs), patients_in(upgrade, upgrade["adopted"]), b"")


def _current(runs: list[Run]) -> list[Run]:
    """Those of format 1, since the last that began afresh: `--force` kept replaced trials there."""
    old = [run for run in runs if not names_patients(run)]
    starts = [k for k, run in enumerate(old) if run["kept"] == 0]
    return old[starts[-1] :] if starts else old


def _reconstruct(runs: list[Run], rows: list[Patient], content: bytes) -> Format1:
    total = runs[-1]["kept"] + runs[-1]["allocated"]
    rows = [row for row in rows if row.arm != EXCLUDED]
    armed = [row for row in rows if row.arm is not None]
    is_intact = len(armed) >= total and _begins_with_output(content, runs[-1])

    if len(armed) == total:  # as they stand, or by ID, which is the usual order of arrival
        candidates = [armed, sorted(armed, key=lambda row: (len(row.id or ""), row.id or ""))]
    else:  # an arm was emptied or typed in, so the first rows are the best guess
        candidates = [rows[:total]] if len(rows) >= total else []
    for in_order in candidates:
        if replayed := _if_it_replays(runs, in_order, exactly=is_intact):
            return replayed

    versions = other_libraries(runs[-1])
    hint = f" It was made with {versions}, which may draw other numbers." if versions else ""
    if is_intact:
        return Format1(armed[:total], [], f"The rows are as it left them, but do not replay.{hint}")
    caveat = (
        f"It counts {total} patients with an arm, and the roster has {len(armed)}. Its waves do "
        f"not replay, as after sorting or a correction, so those arms could NOT be checked.{hint}"
    )
    return Format1(armed[:total] + _vanished(rows, max(total - len(armed), 0)), [], caveat)


def _if_it_replays(runs: list[Run], rows: list[Patient], exactly: bool) -> Format1 | None:
    """The rows as allocated, if the replay gives their arms, or far more of them than by chance."""
    patients = [replace(row) for row in rows]
    waves = _replay(runs, patients)
    drawn = [k for wave in waves for k in wave.members[wave.run["kept"] :]]
    if not drawn:
        return None
    wrong = sum(not same_value(patients[k].arm, rows[k].arm) for k in drawn)
    ratio = runs[-1]["settings"]["ratio"]
    chance_of_wrong = 1 - sum(part * part for part in ratio) / sum(ratio) ** 2
    is_beyond_chance = special.bdtr(wrong, len(drawn), chance_of_wrong) < _BEYOND_CHANCE
    if wrong and (exactly or not is_beyond_chance):
        return None
    caveat = "Its waves were replayed. It names no patients, so IDs could not be checked."
    if len(drawn) < len(rows):
        caveat += f" Nor could the {len(rows) - len(drawn)} arms that were there before it."
    return Format1(patients, waves, caveat)


def _vanished(rows: list[Patient], count: int) -> list[Patient]:
    """When arms are short, a blank among the allocated rows is taken for one that has vanished."""
    last_armed = max((row.row for row in rows if row.arm is not None), default=math.inf)
    blanks = [row for row in rows if row.arm is None and row.row < last_armed]
    return [replace(row, arm=UNKNOWN_ARM) for row in blanks[:count]]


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
            wave = Wave.of(run, patients, members, [], stream=run["kept"])
            if (wave.trial.earlier < 0).any():
                return []
            arms = wave.replayed()
        except (ValueError, KeyError, IndexError):  # the roster is no longer what this run saw
            return []
        labels = wave.settings.arms().labels
        for patient, arm in zip(new, arms[run["kept"] :], strict=True):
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
