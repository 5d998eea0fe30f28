"""Any arms and target shares: SADe, the simulator, and response-adaptive allocation."""

from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
from helpers import all_allocations, block, loss_from_targets
from scipy import stats

import sade
from sade import reference
from sade.simulation.adaptive import target_share
from sade.simulation.blocks import Setting

BRIEF = "T0=3 r=0.7 temperatures=12 iterations=10"


@pytest.mark.parametrize("ratio", [(1, 1, 1), (2, 1), (2, 1, 1)])
@pytest.mark.parametrize("earlier", [0, 2])
def test_annealing_finds_the_brute_force_optimum(ratio, earlier):
    trials = block(sade.Scenario(binary=1, normal=1), 4, 8, ratio=ratio)
    trials = replace(trials, earlier=np.ones((4, earlier), np.int8))
    options, shares = all_allocations(8, len(ratio)), np.divide(ratio, sum(ratio))
    options = options[(options[:, :earlier] == 1).all(axis=1)]
    found = sade.design("SADe*").allocate(trials, np.random.default_rng(0))
    for x, arms in zip(trials.values, found, strict=True):
        assert loss_from_targets(x, arms, shares) == pytest.approx(
            loss_from_targets(x, options, shares).min()
        )


def test_it_finds_the_optimum_of_each_patients_own_targets():
    rng = np.random.default_rng(0)
    trials = replace(block(sade.Scenario(normal=2), 4, 10), targets=rng.dirichlet([3, 3], (4, 10)))
    found = sade.design("SADe*").allocate(trials, rng)
    for x, arms, shares in zip(trials.values, found, trials.targets, strict=True):
        least = loss_from_targets(x, all_allocations(10), shares).min()
        assert loss_from_targets(x, arms, shares) == pytest.approx(least)


def test_it_finds_the_least_distance_and_a_users_optimum():
    x = np.random.default_rng(0).normal(size=(6, 1))
    options = [arms for arms in all_allocations(6, 3) if len(set(arms)) == 3]
    least = min(sade.mahalanobis(x, arms) for arms in options)
    assert sade.allocate(
        x, "SADe* psi=mahalanobis", ratio=[1, 1, 1], rng=0
    ).mahalanobis == pytest.approx(least)
    design = sade.design(
        "SADe*", psi=lambda X, arms: (arms != [0, 1, 2, 2, 1, 0]).sum(), iterations=5
    )
    assert sade.allocate(x, design, ratio=[1, 1, 1], rng=0).arms.tolist() == [0, 1, 2, 2, 1, 0]


@pytest.mark.parametrize(
    "label",
    ["SADe*", "SADe(8)", "SADe(1) start=6", "SADe(8) follow=0.8", "SADe(8) psi=mahalanobis"],
)
def test_targets_of_one_half_reduce_to_the_two_arm_design(label):
    trials, design = block(sade.Scenario(normal=3), 1000, 20), sade.design(f"{label} {BRIEF}")
    general = replace(trials, targets=np.full((1000, 20, 2), 0.5))
    arms = [design.allocate(each, np.random.default_rng(0)) for each in (trials, general)]
    assert (arms[0] != arms[1]).any()
    assert stats.ks_2samp(*(reference.loss(trials.values, each) for each in arms)).pvalue > 0.001
    x = trials.values[0]
    assert loss_from_targets(x, arms[0][0], [0.5, 0.5]) == pytest.approx(
        reference.loss(x, arms[0][0])
    )


@pytest.mark.parametrize(
    "label", ["SADe*", "SADe(10)", "SADe(1) start=8", "SADe(1) start=8 start_rule=block"]
)
def test_every_form_nears_its_quotas(label):
    cell = Setting(sade.scenario("M1"), sade.design(label, iterations=20), 40, 0, (2, 1, 1))
    result = cell.compute(0)
    assert [(result.arms == arm).sum() / 64 for arm in range(3)] == pytest.approx(
        [20, 10, 10], abs=0.5
    )
    assert result.fits[:, 0].mean() < 3  # complete randomization averages 10


@pytest.mark.parametrize("ratio", [(1, 1, 1), (2, 1, 1, 1), (1, 3)])
def test_the_estimate_is_of_arm_1_against_arm_0(ratio):
    cell = Setting(sade.scenario("M5"), sade.design("CR"), 80, 3, ratio)
    trials, arms = cell.patients(0), cell.compute(0).arms
    responses = cell.responses(trials, 0) + 0.7 * (arms == 1)
    for _ in ("computed", "cached"):
        ours = sade.simulate("M5", "CR", 80, replications=16, seed=3, effect=0.7, ratio=ratio)
    for t, row in ours.iterrows():
        x, dummies = trials.values[t], arms[t][:, None] == np.arange(1, len(ratio))
        fit = sm.OLS(responses[t], np.c_[dummies, np.ones(80), x]).fit()
        assert (row.estimate, row.rejected) == pytest.approx(
            (fit.params[0], float(fit.tvalues[0] ** 2 > 3.8415))
        )
        assert row.loss == pytest.approx(
            loss_from_targets(x, arms[t], np.divide(ratio, sum(ratio)))
        )


def test_an_equal_ratio_is_the_two_arm_simulation():
    run = {"replications": 8, "seed": 0}
    assert sade.simulate("M1", "SADe*", 20, ratio="2:2", **run).equals(
        sade.simulate("M1", "SADe*", 20, **run)
    )
    with pytest.raises(ValueError, match="two arms"):
        sade.compare("M1", "PS", 20, ratio=(1, 1, 1), **run)


def test_a_target_is_the_chance_that_arm_1_is_better():
    rng = np.random.default_rng(0)
    F, arms = np.c_[np.ones(44), rng.normal(size=(44, 2))], np.arange(40) % 2
    y = rng.normal(size=40) + 0.3 * arms * F[:40, 1]
    fit = sm.OLS(y, np.c_[F[:40], arms[:, None] * F[:40]]).fit()
    z = fit.t_test(np.c_[0 * F[40:], F[40:]]).tvalue
    found = target_share(F[None, :40], arms[None], y[None], F[None, 40:])[0]
    assert found == pytest.approx(stats.norm.cdf(z), abs=0.0051)


@pytest.mark.parametrize(("sizes", "target"), [((2, 9), 0.5), ((9, 2), 0.5), ((3, 3), 1.0)])
def test_a_target_stays_at_one_half_until_both_arms_outnumber_the_columns(sizes, target):
    rng, arms = np.random.default_rng(0), np.repeat([0, 1], sizes)
    F = np.c_[np.ones(len(arms)), rng.normal(size=len(arms))]
    y = 100 * arms + rng.normal(size=len(arms))
    assert target_share(F[None], arms[None], y[None], F[None, :1]).item() == target


def adaptive(**settings):
    rules = {"SADe": f"SADe(20) {BRIEF}", "coin": "CR"}
    rows = sade.compare_adaptive(
        {"normal": 2}, rules, 80, replications=256, seed=0, group_size=20, **settings
    )
    return rows.set_index(["design", "statistic"])


def test_fixed_targets_reduce_to_the_ordinary_design():
    found = adaptive(limits=(0.5, 0.5))
    usual = sade.compare({"normal": 2}, f"SADe(20) {BRIEF}", 80, replications=256, seed=1).iloc[0]
    ours = found.loc["SADe", "loss_mean"]
    assert abs(ours.value - usual.value) < 4 * np.hypot(ours.mcse, usual.mcse)
    assert found.value["SADe", "better_mean"] == pytest.approx(0.5, abs=0.005)


def test_an_obvious_gain_takes_the_share_to_its_limit():
    found = adaptive(effect=20, limits=(0.3, 0.7)).value
    expected = (20 * 0.5 + 60 * 0.7) / 80
    assert found[:, "better_mean"].tolist() == pytest.approx([expected] * 2, abs=0.01)
    assert found["SADe", "better_sd"] < found["coin", "better_sd"] / 3
    assert found["coin", "loss_mean"] == pytest.approx(3, abs=0.6)
