"""Questions of our own. The paper makes none of these statements."""

from collections.abc import Iterable
from functools import partial

import numpy as np

from sade.paper.claims.balance import lowest
from sade.paper.claims.evidence import (
    BINARY,
    MIXED,
    Estimate,
    Results,
    joined,
    sequential_rivals,
    settings_of,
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
    settings = settings_of(WITHOUT_M4, [50, 100])
    _, inferred = lowest(results.loss, "SADe(1)", settings)
    scores, equal = lowest(
        results.loss,
        "SADe(1) start=0",
        settings,
        lambda name: [f"{rival} start=0" for rival in sequential_rivals(name) if rival != "CR"],
    )
    return Finding(
        scores,
        "We inferred from the tables that SADe(1) anneals its first 30 patients together, while "
        "its rivals toss a coin for each of them. Such a start favours SADe(1), whose loss is "
        f"then {inferred.shown()} times the best rival's. If no rule has a start, it is "
        f"{equal.shown()} times the best rival's. M4 is left out." + exceptions(settings, scores),
    )


@CLAIMS.add(
    "Our question",
    "SADe(1) also has a lower loss than four rules outside the paper's comparison: ECADE, ARM, "
    "stratified permuted blocks and Bridge.",
)
def lowest_loss_today(results: Results) -> Finding:
    settings = settings_of(WITHOUT_M4, [100])
    ratios = {}
    for rival in ("ECADE", "ARM", "Blocks", "Bridge"):
        usable = [setting for setting in settings if rival != "Blocks" or setting[0] in BINARY]
        ratios[rival] = results.loss("SADe(1) start=0", usable) / results.loss(rival, usable)
    own, ecade = (
        results("guessed_so_far@100", rule, settings).mean()
        for rule in ("SADe(1) start=0", "ECADE")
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


@CLAIMS.add("Our question", "SADe(1) is no easier to guess than DA-BCD late in a trial.")
def guessed_late(results: Results) -> Finding:
    def guessed(design: str, patients: Iterable[int]) -> Estimate:
        shares = joined(results(f"guessed@{k}", design, [("M5", 100)]) for k in patients)
        # These patients share their trials, so we do not let their errors cancel.
        return Estimate(shares.value.mean(keepdims=True), shares.error.mean(keepdims=True))

    last_ten = range(91, 101)
    own, rival = guessed("SADe(1)", last_ten), guessed("DA-BCD", last_ten)
    return Finding(
        z_scores(rival - own),
        "Under M5 with 100 patients, an observer guesses SADe(1)'s arm for the 40th patient in "
        f"{guessed('SADe(1)', [40]).percent()} of the trials. Over the last ten patients the share "
        f"is {own.percent()}, against {rival.percent()} for DA-BCD.",
    )


@CLAIMS.add(
    "Our question",
    "SADe(1) keeps its lead if the true model has interactions or squares that it was not given.",
)
def lead_under_wrong_model(results: Results) -> Finding:
    few, many = [("M5", 100)], [("M7", 100)]
    own, blocks, kernel = "SADe(1) start=0", "Blocks bins=2", "KER start=0"
    rivals = [blocks, kernel, "DA-BCD start=0", "PS bins=2 start=0"]
    products = partial(results, "loss_with_interactions_mean")
    squares = partial(results, "loss_with_squares_mean")
    scores = [lowest(loss, own, few + many, lambda _: rivals)[0] for loss in (products, squares)]
    ratios = joined(lowest(loss, own, many, lambda _: rivals)[1] for loss in (products, squares))
    return Finding(
        np.concatenate(scores),
        "SADe(1) does nothing for a term that it was not given. We let each rule balance M5's main "
        "effects from the first of 100 patients, and SADe(1)'s loss is "
        f"{results.loss(own, few).shown()}. "
        f"With the pairwise interactions in the model it is {products(own, few).shown(1)}, against "
        f"{products(blocks, few).shown(1)} for permuted blocks within strata. With the squares "
        f"instead it is {squares(own, few).shown(1)}, against {squares(kernel, few).shown(1)} for "
        "KER. M7 has too many strata for blocks, and there SADe(1)'s loss in the two wider models "
        f"is {ratios.shown()} times the best rival's.",
    )


def mean_powers(results: Results, design: str) -> tuple[Estimate, float]:
    """A rule's power, averaged over Tables 6 and 7: as our losses imply it, and as published."""
    printed = published().query("statistic == 'power' and design == @design")["published"]
    return results.power(design, TESTED).mean(), printed.mean()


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
