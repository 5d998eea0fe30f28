"""From comparisons with Monte Carlo errors to a claim's status."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from sade.paper.claims.evidence import Cells, Estimate, Results

STATUSES = ("holds", "holds in part", "does not hold", "inconclusive", "not testable")
PASSED, UNDECIDED, FAILED = 1, 0, -1
RULE = (
    "We test a claim by a number of comparisons, often one for each setting. A comparison passes "
    "or fails only if its margin exceeds three Monte Carlo errors. Otherwise it is undecided, so "
    "a tie does not count as a win. A claim holds if every comparison passes, and holds in part "
    "if some do. It does not hold if none passes and some fail, and it is inconclusive if none is "
    'decided. Words such as "about a third" or "robust" need a threshold, which the evidence '
    "states. These thresholds are ours, and we set them after we had seen the results."
)


def positive(margin: Estimate) -> np.ndarray:
    """For each setting, whether the margin is above zero, below it, or within its error of it."""
    is_clear = np.abs(margin.value) > 3 * margin.error
    return np.where(is_clear, np.sign(margin.value), UNDECIDED).astype(int)


def all_of(checks: Iterable[np.ndarray]) -> np.ndarray:
    """For each setting, the worst outcome of several comparisons."""
    return np.min(list(checks), axis=0)


@dataclass(frozen=True)
class Finding:
    """`checks` has each comparison's outcome. With none at all, the claim cannot be tested."""

    checks: np.ndarray
    evidence: str

    @property
    def status(self) -> str:
        if not len(self.checks):
            return "not testable"
        if PASSED in self.checks:
            return "holds" if (self.checks == PASSED).all() else "holds in part"
        return "does not hold" if FAILED in self.checks else "inconclusive"


def exceptions(cells: Cells, checks: np.ndarray) -> str:
    """Sentences on the settings whose comparison failed or was undecided, if there are any."""
    sentences = ""
    for outcome, lead in ((FAILED, "The comparison fails"), (UNDECIDED, "It is too close to call")):
        names = [f"{name} at n = {n}" for name, n in np.array(cells)[checks == outcome]]
        if len(names) > 4:
            sentences += f" {lead} in {len(names)} settings."
        elif names:
            sentences += f" {lead} under {listing(names)}."
    return sentences


def listing(names: list[str]) -> str:
    """As in "A, B and C"."""
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


@dataclass(frozen=True)
class Claim:
    where: str
    text: str
    test: Callable[[Results], Finding]

    @property
    def name(self) -> str:
        """That of its function, which stays when the text is reworded."""
        return self.test.__name__


def collector(claims: list[Claim]) -> Callable[[str, str], Callable[..., Claim]]:
    """A decorator, `@claim(where, text)`, that adds a test to this list."""

    def claim(where: str, text: str) -> Callable[..., Claim]:
        def add(test: Callable[[Results], Finding]) -> Claim:
            claims.append(Claim(where, text, test))
            return claims[-1]

        return add

    return claim
