"""The paper as it is written: its rules, its stored run, and what the pages say of it."""

import json

import pandas as pd
import pytest

import sade
from sade import paper
from sade.paper import as_written, stored, verify
from sade.paper.locations import STORED
from sade.simulation import KEYS
from sade.simulation.blocks import identity

WRITTEN = stored.read_as_written()


def test_each_rule_follows_the_text():
    rules = {k: sade.design(v) for k, v in as_written.rules(WRITTEN.design.unique()).items()}
    for form in ("SADe*", "SADe(50)", "SADe(m)", "SADe(1)"):
        temperatures, flips, _ = rules[form].schedule(400)
        assert len(temperatures) == rules[form].temperatures
        assert flips[:3].tolist() == [10, 9, 9]
        assert rules[form].forecast == "estimated"
    assert (rules["SADe(1)"].start, rules["SADe(1)"].start_rule) == (10, "block")
    assert {rules[k].start for k in ("PS", "HH", "BSD", "CA-BCD", "DA-BCD", "KER")} == {0}
    assert rules["RR(m)"].freedom == "rank"
    assert WRITTEN.rule.tolist() == [identity(rules[label]) for label in WRITTEN.design]


def test_one_detail_can_be_undone_alone():
    assert as_written.rules(["SADe(m)", "RR(m)"], undone=["the forecast"]) == {
        "SADe(m)": "SADe(m) forecast=estimated",
        "RR(m)": "RR(m)",
    }


def test_a_label_with_parameters_or_another_group_size_is_also_run_as_written():
    rules = as_written.rules(["SADe(1)", "SADe(1) r=0.9", "SADe(20)", "PS bins=2 start=5"])
    assert sade.design(rules["SADe(1) r=0.9"]) == sade.design(rules["SADe(1)"])
    assert sade.design(rules["SADe(20)"]).forecast == "estimated"
    assert sade.design(rules["PS bins=2 start=5"]).start == 5
    with pytest.raises(ValueError, match="Did you mean 'the forecast'"):
        as_written.rules(["CR"], undone=["the forcast"])


def test_the_long_run_has_every_published_value_at_the_papers_length():
    assert len(WRITTEN) == len(paper.published())
    assert not verify.check_verdicts(WRITTEN)
    assert set(WRITTEN.trials) == {5000}
    assert set(WRITTEN.reading) == {"written", "either"}


def test_the_forecast_harms_every_random_set_as_the_pages_say():
    sets = stored.read_covariate_sets(reading="written")
    rankings = paper.covariate_sets.rankings
    assert rankings(sets).loc["SADe(m) forecast=off below RR(m)", "holds"] == 12
    on, off = paper.claims.case_study.paired(sets, "SADe(m)", "SADe(m) forecast=off")
    assert ((on - off).value > 3 * (on - off).error).all()


def test_the_code_still_produces_it_for_50_patients():
    run = json.loads((STORED / "run.json").read_text(encoding="utf-8"))
    digests = verify.read_fingerprints(STORED, "as_written_fingerprints.csv")
    written = stored.set_apart(WRITTEN)
    assert not verify.check_digests(written, digests)
    some = written.query("n == 50 and scenario in ['M2', 'M5', 'N5']")
    assert not verify.check_blocks(stored.simulations_as_written(some, run, 2023), digests, 1)


def test_a_lead_is_over_the_best_rival_of_the_same_kind_and_beyond_three_errors():
    losses = {
        "SADe(1)": [1.0, 1.0, 1.0],
        "KER": [1.16, 1.14, 0.84],
        "CR": [9.0, 9.0, 9.0],
        "RR(50)": [0.1, 0.1, 0.1],
    }
    results = pd.DataFrame(
        ("M5", n, design, "loss_mean", value, 0.03 if design == "SADe(1)" else 0.04)
        for design, values in losses.items()
        for n, value in zip([10, 20, 30], values, strict=True)
    ).set_axis([*KEYS, "statistic", "value", "mcse"], axis=1)
    found = as_written.leads(results)
    assert found.outcome.tolist() == ["leads", "too close to call", "trails"]
    assert found.value.tolist() == pytest.approx([1 / 1.16, 1 / 1.14, 1 / 0.84])


def test_the_settings_with_a_claimed_lead_are_those_of_the_claims():
    claimed = as_written.three_readings().query("claimed and design == 'SADe(1)' and n != 548")
    assert set(zip(claimed.scenario, claimed.n, strict=True)) == set(paper.claims.balance.LED)
