"""Questions of our own. The paper makes none of these statements."""

import numpy as np

from sade.paper.claims.balance import lowest
from sade.paper.claims.evidence import MIXED, Results, cells_of, sequential_rivals
from sade.paper.claims.inference import TESTED
from sade.paper.claims.method import FOLLOWED
from sade.paper.claims.status import Claim, Finding, collector, exceptions, positive
from sade.paper.verdicts import published

CLAIMS: list[Claim] = []
claim = collector(CLAIMS)


@claim("Our question", "SADe(1) keeps its lead at n = 50 and 100 when no rule has a start.")
def lead_without_start(results: Results) -> Finding:
    cells = cells_of(["M1", "M2", "M3", *MIXED], [50, 100])
    _, inferred = lowest(results.loss, "SADe(1)", cells)
    checks, equal = lowest(
        results.loss,
        "SADe(1) start=0",
        cells,
        lambda name: [f"{rival} start=0" for rival in sequential_rivals(name) if rival != "CR"],
    )
    return Finding(
        checks,
        "The tables fit 30 annealed patients for SADe(1) and 30 coin flips for its rivals. Its "
        f"loss is then {inferred.shown()} times the best rival's, and {equal.shown()} with no "
        "start for "
        "any." + exceptions(cells, checks),
    )


@claim("Our question", "SADe(1) keeps its lead over DA-BCD if a trial of 100 stops at 65.")
def lead_when_stopped(results: Results) -> Finding:
    own, rival = (
        results("loss_mean@65", d, FOLLOWED) for d in ("SADe(1) start=0", "DA-BCD start=0")
    )
    return Finding(
        positive(rival - own),
        f"With no start for either, its loss is then {(own / rival).shown()} times DA-BCD's. It "
        "aims at the planned end, as it was designed to.",
    )


@claim("Our question", "At level 0.05, SADe(1) gains as much power on CR as Tables 6 and 7 show.")
def gain_as_printed(results: Results) -> Finding:
    powers = published().query("statistic == 'power'")
    printed = powers.pivot(index=["scenario", "n"], columns="design", values="published").loc[
        TESTED
    ]
    shown = (printed["SADe(1)"] - printed["CR"]).mean()
    gain = (results.power("SADe(1)", TESTED) - results.power("CR", TESTED)).mean()
    slack = 0.01 + 3 * np.sqrt(2 * 0.25 / 5000 / len(TESTED))  # the paper's rounding and error
    return Finding(
        positive(gain - (shown - slack)),
        f"The gain averages {gain.shown(1, 100)} points, against {100 * shown:.1f} in the tables. "
        "This rests on our reading of the test, whose level the paper does not state. That "
        "reading fits the other designs' rows, while CR's are nearer to a level of 0.025.",
    )
