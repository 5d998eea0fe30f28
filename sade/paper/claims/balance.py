"""The claims of Section 4: which rule balances best."""

from collections.abc import Callable
from functools import partial

import numpy as np

from sade.paper.catalogue import TABLES
from sade.paper.claims.evidence import (
    BINARY,
    MIXED,
    Estimate,
    Results,
    Settings,
    joined,
    sequential_rivals,
    settings_of,
)
from sade.paper.claims.status import Collector, Finding, all_of, exceptions, z_scores

CLAIMS = Collector()

# The paper itself calls M4 at n = 50 merely illustrative, and puts DA-BCD ahead at 100 and 200.
SEQUENTIAL = [
    setting for setting in settings_of(BINARY + MIXED) if setting[0] != "M4" or setting[1] == 400
]
TIED = ("M2", 400)  # the paper's tables give SADe(1) and HH the same mean loss and distance there
LED = [setting for setting in SEQUENTIAL if setting != TIED]
FIXED = settings_of(TABLES["table4"].scenarios)


def lowest(
    measure: Callable[[str, Settings], Estimate],
    design: str,
    settings: Settings,
    rivals: Callable[[str], list[str]] = sequential_rivals,
) -> tuple[np.ndarray, Estimate]:
    """For each setting, the score of the rule's narrowest lead, and its ratio to the best rival."""
    scores, ratios = [], []
    for setting in settings:
        own = measure(design, [setting])
        others = [measure(rival, [setting]) for rival in rivals(setting[0])]
        scores.append(all_of(z_scores(other - own) for other in others))
        ratios.append(own / min(others, key=lambda other: other.value[0]))
    return np.concatenate(scores), joined(ratios)


def _lowest_sequential(results: Results, statistic: str, name: str, settings: Settings) -> Finding:
    measure = partial(results, statistic)
    scores, ratio = lowest(measure, "SADe(1)", settings)
    evidence = f"SADe(1)'s {name} is {ratio.shown()} times the best rival's."
    evidence += exceptions(settings, scores)
    if TIED not in settings:
        _, tie = lowest(measure, "SADe(1)", [TIED])
        evidence += (
            f" Under M2 at n = 400, where the paper shows a tie, the ratio is {tie.shown()}."
        )
    return Finding(scores, evidence)


@CLAIMS.add(
    "Abstract, Section 4.1",
    "In general SADe(1) has the lowest loss of the paper's fully sequential rules.",
)
def lowest_loss(results: Results) -> Finding:
    """SADe(1) has the lowest loss."""
    return _lowest_sequential(results, "loss_mean", "mean loss", LED)


@CLAIMS.add(
    "Section 4.1",
    "In general SADe(1) has the lowest Mahalanobis distance of the fully sequential rules.",
)
def lowest_distance(results: Results) -> Finding:
    """SADe(1) has the lowest Mahalanobis distance."""
    return _lowest_sequential(results, "mahalanobis_mean", "mean distance", LED)


@CLAIMS.add(
    "Section 4.1", "In general SADe(1) has the least variable loss of the fully sequential rules."
)
def steadiest_loss(results: Results) -> Finding:
    """SADe(1)'s loss varies least."""
    return _lowest_sequential(results, "loss_sd", "SD of the loss", SEQUENTIAL)


@CLAIMS.add("Section 4.1", "SADe(1)'s loss vanishes as n grows, while DA-BCD's levels off.")
def vanishing_loss(results: Results) -> Finding:
    """SADe(1)'s loss vanishes as the trial grows."""
    smaller, larger = (settings_of(BINARY + MIXED, [n]) for n in (200, 400))
    own, rival = (results.loss(d, larger) / results.loss(d, smaller) for d in ("SADe(1)", "DA-BCD"))
    return Finding(
        all_of([z_scores(0.6 - own), z_scores(rival - 0.7)]),
        f"When the trial doubles from 200 to 400 patients, SADe(1)'s loss is multiplied by "
        f"{own.shown()} and DA-BCD's by {rival.shown()}. We count a factor under 0.6 as "
        "vanishing, and one over 0.7 as levelling off.",
    )


@CLAIMS.add(
    "Section 4.1",
    "The stratified rules BSD and CA-BCD do poorly when there are many strata (M3), and PS does "
    "poorly when the model has interactions (M2).",
)
def blind_spots(results: Results) -> Finding:
    """Stratifying fails with many strata, and minimization with interactions."""
    pairs = [("BSD", "M3"), ("CA-BCD", "M3"), ("PS", "M2")]
    share = joined(
        results.loss(rule, settings_of([name])) / results.loss("CR", settings_of([name]))
        for rule, name in pairs
    )
    return Finding(
        z_scores(share - 2 / 3),
        f"In those scenarios their loss is {share.shown()} times that of complete randomization. "
        "We count more than two thirds as poor.",
    )


@CLAIMS.add("Section 4.1", "KER needs at least 200 patients to compete with DA-BCD.")
def kernel_needs_patients(results: Results) -> Finding:
    """The kernel rule needs 200 patients."""
    small, large = settings_of(MIXED, [50, 100]), settings_of(MIXED, [200, 400])
    below, above = (results.loss("KER", c) / results.loss("DA-BCD", c) for c in (small, large))
    return Finding(
        z_scores(below - 1),
        f"With 50 or 100 patients, KER's loss is {below.shown()} times DA-BCD's. With 200 or 400 "
        f"it is {above.shown()} times DA-BCD's, depending on the scenario.",
    )


@CLAIMS.add(
    "Abstract, Section 4.1",
    "For patients who arrive in groups, SADe(50) balances better than rerandomization, RR(50), "
    "and than every fully sequential rule.",
)
def best_in_groups(results: Results) -> Finding:
    """SADe is best for groups."""
    settings, rivals = settings_of(MIXED), ["RR(50)", "SADe(1)", "DA-BCD", "KER", "CR"]
    scores, ratio = lowest(results.loss, "SADe(50)", settings, lambda _: rivals)
    evidence = f"Over the settings of Table 3, its loss is {ratio.shown()} times the best rival's."
    return Finding(scores, evidence + exceptions(settings, scores))


@CLAIMS.add(
    "Section 4.1", "Under M6 and M7, SADe(50)'s loss is about a third of RR(50)'s, or less."
)
def third_of_rerandomization(results: Results) -> Finding:
    """Under M6 and M7, SADe(50) has a third of rerandomization's loss."""
    settings = settings_of(["M6", "M7"])
    ratio = results.loss("SADe(50)", settings) / results.loss("RR(50)", settings)
    return Finding(
        z_scores(0.4 - ratio),
        f"Its loss is {ratio.shown()} times RR(50)'s. We accept a ratio under 0.4, because the "
        "ratios in the paper's own Table 3 reach 0.37.",
    )


@CLAIMS.add(
    "Abstract, Section 4.1.1",
    "For a cohort that is known in advance, SADe* balances better than rerandomization, RR*, in "
    "every setting.",
)
def best_fixed(results: Results) -> Finding:
    """SADe is best for a whole cohort."""
    loss, distance = (
        results(statistic, "SADe*", FIXED) / results(statistic, "RR*", FIXED)
        for statistic in ("loss_mean", "mahalanobis_mean")
    )
    return Finding(
        all_of([z_scores(1 - loss), z_scores(1 - distance)]),
        f"Over the settings of Table 4, its loss is {loss.shown(3)} times RR*'s, and its "
        f"Mahalanobis distance is {distance.shown(3)} times RR*'s.",
    )


@CLAIMS.add(
    "Section 4.1.1", "With 5 covariates and 400 patients, RR*'s loss is over 100 times SADe*'s."
)
def hundredfold(results: Results) -> Finding:
    """SADe*'s gain can be a hundredfold."""
    factor = results.loss("RR*", [("N5", 400)]) / results.loss("SADe*", [("N5", 400)])
    return Finding(
        z_scores(factor - 100),
        f"It is {factor.shown(0)} times SADe*'s. Most of RR*'s loss arises because it does not "
        "make the two arms equal in size.",
    )
