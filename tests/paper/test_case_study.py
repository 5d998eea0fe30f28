import itertools
import json

import numpy as np
import pandas as pd
import pytest

import sade
from sade import paper
from sade.paper import case_study, covariate_sets
from sade.simulation import summarise


def test_a_named_file_must_be_the_real_one(tmp_path):
    (tmp_path / "other.txt").write_text("not it")
    for name, message in [("other.txt", "sha256 differs"), ("absent.txt", "does not exist")]:
        with pytest.raises(ValueError, match=f"{message}.*correct the path"):
            paper.load_cohort(str(tmp_path / name))


def test_the_real_cohort_has_the_rank_and_aggregates_on_record(ucec):
    cohort = paper.load_cohort()
    assert (cohort.name, cohort.model.basis(cohort.values).shape) == ("UCEC", (29, 548))
    summary = json.loads((paper.DATA / "ucec_summary.json").read_text())
    patients = case_study.read_patients(ucec)
    moments = patients[list(case_study.CONTINUOUS)].agg(["mean", "std"]).round(2).to_dict()
    counts = {name: patients[name].value_counts().to_dict() for name in case_study.CATEGORICAL}
    assert summary == {"patients": len(patients), "continuous": moments, "categorical": counts}


def test_without_the_file_every_output_says_synthetic(empty_cache, monkeypatch):
    monkeypatch.delenv("SADE_UCEC", raising=False)
    results = sade.compare(paper.load_cohort(), "CR", 548, replications=8, seed=0)
    table = paper.Table.of("table5", results)
    assert set(table.data.scenario) == {"UCEC-synthetic"}
    assert table.data.published.isna().all()
    title = paper.plot_designs(table.data).axes[0].get_title()
    for shown in (repr(table), table._repr_html_(), table.latex(), table.data.to_csv(), title):
        assert "UCEC-synthetic" in shown
        assert "sade download" in shown


def test_the_synthetic_cohort_has_the_default_covariates_and_no_others(empty_cache, monkeypatch):
    monkeypatch.delenv("SADE_UCEC", raising=False)
    model = paper.load_cohort().model
    assert model.names == case_study.NAMED_SETS["default"]
    assert (model.continuous.sum(), sum(model.levels)) == (2, 38)
    with pytest.raises(ValueError, match="need the real patients"):
        paper.load_cohort(covariates="earlier")


@pytest.mark.parametrize(
    ("covariates", "message"),
    [
        ("earler", "Did you mean 'earlier'"),
        (["rase"], "Did you mean 'race'"),
        ([], "list of"),
        (3, "list of"),
    ],
)
def test_unknown_covariates_are_refused(covariates, message):
    with pytest.raises(ValueError, match=message):
        paper.load_cohort(covariates=covariates)


def test_other_covariates_give_a_table_that_is_not_taken_for_the_stored_one(ucec):
    reordered = paper.load_cohort(covariates=case_study.NAMED_SETS["default"][::-1])
    assert (reordered.name, repr(reordered)) == ("UCEC", repr(paper.load_cohort()))
    assert paper.load_cohort(covariates=["race", "age_at_diagnosis"]).name == "UCEC-other"

    earlier = paper.load_cohort(covariates="earlier")
    table = covariate_sets.table_of(sade.compare(earlier, "CR", 548, replications=8, seed=0))
    assert set(table.data.scenario) == {"UCEC-other"}
    assert table.data.published.isna().all()
    assert "stored run" not in repr(paper.what_reproduced(table))


@pytest.fixture(scope="module")
def ranked(real_ucec):
    return covariate_sets.ranked_sets(real_ucec) if real_ucec else pytest.skip("needs the file")


def test_the_default_set_is_the_first_that_the_rule_picks(ranked):
    assert ranked.covariates[0] == case_study.NAMED_SETS["default"]
    assert (len(ranked), ranked.leading.sum()) == (56, 11)  # as the docs say


def test_the_sets_meet_each_condition_and_are_in_order(ranked, ucec):
    patients = case_study.read_patients(ucec, covariate_sets.CONTINUOUS, covariate_sets.CATEGORICAL)
    for names, missing in zip(ranked.covariates, ranked.missing, strict=True):
        own = patients[list(names)]
        categorical = own.select_dtypes(exclude="number")
        assert (len(names), categorical.shape[1], categorical.nunique().sum()) == (11, 9, 38)
        assert {"clinical_stage", "neoplasm_histologic_grade"} <= set(names)
        assert not {"tumor_status", "vital_status"} & set(names)
        assert own.isna().to_numpy().sum() == missing
    assert ranked.sd.between(6.10, 6.50).all()
    keys = list(zip(ranked.missing, (ranked.sd - 6.30).abs(), strict=True))
    assert keys == sorted(keys)


def test_the_exact_mean_and_sd_under_cr_are_those_of_every_allocation():
    table = pd.DataFrame({"age": [3.0, 1, 4, 1, 5, 9, 2, 6], "site": list("aabbbaac")})
    losses = [sade.loss(table, arms) for arms in itertools.product([0, 1], repeat=8)]
    exact = covariate_sets.loss_under_cr(sade.Cohort(table))
    assert exact == pytest.approx((np.mean(losses), np.std(losses)))


def test_the_sets_are_compared_leading_ones_first(ranked, ucec, monkeypatch):
    monkeypatch.setattr(covariate_sets, "ranked_sets", lambda *_: ranked)
    ran = {}

    def spy(cells, replications):
        ran.update(cells)
        return summarise(dict(list(cells.items())[:1]), replications)

    with monkeypatch.context() as patch:
        patch.setattr(covariate_sets, "summarise", spy)
        covariate_sets.compare_sets(ucec, 11, "CR", replications=2, seed=0)
    cohorts = [cell.scenario for cell in ran.values()]
    assert repr(cohorts[0]) == repr(paper.load_cohort())
    assert len({cohort.model.names[2:] for cohort in cohorts}) == 11
    assert {covariate_sets.loss_under_cr(cohort)[0] for cohort in cohorts} == {29}

    quick = {"SADe(1)": "CR", "RR(m)": "CR"}
    found = covariate_sets.compare_sets(ucec, 2, quick, replications=2, seed=0, sets_for_sade1=1)
    assert covariate_sets.ranges(found).sets.to_dict() == {
        "SADe(1)": 1,
        "RR(m)": 2,
        "RR(m) freedom=40": 2,
        "RR(m) freedom=rank": 2,
        "RR(m) limit=1": 2,
        "RR(m) freedom=40 limit=1": 2,
        "RR(m) freedom=rank limit=1": 2,
    }
    assert set(found.sets_that_fit) == {56}
    assert set(found.sets_needed) == {11}
    assert found.rule[found.design == "RR(m)"].tolist() == ["CompleteRandomization()"] * 4
    assert set(found.imputation_seed) == {0}
    assert set(found.statistic) == {"loss_mean", "mahalanobis_mean"}


def test_random_sets_differ_and_hold_the_rival_to_the_papers_draws(ucec):
    run = {"replications": 2, "seed": 0, "reading": "written", "at_random": True}
    found = covariate_sets.compare_sets(ucec, 2, "RR(m)", **run)
    first, second = (set(names.split()) for names in found.covariates.unique())
    assert len(first) == len(second) == 11
    assert first & second >= {*covariate_sets.SEVERITY, "age_at_diagnosis"}
    assert not (first | second) & set(covariate_sets.FOLLOW_UP)
    assert set(found.reading) == {"written"}
    draws = found.groupby("design").draws.max()
    assert draws["RR(m) limit=1"] <= 2010 < draws["RR(m)"]
