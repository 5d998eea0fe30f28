"""The paper's claims and our own observations, each a function from results to a finding."""

from sade.paper.claims import balance, case_study, inference, method, observations
from sade.paper.claims.evidence import Results, stored_results
from sade.paper.claims.judging import Findings, judge
from sade.paper.claims.status import RULE, STATUSES, Claim

CLAIMS: list[Claim] = [*balance.CLAIMS, *case_study.CLAIMS, *inference.CLAIMS, *method.CLAIMS]
OBSERVATIONS: list[Claim] = observations.CLAIMS

__all__ = [
    "CLAIMS",
    "OBSERVATIONS",
    "RULE",
    "STATUSES",
    "Claim",
    "Findings",
    "Results",
    "judge",
    "stored_results",
]
