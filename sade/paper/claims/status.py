"""From checks with Monte Carlo errors to a claim's status."""

import html
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sade.paper.claims.evidence import Cells, Estimate, Results
from sade.paper.saving import save_csv

STATUSES = ("holds", "holds in part", "does not hold", "inconclusive", "not testable")
PASSED, UNDECIDED, FAILED = 1, 0, -1
RULE = (
    "A check passes or fails only by more than three Monte Carlo errors, so a tie is no win. A "
    "claim holds if every check passes, and holds in part if some do. It does not hold if none "
    "passes and some fail, and is inconclusive if none is decided."
)


def positive(margin: Estimate) -> np.ndarray:
    """For each cell, whether the margin is above zero, below it, or within its error of it."""
    is_clear = np.abs(margin.value) > 3 * margin.error
    return np.where(is_clear, np.sign(margin.value), UNDECIDED).astype(int)


def all_of(checks: Iterable[np.ndarray]) -> np.ndarray:
    return np.min(list(checks), axis=0)


@dataclass(frozen=True)
class Finding:
    """No checks at all mean that the claim cannot be tested."""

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
    """A sentence on the cells that failed or were undecided, if any."""
    sentences = []
    for outcome, lead in ((FAILED, "It fails in"), (UNDECIDED, "Too close to call:")):
        names = [f"{name} at n = {n}" for name, n in np.array(cells)[checks == outcome]]
        if names:
            sentences.append(
                f" {lead} {', '.join(names) if len(names) <= 4 else f'{len(names)} cells'}."
            )
    return "".join(sentences)


@dataclass(frozen=True)
class Claim:
    where: str
    text: str
    test: Callable[[Results], Finding]


def collector(claims: list[Claim]) -> Callable[[str, str], Callable[..., Claim]]:
    """A decorator, `@claim(where, text)`, that adds a test to this list."""

    def claim(where: str, text: str) -> Callable[..., Claim]:
        def add(test: Callable[[Results], Finding]) -> Claim:
            claims.append(Claim(where, text, test))
            return claims[-1]

        return add

    return claim


@dataclass(frozen=True, repr=False)
class Findings:
    """Judged claims. `data` has the columns of their CSV file."""

    data: pd.DataFrame

    def save(self, name: str) -> "Findings":
        save_csv(self.data, "findings", name)
        return self

    def __repr__(self) -> str:
        return "\n".join(
            f"{status.upper()} ({passed}) [{where}] {claim}\n    {evidence}"
            for where, claim, status, passed, evidence in self._rows()
        )

    def _repr_html_(self) -> str:
        return "\n".join(
            f"<p><b>{status.capitalize()}</b> ({passed}): {html.escape(claim)} <i>{where}</i><br>"
            f"<small>{html.escape(evidence)}</small></p>"
            for where, claim, status, passed, evidence in self._rows()
        )

    def _rows(self) -> list[list[str]]:
        return (
            self.data[["where", "claim", "status", "checks passed", "evidence"]].to_numpy().tolist()
        )


def judge(claims: Iterable[Claim], results: Results) -> Findings:
    rows = []
    for claim in claims:
        finding = claim.test(results)
        rows.append(
            {
                "where": claim.where,
                "claim": claim.text,
                "status": finding.status,
                "checks passed": f"{(finding.checks == PASSED).sum()} of {len(finding.checks)}",
                "evidence": finding.evidence,
                "checks failed": (finding.checks == FAILED).sum(),
                "replications": results.replications,
                "seed": results.seed,
            }
        )
    return Findings(pd.DataFrame(rows))
