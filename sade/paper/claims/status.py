"""From comparisons with Monte Carlo errors to a claim's status."""

import inspect
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from sade.checks import listing
from sade.paper.claims.evidence import Estimate, Results, Settings

STATUSES = (
    "holds",
    "holds where we can tell",
    "holds in part",
    "does not hold",
    "inconclusive",
    "not testable",
)
PASSED, UNDECIDED, FAILED = 1, 0, -1
LIMIT = 3  # Monte Carlo errors
# A rerun's margin differs from ours by √2 errors, typically, since both runs have an error.
_RERUN_SHIFTS = np.linspace(-LIMIT, LIMIT, 41) * np.sqrt(2)
RULE = (
    "We test a claim by a number of comparisons, often one for each setting. A comparison passes "
    "or fails only if its margin exceeds three Monte Carlo errors. Otherwise it is undecided, so "
    "a tie is neither a win nor a defeat. A claim holds if every comparison passes. It holds where "
    "we can tell if most pass and none fails, and it holds in part if some pass and some fail. It "
    "does not hold if some fail and none passes, and otherwise it is inconclusive. "
    'Words such as "about a third" or "robust" need a cut-off, which the evidence states. These '
    "cut-offs are ours, and we set them after we had seen the results."
)


def z_scores(margin: Estimate) -> np.ndarray:
    """For each setting, the margin in Monte Carlo errors. It is 0 if the error is unknown."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.nan_to_num(margin.value / margin.error)


def outcomes(scores: np.ndarray) -> np.ndarray:
    """Each comparison's outcome. One that has a row of scores is decided only if they all agree."""
    rows = np.c_[scores]
    return PASSED * (rows > LIMIT).all(axis=1) + FAILED * (rows < -LIMIT).all(axis=1)


def positive(margin: Estimate) -> np.ndarray:
    """For each setting, whether the margin is above zero, below it, or too close to call."""
    return outcomes(z_scores(margin))


def all_of(scores: Iterable[np.ndarray]) -> np.ndarray:
    """For each setting, the worst score of several comparisons."""
    return np.min(list(scores), axis=0)


@dataclass(frozen=True)
class Finding:
    """`scores` has each comparison's z-score. With none at all, the claim cannot be tested.

    An exact comparison has an infinite score, and one that no run could decide has NaN.
    """

    scores: np.ndarray
    evidence: str

    @property
    def checks(self) -> np.ndarray:
        return outcomes(self.scores)

    @property
    def status(self) -> str:
        passed = self.checks == PASSED
        if not len(passed):
            return "not testable"
        if FAILED in self.checks:
            return "holds in part" if passed.any() else "does not hold"
        if passed.all():
            return "holds"
        return "holds where we can tell" if passed.mean() > 1 / 2 else "inconclusive"

    @property
    def on_a_rerun(self) -> list[str]:
        """Other statuses that chance could give. If there are any, the claim is at its threshold.

        They are those that we get by moving the margins as far as a rerun of this length might.
        """
        reached = {Finding(self.scores + shift, "").status for shift in _RERUN_SHIFTS}
        return sorted(reached - {self.status}, key=STATUSES.index)

    @property
    def passed(self) -> str:
        """As in "24 of 25"."""
        return f"{(self.checks == PASSED).sum()} of {len(self.checks)}"

    @property
    def tally(self) -> str:
        """As in "24 passed, 1 undecided"."""
        words = {PASSED: "passed", FAILED: "failed", UNDECIDED: "undecided"}
        counts = {word: (self.checks == outcome).sum() for outcome, word in words.items()}
        return ", ".join(f"{count} {word}" for word, count in counts.items() if count) or "no test"


def exceptions(settings: Settings, scores: np.ndarray) -> str:
    """Sentences on the settings whose comparison failed or was undecided, if there are any."""
    sentences = ""
    for outcome, lead in ((FAILED, "The comparison fails"), (UNDECIDED, "It is too close to call")):
        names = [
            f"{name} at n = {n}" for name, n in np.array(settings)[outcomes(scores) == outcome]
        ]
        if len(names) > 4:
            sentences += f" {lead} in {len(names)} settings."
        elif names:
            sentences += f" {lead} under {listing(names)}."
    return sentences


@dataclass(frozen=True)
class Claim:
    where: str
    text: str
    test: Callable[[Results], Finding]

    @property
    def name(self) -> str:
        """That of its function, which stays when the text is reworded."""
        return self.test.__name__

    @property
    def title(self) -> str:
        """The claim in a few words, which is its function's docstring."""
        return inspect.getdoc(self.test) or self.text

    @property
    def source(self) -> str:
        """The file of its function, from the project's root."""
        return f"{self.test.__module__.replace('.', '/')}.py"


class Collector(list[Claim]):
    """A list of claims, to which the decorator `@CLAIMS.add(where, text)` adds a test."""

    def add(self, where: str, text: str) -> Callable[..., Claim]:
        def decorate(test: Callable[[Results], Finding]) -> Claim:
            self.append(Claim(where, text, test))
            return self[-1]

        return decorate
