"""The playground's own cells, run in this process with few trials."""

import warnings

import nbformat
import pytest

import sade
from sade.paper.locations import DATA, NOTEBOOKS

NOTEBOOK = nbformat.read(NOTEBOOKS / "playground.ipynb", 4)
PARAMETERS, *CELLS = (cell for cell in NOTEBOOK.cells if cell.cell_type == "code")
ROSTER = {"table_file": str(DATA / "roster.csv"), "table_covariates": ["age", "sex"]}


def played(until, **changes):
    """The notebook's variables once it has computed `until`. Its drawing is skipped."""
    variables = {}
    exec(PARAMETERS.source, variables)
    variables |= changes
    for cell in CELLS:
        if "write_figure" not in cell.source:
            exec(cell.source, variables)
        if until in variables:
            return variables
    raise AssertionError(f"the playground has no {until}")


def heads(past, arms, new):
    return 0.9


def tails(past, arms, new):
    return 0.1


@pytest.mark.parametrize(
    ("designs", "expected"),
    [
        ("[CR, {Mine: PS bins=3}]", {"CR": "CR", "Mine": "PS bins=3"}),
        ({"Mine": "SADe(m)"}, {"Mine": "SADe(5)"}),
        (
            [sade.Rule(heads), sade.Rule(tails)],
            {"heads": sade.Rule(heads), "tails": sade.Rule(tails)},
        ),
    ],
)
def test_it_takes_the_designs_that_a_table_takes(designs, expected):
    group_size = 5 if "(m)" in str(designs) else 10
    rules = played("rules", designs=designs, group_size=group_size)["rules"]
    for name, rule in expected.items():
        assert rules[name] == sade.design(rule)


def test_a_rule_that_cannot_allocate_the_trial_is_left_out_under_its_name(capsys):
    rules = played("rules", designs=["CR", {"Mine": "KER"}], ratio="2:1")["rules"]
    assert "CR" in rules
    assert "Mine" not in rules
    assert "Left out Mine" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("changes", "ignored"),
    [
        ({"table_covariates": ["age"]}, "table_covariates"),
        ({"table_categorical": ["site"]}, "table_categorical"),
        (ROSTER | {"drift": 2}, "drift"),
        ({"event_rate": 0.1}, "event_rate"),
        ({"covariate_effect": 2}, "covariate_effect"),
        ({"powers": 2, "normal": 0, "skewed": 0}, "powers"),
        ({"group_size": 20, "designs": "CR"}, "group_size"),
    ],
)
def test_a_parameter_that_is_ignored_gets_a_notice(changes, ignored):
    with pytest.warns(UserWarning, match=ignored):
        played("scenario", **changes)


def test_parameters_that_are_used_get_no_notice_and_reach_the_scenario():
    changes = {"binary": 2, "prevalence": 0.1, "powers": 2, "outcome": "binary", "event_rate": 0.1}
    with warnings.catch_warnings(record=True) as notices:
        scenario = played("scenario", **changes)["scenario"]
    assert not notices
    assert (scenario.binary, scenario.prevalence, scenario.powers) == (2, 0.1, 2)


def test_sizes_too_far_apart_for_a_curve_give_a_range_and_no_number():
    changes = {"ratio": "2:1", "n": 40, "sample_sizes": [800], "designs": "CR", "replications": 32}
    variables = played("on_the_curve", **changes)
    assert variables["needed"]["patients needed"]["CR"].startswith("between 40 and 800")
    assert variables["on_the_curve"].empty


def test_a_file_with_a_missing_value_names_the_parameter_that_allows_it(tmp_path):
    file = tmp_path / "patients.csv"
    file.write_text("age,sex\n" + "".join(f"{k + 40},{'fm'[k % 2]}\n" for k in range(20)) + ",f\n")
    own = ROSTER | {"table_file": str(file)}
    with pytest.raises(ValueError, match="set table_missing to impute"):
        played("scenario", **own)
    with pytest.warns(UserWarning, match="ignored"):
        assert len(played("scenario", **own, table_missing="impute")["scenario"].values) == 21
