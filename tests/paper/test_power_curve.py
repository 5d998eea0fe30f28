import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

from sade.paper.power_curve import describe_patients_needed, patients_needed, plot_power_curves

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
    assert marks == pytest.approx([250, 180])
