"""How rules and scenarios are named and drawn."""

import itertools

import matplotlib.pyplot as plt
import pandas as pd
import pytest

import sade
from sade import paper
from sade.designs import LABELS
from sade.paper.showing.plots import design_styles


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def styles(*designs):
    return design_styles(pd.DataFrame({"design": designs}))


def stored(source):
    return paper.Table(source, paper.stored_run().query("source == @source"))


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


def test_a_panel_says_what_its_scenario_is():
    titles = [axes.get_title() for axes in paper.plot_lines(stored("table1").data).axes]
    assert titles == ["M1: 4 binary covariates", "M2: 4 binary covariates with all interactions"]


def test_crowded_points_get_labels_that_do_not_overlap():
    names = ["CR", "PS start=0", "HH start=0", "BSD start=0", "$mine$", "SADe(1)"]
    costs = pd.DataFrame({"guessed": [0.5] * 5 + [0.9], "final loss": [10] * 5 + [1]}, names)
    figure = paper.plot_frontier(costs, {name: [name] for name in names})
    figure.draw_without_rendering()
    texts = figure.axes[0].texts
    assert [text.get_text() for text in texts] == names
    for one, other in itertools.combinations(texts, 2):
        assert not one.get_window_extent().overlaps(other.get_window_extent())


def test_far_ratios_stand_at_the_edge_and_are_given():
    data = stored("table5").data
    ratios = paper.plot_agreement(data).axes[1]
    farthest = (data.value / data.published).min()
    assert farthest < ratios.get_xlim()[0] == min(ratios.lines[2].get_xdata())
    assert f"{farthest:.2g}" in ratios.get_xlabel()


def test_the_legend_explains_only_what_its_table_shows():
    table = stored("table4")
    for shown in ("RR* is", "N40 has 40 normal", "▲"):
        assert shown in table.legend()
        assert shown not in table.legend(key=False)
    for absent in ("Pocock", "M1", "†", "§"):
        assert absent not in table.legend()


def test_the_legend_does_not_spell_out_a_label_that_was_given_to_another_rule():
    results = sade.compare("M1", {"PS": "CR", "HH p=1": "HH p=1"}, 10, replications=2, seed=0)
    legend = paper.Table.of("table1", results).legend()
    assert "Pocock" not in legend
    assert "Hu and Hu" in legend


def test_the_legend_comes_under_the_table():
    table = stored("table4")
    for text in (repr(table), table._repr_html_(), table.latex()):
        assert text.rindex("17.63") < text.index("5,000 replications")
