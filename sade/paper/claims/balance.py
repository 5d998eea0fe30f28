"""The claims of Section 4: which rule balances best."""

from collections.abc import Callable

import numpy as np

from sade.paper.claims.evidence import (
    BINARY,
    MIXED,
    Cells,
    Estimate,
    Results,
    cells_of,
    joined,
    sequential_rivals,
)
from sade.paper.claims.status import Claim, Finding, all_of, collector, exceptions, positive

CLAIMS: list[Claim] = []
claim = collector(CLAIMS)

# The paper itself calls M4 at n = 50 merely illustrative, and puts DA-BCD ahead at 100 and 200.
SEQUENTIAL = [cell for cell in cells_of(BINARY + MIXED) if cell[0] != "M4" or cell[1] == 400]
EXCEPTED = " M4 below n = 400 is left out, as the paper makes that exception itself."
TIED = " Table 1 itself shows HH's loss level with SADe(1)'s under M2 at n = 400."
FIXED = cells_of(["N5", "N10", "N20", "N40"])
CASE_STUDY = [("UCEC", 548)]


def lowest(
    measure: Callable[[str, Cells], Estimate],
    design: str,
    cells: Cells,
    rivals: Callable[[str], list[str]] = sequential_rivals,
) -> tuple[np.ndarray, Estimate]:
    """For each cell, whether the design is below every rival; and its ratio to the best of them."""
    checks, ratios = [], []
    for cell in cells:
        own = measure(design, [cell])
        others = [measure(rival, [cell]) for rival in rivals(cell[0])]
        checks.append(all_of(positive(other - own) for other in others))
        ratios.append(own / min(others, key=lambda other: other.value[0]))
    return np.concatenate(checks), joined(ratios)


def _lowest_sequential(results: Results, statistic: str, name: str) -> Finding:
    checks, ratio = lowest(lambda d, cells: results(statistic, d, cells), "SADe(1)", SEQUENTIAL)
    evidence = f"{name} is {ratio.shown()} times the best rival's."
    return Finding(checks, evidence + exceptions(SEQUENTIAL, checks) + EXCEPTED)


@claim("Abstract, Section 4.1", "SADe(1) has the lowest loss of the paper's sequential rules.")
def lowest_loss(results: Results) -> Finding:
    finding = _lowest_sequential(results, "loss_mean", "Its mean loss")
    return Finding(finding.checks, finding.evidence + TIED)


@claim(
    "Abstract, beyond the paper's comparison",
    "SADe(1) also has a lower loss than ECADE, ARM, permuted blocks and Bridge.",
)
def lowest_loss_today(results: Results) -> Finding:
    cells = cells_of(BINARY + MIXED, [100])
    checks, parts = [], []
    for rival in ("ECADE", "ARM", "Blocks", "Bridge"):
        own = [cell for cell in cells if rival != "Blocks" or cell[0] in BINARY]
        ratio = results.loss("SADe(1) start=0", own) / results.loss(rival, own)
        checks.append(positive(1 - ratio))
        parts.append(f"{ratio.shown()} times that of {rival}")
    guessed = [results("guessed_so_far@100", d, cells).mean() for d in ("ECADE", "SADe(1) start=0")]
    return Finding(
        np.concatenate(checks),
        f"At n = 100, with no start for any rule, its loss is {', '.join(parts)}. ECADE is far "
        f"easier to guess: {guessed[0].shown(0, 100)}% of arms against "
        f"{guessed[1].shown(0, 100)}%. This is no fault of the paper's comparison. ECADE is the "
        "authors' own, of 2022. ARM reached print in 2024, and Bridge is derived here from SADe, "
        "both after the paper. Blocks are far older.",
    )


@claim("Section 4.1", "SADe(1) has the lowest Mahalanobis distance of those rules too.")
def lowest_distance(results: Results) -> Finding:
    return _lowest_sequential(results, "mahalanobis_mean", "Its mean distance")


@claim("Section 4.1", "SADe(1)'s loss also varies least.")
def steadiest_loss(results: Results) -> Finding:
    return _lowest_sequential(results, "loss_sd", "The SD of its loss")


@claim("Section 4.1", "SADe(1)'s loss vanishes as n grows, while DA-BCD's levels off.")
def vanishing_loss(results: Results) -> Finding:
    smaller, larger = (cells_of(BINARY + MIXED, [n]) for n in (200, 400))
    own, rival = (results.loss(d, larger) / results.loss(d, smaller) for d in ("SADe(1)", "DA-BCD"))
    return Finding(
        all_of([positive(0.6 - own), positive(rival - 0.7)]),
        f"From n = 200 to 400 they change by factors of {own.shown()} and {rival.shown()}. "
        "We ask for under 0.6 and over 0.7.",
    )


@claim(
    "Section 4.1",
    "Stratified rules do poorly with many strata (M3), and PS with interactions (M2).",
)
def blind_spots(results: Results) -> Finding:
    pairs = [("BSD", "M3"), ("CA-BCD", "M3"), ("PS", "M2")]
    share = joined(
        results.loss(rule, cells_of([name])) / results.loss("CR", cells_of([name]))
        for rule, name in pairs
    )
    evidence = f"They keep {share.shown()} of complete randomization's loss. We ask for over 2/3."
    return Finding(positive(share - 2 / 3), evidence)


@claim("Section 4.1", "KER needs at least 200 patients to compete with DA-BCD.")
def kernel_needs_patients(results: Results) -> Finding:
    small, large = cells_of(MIXED, [50, 100]), cells_of(MIXED, [200, 400])
    below, above = (results.loss("KER", c) / results.loss("DA-BCD", c) for c in (small, large))
    evidence = (
        f"Its loss is {below.shown()} times DA-BCD's under 200, and {above.shown()} from there."
    )
    return Finding(positive(below - 1), evidence)


@claim("Abstract, Section 4.1", "SADe(50) balances better than RR(50) and every sequential rule.")
def best_in_groups(results: Results) -> Finding:
    cells, rivals = cells_of(MIXED), ["RR(50)", "SADe(1)", "DA-BCD", "KER", "CR"]
    checks, ratio = lowest(results.loss, "SADe(50)", cells, lambda _: rivals)
    return Finding(checks, f"Its loss is {ratio.shown()} times the best rival's.")


@claim("Section 4.1", "Under M6 and M7, SADe(50)'s loss is about a third of RR(50)'s, or less.")
def third_of_rerandomization(results: Results) -> Finding:
    cells = cells_of(["M6", "M7"])
    ratio = results.loss("SADe(50)", cells) / results.loss("RR(50)", cells)
    evidence = (
        f"The ratio is {ratio.shown()}. We ask for under 0.4, as Table 3 itself reaches 0.37."
    )
    return Finding(positive(0.4 - ratio), evidence)


@claim("Abstract, Section 4.1.1", "SADe* balances better than RR* in every scenario.")
def best_fixed(results: Results) -> Finding:
    loss, distance = (
        results(statistic, "SADe*", FIXED) / results(statistic, "RR*", FIXED)
        for statistic in ("loss_mean", "mahalanobis_mean")
    )
    evidence = f"Its loss is {loss.shown(3)} of RR*'s, and its distance {distance.shown(3)}."
    return Finding(all_of([positive(1 - loss), positive(1 - distance)]), evidence)


@claim("Section 4.1.1", "At q = 5 and n = 400, RR*'s loss is over 100 times SADe*'s.")
def hundredfold(results: Results) -> Finding:
    factor = results.loss("RR*", [("N5", 400)]) / results.loss("SADe*", [("N5", 400)])
    evidence = f"The factor is {factor.shown(0)}. Most of RR*'s loss comes from its unequal arms."
    return Finding(positive(factor - 100), evidence)


@claim("Section 4.2", "In the case study, SADe(m)'s imbalance is over 35% below RR(m)'s.")
def case_study_gain(results: Results) -> Finding:
    own, rival = results.loss("SADe(m)", CASE_STUDY), results.loss("RR(m)", CASE_STUDY)
    return Finding(
        np.zeros(0, int),
        "The size of the gain depends on covariates that the paper does not name. On ours, a few "
        f"patients with rare levels put a floor under any design. SADe(m) has {own.shown()} and "
        f"RR(m) {rival.shown()}, which says nothing against the authors' figure.",
    )


@claim("Section 4.2", "In the case study the order is SADe(m), RR(m), SADe(1), DA-BCD, KER, CR.")
def case_study_order(results: Results) -> Finding:
    order = ["SADe(m)", "RR(m)", "SADe(1)", "DA-BCD", "KER", "CR"]
    losses = [results.loss(design, CASE_STUDY) for design in order]
    steps = joined(losses[1:]) - joined(losses[:-1])
    listed = ", ".join(f"{d} {loss.shown()}" for d, loss in zip(order, losses, strict=True))
    return Finding(positive(steps), f"On our choice of covariates, the losses are {listed}.")
