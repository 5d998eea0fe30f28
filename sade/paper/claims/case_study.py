"""The claims of Section 4.2, judged across the sets of covariates that fit the paper's account.

The authors used one set, and we do not know which. So a comparison passes only if it passes on
every set that was run, and fails only if it fails on every one and no kind of set was left out.
"""

import itertools

import numpy as np
import pandas as pd

from sade.paper.claims.evidence import Estimate, Results, joined
from sade.paper.claims.status import (
    FAILED,
    PASSED,
    UNDECIDED,
    Claim,
    Finding,
    collector,
    positive,
)

CLAIMS: list[Claim] = []
claim = collector(CLAIMS)

ORDER = ("SADe(m)", "RR(m)", "SADe(1)", "DA-BCD", "KER", "CR")
GAIN = 0.35
# We inferred RR(m)'s degrees of freedom, and the paper's count of 40 variables is as plausible.
RR_WITH_40 = "RR(m) freedom=40"
CAUTION = (
    "Our way of choosing the covariates was the second that we tried, and we chose it with Table 5 "
    "in view. The authors' own set may not be one of ours."
)
_NOT_RUN = Finding(
    np.zeros(0, int),
    "This run did not simulate the claim's rules on two or more sets of covariates. That needs the "
    "real patients, whom `sade download` fetches.",
)


def paired(
    sets: pd.DataFrame, first: str, second: str, statistic: str = "loss_mean"
) -> tuple[Estimate, Estimate]:
    """Two rules' results, on each of the sets on which both were run."""
    rows = sets[sets["statistic"] == statistic]
    ones, others = rows[rows["design"] == first], rows[rows["design"] == second]
    both = ones.merge(others, on="scenario", suffixes=("_1", "_2"))
    return (
        Estimate(both["value_1"].to_numpy(), both["mcse_1"].to_numpy()),
        Estimate(both["value_2"].to_numpy(), both["mcse_2"].to_numpy()),
    )


def _can_judge(sets: pd.DataFrame, rules: tuple[str, ...]) -> bool:
    if "sets_needed" not in sets:  # there are no sets, or an older sade drew them at random
        return False
    return all(sets.loc[sets["design"] == rule, "scenario"].nunique() >= 2 for rule in rules)


def _across_sets(margins: list[Estimate], sets: pd.DataFrame) -> int:
    """One outcome from margins that each have a value for every set on which they were run."""
    outcomes = positive(joined(margins))
    if (outcomes == PASSED).all():
        return PASSED
    has_every_kind = all(len(margin.value) >= sets["sets_needed"].max() for margin in margins)
    return FAILED if has_every_kind and (outcomes == FAILED).all() else UNDECIDED


def _which_sets(sets: pd.DataFrame) -> str:
    return (
        f"The paper does not name its covariates, and {sets['sets_that_fit'].max()} sets fit what "
        f"it says of them. They have {sets['sets_needed'].max()} different choices of categorical "
        f"covariates. We ran {sets['scenario'].nunique()} sets, taking one of each choice first, "
        f"with {sets['replications'].max()} replications each."
    )


@claim("Section 4.2", "In the case study, SADe(m)'s imbalance is over 35% below RR(m)'s.")
def case_study_gain(results: Results) -> Finding:
    sets, rivals = results.covariate_sets, ("RR(m)", RR_WITH_40)
    if not _can_judge(sets, ("SADe(m)", *rivals)):
        return _NOT_RUN

    def gain(rival: str, statistic: str) -> Estimate:
        own, other = paired(sets, "SADe(m)", rival, statistic)
        return 1 - own / other

    loss, distance = (
        [gain(rival, statistic) for rival in rivals]
        for statistic in ("loss_mean", "mahalanobis_mean")
    )
    outcomes = [_across_sets([each - GAIN for each in gains], sets) for gains in (loss, distance)]
    return Finding(
        np.array(outcomes),
        f"{_which_sets(sets)} SADe(m)'s mean loss is below RR(m)'s by "
        f"{loss[0].percent()}, and its mean distance by {distance[0].percent()}. If RR(m) "
        "takes its degrees of freedom from the paper's count of 40 variables, the gain in loss is "
        f"{loss[1].percent()}. The claim holds if the gain is clearly over 35% on every set, "
        "with both versions of RR(m). It does not hold if the gain is clearly under 35% in all "
        f"those cases. Otherwise our sets cannot decide it. {CAUTION}",
    )


@claim("Section 4.2", "In the case study the order is SADe(m), RR(m), SADe(1), DA-BCD, KER, CR.")
def case_study_order(results: Results) -> Finding:
    sets = results.covariate_sets
    if not _can_judge(sets, ORDER):
        return _NOT_RUN
    outcomes, sentences = [], []
    for better, worse in itertools.pairwise(ORDER):
        lower, higher = paired(sets, better, worse)
        outcomes.append(_across_sets([higher - lower], sets))
        if outcomes[-1] != PASSED:
            by_set = positive(higher - lower)
            sentences.append(
                f"The step from {better} to {worse} is "
                f"{'reversed' if outcomes[-1] == FAILED else 'undecided'}: it clearly holds on "
                f"{(by_set == PASSED).sum() or 'none'} of {len(by_set)} sets, and is clearly "
                f"reversed on {(by_set == FAILED).sum() or 'none'}."
            )
    summary = (
        f"In mean loss, {outcomes.count(PASSED)} of the order's {len(outcomes)} steps hold on "
        "every set on which both rules were run."
    )
    return Finding(np.array(outcomes), " ".join([_which_sets(sets), summary, *sentences, CAUTION]))
