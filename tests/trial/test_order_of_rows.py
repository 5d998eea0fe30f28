"""A Series of arms or outcomes goes by position, unless its index shows that this is wrong."""

import numpy as np
import pandas as pd
import pytest

import sade

AGES, ARMS, OUTCOMES = [50, 61, 47, 70], [0, 0, 1, 1], [1.0, 2, 4, 8]
PLAIN, IDS = [0, 1, 2, 3], [101, 102, 103, 104]


def statistic(covariates, arms=ARMS, outcomes=OUTCOMES):
    return sade.randomization_test(covariates, arms, outcomes, "CR", redraws=1).statistic


USES = {
    "loss": lambda x, index: sade.loss(x, pd.Series(ARMS, index)),
    "balance": lambda x, index: sade.balance(x, pd.Series(ARMS, index)).loss,
    "allocate": lambda x, index: sade.allocate(x, "CR", arms=pd.Series(ARMS, index)).loss,
    "tested arms": lambda x, index: statistic(x, arms=pd.Series(ARMS, index)),
    "outcomes": lambda x, index: statistic(x, outcomes=pd.Series(OUTCOMES, index)),
}


@pytest.mark.parametrize("use", USES)
@pytest.mark.parametrize(
    ("rows", "index"),
    [
        (IDS, [103, 101, 104, 102]),
        (IDS, ["103", "101", "104", "102"]),
        (IDS, [103, 101, 1040, 102]),
        (IDS, [102, 103, 104, 105]),
        (["P1", "P2", "P3", "P4"], ["p3", "p1 ", "P4", "P22"]),
        (["001", "002", "003", "004"], [3.0, 1.0, 4.0, 2.0]),
        (PLAIN, ["2", "0", "3", "1"]),
        (PLAIN, [2, 0, 33, 1]),
        ([2, 0, 3, 1], PLAIN),
    ],
)
def test_labels_that_overlap_and_disagree_are_refused(use, rows, index):
    with pytest.raises(ValueError, match="different orders"):
        USES[use](pd.Series(AGES, rows), index)


@pytest.mark.parametrize("use", USES)
@pytest.mark.parametrize(
    ("rows", "index"),
    [
        (IDS, PLAIN),
        ([2, 3, 4, 5], PLAIN),
        ([7, 2, 0, 5], PLAIN),
        (PLAIN, [1, 2, 3, 4]),
        (PLAIN, [104, 101, 103, 102]),
        (IDS, ["101", "102", "103", "104"]),
        (IDS, [101, 102, 1030, 104]),
    ],
)
def test_other_labels_go_by_position(use, rows, index):
    assert USES[use](pd.Series(AGES, rows), index) == USES[use](AGES, PLAIN)


def test_outcomes_are_held_to_the_arms_if_the_covariates_have_no_labels():
    with pytest.raises(ValueError, match="different orders"):
        statistic(AGES, pd.Series(ARMS, IDS), pd.Series(OUTCOMES, IDS[::-1]))


@pytest.mark.parametrize(("ordered", "expected"), [(True, 3), (False, 1)])
def test_the_higher_of_two_ordered_outcomes_counts_as_1(ordered, expected):
    outcomes = pd.Categorical(["high", "low", "high", "high"], ["low", "high"], ordered)
    found = sade.randomization_test(
        AGES, ARMS, outcomes, "CR", redraws=1, statistic=lambda y, arms: np.sum(y)
    )
    assert found.statistic == expected
