"""The scripts among the recipes run exactly as they are printed."""

import re

import matplotlib.pyplot as plt
import pandas as pd
import pytest

from sade.paper.locations import DATA, ROOT

RECIPES = (ROOT / "docs" / "recipes.md").read_text(encoding="utf-8")
_, STUDY, OWN_PATIENTS = re.findall(r"```python\n(.*?)```", RECIPES, re.DOTALL)
pytestmark = pytest.mark.filterwarnings("ignore:.*non-interactive")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("SADE_OUT")
    yield tmp_path
    plt.close("all")


def test_the_worked_study_ends_with_a_table_a_vector_figure_and_quantiles(folder):
    exec(STUDY, script := {})
    table = pd.read_csv("results/tables/my_study.csv").query("statistic == 'loss_mean'")
    assert len(table) == 16
    assert set(table["reading"]) == {"written", "either"}
    assert (folder / "results/figures/my_study.pdf").read_bytes().startswith(b"%PDF")
    in_table = table[table["scenario"] == script["heavy"].name]["value"]
    assert pd.DataFrame(script["losses"]).mean().tolist() == pytest.approx(in_table.tolist())


def test_table_5_is_made_from_a_file_with_missing_values(folder):
    roster = pd.read_csv(DATA / "roster.csv")
    roster.loc[[3, 9], "bmi"] = roster.loc[[5], "site"] = None
    (folder / "data").mkdir()
    roster.to_csv("data/roster.csv", index=False)
    exec(OWN_PATIENTS, script := {})
    assert pd.read_csv("results/tables/my_patients.csv")["value"].notna().all()
    first, second = script["sade"].simulated_trials(
        script["population"], "CR", 60, replications=2, seed=1
    )
    assert list(first["age"]) != list(second["age"])
    assert sorted(first["age"]) == sorted(roster["age"])
