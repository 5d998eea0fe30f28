"""The claims about the method itself: predictability, the forecast, and robustness."""

import numpy as np

from sade.paper.claims.balance import lowest
from sade.paper.claims.evidence import CORRELATION, MIXED, Estimate, Results, cells_of, joined
from sade.paper.claims.status import Claim, Finding, collector, positive

CLAIMS: list[Claim] = []
claim = collector(CLAIMS)
FOLLOWED = cells_of(["M1", "M3", "M5", "M7"], [100])
SECTION_6 = cells_of(["M2", "M7"], [100])


@claim("Abstract, Sections 1 and 6", "SADe is completely unpredictable.")
def unpredictable(results: Results) -> Finding:
    own, rival = (results("guessed_so_far@100", d, FOLLOWED) for d in ("SADe(1)", "DA-BCD"))
    last = results("guessed@100", "SADe(1)", FOLLOWED)
    return Finding(
        positive(0.51 - own),
        "An observer who knows the earlier arms and all covariates so far names the arm that "
        f"lowers the loss. At n = 100 that is right for {own.shown(1, 100)}% of SADe(1)'s "
        f"patients, where we allow 51, and for {last.shown(0, 100)}% of its last ones. DA-BCD has "
        f"{rival.shown(1, 100)}%. The allocation is random, and a whole cohort allocated at once "
        "leaves no earlier arms to see.",
    )


@claim(
    "Section 3.2", "Forecasting future patients gives a better final balance than local choices."
)
def forecast_helps(results: Results) -> Finding:
    groups = cells_of(MIXED, [200])
    singly = results.loss("SADe(1)", FOLLOWED) / results.loss("SADe(1) forecast=off", FOLLOWED)
    grouped = results.loss("SADe(50) forecast=estimated", groups) / results.loss("SADe(50)", groups)
    guessed = [
        results("guessed_so_far@100", d, FOLLOWED) for d in ("SADe(1)", "SADe(1) forecast=off")
    ]
    return Finding(
        positive(1 - joined([singly, grouped])),
        f"With our forecast, the final loss is {singly.shown()} times that with none for SADe(1), "
        f"and {grouped.shown()} for SADe(50). The paper gives this as its rationale, not as a "
        f"result, and the forecast has another merit: {guessed[0].shown(0, 100)}% of arms are "
        f"guessed with it, and {guessed[1].shown(0, 100)}% without.",
    )


@claim("Remark 2, Section 4.1", "The method does not need independent covariates.")
def dependence_is_irrelevant(results: Results) -> Finding:
    names = ["M1", "M5", "M7"]
    correlated = cells_of([f"{name} correlated" for name in names], [100])
    checks, lead = lowest(results.loss, "SADe(1)", correlated, lambda _: ["DA-BCD", "KER"])
    change = results.loss("SADe(1)", correlated) / results.loss("SADe(1)", cells_of(names, [100]))
    return Finding(
        checks,
        f"With a latent correlation of {CORRELATION}, SADe(1)'s loss is {lead.shown()} times the "
        f"better of DA-BCD's and KER's, and {change.shown()} times its own under independence.",
    )


def _changes(results: Results, settings: list[str]) -> Estimate:
    usual = results.loss("SADe(1)", SECTION_6)
    return joined(results.loss(f"SADe(1) {setting}", SECTION_6) / usual for setting in settings)


@claim("Section 6", "SADe(1) is robust to the decay r and the first temperature.")
def robust_to_settings(results: Results) -> Finding:
    ratio = _changes(results, ["r=0.8", "r=0.99", "T0=10", "T0=250"])
    evidence = f"The paper's eight runs give {ratio.shown()} times the usual loss. We allow 10%."
    return Finding(positive(0.1 - abs(ratio - 1)), evidence)


@claim("Section 6", "Its balance is not greatly affected by the form of the cooling.")
def robust_to_cooling(results: Results) -> Finding:
    ratio = _changes(results, ["cooling=linear", "cooling=reciprocal"])
    return Finding(
        positive(0.1 - abs(ratio - 1)),
        f"Cooling linearly in T or in 1/T, between the same ends, gives {ratio.shown()} times the "
        "usual loss. We allow 10%. The paper does not say which forms it tried.",
    )


@claim("Section 6", "A narrowing neighbourhood does better than a fixed one.")
def narrowing_is_better(results: Results) -> Finding:
    cells = cells_of(["N10", "N20"], [100])
    ratios = {
        k: results.loss("SADe*", cells)
        / results.loss(f"SADe* neighbourhood=fixed flips={k}", cells)
        for k in (1, 5)
    }
    return Finding(
        np.concatenate([positive(1 - ratio) for ratio in ratios.values()]),
        f"SADe*'s loss is {ratios[5].shown()} times that with five flips throughout, but "
        f"{ratios[1].shown()} times that with single flips. The paper does not say which size it "
        "tried.",
    )
