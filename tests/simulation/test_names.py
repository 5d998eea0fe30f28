import numpy as np
import pandas as pd
import pytest

import sade
from sade.simulation import grid
from sade.simulation.comparison import named_designs

CELL = """
def efron(past, arms, new):
    return CHANCE

designs = [*designs, {"Efron": sade.Rule(efron, start=30)}, sade.Rule(efron)]
designs = [*designs, {"Fair": sade.Rule(lambda past, arms, new: 0.5)}]
"""


def coin(chance):
    def toss(past, arms, new):
        return chance

    return sade.Rule(toss)


def scenario_names(*scenarios):
    return [name for name, _, _ in grid(scenarios, "CR", 20, seed=1)]


def test_a_cell_that_adds_rules_can_run_again_and_its_last_version_counts():
    notebook = {"sade": sade, "designs": ["CR"]}
    for chance in ("0.5", "0.5", "0.7"):
        exec(CELL.replace("CHANCE", chance), notebook)
        rules = named_designs(notebook["designs"])
        assert list(rules) == ["CR", "Efron", "efron", "Fair"]
        assert rules["Efron"].probability(0, 0, 0) == float(chance)


def test_rules_whose_functions_share_a_name_all_run():
    rules = [sade.Rule(lambda *_: 0.0), sade.Rule(lambda *_: 0.5), coin(0.5), coin(1.0)]
    results = sade.compare("M1", rules, 20, replications=8, seed=1)
    losses = results.query("statistic == 'loss_mean'").set_index("design")["value"]
    is_one_armed = {"<lambda>": True, "<lambda> 2": False, "toss": False, "toss 2": True}
    assert (losses > 19).to_dict() == is_one_armed


@pytest.mark.parametrize(
    "rules",
    [
        ("PS", "CR"),
        (coin(0.5), coin(0.6)),
        (coin(0.5), sade.design(coin(0.5), start=30)),
        (sade.Rule(lambda *_: 0.5), sade.Rule(lambda *_: 0.6)),
        (coin(0.5), sade.Rule(scenario_names)),
    ],
)
def test_different_rules_with_one_name_are_refused(rules):
    with pytest.raises(ValueError, match="same name, Mine"):
        named_designs([{"Mine": rule} for rule in rules])


def test_two_rules_from_the_branches_of_one_factory_both_run():
    def either(is_fair):
        def rule(*_):
            return 0.5

        if not is_fair:

            def rule(*_):
                return 0.9

        return sade.Rule(rule)

    assert list(named_designs([either(True), either(False)])) == ["rule", "rule 2"]


def test_populations_that_differ_only_in_later_patients_cannot_share_a_name():
    def shifted(shift):
        def patients(n, rng):
            return pd.DataFrame({"x": rng.normal(size=n) + shift * (np.arange(n) >= 15)})

        return sade.Population(patients)

    level = shifted(0)
    assert scenario_names(level, level) == ["patients"]
    with pytest.raises(ValueError, match="same name, patients"):
        scenario_names(level, shifted(5))


def test_scenarios_have_short_names_of_their_own():
    sites = [{"normal": 2, "factors": [p]} for p in ([1 / 12] * 12, [1 / 13] * 11 + [2 / 13])]
    equal, unequal = scenario_names(*sites)
    assert equal != unequal
    assert equal[:-7] == unequal[:-7] == "Scenario(normal=2, factors=12 levels)"
    named = ["M1", {"binary": 3, "name": "M1"}, "{binary: 2, name: Two}", {"binary": 1}]
    assert scenario_names(*named) == ["M1", "M1 (own)", "Two", "Scenario(binary=1)"]
    with pytest.raises(ValueError, match="same name, A"):
        scenario_names({"binary": 3, "name": "A"}, {"binary": 2, "name": "A"})


@pytest.mark.parametrize("kind", [pd.Series, pd.Index, pd.array, np.array])
def test_lists_may_come_from_pandas_and_numpy(kind):
    lists = ["M1"], ["CR", "PS"], [20, 30]
    expected = sade.compare(*lists, replications=4, seed=5)
    found = sade.compare(*map(kind, lists), replications=np.int64(4), seed=np.int64(5))
    pd.testing.assert_frame_equal(found, expected)


@pytest.mark.parametrize("source", ["def rule(*_): return P", "rule = lambda *_, p=P: p"])
def test_look_alike_functions_from_two_modules_or_cells_both_run(source):
    homes = [{"__name__": name if "def" in source else "cell", "P": 0.5} for name in "ab"]
    for home in homes:
        exec(source, home)
    assert len(named_designs([sade.Rule(home["rule"]) for home in homes])) == 2
