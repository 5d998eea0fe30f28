import numpy as np
import pytest
from helpers import loss_from_targets

import sade
from sade import reference
from sade.simulation.blocks import Setting


def overall(scenario, design, n, replications):
    rows = sade.follow_enrolment(scenario, design, n, replications=replications, seed=0)
    return rows.query("statistic == 'guessed_so_far'").iloc[-1]


def test_complete_randomization_is_guessed_half_the_time():
    row = overall("M5", "CR", 100, 1024)
    assert row.value == pytest.approx(0.5, abs=4 * row.mcse)


@pytest.mark.parametrize("p", [0.6, 2 / 3, 0.9])
def test_efrons_closed_form_with_no_covariates(p):
    odds = p / (1 - p)
    row = overall(sade.Scenario(), sade.design("Coin", p=p), 4000, 128)
    assert row.value == pytest.approx(0.5 + (odds - 1) / (4 * odds), abs=4 * row.mcse)


@pytest.mark.parametrize(
    ("design", "blind"), [("SADe*", 60), ("RR(20)", 20), ("SADe(1)", 30), ("ARM", 2)]
)
def test_the_guesser_sees_no_arm_of_the_same_group(design, blind):
    rows = sade.follow_enrolment("M5", design, 60, replications=64, seed=0)
    guessed = rows.query("statistic == 'guessed'").value.to_numpy()
    assert set(guessed[:blind]) == {0.5}
    assert blind == 60 or guessed[blind:].mean() > 0.505


def test_guesses_in_groups_with_three_arms_equal_brute_force():
    cell = Setting(sade.scenario("N5"), sade.design("SADe(8) iterations=2"), 24, 0, (2, 1, 1))
    X, arms, shares = cell.patients(0).values[0], cell.compute(0).arms[0], [0.5, 0.25, 0.25]
    ours = sade.follow_enrolment("N5", cell.design, 24, replications=1, seed=0, ratio=(2, 1, 1))
    ours = ours.set_index(["statistic", "patient"]).value
    for i in range(8, 24):
        known = [*range(i // 8 * 8), i]
        options = [
            loss_from_targets(X[known], [*arms[known[:-1]], arm], shares) for arm in range(3)
        ]
        assert ours["guessed", i + 1] == (np.argmin(options) == arms[i])
        assert ours["loss_mean", i + 1] == pytest.approx(
            loss_from_targets(X[: i + 1], arms[: i + 1], shares)
        )


def test_interim_losses_and_guesses_equal_brute_force():
    cell = Setting(sade.scenario("M2"), sade.design("HH"), 45, 0)
    trials, arms = cell.patients(0), cell.compute(0).arms
    ours = sade.follow_enrolment("M2", "HH", 45, replications=8, seed=0)
    ours = ours.set_index(["statistic", "patient"]).value
    for i in range(1, 46):
        matrices = [trials.model.matrix(x[:i]) for x in trials.values[:8]]
        taken = np.array([reference.loss(x, a[:i]) for x, a in zip(matrices, arms, strict=False)])
        other = [
            reference.loss(x, np.r_[a[: i - 1], 1 - a[i - 1]])
            for x, a in zip(matrices, arms, strict=False)
        ]
        assert ours["loss_mean", i] == pytest.approx(taken.mean())
        assert ours["guessed", i] == pytest.approx(
            0.5 + np.sign((other - taken).round(7)).mean() / 2
        )
