"""What the labels meant in stored runs and results folders that do not say so themselves."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from sade.designs import Design, design

_FORMAT_1_SETTINGS = {
    "SADe*": "neighbourhood=shrinking",
    "SADe(1)": "neighbourhood=shrinking",
    "SADe(50)": "neighbourhood=shrinking forecast=estimated",
    "SADe(m)": "neighbourhood=shrinking forecast=estimated",
    "BSD": "barrier=beyond",
    "KER": "factors=levels",
    "RR(m)": "freedom=rank",
}


def design_in_format_1(label: str) -> Design:
    return design(f"{label} {_FORMAT_1_SETTINGS.get(label.split()[0], '')}")


def hides_a_change(table: pd.DataFrame | None, record: Mapping[str, Any]) -> bool:
    """Whether a table that does not record its rules and patients was made with others."""
    if table is not None and "rule" in table:
        return False
    changed = record.get("changed", {})
    has_renamed_rules = "{" in str(changed.get("designs"))
    return has_renamed_rules or bool(changed.get("imputation_seed"))
