import itertools
import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import block

import sade
from sade.designs import design_from_repr, tabu
from sade.model import Model, Trials

QUICK = "Tabu effort=0.0002"
# What version 1.1.0 (682aa0e) drew from seed 7 for `covariates`, under the label Tabu.
RELEASED = json.loads(Path(__file__).with_name("released_tabu_arms.json").read_text())
THREE_NORMAL = Model(("a", "b", "c"), (0, 0, 0))


def covariates(n):
    return np.random.default_rng(n).normal(size=(n, 3)).round(3)


def as_text(arms):
    return "".join(map(str, arms))


def draws(x, ends, ratio, copies, design="Tabu", earlier=(), planned=None):
    """Many allocations of the same patients, in waves that end at `ends`."""
    arms, rng = np.tile(np.array(earlier, np.int8), (copies, 1)), np.random.default_rng(0)
    for end in ends:
        trials = Trials(np.tile(x[:end], (copies, 1, 1)), THREE_NORMAL, arms, planned or end, ratio)
        arms = sade.design(design).allocate(trials, rng)
    return arms


def plain_loss(x, arms, ratio):
    F = np.c_[np.ones(len(x)), x]
    shares = np.divide(ratio, sum(ratio))
    excess = (arms[..., None] == np.arange(len(ratio))) - shares
    return ((F @ np.linalg.pinv(F) @ excess) ** 2 / shares).sum(axis=(-1, -2))


@pytest.mark.parametrize(("n", "q", "most"), [(100, 10, 0.03), (400, 10, 0.005), (400, 40, 0.29)])
def test_balance_on_normal_covariates(n, q, most):
    tables = np.random.default_rng(0).normal(size=(5, n, q))
    assert np.mean([sade.allocate(x, rng=k).mahalanobis for k, x in enumerate(tables)]) <= most


@pytest.mark.parametrize("seed", range(30))
def test_sizes_are_the_quotas_to_within_one_and_the_measures_are_right(seed):
    rng = np.random.default_rng(seed)
    n, ratio = rng.integers(1, 80), rng.integers(1, 5, size=rng.integers(2, 5))
    x = rng.normal(size=(n, 2))
    result = sade.allocate(x, QUICK, ratio=ratio, rng=seed)
    assert (
        np.abs(np.bincount(result.arms, minlength=len(ratio)) - n * ratio / ratio.sum()).max() < 1
    )
    assert result.loss == pytest.approx(sade.loss(x, result.arms, ratio=dict(enumerate(ratio))))


@pytest.mark.parametrize("ratio", [(1, 1, 1), (3, 1), (2, 1, 1)])
def test_even_an_outlier_has_the_nominal_probabilities(ratio):
    trials = block(sade.Scenario(normal=2), 1500, 22, same_patients=True)
    trials.values[:, 0] = 9
    trials = type(trials)(trials.values, trials.model, trials.earlier, 22, ratio)
    arms = sade.design(QUICK).allocate(trials, np.random.default_rng(0))
    for arm, share in enumerate(np.divide(ratio, sum(ratio))):
        assert np.abs((arms == arm).mean(axis=0) - share).max() < 4.2 * np.sqrt(0.25 / 1500)


@pytest.mark.parametrize(("n", "q"), [(20, 3), (30, 10), (50, 40), (100, 10)])
def test_different_seeds_give_different_allocations(n, q):
    x = np.random.default_rng(0).normal(size=(n, q))
    allocations = [sade.allocate(x, rng=seed).arms for seed in range(8)]
    assert len({tuple(arms ^ arms[0]) for arms in allocations}) >= 5


@pytest.mark.filterwarnings("ignore:the arm in row")
@pytest.mark.parametrize("seed", range(15))
def test_a_later_wave_evens_the_arms_as_far_as_it_can(seed):
    rng = np.random.default_rng(seed)
    earlier, new = rng.choice(3, size=20, p=[0.6, 0.3, 0.1]), rng.integers(4, 30)
    given = [*earlier, *[None] * new]
    arms = sade.allocate(rng.normal(size=20 + new), QUICK, arms=given, ratio=[1, 1, 1], rng=0).arms
    sizes = np.bincount(earlier, minlength=3)
    for _ in range(new):
        sizes[sizes.argmin()] += 1
    assert (arms[:20] == earlier).all()
    assert sorted(np.bincount(arms, minlength=3)) == sorted(sizes)


def test_a_table_larger_than_one_pool_is_balanced():
    result = sade.allocate(np.random.default_rng(0).normal(size=(3001, 5)), rng=0)
    assert sorted(np.bincount(result.arms)) == [1500, 1501]
    assert result.mahalanobis < 0.001


@pytest.mark.parametrize("case", RELEASED["cohorts"])
def test_a_cohort_of_forty_or_more_gets_the_released_arms(case):
    x = covariates(case["n"])
    arms = sade.allocate(x, ratio=case["ratio"], planned=case["planned"], rng=7).arms
    assert as_text(arms) == case["arms"]


def test_the_command_line_gives_the_released_arms(sade_command):
    pd.DataFrame(covariates(40), columns=list("abc")).to_csv("roster.csv", index_label="id")
    assert sade_command("allocate", "roster.csv", "--covariates", "a,b,c", "--seed", 7)[0] == 0
    assert as_text(pd.read_csv("roster.csv").arm) == RELEASED["command"]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("case", RELEASED["waves"])
def test_the_design_in_a_released_record_draws_the_released_waves(case):
    design, x = design_from_repr("Tabu(effort=0.01)"), covariates(case["ends"][-1])
    settings, arms = {"ratio": case["ratio"], "planned": case["planned"], "rng": 7}, []
    for end in case["ends"]:
        given = [*arms, *[None] * (end - len(arms))]
        arms = sade.allocate(x[:end], design, arms=given, **settings).arms
    assert as_text(arms) == case["arms"]


@pytest.mark.parametrize("ratio", [(1, 1), (1, 1, 1), (2, 1)])
@pytest.mark.parametrize(("n", "wave"), [(12, 12), (16, 16), (28, 28), (40, 1), (42, 3), (20, 5)])
def test_a_small_trial_is_balanced_and_no_allocation_is_common(n, wave, ratio):
    x = covariates(n)
    arms = draws(x, range(wave, n + 1, wave), ratio, 200)
    assert plain_loss(x, arms, ratio).mean() < 2 * (len(ratio) - 1)  # half of what chance gives
    treated = arms != arms[:, :1] if ratio == (1, 1) else arms == 1  # mirror images count as one
    assert np.unique(treated, axis=0, return_counts=True)[1].max() <= 0.05 * len(arms)


@pytest.mark.parametrize(("n", "wave"), [(12, 12), (16, 1)])
def test_the_randomization_test_finds_a_huge_effect_only_when_enough_is_left_to_chance(n, wave):
    x, waves = covariates(n), [wave] * (n // wave)

    def pvalue(design):
        arms = draws(x, np.cumsum(waves), (1, 1), 1, design)[0]
        y = 100 * arms + np.random.default_rng(1).normal(size=n)
        return sade.randomization_test(x, arms, y, design, waves=waves, redraws=99, rng=2).pvalue

    assert pvalue("Tabu") <= 0.05
    with warnings.catch_warnings(action="ignore"):
        assert pvalue("Tabu chance=least") > 0.05


def test_a_small_first_wave_is_the_best_of_eight_of_its_462_halvings():
    x = covariates(12)
    halves = np.array([np.isin(range(12), half) for half in itertools.combinations(range(12), 6)])
    losses = np.sort(plain_loss(x, halves, (1, 1)))
    chances = -np.diff((1 - np.arange(925) / 924) ** 8)
    found = plain_loss(x, draws(x, [12], (1, 1), 3000), (1, 1))
    assert found.mean() == pytest.approx(chances @ losses, abs=3 * found.std() / np.sqrt(3000))


@pytest.mark.parametrize(
    ("n", "ratio", "count"),
    [
        (6, (1, 1), 1),
        (9, (1, 1), 3),
        (12, (1, 1), 8),
        (10, (1, 1, 1), 4),
        (12, (3, 1), 4),
        (12, (2, 1, 1), 4),  # the smallest arm can be chosen in 220 ways, and the largest in 924
    ],
)
def test_one_candidate_is_compared_for_every_sixty_ways(n, ratio, count):
    assert tabu._candidates(n, np.array(ratio)) == count


@pytest.mark.parametrize("ratio", [(1, 1), (1, 1, 1), (2, 1), (12, 1)])
@pytest.mark.parametrize("new", [1, 2, 3])
def test_in_a_small_later_wave_every_patient_can_get_every_arm(new, ratio):
    arms = draws(covariates(20 + new), [20 + new], ratio, 4000, earlier=[1] * 20)[:, 20:]
    chances = (arms[..., None] == np.arange(len(ratio))).mean(axis=0)
    assert chances.min() > 0
    if ratio == (1, 1):
        assert chances[0, 1] == pytest.approx(0.1, abs=0.015)


@pytest.mark.parametrize(("ratio", "cap"), [((1, 1), 0.9), ((2, 1, 1), 0.9), ((7, 1), 0.9375)])
def test_a_small_later_wave_is_tossed_by_the_documented_coin(ratio, cap):
    case = (covariates(12), [5, 7, 10, 11, 12], ratio, 200)
    coin = f"Bridge b=1 cap={cap} horizon=5"
    assert (draws(*case, earlier=[0, 1] * 2) == draws(*case, coin, earlier=[0, 1] * 2)).all()


def test_chance_and_not_balance_places_the_remainder_of_a_later_wave():
    x = np.zeros((25, 3))
    x[1:20:2] = x[20:] = 1  # the new patients are all like those of arm 1, so balance prefers arm 0
    sizes = draws(x, [25], (1, 1), 200, earlier=[0, 1] * 10).sum(axis=1)
    assert set(sizes) == {12, 13}
    assert sizes.mean() == pytest.approx(12.5, abs=0.12)


def test_the_planned_size_changes_no_arm():
    x, ends = covariates(90), [10, 12, 20, 60, 90]
    planned = draws(x, ends, (1, 1), 2, QUICK, planned=90)
    assert (planned == draws(x, ends, (1, 1), 2, QUICK)).all()


def test_only_the_released_design_leaves_too_little_to_chance():
    released = design_from_repr("Tabu(effort=1.0)")
    assert released == sade.design("Tabu chance=least")
    assert released.leaves_too_little_to_chance(3)
    assert not released.leaves_too_little_to_chance(4)
    assert released.leaves_too_little_to_chance(27, is_first=True)
    assert not released.leaves_too_little_to_chance(28, is_first=True)
    assert not sade.design("Tabu").leaves_too_little_to_chance(1)
    with pytest.raises(ValueError, match="unknown chance 'more'"):
        sade.design("Tabu chance=more")


@pytest.mark.parametrize("seed", range(40))
def test_the_places_of_a_later_wave_are_the_quotas_rounded_where_that_is_possible(seed):
    rng = np.random.default_rng(seed)
    ratio, taken = rng.integers(1, 4, size=3), rng.integers(0, 5, size=3)
    new = rng.integers(1, 15)
    quotas = (taken.sum() + new) * ratio / ratio.sum()
    ways = [way for way in itertools.product(range(new + 1), repeat=3) if sum(way) == new]
    rounded = {way for way in ways if np.abs(taken + way - quotas).max() < 1}
    found = {tuple(way) for way in tabu._places(taken, taken.sum() + new, ratio, rng)}
    assert found
    assert found <= set(ways)
    if rounded:
        assert found == rounded
    else:  # an arm is over its quota already, and gets nobody
        assert not any(np.array(way)[taken >= quotas].any() for way in found)


@pytest.mark.parametrize(
    ("ends", "ratio", "arms"),
    [
        ([12, 13, 15, 18, 22, 41], (1, 1), "00110110100101101010100110000111010111001"),
        ([27, 28, 33], (2, 1), "000010010001001001110001001000101"),
        ([28, 31, 40], (1, 1, 1), "2011122210100220021001021212010221101201"),
        ([39], (1, 1), "111001001100111111000011111011010000000"),
    ],
)
def test_the_label_goes_on_drawing_the_arms_that_records_hold(ends, ratio, arms):
    """These were recorded from this design. If they change, so do the audits of users' trials."""
    assert as_text(draws(covariates(ends[-1]), ends, ratio, 1)[0]) == arms
