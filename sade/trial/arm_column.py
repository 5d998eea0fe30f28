"""A roster with no arm column is allocated afresh, so any sign of earlier arms stops the run."""

import difflib
import re

import numpy as np
import pandas as pd

from sade import checks
from sade.tabular import cells
from sade.trial.record.ledger import EXCLUDED
from sade.trial.state import TrialState

_NAMES_OF_ARMS = re.compile(r"(^|[\W_])(arms?|treatment|trt|group|allocation|random\w*)($|[\W_\d])")
_NO_ARM_YET = re.compile(r"[-–—?]+")
_FEW_ARMS, _MOST_ARMS = 3, 8
_TOO_MANY_FOR_ONE_ARM = 10  # patients in a row


def require_arm_column(state: TrialState) -> None:
    settings, roster = state.settings, state.roster
    name = settings.arm_column
    if roster.has(name):
        return
    labels = set(settings.arms().parts)
    taken = set(map(cells.key, [*settings.covariates, settings.id]))
    # A stray row would pass for a new patient, and it is named by the refusal of missing values.
    is_stray = state.observed.isna().all(axis=1) & (settings.missing == "error")
    for other in roster.names():
        if cells.key(other) in taken:
            continue
        column = roster.column(other).drop(is_stray.index[is_stray])
        if found := _arms_in(column, name, labels, is_new=not state.runs):
            raise ValueError(
                f"there is no column {name!r}, but there is {other!r}, with {checks.some(found)}. "
                "If those are arms, set --arm-column to that column and --arms to their labels. "
                f"If nobody has an arm yet, add an empty column {name!r}"
            )
    if state.ledger.present() and not state.put_back:
        raise ValueError(
            f"the record has {len(state.ledger.present())} patients with an arm, but the roster "
            f"has no column {name!r}. If it was renamed, set --arm-column. If it was lost, "
            "--restore writes the recorded arms back"
        )


def _arms_in(column: pd.Series, arm_column: str, labels: set[str], is_new: bool) -> list[str]:
    """The column's values if they look like arms, and otherwise none."""
    written = [cell for cell in column.unique() if not cells.is_missing(cell)]
    if len(written) > 10 * _MOST_ARMS:  # too many, however they are spelled
        return []
    written = [cell for cell in written if not _NO_ARM_YET.fullmatch(cells.tidy(cell))]
    values = {cells.key(cell): cells.tidy(cell) for cell in written}
    values.pop(EXCLUDED, None)
    is_filled = column.isin(written).to_numpy()
    filled = int(is_filled.sum())
    has_gaps = filled < len(column)

    name = cells.key(column.name)
    is_typo = bool(difflib.get_close_matches(cells.key(arm_column), [name], 1, 0.8))
    is_named_so = bool(_NAMES_OF_ARMS.search(name))
    holds_labels = set(values) <= labels and (has_gaps or is_named_so or is_typo)
    is_misnamed = len(values) <= len(labels) and is_named_so and is_typo

    # In any language, arms are few, they repeat, and only the earlier patients have them.
    are_few = len(values) <= max(len(labels), _FEW_ARMS, min(filled // 2, _MOST_ARMS))
    if is_named_so:  # the name is a sign already, so the latest patients may also come first
        is_for_earlier = _stops_short(is_filled) or (len(values) > 1 and _begins_late(is_filled))
    else:
        is_a_tick = len(values) == 1 and filled >= _TOO_MANY_FOR_ONE_ARM  # such as consent: yes
        is_for_earlier = filled > 1 and not is_a_tick and _stops_short(is_filled)
    is_earlier_allocation = is_new and are_few and is_for_earlier
    return list(values.values()) if holds_labels or is_misnamed or is_earlier_allocation else []


def _stops_short(is_filled: np.ndarray) -> bool:
    """Whether the first rows are filled, but for a rare screening failure, and the rest empty."""
    if not is_filled.any():
        return False
    earlier = np.flatnonzero(is_filled)[-1] + 1
    skipped, rest = earlier - is_filled.sum(), len(is_filled) - earlier
    return bool(skipped <= earlier / 10 and rest > 2 * skipped)


def _begins_late(is_filled: np.ndarray) -> bool:
    """Whether several first rows are empty, and all the rest filled."""
    empty = int((~is_filled).sum())
    return empty > 1 and not is_filled[:empty].any()
