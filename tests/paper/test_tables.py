"""Verdicts, causes and tables."""

import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import sade
from sade import paper
from sade.paper import causes
from sade.paper.locations import output
from sade.paper.showing.report import write_report


@pytest.mark.parametrize(
    ("statistic", "value", "verdict"),
    [
        # The paper has 4.96 (2.99), so the tolerance is 0.005 + 3·√(0.04² + 2.99²/5000) = 0.1796.
        ("loss_mean", 4.96 + 0.179, "agrees"),
        ("loss_mean", 4.96 + 0.180, "close"),
        ("loss_mean", 4.96 * 0.901, "close"),
        ("loss_mean", 4.96 * 0.899, "lower"),
        ("loss_mean", 4.96 * 1.101, "higher"),
        # Its power is 0.14: 0.005 + 3·√(0.04² + 0.14·0.86/5000) = 0.1259.
        ("power", 0.14 + 0.1258, "agrees"),
        ("power", 0.14 + 0.1260, "higher"),
        ("loss_mean", np.nan, ""),
    ],
)
def test_the_verdict_rule(statistic, value, verdict):
    row = {"scenario": "M1", "n": 50, "design": "CR", "statistic": statistic, "value": value}
    results = pd.DataFrame([row | {"mcse": 0.04, "replications": 5000}])
    assert paper.with_verdicts(results, paper.published()).verdict.item() == verdict


def test_bounds_mark_only_values_beyond_rounding_and_error():
    bounds = paper.published().set_index(["scenario", "n", "design", "statistic"]).bound
    assert bounds["M6", 50, "SADe(1)", "mahalanobis_mean"]  # 3.40 against a loss of 3.20
    assert not bounds["M5", 400, "RR(50)", "mahalanobis_mean"]  # 0.02 against 0.02
    assert bounds["M5", 200, "SADe(1)", "estimate_sd"]  # 0.13 against 0.141
    assert not bounds["M5", 100, "SADe(1)", "estimate_sd"]  # 0.19 against 0.2
    assert paper.bound_summary()["values"].tolist() == [12, 11, 19]


def test_an_sd_and_a_value_with_no_published_sd_have_their_own_errors():
    def tolerance(n, design, statistic, value):
        row = {"scenario": "M2", "n": n, "design": design, "statistic": statistic, "value": value}
        results = pd.DataFrame([row | {"mcse": 0.2, "replications": 1250}])
        return paper.with_verdicts(results, paper.published()).tolerance.item()

    # Four times the replications halve an error. The published SD is 4.39, and ours twice that.
    assert tolerance(50, "CR", "loss_sd", 8.78) == pytest.approx(0.005 + 3 * np.hypot(0.2, 0.05))
    assert tolerance(100, "SADe(1) r=0.8", "loss_mean", 3) == pytest.approx(
        0.005 + 3 * np.hypot(0.2, 0.1)
    )


def test_families_count_each_verdict_once():
    rows = [
        ("table1", "SADe(1)", "agrees"),
        ("section6", "SADe(1) r=0.8", "lower"),
        ("table1", "PS", "close"),
        ("table5", "SADe(m)", "higher"),
        ("table7", "CR", "higher"),
        ("table1", "mine", ""),
    ]
    counts = paper.counts_by_family(pd.DataFrame(rows, columns=["source", "design", "verdict"]))
    assert counts.T.to_dict("list") == {
        "SADe(1), imbalance": [1, 0, 1, 0, "50%"],
        "SADe, case study": [0, 0, 0, 1, "0%"],
        "Rivals, imbalance": [0, 1, 0, 0, "100%"],
        "Rivals, power and estimates": [0, 0, 0, 1, "0%"],
        "All SADe": [1, 0, 1, 1, "33%"],
        "All rivals": [0, 1, 0, 1, "50%"],
        "All": [1, 1, 1, 2, "40%"],
    }


def test_causes_go_to_the_right_values():
    explained = causes.explain(paper.stored_run())
    cause = explained.set_index(["scenario", "n", "design", "statistic"]).cause
    assert cause["M1", 50, "SADe(1)", "mahalanobis_mean"] == causes.TRACKS_LOSS
    assert cause["M1", 200, "CR", "power"] == causes.HALF_LEVEL
    assert cause["M5", 200, "SADe(50)", "estimate_sd"] == causes.BELOW_BOUND
    assert cause["M6", 400, "SADe(1)", "mahalanobis_mean"] == causes.UNEXPLAINED  # conditional
    assert cause["M6", 400, "RR(50)", "loss_mean"] == causes.COUNTS_COVARIATES
    assert cause["M7", 100, "RR(50)", "loss_mean"] == causes.UNEXPLAINED  # only a conjecture
    assert (cause == causes.HALF_LEVEL).sum() == 15
    assert causes.AS_FITTED not in set(cause)
    written = causes.explain(paper.stored_run("written")).set_index(cause.index.names).cause
    assert written["M1", 50, "PS", "loss_mean"] == causes.AS_FITTED


def test_exact_power_equals_the_noncentral_t():
    t, critical = stats.nct(100 - 7, 0.3 * np.sqrt(95) / 2), stats.norm.ppf(0.975)
    assert paper.exact_power(100, 5, 6) == pytest.approx(t.sf(critical) + t.cdf(-critical))


def test_only_the_papers_own_cells_get_a_published_value():
    results = sade.compare("M1", ["PS", "PS start=0"], [50, 60], replications=8, seed=0)
    data = paper.Table.of("table1", results).data
    assert (data.published.notna() == ((data.design == "PS") & (data.n == 50))).all()
    assert paper.Table.of("table6", results, comparable=False).data.published.isna().all()


@pytest.mark.parametrize(
    ("source", "scenario", "designs", "changes"),
    [
        ("table1", "M1", {"PS": "CR"}, {}),
        ("table1", "M1", "CR", {"ratio": (2, 1)}),
        ("table6", "M1", "CR", {"level": 0.1}),
        ("table6", "M1", "CR", {"outcome": lambda trial, rng: rng.normal(size=50)}),
        ("table6", "M1", "CR", {"analysis": lambda trial: (0.0, 0.5)}),
        ("table6", "M1", "CR", {"effect": 0.5}),
    ],
)
def test_a_label_with_another_meaning_gets_no_published_value(source, scenario, designs, changes):
    results = sade.compare(scenario, designs, 50, replications=8, seed=0, **changes)
    assert paper.Table.of(source, results).data.published.isna().all()


def test_a_table_records_its_rules_and_patients():
    results = sade.compare("M1", ["PS", {"CR": "PS p=0.9"}], 50, replications=8, seed=0)
    data = paper.Table.of("table1", results).data.groupby("design").first()
    assert data.rule["CR"] == "PocockSimon(start=30, p=0.9)"
    assert set(data.patients) == {"Scenario(binary=4)"}
    assert list(data.published.dropna().index) == ["PS"]


@pytest.mark.parametrize(("imputation_seed", "is_compared"), [(0, True), (1, False)])
def test_the_case_study_is_compared_only_on_our_patients(ucec, imputation_seed, is_compared):
    cohort = paper.load_cohort(imputation_seed=imputation_seed)
    results = sade.compare(cohort, "CR", 548, replications=8, seed=0)
    assert paper.Table.of("table5", results).data.published.notna().any() == is_compared


def test_a_users_names_stay_text():
    name = r"=<b>50%_\x"
    table = paper.Table.of(
        "table1", sade.compare("M1", {name: "CR"}, 50, replications=8, seed=0)
    ).save()
    assert "&lt;b&gt;" in table._repr_html_()
    assert r"50\%\_\textbackslash{}x" in output("tables", "table1.tex").read_text(encoding="utf-8")
    assert set(pd.read_csv(output("tables", "table1.csv")).design) == {f"'{name}"}


def test_a_claims_status_follows_its_checks():
    claims = paper.Claims()
    for checks in ([True, True], [True, False], False):
        claims.test("here", f"claim {checks}", checks, "evidence")
    assert claims.save().status.tolist() == ["holds", "holds in part", "does not hold"]


def test_a_table_has_two_lines_to_a_rule_and_marks_only_what_differs():
    rows = paper.stored_run().query("source == 'table3'")
    table = paper.Table("table3", rows)
    assert table.layout().shape == (2 * 18, 8)
    body = table._repr_html_().split("<tbody>")[1].split("</tbody>")[0]
    for verdict, sign in {"lower": "▼", "higher": "▲", "close": "≈"}.items():
        assert body.count(sign) == (rows.verdict == verdict).sum()
    assert body.count("background:rgba") == (rows.verdict != "agrees").sum()
    assert body.count("Monte Carlo error") == len(rows)


def test_too_few_estimable_trials_are_said_so():
    results = sade.compare("M4", "CR", [50, 20], replications=64, seed=0)
    table = paper.Table.of("table6", results)
    for shown in (
        repr(table),
        table._repr_html_(),
        table.latex(),
        repr(paper.pivot(results, "n", "statistic")),
    ):
        assert not re.search(r"\b(nan|inf)\b", shown, re.IGNORECASE)
        assert "n/e" in shown or "not estimable" in shown
    assert "§" in table.layout().to_string()


def test_provenance_travels_with_a_table_and_an_existing_report_follows(tmp_path, monkeypatch):
    monkeypatch.delenv("SADE_OUT")
    monkeypatch.chdir(tmp_path)
    for seed in (11, 12):
        paper.Table.of("table1", sade.compare("M1", "CR", 50, replications=8, seed=seed)).save()
        paper.save_figure("table1", Figure())
        if seed == 11:
            page = write_report(tmp_path / "results")
            assert "8 replications, seed 11" in page.read_text(encoding="utf-8")
    assert "8 replications, seed 12" in page.read_text(encoding="utf-8")
    monkeypatch.setenv("SADE_RUN_TICKET", "ticket")
    page.write_text("left to the runner")
    paper.update_report()
    assert page.read_text() == "left to the runner"
    saved = pd.read_csv("results/tables/table1.csv")
    assert set(saved.seed) == {12}
    assert f"sade {sade.__version__}" in saved.software[0]


def test_a_results_folder_of_version_1_still_gets_its_report(tmp_path):
    old = Path(__file__).parents[1] / "released" / "stored"
    shutil.copytree(old, tmp_path / "tables")
    shutil.copytree(old, tmp_path / "findings")
    page = write_report(tmp_path).read_text(encoding="utf-8")
    assert "an earlier sade" in page
    assert "It is beaten in M4 at n = 100 (DA-BCD)" in page  # its own record of a claim
