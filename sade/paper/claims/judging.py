"""Judge a list of claims: on the stored run, and beside that on a user's own run."""

import html
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from sade.paper.claims.evidence import Results
from sade.paper.claims.own_run import NotInRun, OwnResults
from sade.paper.claims.status import FAILED, PASSED, UNDECIDED, Claim, Finding
from sade.paper.saving import save_csv

_HERE = ["status_here", "checks passed here", "note_here", "evidence_here"]


@dataclass(frozen=True, repr=False)
class Findings:
    """Judged claims. `data` has the columns of their CSV file."""

    data: pd.DataFrame

    def save(self, name: str) -> "Findings":
        """Write `findings/name.csv` in the results folder."""
        save_csv(self.data, "findings", name)
        return self

    def __repr__(self) -> str:
        return "\n".join(
            f"{status.upper()} ({passed} comparisons pass) [{where}] {claim}\n    {evidence}"
            for where, claim, status, passed, evidence in self._rows()
        )

    def _repr_html_(self) -> str:
        return "\n".join(
            f"<p><b>{html.escape(claim)}</b> <i>({html.escape(where)})</i><br>"
            f"<b>{status.capitalize()}</b>: {passed} comparisons pass. {html.escape(evidence)}</p>"
            for where, claim, status, passed, evidence in self._rows()
        )

    def _rows(self) -> list[list[str]]:
        return (
            self.data[["where", "claim", "status", "checks passed", "evidence"]].to_numpy().tolist()
        )


def judge(claims: Iterable[Claim], results: Results, *, here: Path | None = None) -> Findings:
    """Give each claim its `status` on these results.

    If `here` is a results folder, each also gets a `status_here` from the run in that folder.
    """
    claims, rows = list(claims), []
    for claim in claims:
        finding = claim.test(results)
        rows.append(
            {
                "where": claim.where,
                "claim": claim.text,
                "status": finding.status,
                "checks passed": _passed(finding),
                "evidence": finding.evidence,
                "checks failed": (finding.checks == FAILED).sum(),
                "checks undecided": (finding.checks == UNDECIDED).sum(),
                "replications": results.replications,
                "seed": results.seed,
                "name": claim.name,
            }
        )
    judged = pd.DataFrame(rows)
    return Findings(judged if here is None else with_status_here(judged, claims, OwnResults(here)))


def with_status_here(judged: pd.DataFrame, claims: list[Claim], own: OwnResults) -> pd.DataFrame:
    """Add what a user's own run says of each judged claim. Nothing is simulated."""
    named = {claim.name: claim for claim in claims}
    rows = [
        _judged_here(named[name], own, undecided)
        for name, undecided in zip(judged["name"], judged["checks undecided"], strict=True)
    ]
    both = judged.copy()
    both[_HERE] = rows
    first = ["where", "claim", "status", "status_here"]
    return both[[*first, *both.columns.drop(first)]]


def _judged_here(claim: Claim, own: OwnResults, undecided_before: int) -> list[str]:
    try:
        finding = claim.test(own)
    except NotInRun as missing:
        return ["", "", str(missing), ""]
    if not len(finding.checks):
        return ["", "", finding.evidence, ""]
    undecided, total = (finding.checks == UNDECIDED).sum(), len(finding.checks)
    note = ""
    if undecided > undecided_before:
        what = "this claim" if undecided == total else f"{undecided} of the {total} comparisons"
        note = f"This run is too short to decide {what}."
    return [finding.status, _passed(finding), note, finding.evidence]


def _passed(finding: Finding) -> str:
    return f"{(finding.checks == PASSED).sum()} of {len(finding.checks)}"
