"""The figures draw the numbers that they are given, and say truly what those are."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import sade
from sade import paper
from sade.designs import LABELS
from sade.paper.showing.plots import design_styles

RUN = {"replications": 8, "seed": 0}


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def styles(*designs):
    return design_styles(pd.DataFrame({"design": designs}))


def stored(source):
    return paper.stored_run().query("source == @source")


def legend_of(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def power_figure(results):
    return paper.plot_power(results, results, 0.3, 0.05)


def implied_powers(figure):
    ticks = [line for line in figure.axes[0].lines if line.get_marker() == "|"]
    return [power for line in ticks for power in line.get_xdata()]


def test_a_rule_looks_the_same_in_any_company():
    together = styles(*LABELS)
    for label in LABELS.keys() - {"SADe(m)", "RR(m)"}:  # variants of SADe(50) and RR(50)
        assert styles("mine", label)[label] == together[label]


def test_only_variants_share_a_colour():
    colours = [colour for colour, _ in styles(*LABELS, "mine", "yours").values()]
    assert len(colours) - len(set(colours)) == 2


@pytest.mark.parametrize(
    ("variant", "plain"), [("PS start=0", "PS"), ("PS, no start", "PS"), ("SADe(10)", "SADe(50)")]
)
def test_a_variant_keeps_the_colour_and_changes_the_marker(variant, plain):
    (colour, marker), (plain_colour, plain_marker) = styles(variant, plain).values()
    assert colour == plain_colour
    assert marker != plain_marker


def test_figures_draw_the_tables_numbers():
    results = sade.compare("M1", ["PS", "CR"], [100, 50], **RUN)
    data = paper.Table.of("table1", results).data
    rows = data.query("statistic == 'loss_mean'")
    ours, theirs = paper.plot_lines(data).axes[0].lines[:2]
    assert ours.get_ydata().tolist() == rows.value.tolist()[1::-1]
    assert theirs.get_xydata().tolist() == [[50, 2.19], [100, 0.65]]
    dots = paper.plot_designs(data).axes[0].containers
    assert [dot.lines[0].get_xdata().item() for dot in dots] == rows.value.tolist()[::2]
    points = sum(len(line.get_xdata()) for line in paper.plot_agreement(data).axes[0].lines[:4])
    assert points == len(data)


def test_one_sample_size_has_error_bars():
    results = sade.compare("M1", "CR", 50, **RUN)
    loss = results.query("statistic == 'loss_mean'").iloc[0]
    _, _, (bars,) = paper.plot_lines(results).axes[0].containers[0]
    ends = bars.get_segments()[0][:, 1]
    assert ends == pytest.approx([loss.value - 2 * loss.mcse, loss.value + 2 * loss.mcse])


def test_a_panel_says_what_its_scenario_is():
    titles = [axes.get_title() for axes in paper.plot_lines(stored("table1")).axes]
    assert titles == ["M1: 4 binary covariates", "M2: 4 binary covariates with all interactions"]


@pytest.mark.parametrize("name", ["M1", "UCEC"])
def test_a_users_scenario_is_not_taken_for_the_papers_of_that_name(name):
    results = sade.compare({"normal": 2}, "CR", 50, **RUN).assign(scenario=name)
    for rows in (results, results.drop(columns="patients")):
        assert paper.plot_designs(rows).axes[0].get_title() == name
        figure = power_figure(rows)
        assert figure.axes[0].get_title("left") == name
        assert implied_powers(figure) == pytest.approx([paper.exact_power(50, rows.value[0], 3)])


def test_the_implied_power_follows_each_rows_own_effect_and_level():
    results = sade.compare("M1", "CR", 50, effect=0.8, level=0.01, **RUN)
    loss = results.query("statistic == 'loss_mean'").value.item()
    t, critical = stats.nct(50 - 6, 0.8 * np.sqrt(50 - loss) / 2), stats.norm.ppf(0.995)
    assert implied_powers(power_figure(results)) == pytest.approx(
        [t.sf(critical) + t.cdf(-critical)]
    )


@pytest.mark.parametrize(
    "change",
    [
        {"ratio": "2:1"},
        {"outcome": lambda trial, rng: rng.standard_normal(len(trial))},
        {"analysis": lambda trial: (0.0, 0.5)},
    ],
)
def test_no_power_is_implied_where_the_formula_does_not_hold(change):
    figure = power_figure(sade.compare("M1", "CR", 50, **RUN, **change))
    assert not implied_powers(figure)
    assert len(legend_of(figure)) == 1


def test_the_power_without_an_effect_is_the_type_1_error():
    results = sade.compare("M1", "CR", 50, effect=0, **RUN)
    panel = power_figure(results).axes[0]
    assert panel.get_xlabel() == "Type I error at n = 50"
    assert panel.lines[-1].get_xdata()[0] == pytest.approx(2 * stats.t.sf(1.959964, 50 - 6))
    assert paper.plot_lines(results, "power").axes[0].get_ylabel() == "Type I error"
    own_outcome = results.assign(outcome="mine")
    assert paper.plot_lines(own_outcome, "power").axes[0].get_ylabel() == "Power"


def test_a_users_measure_has_a_title_and_stays_in_view_below_zero():
    measures = {"size_gap": lambda X, arms: arms.mean() - 2}
    results = sade.compare("M1", "CR", 50, measures=measures, **RUN)
    lines = paper.plot_lines(results, "size_gap_mean").axes[0]
    assert (lines.get_ylabel(), lines.get_yscale()) == ("Mean size gap", "linear")
    low, high = paper.plot_designs(results, "size_gap_mean").axes[0].get_xlim()
    assert low < results.query("statistic == 'size_gap_mean'").value.item() < high
    with pytest.raises(ValueError, match="Did you mean 'size_gap_sd'"):
        paper.plot_designs(results, "size_gap")


def test_the_frontier_draws_and_names_each_family():
    costs = pd.DataFrame({"guessed": [0.9, 0.6, 0.5], "final loss": [1, 2, 9]}, ["a", "b", "CR"])
    figure = paper.plot_frontier(costs, {"$mine": ["a", "b"], "coin": ["CR"]})
    drawn = [line.get_xydata().tolist() for line in figure.axes[0].lines]
    assert drawn == [[[0.6, 2], [0.9, 1]], [[0.5, 9]]]
    assert legend_of(figure) == ["$mine", "coin"]


def test_far_ratios_stand_at_the_edge_and_are_given():
    data = stored("table5")
    ratios = paper.plot_agreement(data).axes[1]
    farthest = (data.value / data.published).min()
    assert farthest < ratios.get_xlim()[0] == min(ratios.lines[2].get_xdata())
    assert f"{farthest:.2g}" in ratios.get_xlabel()


def test_a_figures_name_cannot_leave_the_results_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("SADE_OUT", str(tmp_path / "results"))
    for name in ("../../escaped", str(tmp_path / "escaped")):
        with pytest.raises(ValueError, match="escaped"):
            paper.write_figure(name, Figure())
    assert not list(tmp_path.rglob("*.png"))
