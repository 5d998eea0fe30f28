"""Which column names the patients."""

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
    used = set(map(cells.key, taken))
    plain = {name: re.sub(r"[\W_]", "", cells.key(name)) for name in roster.names()}
    return [
        name
        for pattern in _USUAL_NAMES
        for name in plain
        if cells.key(name) not in used and re.fullmatch(pattern, plain[name])
        if _holds_ids(plain[name], roster.column(name))
    ]


def _holds_ids(name: str, column: pd.Series) -> bool:
    distinct = set(map(cells.tidy, column)) - {""}
    if name.startswith(("study", "trial")):  # one value names the study itself
        return len(distinct) > 1
    if re.fullmatch(_BARE_NAMES, name):  # which may also be a yes or no, or a school subject
        are_numbered = len(distinct) > 2 and all(re.search(r"\d", cell) for cell in distinct)
        return are_numbered or len(distinct) > max(2, len(column) / 2)
    return name == "id" or bool(distinct)
