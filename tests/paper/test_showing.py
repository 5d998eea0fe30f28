"""What a table's legend says."""

import sade
from sade import paper


def test_the_legend_explains_only_what_its_table_shows():
    table = paper.Table.stored("table4")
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
    table = paper.Table.stored("table4")
    for text in (repr(table), table._repr_html_()):
        assert text.rindex("17.63") < text.index("5,000 replications")
