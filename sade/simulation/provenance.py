"""The words in which a row of results says what made it."""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from sade import checks
from sade.designs import Design, SADe
from sade.designs.base import CoinDesign
from sade.designs.readings import reading_of
from sade.model.user_code import function_name, is_our_class
from sade.simulation.blocks import MAX_PATIENTS, identity

SINGLY, AT_ONCE, NO_DETAILS = "single patients", "a whole cohort", "none"


def describe(thing: Any) -> str:
    """The `identity` of a rule or a scenario, which begins with "own: " if a user wrote the class.

    Seeds rest on the identity alone, in which all functions look alike. Here each has its name.
    """
    text = identity(thing, function_name)
    return text if is_our_class(type(thing)) else f"own: {text}"


def describe_function(function: Callable[..., Any] | None) -> str:
    """An outcome or an analysis, where None stands for the paper's."""
    return "paper" if function is None else f"own: {function_name(function)}"


def about_rule(rule: Design) -> dict[str, str]:
    """The columns that say which reading a rule follows, how it takes its patients, and more."""
    return {
        "reading": reading_of(rule),
        "groups": _groups_in_words(rule),
        "details": checks.listing(rule.details()) or NO_DETAILS,
    }


def _groups_in_words(rule: Design) -> str:
    """How it takes the patients who come after its start, in a trial of any size."""
    start = rule.start if isinstance(rule, CoinDesign | SADe) else 0
    ends = np.array(rule.groups(MAX_PATIENTS))
    sizes = np.diff(ends[(start < ends) & (ends < MAX_PATIENTS)], prepend=start).tolist()
    runs = [(size, len(list(run))) for size, run in itertools.groupby(sizes)]
    if not runs:
        return AT_ONCE
    *first, (last_size, _) = runs
    words = [f"{count} group{'s' * (count > 1)} of {size}" for size, count in first]
    return ", then ".join([*words, SINGLY if last_size == 1 else f"groups of {last_size}"])
