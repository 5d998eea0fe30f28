"""Each claim, on made-up results that should pass it, fail it, and leave it open."""

import numpy as np
import pytest

from sade.paper.claims import CLAIMS, OBSERVATIONS, balance, inference, method, observations
from sade.paper.claims.evidence import Estimate, Results
from sade.paper.claims.status import Finding, positive


class MadeUp(Results):
    """Every result is `value(design, scenario, n, statistic)`, with the same error."""

    def __init__(self, value, error=1e-4):
        self.value, self.error, self.replications, self.seed = value, error, 5000, 0

    def lookup(self, name, n, design, statistic):
        return self.value(design, name, n, statistic), self.error


def where(part, value, otherwise):
    """`value` for the designs whose label has this part."""
    return lambda design, *_: value if part in design else otherwise


def ranked(*order):
    return lambda design, *_: order.index(design) + 1


def tiers(groups, singly, rivals):
    return lambda design, *_: {"SADe(50)": groups, "SADe(1)": singly}.get(design, rivals)


def plain(label, value, otherwise):
    return lambda design, *_: value if design == label else otherwise


ORDER = ["SADe(m)", "RR(m)", "SADe(1)", "DA-BCD", "KER", "CR"]
BETTER, WORSE = where("SADe", 1, 5), where("SADe", 5, 1)
PASSING_AND_FAILING = {
    balance.lowest_loss: (BETTER, WORSE),
    balance.lowest_loss_today: (BETTER, WORSE),
    balance.lowest_distance: (BETTER, WORSE),
    balance.steadiest_loss: (BETTER, WORSE),
    balance.vanishing_loss: (lambda d, s, n, _: 100 / n if "SADe" in d else 1, BETTER),
    balance.blind_spots: (plain("CR", 1.1, 1), plain("CR", 2, 1)),
    balance.kernel_needs_patients: (plain("KER", 2, 1), plain("KER", 1, 2)),
    balance.best_in_groups: (tiers(1, 2, 3), tiers(2, 1, 3)),
    balance.third_of_rerandomization: (BETTER, where("SADe", 1, 2)),
    balance.best_fixed: (BETTER, WORSE),
    balance.hundredfold: (where("SADe", 0.1, 11), where("SADe", 0.1, 9)),
    balance.case_study_order: (ranked(*ORDER), ranked(*ORDER[::-1])),
    inference.highest_power: (tiers(1, 2, 3), tiers(3, 2, 1)),
    inference.lowest_sd: (tiers(1, 2, 3), tiers(3, 2, 1)),
    inference.three_points: (where("SADe", 1, 15), BETTER),
    inference.seven_percent: (where("SADe", 1, 7), where("SADe", 1, 2)),
    inference.no_bias: (lambda *_: 0.31, lambda *_: 0.35),
    method.unpredictable: (lambda *_: 0.5, lambda *_: 0.55),
    method.forecast_helps: (
        lambda d, *_: 2 if d in ("SADe(1) forecast=off", "SADe(50)") else 1,
        lambda d, *_: 1 if d in ("SADe(1) forecast=off", "SADe(50)") else 2,
    ),
    method.dependence_is_irrelevant: (BETTER, WORSE),
    method.robust_to_settings: (plain("SADe(1)", 1, 1.05), plain("SADe(1)", 1, 1.2)),
    method.robust_to_cooling: (plain("SADe(1)", 1, 0.95), plain("SADe(1)", 1, 0.8)),
    method.narrowing_is_better: (where("fixed", 2, 1), where("fixed", 1, 2)),
    observations.lead_without_start: (BETTER, WORSE),
    observations.lead_when_stopped: (BETTER, WORSE),
    observations.gain_as_printed: (lambda d, s, n, _: n / 2 if d == "CR" else 1, BETTER),
}
NOT_FROM_RESULTS = {
    balance.case_study_gain,
    inference.variance_of_difference,
    inference.trace_and_determinant,
}


def test_no_claim_goes_untested():
    assert {*CLAIMS, *OBSERVATIONS} == {*PASSING_AND_FAILING, *NOT_FROM_RESULTS}


@pytest.mark.parametrize("claim", PASSING_AND_FAILING, ids=lambda claim: claim.test.__name__)
def test_a_claim_passes_fails_or_stays_open(claim):
    passing, failing = PASSING_AND_FAILING[claim]
    assert claim.test(MadeUp(passing)).status == "holds"
    assert claim.test(MadeUp(failing)).status == "does not hold"
    for value in (passing, failing):
        assert claim.test(MadeUp(value, error=1000)).status == "inconclusive"
        assert "nan" not in claim.test(MadeUp(value, error=np.nan)).evidence


def test_a_tie_is_no_win_and_the_papers_own_exception_does_not_count():
    def tied(design, name, n, _):
        return 1 if (design, name, n) == ("HH", "M2", 400) else BETTER(design)

    def beaten(design, name, n, _):
        return 0.5 if (design, name) == ("DA-BCD", "M4") and n in (100, 200) else BETTER(design)

    finding = balance.lowest_loss.test(MadeUp(tied))
    assert (finding.status, "close to call: M2 at n = 400" in finding.evidence) == (
        "holds in part",
        True,
    )
    assert balance.lowest_loss.test(MadeUp(beaten)).status == "holds"


def test_the_case_studys_gain_is_not_testable_either_way():
    assert {balance.case_study_gain.test(MadeUp(v)).status for v in (BETTER, WORSE)} == {
        "not testable"
    }


@pytest.mark.parametrize(
    ("read", "statuses"), [(1.0, ["holds"] * 2), (2.0, ["does not hold", "inconclusive"])]
)
def test_a_formula_that_the_conversion_may_have_garbled_cannot_fail(monkeypatch, read, statuses):
    made_up = dict.fromkeys(["difference", "trace", "determinant"], (1.0, read))
    monkeypatch.setattr(inference, "variance_formulas", lambda X, arms: made_up)
    formulas = inference.variance_of_difference, inference.trace_and_determinant
    assert [claim.test(MadeUp(BETTER)).status for claim in formulas] == statuses


def test_checks_need_three_errors():
    checks = positive(Estimate(np.array([3.1, 2.9, -2.9, -3.1]), np.ones(4)))
    assert checks.tolist() == [1, 0, 0, -1]
    statuses = [
        Finding(checks[part], "").status for part in ([0], [0, 1], [0, 3], [1, 3], [1, 2], [])
    ]
    assert statuses == [
        "holds",
        *["holds in part"] * 2,
        "does not hold",
        "inconclusive",
        "not testable",
    ]


@pytest.mark.parametrize(("replications", "status"), [(2, "inconclusive"), (64, "does not hold")])
def test_a_short_run_never_finds_sade_unpredictable(replications, status):
    assert method.unpredictable.test(Results(replications, seed=2023)).status == status
