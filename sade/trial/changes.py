"""What a run does about a roster that differs from its record, or about other arms or ratio."""

import difflib

from sade import checks
from sade.tabular import cells
from sade.trial.record.differences import in_words
from sade.trial.record.file import has_stages
from sade.trial.record.format_1 import UNKNOWN_ARM
from sade.trial.record.ledger import Amendment, Stage
from sade.trial.record.settings import Options
from sade.trial.state import TrialState

_LIKE_A_TYPO = 0.75  # difflib's similarity of two labels


def restored(state: TrialState, options: Options) -> tuple[TrialState, list[Amendment]]:
    """The trial with the recorded arms put back, and an amendment for each of them."""
    if not state.runs:
        raise ValueError(f"{state.roster.path} has no audit record, so there is nothing to restore")
    changed = state.differences.changed_arms
    if unknown := [each["name"] for each in changed if each["from"] in (None, UNKNOWN_ARM)]:
        raise ValueError(
            f"the record has no arm to restore for {checks.some(unknown)}. Nothing was written. "
            "Correct the roster by hand first"
        )
    arms = {state.differences.rows[each["patient"]]: each["from"] for each in changed}
    amendments = [
        each | {"kind": "put_back", "from": each["to"], "to": each["from"]} for each in changed
    ]
    return TrialState(state.roster.path, state.runs, options, put_back=arms), amendments


def accepted_amendments(state: TrialState, reason: str | None) -> list[Amendment]:
    """Every difference from the record. The grave ones are refused unless there is a reason."""
    if state.runs and reason is None:
        _refuse_grave_changes(state)
    amendments = [*state.changed_settings, *state.differences.amendments]
    return [each | {"reason": reason} if reason else each for each in amendments]


def _refuse_grave_changes(state: TrialState) -> None:
    if state.differences.changed_arms:
        raise ValueError(
            f"{next(in_words(state.differences.changed_arms))}. Nothing was written. Was the "
            "sheet sorted without its arms, or an old copy saved over it? Then --restore writes "
            'the recorded arms back. Only if the change is meant, add --amend "the reason", '
            "which is recorded. An emptied arm is then allocated anew"
        )
    if not state.differences.rows:
        raise ValueError(
            "none of the record's patients is in this roster. For another trial, use another "
            'file name. Only if they all have left, add --amend "the reason"'
        )
    before, now = state.ledger.stages[-1].arms, state.settings.arms()
    closed = list(map(cells.key, before.lacking_in(now)))
    for opened in now.lacking_in(before):
        if difflib.get_close_matches(cells.key(opened), closed, cutoff=_LIKE_A_TYPO):
            raise ValueError(
                f"--arms would close {checks.some(before.lacking_in(now))} and open {opened!r}. "
                'Is that a typing error? Only if the change is meant, add --amend "the reason"'
            )


def next_stage(state: TrialState) -> tuple[Stage, list[str]]:
    """The stage of the new patients, and a warning if it is new. The ledger must be amended."""
    arms, ledger = state.settings.arms(), state.ledger
    if not state.runs:
        return Stage(0, arms), []
    latest = ledger.stages[-1]
    if arms.parts != latest.arms.parts and not _is_renaming(state):
        cause = f"the arms were {latest.arms}"
    elif len(ledger.stages) > 1 and not has_stages(state.runs[-1]):
        cause = "the arms or ratio changed under an earlier version, which then tried to catch up"
    else:
        return Stage(latest.start, arms), []
    notice = (
        f"{cause}, so a new stage begins. From here on, {arms} holds among the new patients, and "
        "they are balanced among themselves. Compare the arms within each stage"
    )
    return Stage(len(ledger.patients), arms), [notice]


def _is_renaming(state: TrialState) -> bool:
    """Whether the ratio stays, and amendments gave new labels to all who had those that go."""
    before, now = state.ledger.stages[-1].arms, state.settings.arms()
    gone = set(map(cells.key, before.lacking_in(now)))
    amended = {cells.key(each["from"]) for each in state.differences.changed_arms}
    held = {cells.key(state.ledger.patients[k].arm) for k in state.ledger.present()}
    return before.ratio == now.ratio and bool(gone & amended) and not gone & held
