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
    ],
)
def test_the_fit_copes_with_extreme_and_missing_powers(powers, said):
    needed = describe_patients_needed(smooth_power(counted(powers)), 0.8001)
    assert needed.loc["CR", "patients needed"] == said
