from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sade
from sade import paper
from sade.paper.power_curve import (
    describe_patients_needed,
    patients_needed,
    plot_power_curves,
    smooth_power,
)

POWERS = {
    "crosses": [0.9, 0.5, 0.7],
    "dips": [0.7, 0.6, 0.85],
    "strong": [0.99, 0.9, 0.95],
    "weak": [0.7, 0.1, 0.2],
    "undefined": [np.nan] * 3,
}
RESULTS = pd.concat(
    pd.DataFrame({"design": name, "n": [300, 100, 200], "value": powers, "mcse": 0.01})
    for name, powers in POWERS.items()
).assign(statistic="power")


def test_the_first_crossing_is_interpolated_and_none_is_invented():
    needed = patients_needed(RESULTS)
    assert needed.loc["crosses"].tolist() == pytest.approx([250, 240, 260])
    assert patients_needed(RESULTS, 0.6).patients["crosses"] == pytest.approx(150)
    words = describe_patients_needed(RESULTS)["patients needed"].tolist()
    assert words == ["250", "180", "100 or fewer", "more than 300", "not estimable"]


def test_the_figure_marks_each_crossing():
    figure = plot_power_curves(RESULTS)
    marks = [line.get_xdata()[0] for line in figure.axes[0].lines if line.get_marker() == "|"]
    plt.close(figure)
    assert [x for x in marks if np.isfinite(x)] == pytest.approx([250, 180])


def test_the_derived_power_is_the_mean_of_each_trials_own_and_agrees_with_the_count():
    run = {"replications": 8192, "seed": 1, "effect": 1.2}
    exact = partial(paper.exact_power, rank=6, effect=1.2)
    derived = smooth_power(sade.compare("M5", "CR", [24, 36], **run), exact).set_index("n").value
    for n in (24, 30):
        trials = sade.simulate("M5", "CR", n, **run)
        assert derived[n] == pytest.approx(exact(n, trials.loss).mean(), abs=0.003)
        assert derived[n] == pytest.approx(trials.rejected.mean(), abs=3 * trials.rejected.sem())


def test_a_rule_needs_as_many_more_patients_as_it_loses_and_its_error_is_that_of_its_loss():
    results = sade.compare("M5", ["CR", "DA-BCD start=0"], [100, 170], replications=256, seed=1)
    curves = smooth_power(results, partial(paper.exact_power, rank=6, effect=0.5))
    needed = patients_needed(curves)
    losses = results.query("statistic == 'loss_mean'").groupby("design")[["value", "mcse"]].mean()
    textbook = 4 * (stats.norm.ppf(0.975) + stats.norm.ppf(0.8)) ** 2 / 0.5**2
    assert (needed.patients - losses.value).tolist() == pytest.approx([textbook] * 2, abs=1)
    assert (needed.high - needed.low).tolist() == pytest.approx(4 * losses.mcse, rel=0.15)


def counted(powers, sizes=(60, 100, 400)):
    table = pd.DataFrame({"n": sizes, "value": powers, "replications": 256})
    return table.assign(design="CR", statistic="power")


def test_the_fitted_curve_finds_a_known_crossing_within_its_own_error():
    rng, sizes = np.random.default_rng(0), np.array([60, 100, 400])
    true = stats.norm.cdf(0.25 * np.sqrt(sizes) - 1.96)
    fits = [smooth_power(counted(rng.binomial(256, true) / 256)) for _ in range(60)]
    at_126 = pd.concat(fits).query("n == 126")
    assert at_126.value.mean() == pytest.approx(0.801, abs=3 * at_126.value.sem())
    assert at_126.value.std() == pytest.approx(at_126.mcse.mean(), rel=0.3)


def test_a_power_from_few_estimable_trials_hardly_moves_the_fit():
    results = counted([0.1, 0.7, 0.95]).assign(replications=[2, 5000, 5000])
    assert smooth_power(results).set_index("n").value[100] == pytest.approx(0.7, abs=0.002)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("powers", "said"),
    [
        ([1, 1, 1], "60 or fewer"),
        ([0, 0, 0], "more than 400"),
        ([np.nan, 0.8, 0.9], "101"),
        ([np.nan] * 3, "not estimable"),
        ([0.2, 1, 1], "between 60 and 100"),
        ([0, 0, 1], "between 100 and 400"),
        ([0, 0.79, 1], "between 60 and 400"),  # 0.79 may be 0.8 by chance
        ([0.79, 1, 1], "unclear"),
        ([np.nan, 0.5, np.nan], "more than 100"),
    ],
)
def test_the_fit_copes_with_extreme_and_missing_powers(powers, said):
    needed = describe_patients_needed(smooth_power(counted(powers)), 0.8001)
    assert needed.loc["CR", "patients needed"].partition(": add sample sizes")[0] == said


def test_a_curve_stays_within_the_sizes_at_which_its_own_rule_was_counted():
    sizes = (60, 100, 200, 400)
    strong = counted([np.nan, 0.9, 0.99, np.nan], sizes).assign(design="strong")
    weak = counted([np.nan, 0.5, 0.7, np.nan], sizes).assign(design="weak")
    curves = smooth_power(pd.concat([strong, weak, counted([0.3, 0.5, 0.7, 0.9], sizes)]))
    assert curves.query("design != 'CR'").n.agg(["min", "max"]).tolist() == [100, 200]
    said = describe_patients_needed(curves)["patients needed"]
    assert said[["strong", "weak"]].tolist() == ["100 or fewer", "more than 200"]


@pytest.mark.filterwarnings("error")
def test_counts_that_allow_no_fit_are_drawn_without_a_curve_or_an_answer():
    curves = smooth_power(counted([0.3, 1], (40, 800)))
    assert patients_needed(curves).loc["CR"].tolist() == pytest.approx(
        [np.nan, 40, 800], nan_ok=True
    )
    figure = plot_power_curves(curves)
    plt.close(figure)
    points = figure.axes[0].containers[0].lines[0]
    assert (points.get_xydata().tolist(), points.get_linestyle()) == ([[40, 0.3], [800, 1]], "None")


def test_a_loss_that_falls_like_1_over_n_is_followed_between_distant_sizes():
    means = pd.DataFrame({"n": [40, 800], "value": [10, 0.5], "statistic": "loss_mean"})
    results = pd.concat([means, means.assign(value=0, statistic="loss_sd")])
    exact = partial(paper.exact_power, rank=6, effect=0.5)
    curve = smooth_power(results.assign(design="mine", mcse=0), exact).set_index("n")
    assert curve.value[100] == pytest.approx(exact(100, 4))
