"""Which column names the patients, and when two IDs are the same."""

import re

from sade.model import cells
from sade.trial.roster.table import Roster

_PERSON = "record|patient|subject|subj|usubj|participant|pat|pt|p|case|response|screening|person"
_USUAL_NAMES = (  # the likeliest first
    "id",
    rf"({_PERSON})(id|no|nr|num|number|code|barcode)",
    "studyid|studynumber|trialid|mrn|identifier",
    "patient|subject|participant",
)


def id_columns(roster: Roster, taken: list[str]) -> list[str]:
    """The columns with a usual name for an ID, less those `taken` for another purpose."""
    found = []
    for pattern in _USUAL_NAMES:
        for name in roster.names():
            plain = re.sub(r"[\W_]", "", cells.key(name))
            if not re.fullmatch(pattern, plain) or cells.key(name) in map(cells.key, taken):
                continue
            column = roster.column(name)
            names_the_study = plain.startswith(("study", "trial")) and column.nunique() == 1
            if plain == "id" or (any(map(str.strip, column)) and not names_the_study):
                found.append(name)
    return found


def id_key(written: str) -> str:
    """Equal for "007", "7" and "7.0", and for "1,234" and "1234", as spreadsheets rewrite them."""
    key = cells.key(written).removeprefix("'")
    if re.fullmatch(r"[1-9]\d{0,2}([, '’]\d{3})+", cells.tidy(written)):
        key = re.sub(r"\D", "", written)
    return re.sub(r"^0+(?=\d+$)", "", key)


def has_lost_digits(written: str) -> bool:
    """A long number as a spreadsheet shortens it, such as 1.23457E+17."""
    return bool(re.fullmatch(r"\d([.,]\d+)?e\+[1-9]\d", cells.key(written)))
