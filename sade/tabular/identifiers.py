"""Which column names the patients, and whether a spreadsheet has spoiled an ID."""

import re

import pandas as pd

from sade.tabular import cells
from sade.tabular.roster import Roster

_PERSON = "record|patient|u?subj(ect)?|participant|pat|pt|person"
_BARE_NAMES = "patient|subject|participant"
_USUAL_NAMES = (  # the likeliest first
    "id",
    rf"({_PERSON})(id|no|nr|num|number|code)|\w*patientbarcode",
    "(study|trial|case|screening)(id|no|number)|responseid|pid|mrn|identifier",
    _BARE_NAMES,
)


def id_columns(roster: Roster, taken: list[str]) -> list[str]:
    """The columns with a usual name for an ID, less those `taken` for another purpose."""
    found = []
    for pattern in _USUAL_NAMES:
        for name in roster.names():
            plain = re.sub(r"[\W_]", "", cells.key(name))
            is_free = cells.key(name) not in map(cells.key, taken)
            if is_free and re.fullmatch(pattern, plain) and _holds_ids(plain, roster.column(name)):
                found.append(name)
    return found


def _holds_ids(name: str, column: pd.Series) -> bool:
    distinct = set(map(cells.tidy, column)) - {""}
    if name.startswith(("study", "trial")):  # one value names the study itself
        return len(distinct) > 1
    if re.fullmatch(_BARE_NAMES, name):  # which may also be a yes or no, or a school subject
        are_numbered = len(distinct) > 2 and all(re.search(r"\d", cell) for cell in distinct)
        return are_numbered or len(distinct) > max(2, len(column) / 2)
    return name == "id" or bool(distinct)


def has_lost_digits(written: str) -> bool:
    """A long number as a spreadsheet shortens it, such as 1.23457E+17."""
    return bool(re.fullmatch(r"\d([.,]\d+)?e\+[1-9]\d", cells.key(written)))
