"""Judge a list of claims: on the stored run, and beside that on a user's own run."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sade.paper.claims.evidence import Results
from sade.paper.claims.own_run import NotInRun, OwnRun
from sade.paper.claims.status import FAILED, UNDECIDED, Claim, Finding
from sade.paper.saving import write_csv

# The three reasons for which a run can give a claim another status than the stored run does.
TOO_SHORT = "This run is too short to decide it."
AT_THRESHOLD = "It is at its threshold, so reruns vary."
NOT_CHANCE = "Chance is unlikely to explain this difference."


@dataclass(frozen=True, repr=False)
class Findings:
    """Judged claims. `data` has the columns of their CSV file."""

    data: pd.DataFrame

    def save(self, name: str) -> "Findings":
        """Write `findings/name.csv` in the results folder."""
        write_csv(self.data, "findings", name)
        return self

    def __repr__(self) -> str:
        return "\n".join(
            f"{row.status.upper()} ({row.comparisons}) [{row.where}] {row.claim}\n"
            f"    {row.evidence}"
            for row in self.data.itertuples()
        )


def judge(
    claims: Iterable[Claim], results: Results, *, here: Path | OwnRun | None = None
) -> Findings:
    """Give each claim its `status` on these results.

    If `here` is a results folder, each claim that the run in it can test also gets a `status_here`.
    Where that is another status, `note_here` says why. Nothing is simulated for it.
    """
    run = OwnRun(here) if isinstance(here, Path) else here
    own, rows = run and run.results(), []
    for claim in claims:
        finding = claim.test(results)
        row = {
            "where": claim.where,
            "claim": claim.text,
            "status": finding.status,
            "comparisons": finding.tally,
            "on_a_rerun": "; ".join(finding.on_a_rerun),
            "checks passed": finding.passed,
            "checks failed": (finding.checks == FAILED).sum(),
            "checks undecided": (finding.checks == UNDECIDED).sum(),
            "evidence": finding.evidence,
            "replications": results.replications,
            "seed": results.seed,
            "name": claim.name,
        }
        if run and own:
            row |= _beside(finding, claim, own, run, results)
        rows.append(row)
    return Findings(pd.DataFrame(rows))


def _beside(
    ours: Finding, claim: Claim, own: Results, run: OwnRun, stored: Results
) -> dict[str, Any]:
    """The columns on a user's run. They are empty if it lacks something that the claim needs."""
    theirs, note = _tested(claim, own), ""
    is_tested = len(theirs.checks) == len(ours.checks) > 0
    if is_tested and theirs.status != ours.status:
        note = AT_THRESHOLD if theirs.status in ours.on_a_rerun else NOT_CHANCE
        decides_fewer = np.count_nonzero(theirs.checks) < np.count_nonzero(ours.checks)
        reverses_none = (theirs.checks * ours.checks >= 0).all()
        is_shorter = not len(_tested(claim, run.results(as_long_as=stored)).checks)
        if is_shorter and decides_fewer and reverses_none:
            note = TOO_SHORT
    columns = {
        "status_here": theirs.status,
        "comparisons_here": theirs.tally,
        "checks passed here": theirs.passed,
        "note_here": note,
        "evidence_here": theirs.evidence,
    }
    return columns if is_tested else dict.fromkeys(columns, "")


def _tested(claim: Claim, own: Results) -> Finding:
    try:
        return claim.test(own)
    except NotInRun:
        return Finding(np.zeros(0), "")
