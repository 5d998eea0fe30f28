"""How a run in an older audit record was drawn, so that it still replays."""

import re

from sade.tabular.columns import level_key
from sade.trial.arms import Arms


def level_key_before_format_4(label: str) -> str:
    """Those versions took "1,000" and "1.000" for the level "1"."""
    return level_key(re.sub(r"^(-?\d+)[.,]000$", r"\1", str(label)))


def began_a_stage(before: Arms, now: Arms) -> bool:
    """Before format 3 no arm could be closed, so a label that has gone was only renamed."""
    return now.parts != before.parts and not before.lacking_in(now)
