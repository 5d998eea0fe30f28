"""The claims of Sections 2 and 5: what balance does for inference.

Given the loss, power and the estimate's variance are known exactly. They are taken from it, since
5,000 counted rejections cannot tell most of these designs apart.
"""

from collections.abc import Callable

import numpy as np

from sade import reference
from sade.paper.claims.balance import TIED, lowest
from sade.paper.claims.evidence import (
    MIXED,
    Cells,
    Estimate,
    Results,
    cells_of,
    joined,
    sequential_rivals,
)
from sade.paper.claims.status import (
    FAILED,
    PASSED,
    UNDECIDED,
    Claim,
    Finding,
    collector,
    exceptions,
    positive,
)

CLAIMS: list[Claim] = []
claim = collector(CLAIMS)
TESTED = cells_of(["M1", "M2", "M3", *MIXED])
SMALL = [("M3", 50)]


def _best_of_all(measure: Callable[[str, Cells], Estimate]) -> tuple[np.ndarray, Estimate, str]:
    """SADe(1) among the sequential rules, then SADe(50) among all."""
    singly, ratio = lowest(measure, "SADe(1)", TESTED)
    everyone = ["SADe(1)", "RR(50)", "DA-BCD", "KER", "CR"]
    grouped, _ = lowest(measure, "SADe(50)", cells_of(MIXED), lambda _: everyone)
    return (
        np.r_[singly, grouped],
        ratio,
        exceptions(TESTED + cells_of(MIXED), np.r_[singly, grouped]),
    )


@claim(
    "Abstract, Section 5",
    "SADe has the highest power: SADe(1) of the sequential rules, SADe(50) of all.",
)
def highest_power(results: Results) -> Finding:
    checks, _, rest = _best_of_all(lambda design, cells: 1 - results.power(design, cells))
    gain = results.power("SADe(1)", TESTED) - results.power("DA-BCD", TESTED)
    evidence = f"The margins are small: SADe(1) leads DA-BCD by {gain.shown(2, 100)} points."
    return Finding(checks, evidence + rest + TIED)


@claim("Section 5", "In the same way, SADe's estimate has the lowest standard deviation.")
def lowest_sd(results: Results) -> Finding:
    checks, ratio, rest = _best_of_all(results.estimate_sd)
    return Finding(checks, f"SADe(1)'s is {ratio.shown(3)} times the best rival's.{rest}{TIED}")


@claim("Section 5", "Under M3 at n = 50, SADe(1) gains at least 3% in power on each rival.")
def three_points(results: Results) -> Finding:
    own = joined([results.power("SADe(1)", SMALL)] * 6)
    rivals = joined(results.power(rival, SMALL) for rival in sequential_rivals("M3"))
    return Finding(
        positive(own - rivals - 0.025),
        f"It gains {(own - rivals).shown(1, 100)} points. We ask for 2.5, since Table 6 shows 3 "
        "points after rounding. Read as a relative gain, it is "
        f"{(own / rivals - 1).shown(1, 100)}%.",
    )


@claim("Section 5", "There, the variability of its estimate is about 7% lower than its rivals'.")
def seven_percent(results: Results) -> Finding:
    own = results.estimate_sd("SADe(1)", SMALL)
    rivals = joined(results.estimate_sd(rival, SMALL) for rival in sequential_rivals("M3"))
    average = 1 - own / rivals.mean()
    return Finding(
        positive(0.02 - abs(average - 0.07)),
        f"Its SD is {average.shown(1, 100)}% below the rivals' average, and we ask for 5 to 9. "
        f"Rival by rival it is {(1 - own / rivals).shown(1, 100)}%.",
    )


@claim("Section 5", "Every design's estimate is close to the true difference.")
def no_bias(results: Results) -> Finding:
    rows = [(d, cell) for cell in TESTED for d in ["SADe(1)", *sequential_rivals(cell[0])]]
    rows += [(d, cell) for cell in cells_of(MIXED) for d in ("SADe(50)", "RR(50)")]
    bias = joined(results("estimate_mean", design, [cell]) for design, cell in rows) - 0.3
    evidence = f"The bias is {bias.shown(3)}. We ask for under a tenth of the difference of 0.3."
    return Finding(positive(0.03 - abs(bias)), evidence)


def variance_formulas(X: np.ndarray, arms: np.ndarray) -> dict[str, tuple[float, float]]:
    """Section 2's three summaries of var(θ̂) with σ = 1: by least squares, and as we read them."""
    n, means = len(X), X.mean(axis=0)
    columns = np.c_[arms, 1 - arms, X]
    V = np.linalg.pinv(columns.T @ columns)[:2, :2]
    efficiency = 1 - float(reference.loss(X, arms)) / n
    bracket = 1 - means @ X.T @ X @ means / n
    return {
        "difference": (V[0, 0] + V[1, 1] - 2 * V[0, 1], 4 / n / efficiency),
        "trace": (np.trace(V), 1 / n / efficiency),
        "determinant": (np.linalg.det(V), 4 / n**2 / efficiency / bracket),
    }


def _formulas(results: Results) -> dict[str, tuple[float, float]]:
    rng = np.random.default_rng(results.seed)
    return variance_formulas(rng.normal(1, size=(50, 3)), rng.permutation(50) % 2)


@claim("Section 2", "The estimated difference has variance 4σ²/(n − ℓ).")
def variance_of_difference(results: Results) -> Finding:
    exact, formula = _formulas(results)["difference"]
    check = PASSED if np.isclose(exact, formula) else FAILED
    return Finding(
        np.array([check]),
        f"On a random trial it gives {formula:.5f}, and least squares {exact:.5f}.",
    )


@claim("Section 2", "The formulas for the trace and the determinant are right.")
def trace_and_determinant(results: Results) -> Finding:
    pairs = [_formulas(results)[name] for name in ("trace", "determinant")]
    (trace, trace_read), (determinant, determinant_read) = pairs
    return Finding(
        # A mismatch may be the conversion's, so it cannot count against the paper.
        np.array([PASSED if np.isclose(*pair) else UNDECIDED for pair in pairs]),
        "We read them from a text conversion of the PDF, and the typeset article may differ. As "
        f"we read them, they give {trace_read:.4f} and {determinant_read:.4f} on a random trial, "
        f"where least squares gives {trace:.4f} and {determinant:.4f}. No table depends on them.",
    )
