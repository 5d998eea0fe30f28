"""A user's own run is judged: against the stored run, and by the paper's claims."""

import json
import re
import shutil

import numpy as np
import pandas as pd
import pytest

import sade
from sade import paper
from sade.paper import claims, saving
from sade.paper.claims import balance, method
from sade.paper.claims.judging import with_status_here
from sade.paper.claims.own_run import OwnResults, agreement
from sade.paper.locations import STORED
from sade.paper.showing.report import write_report

STORED_RUN = paper.stored_run()
TABLE_4 = STORED_RUN[STORED_RUN.source == "table4"]
JUDGED = pd.read_csv(STORED / "claims.csv")


def run_with(folder, table, changed=None):
    """Each claim's result on a run that made only this table."""
    for kind in ("tables", "runs"):
        (folder / kind).mkdir(exist_ok=True)
    source = table.source.iloc[0]
    table.to_csv(folder / "tables" / f"{source}.csv", index=False)
    (folder / "runs" / f"{source}.json").write_text(json.dumps({"changed": changed or {}}))
    return with_status_here(JUDGED, claims.CLAIMS, OwnResults(folder)).set_index("name")


def spoiled(table):
    return table.assign(value=table.value.mask(table.design == "SADe*", 1000 * table.value))


def test_only_claims_whose_tables_were_run_get_a_status(tmp_path):
    judged = run_with(tmp_path, TABLE_4)
    formulas = {"variance_of_difference", "trace_and_determinant"}  # which need no table
    assert set(judged.index[judged.status_here != ""]) == {"best_fixed", "hundredfold", *formulas}
    assert judged.status_here["best_fixed"] == "holds"
    assert "Table 3" in judged.note_here["best_in_groups"]
    assert "verification" in judged.note_here["unpredictable"]


def test_a_spoiled_table_changes_the_status_here_and_not_the_stored_one(tmp_path):
    run_with(tmp_path, spoiled(TABLE_4))
    judged = claims.judge([balance.best_fixed], claims.Results(64, 0), here=tmp_path).data
    assert judged.loc[0, ["status", "status_here", "note_here"]].tolist() == [
        "holds",
        "does not hold",
        "",
    ]


@pytest.mark.parametrize(
    ("table", "changed", "status"),
    [
        (TABLE_4, {"designs": ["SADe*", "RR*", "CR"], "imputation_seed": 0}, "holds"),
        (TABLE_4[TABLE_4.n < 400], {}, ""),
        (TABLE_4.assign(published=np.nan), {}, ""),
        (TABLE_4.replace({"SADe*": "SADe* r=0.8"}), {}, ""),
        (TABLE_4, {"designs": {"SADe*": "Tabu", "RR*": "CR"}}, ""),
        (TABLE_4, {"imputation_seed": 3}, ""),
    ],
)
def test_a_table_with_changed_settings_gives_no_status(tmp_path, table, changed, status):
    assert run_with(tmp_path, table, changed).status_here["best_fixed"] == status


def test_the_case_study_is_judged_on_the_runs_own_sets_unless_they_were_changed(tmp_path):
    table = STORED_RUN[STORED_RUN.source == "table5"]
    assert run_with(tmp_path, table).status_here["case_study_order"] == ""
    (tmp_path / "findings").mkdir()
    shutil.copy(STORED / "covariate_sets.csv", tmp_path / "findings")
    assert run_with(tmp_path, table).status_here["case_study_order"] == "holds in part"
    assert run_with(tmp_path, table, {"imputation_seed": 1}).status_here["case_study_order"] == ""


def test_a_run_that_is_too_short_says_so(tmp_path):
    judged = run_with(tmp_path, TABLE_4.assign(replications=8))
    assert judged.status_here["best_fixed"] == "inconclusive"
    assert judged.note_here["best_fixed"] == "This run is too short to decide this claim."
    assert judged.note_here["trace_and_determinant"] == ""  # no length would decide it
    noisy = TABLE_4.assign(mcse=TABLE_4.mcse.mask(TABLE_4.n == 50, 100))
    assert "decide 4 of the 16 comparisons" in run_with(tmp_path, noisy).note_here["best_fixed"]


def test_the_stored_findings_follow_from_the_stored_files(tmp_path):
    for kind in ("tables", "findings"):
        shutil.copytree(STORED, tmp_path / kind)
    for name, tests in (("claims", claims.CLAIMS), ("observations", claims.OBSERVATIONS)):
        both = with_status_here(pd.read_csv(STORED / f"{name}.csv"), tests, OwnResults(tmp_path))
        assert both.claim.tolist() == [claim.text for claim in tests]
        testable = both[both.status != "not testable"]
        assert testable.status_here.tolist() == testable.status.tolist()
        assert testable.evidence_here.tolist() == testable.evidence.tolist()


def test_the_words_of_the_summary_fit_the_stored_findings():
    found = JUDGED.set_index("name")
    assert found["checks passed"]["lowest_loss"] == "24 of 25"
    assert "under M2 at n = 400." in found.evidence["lowest_loss"]
    assert set(found.status[["best_in_groups", "best_fixed"]]) == {"holds"}
    assert found.status["case_study_gain"] in ("inconclusive", "not testable")
    assert found.evidence["highest_power"].endswith("more than Monte Carlo error in none.")
    assert found.index[found.status == "does not hold"].tolist() == ["unpredictable"]
    differing = STORED_RUN[STORED_RUN.verdict.isin(["lower", "higher"])]
    assert differing.query("source == 'table5'").statistic.str.endswith("_sd").all()
    shares = re.search(r"right for ([\d.]+) to ([\d.]+)%", found.evidence["unpredictable"])
    assert 57 < float(shares[1]) <= float(shares[2]) < 63  # "about three in five"


def test_experiments_are_saved_and_judged_again_without_the_stored_tables(tmp_path, monkeypatch):
    monkeypatch.setenv("SADE_OUT", str(tmp_path))
    results = claims.Results(32, seed=5)
    method.unpredictable.test(results)
    balance.best_fixed.test(results)
    experiments = results.experiments()
    assert set(experiments.statistic) == {"guessed@100", "guessed_so_far@100"}
    paper.save_csv(experiments, "findings", "experiments")
    judged = claims.judge([method.unpredictable, balance.best_fixed], results, here=tmp_path).data
    assert judged.status_here.tolist() == ["does not hold", ""]


def one_value(gap, seed, replications=1250, mcse=0.0, copies=1):
    """Whether a value at this distance from a stored one, whose error is 1, is at odds with it."""
    row = {"source": "table1", "scenario": "M1", "design": "CR", "statistic": "loss_mean"}
    stored = pd.DataFrame(row | {"n": range(copies), "value": 100.0, "mcse": 1.0})
    stored = stored.assign(replications=5000, seed=2023)
    own = stored.assign(value=100 + gap, mcse=mcse, replications=replications, seed=seed)
    return len(agreement(own, stored).at_odds) > 0


@pytest.mark.parametrize(
    ("more", "limit"),
    [
        ({"seed": 5}, 2.576 * 5**0.5),  # errors of 2 and 1
        ({"seed": 5, "mcse": 4.0}, 2.576 * 2 * 5**0.5),  # the larger spread counts
        ({"seed": 5, "copies": 100}, 3.891 * 5**0.5),
        ({"seed": 2023}, 2.576 * 3**0.5),
        ({"seed": 2023, "replications": 20_000}, 2.576 * 0.75**0.5),
        ({"seed": 2023, "replications": 5000}, 1e-4),  # the very same trials
    ],
)
def test_the_limit_allows_for_many_values_and_a_shared_seed(more, limit):
    outcomes = [one_value(factor * limit, **more) for factor in (-1.01, -0.99, 0.99, 1.01)]
    assert outcomes == [True, False, False, True]


@pytest.mark.parametrize("seed", [2023, 5])
def test_gaps_from_the_stored_run_are_as_large_as_their_errors_say(seed):
    results = sade.compare(["M1", "M3"], ["PS", "CR"], [50, 100], replications=1024, seed=seed)
    found = agreement(paper.Table.of("table1", results).data, STORED_RUN)
    z = (found.values.value - found.values.value_stored) / found.values.error
    assert (len(z), len(found.at_odds)) == (32, 0)
    assert 0.5 < np.sqrt(np.mean(z**2)) < 1.5


def test_the_report_opens_with_the_runs_own_figures(tmp_path):
    def opening():
        page = write_report(tmp_path).read_text(encoding="utf-8")
        return " ".join(page.split("<body>")[1].split("Summary of our stored run")[0].split())

    assert "made none of the paper's tables" in opening()
    own = spoiled(TABLE_4).assign(seed=5, verdict="higher")
    run_with(tmp_path, own.assign(replications=own.replications.mask(own.n == 50, 31)))
    text = opening()
    assert "0 agree with the paper" in text
    assert "No. Of the 96 values that both runs have, 48 differ" in text
    assert "too short to compare 32 of its values" in text
    assert "does not hold" in text
    assert sorted(path.name for path in tmp_path.iterdir()) == ["report.html", "runs", "tables"]


def test_a_failed_write_leaves_the_earlier_file(tmp_path):
    saving.write_whole(tmp_path / "page", "earlier")
    with pytest.raises(UnicodeError):
        saving.write_whole(tmp_path / "page", "\ud800")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]
