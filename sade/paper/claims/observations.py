"""Questions of our own. The paper makes none of these statements."""

import numpy as np

from sade.paper.claims.balance import lowest
from sade.paper.claims.evidence import (
    BINARY,
    MIXED,
    Estimate,
    Results,
    cells_of,
    joined,
    sequential_rivals,
)
from sade.paper.claims.inference import TESTED
from sade.paper.claims.method import FOLLOWED
from sade.paper.claims.status import Collector, Finding, exceptions, z_scores
from sade.paper.verdicts import published

CLAIMS = Collector()
WITHOUT_M4 = ["M1", "M2", "M3", *MIXED]  # the paper claims no lead under M4 in small trials


@CLAIMS.add(
    "Our question",
    "SADe(1) keeps its lead with 50 and 100 patients if every rule applies from the first patient.",
)
def lead_without_start(results: Results) -> Finding:
    cells = cells_of(WITHOUT_M4, [50, 100])
    _, inferred = lowest(results.loss, "SADe(1)", cells)
    scores, equal = lowest(
        results.loss,
        "SADe(1) start=0",
        cells,
        lambda name: [f"{rival} start=0" for rival in sequential_rivals(name) if rival != "CR"],
    )
    return Finding(
        scores,
        "We inferred from the tables that SADe(1) anneals its first 30 patients together, while "
        "its rivals toss a coin for each of them. Such a start favours SADe(1), whose loss is "
        f"then {inferred.shown()} times the best rival's. If no rule has a start, it is "
        f"{equal.shown()} times the best rival's. M4 is left out." + exceptions(cells, scores),
    )


@CLAIMS.add(
    "Our question",
    "SADe(1) also has a lower loss than four rules outside the paper's comparison: ECADE, ARM, "
    "stratified permuted blocks and Bridge.",
)
def lowest_loss_today(results: Results) -> Finding:
    cells = cells_of(WITHOUT_M4, [100])
    ratios = {}
    for rival in ("ECADE", "ARM", "Blocks", "Bridge"):
        usable = [cell for cell in cells if rival != "Blocks" or cell[0] in BINARY]
        ratios[rival] = results.loss("SADe(1) start=0", usable) / results.loss(rival, usable)
    own, ecade = (
        results("guessed_so_far@100", rule, cells).mean() for rule in ("SADe(1) start=0", "ECADE")
    )
    return Finding(
        z_scores(1 - joined(ratios.values())),
        "We ran each rule from the first of 100 patients, in every scenario but M4. ECADE is a "
        "biased coin that the same authors published in 2022. SADe(1)'s loss is "
        f"{ratios['ECADE'].shown()} times ECADE's, but an observer guesses {ecade.percent()} of "
        f"ECADE's arms and {own.percent()} of SADe(1)'s. ARM, first described in 2016, allocates "
        f"pairs of patients by the Mahalanobis distance. Against it the ratio is "
        f"{ratios['ARM'].shown()}. Against permuted blocks, in the binary scenarios, it is "
        f"{ratios['Blocks'].shown()}. Bridge is a biased coin that we derived from SADe(1) to "
        f"imitate it, and against it the ratio is {ratios['Bridge'].shown()}.",
    )


@CLAIMS.add(
    "Our question",
    "SADe(1) keeps its lead over DA-BCD if a trial that was planned for 100 patients stops at 65.",
)
def lead_when_stopped(results: Results) -> Finding:
    own, rival = (
        results("loss_mean@65", d, FOLLOWED) for d in ("SADe(1) start=0", "DA-BCD start=0")
    )
    return Finding(
        z_scores(rival - own),
        f"With both rules applied from the first patient, SADe(1)'s loss after 65 patients is "
        f"{(own / rival).shown()} times DA-BCD's. SADe(1) aims at the balance at the planned end "
        "of the trial, as it was designed to.",
    )


def mean_powers(results: Results, design: str) -> tuple[Estimate, float]:
    """A rule's power, averaged over Tables 6 and 7: as our losses imply it, and as published."""
    powers = published().query("statistic == 'power'")
    return results.power(design, TESTED).mean(), powers.groupby("design")["published"].mean()[
        design
    ]


@CLAIMS.add(
    "Our question",
    "If both are tested at level 0.05, SADe(1) gains as much power over complete randomization as "
    "Tables 6 and 7 show.",
)
def gain_as_printed(results: Results) -> Finding:
    (sade, sade_printed), (cr, cr_printed) = (mean_powers(results, d) for d in ("SADe(1)", "CR"))
    gain, printed = sade - cr, sade_printed - cr_printed
    slack = 0.01 + 3 * np.sqrt(2 * 0.25 / 5000 / len(TESTED))  # the paper's rounding and error
    return Finding(
        z_scores(gain - (printed - slack)),
        f"Derived from the losses, the gain averages {gain.points()}. In the published tables it "
        f"averages {100 * printed:.1f}. The published power of complete randomization is below "
        f"ours by {(cr - cr_printed).points()}, and that of SADe(1) is above ours by "
        f"{(sade_printed - sade).points()}.",
    )
