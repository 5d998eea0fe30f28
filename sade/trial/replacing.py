"""`--out` onto a file that exists: is it the same trial going on, or another being replaced?"""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from sade.trial.record.file import Run, read_runs
from sade.trial.record.ledger import Ledger, Patient
from sade.trial.record.matching import match, same_value
from sade.trial.record.settings import Options
from sade.trial.state import TrialState


def governed_state(source: Path, target_runs: list[Run], options: Options) -> TrialState:
    """The source's record governs. Failing that the target's does, if the trial is the same."""
    if runs := read_runs(source):
        return TrialState(source, runs, options)
    if target_runs:
        with suppress(ValueError):
            state = TrialState(source, target_runs, options)
            if _is_same_trial(state):
                return state
    return TrialState(source, [], options)


def _is_same_trial(state: TrialState) -> bool:
    """Whether most recorded patients are there, with their covariates and with some arm."""
    if state.old_format and not state.old_format.waves:
        return False
    found = state.differences
    armed = {row.row for row in state.rows if row.has_arm}
    corrected = {each["patient"] for each in found.amendments if each["kind"] == "covariate"}
    known = [k for k, row in found.rows.items() if row in armed and k not in corrected]
    return len(known) > len(state.ledger.present()) / 2


def replacement_cautions(
    target: Path, runs: list[Run], state: TrialState, allocated: list[Patient]
) -> list[str]:
    """What the new content does to the arms that the target holds, if anything."""
    needed = () if runs else ("covariates", "id", "arm_column")
    options = {name: getattr(state.settings, name) for name in needed}
    try:
        before = TrialState(target, runs, options, armed_suffice=True).rows
    except ValueError:
        before = Ledger(runs).patients
    before = [each for each in before if each.has_arm and each.is_present]
    kept = [each for each in state.rows if each.has_arm]
    after = sorted([*kept, *allocated], key=lambda patient: patient.row)
    found = match(before, [replace(each, arm=None) for each in after])  # by who they are
    changed = sum(not same_value(before[k].arm, after[place].arm) for place, k in found.items())
    gone = len(before) - len(found)
    has_history = any(run not in state.runs for run in runs)
    if not (changed or gone or has_history):
        return []
    notice = f"{target} was replaced: {changed} arms changed, and {gone} of its patients are gone"
    return [f"{notice}. Its history stays in the record" if has_history else notice]
