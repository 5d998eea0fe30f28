"""Warnings about a rule that would not do, in a trial of this size, what its name suggests."""

import warnings
from collections.abc import Iterator, Mapping

from sade import checks
from sade.designs.annealing import SKIPPED_SEARCH, SADe
from sade.designs.base import CoinDesign
from sade.designs.readings import FITTED_START, label_of
from sade.simulation.blocks import Setting
from sade.simulation.workers import Result

_SMALLEST_FITTED_TRIAL = 50
_FITTED_START = (
    f"as fitted, a rule takes over only after a start of {FITTED_START} patients, which we chose "
    f"for the paper's trials of {_SMALLEST_FITTED_TRIAL} or more. In a smaller trial the start "
    'decides most or all of the arms. Give reading="written" to `compare`, `simulate` or `design`'
)
_ONLY_START = "the start takes every patient, so the rule never acts. Give it a smaller `start`"


def warn_about(settings: Mapping[tuple[str, int, str], Setting]) -> None:
    """One warning of each kind, which names the rules and points at our caller's caller."""
    rules: dict[str, dict[str, None]] = {}
    for (_, _, name), setting in settings.items():
        if caution := _caution(setting):
            rules.setdefault(caution, {})[name] = None
    for caution, names in rules.items():
        warnings.warn(f"{checks.some(names)}: {caution}", stacklevel=3)


def counting_misses(blocks: Iterator[Result], stacklevel: int = 3) -> Iterator[Result]:
    """The same blocks, and then a warning if rerandomization missed its threshold in any trial."""
    missed = 0
    for number, index, block in blocks:
        _, all_failed = block.draws.T
        missed += all_failed.sum()
        yield number, index, block
    if missed:
        warnings.warn(
            f"RR* missed its threshold in {missed:,} trials, and kept its best draw, in which the "
            "arms' sizes can be far apart. Rare levels or few patients can make a threshold "
            'impossible. Raise `acceptance`, as in "RR* acceptance=0.1", or use SADe*',
            stacklevel=stacklevel,
        )


def _caution(setting: Setting) -> str:
    rule, n = setting.design, setting.n
    if not isinstance(rule, CoinDesign | SADe):
        return ""
    has_fitted_start = rule.start == FITTED_START and label_of(rule)
    if has_fitted_start and n < _SMALLEST_FITTED_TRIAL:
        return _FITTED_START
    if rule.start >= n:
        return _ONLY_START
    if isinstance(rule, SADe) and rule.skips_its_search(n):
        return SKIPPED_SEARCH
    return ""
