from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import reference
from scipy import stats

import sade
from sade.designs import LABELS

CARAT = pd.read_csv(Path(__file__).parent / "carat_results.csv")


def quick(label):
    return sade.design(label, **{"Tabu": {"effort": 0.001}}.get(label, {}))


@pytest.mark.parametrize(
    "row", list(CARAT.itertuples()), ids=lambda r: f"{r.design}-{r.binary}-{r.n}"
)
def test_rules_agree_with_carat(row):
    weights = {"weights": [1 / (row.binary + 2)] * 3} if row.design == "HH" else {}
    design = sade.design(row.design, start=0, **weights)
    ours = sade.compare({"binary": row.binary}, design, row.n, replications=2000, seed=0)
    for statistic in ours.query("statistic in ['loss_mean', 'loss_sd']").itertuples():
        # carat's figures have the same number of replications, and so the same error.
        assert (
            abs(statistic.value - getattr(row, statistic.statistic)) < 4 * 2**0.5 * statistic.mcse
        )


@pytest.mark.parametrize(
    ("label", "scenario", "rule"),
    [
        ("PS", "M3", reference.squared_imbalance((0, 0, 1), 0.75)),
        ("HH", "M1", reference.squared_imbalance((0, 1 / 2, 1 / 8), 0.85)),
        ("BSD", "M1", reference.in_stratum(lambda gap: 0.5 * (gap < 3))),
        ("BSD barrier=exact", "M1", reference.in_stratum(lambda gap: 0.5 * (gap != 3))),
        ("CA-BCD", "M1", reference.in_stratum(lambda gap: 1 / (gap**2 + 1))),
        ("DA-BCD", "M4", reference.atkinson),
        ("DA-BCD", "M2", reference.atkinson),
        ("DA-BCD", "M6", reference.atkinson),
        ("KER", "M7", reference.kernel_density(binary=4)),
    ],
)
def test_compiled_rules_equal_their_definitions_patient_by_patient(label, scenario, rule):
    trials = reference.block(sade.scenario(scenario), 6, 90)
    ours = sade.design(label).allocate(trials, np.random.default_rng(1))
    assert (ours == sade.Rule(rule, start=30).allocate(trials, np.random.default_rng(1))).all()


def test_categorical_rules_take_many_levels_and_refuse_continuous_covariates():
    scenario = sade.Scenario(factors=[[0.2] * 5, [0.5, 0.3, 0.2]])
    trials = reference.block(scenario, 4, 80)
    as_codes = replace(trials, model=sade.Scenario(normal=2).model)
    rule = sade.Rule(reference.squared_imbalance((0, 0.5, 0.25), 0.85))
    ours = sade.design("HH", start=0).allocate(trials, np.random.default_rng(0))
    assert (ours == rule.allocate(as_codes, np.random.default_rng(0))).all()
    for label in ("PS", "HH", "BSD", "CA-BCD"):
        with pytest.raises(ValueError, match="continuous: normal3"):
            sade.simulate("M5", label, 50, replications=1, seed=0)


@pytest.mark.parametrize("label", [name for name in LABELS if name not in ("SADe*", "RR*", "Tabu")])
def test_no_sequential_design_looks_at_a_later_patient(label):
    scenario = sade.scenario("M2" if label in ("PS", "HH", "BSD", "CA-BCD") else "M6")
    seen = 54 if label.endswith("(m)") else 50
    trials, others = reference.block(scenario, 4, 70), reference.block(scenario, 4, 70, seed=1)
    others.values[:, :seen] = trials.values[:, :seen]
    first, second = (LABELS[label].allocate(t, np.random.default_rng(0)) for t in (trials, others))
    assert (first[:, :seen] == second[:, :seen]).all()
    assert label == "CR" or (first[:, seen:] != second[:, seen:]).any()


@pytest.mark.parametrize("label", LABELS)
@pytest.mark.parametrize("earlier", [1, 37, 59])
def test_no_design_changes_an_earlier_arm(label, earlier):
    rng = np.random.default_rng(0)
    given = rng.integers(2, size=(3, earlier), dtype=np.int8)
    trials = replace(reference.block(sade.scenario("M1"), 3, 60), earlier=given, planned=75)
    arms = quick(label).allocate(trials, rng)
    assert arms.shape == (3, 60)
    assert (arms[:, :earlier] == given).all()
    assert set(arms.ravel()) == {0, 1}


@pytest.mark.parametrize("label", LABELS)
def test_each_patient_has_probability_one_half(label):
    trials = reference.block(sade.scenario("M1"), 640, 55, same_patients=True)
    shares = quick(label).allocate(trials, np.random.default_rng(0)).mean(axis=0)
    assert np.abs(shares - 0.5).max() < 4.2 * 0.5 / np.sqrt(640)


@pytest.mark.parametrize("label", LABELS)
@pytest.mark.parametrize("n", [1, 2, 3])
def test_tiny_trials_work(label, n):
    loss = sade.simulate("M1", label, n, replications=8, seed=0).loss
    assert loss.between(-1e-9, n + 1e-9).all()


def test_complete_randomization_loses_the_rank():
    loss = sade.simulate("M6", "CR", 100, replications=4000, seed=0).loss
    assert loss.mean() == pytest.approx(16, abs=4 * loss.sem())


@pytest.mark.parametrize(("q", "n", "acceptance"), [(5, 131, 0.01), (20, 30, 0.2)])
def test_rerandomization_equals_naive_rejection_sampling(q, n, acceptance):
    trials = reference.block(sade.Scenario(normal=q), 500, n, same_patients=True)
    x, rng, limit = trials.values[0], np.random.default_rng(0), stats.chi2.ppf(acceptance, q)
    arms = sade.design("RR*", acceptance=acceptance).allocate(trials, rng)
    ours = np.array([reference.mahalanobis(x, own) for own in arms])
    naive = np.array([reference.mahalanobis(x, a) for a in rng.integers(2, size=(12_000, n))])
    assert ours.max() <= limit + 1e-4
    assert stats.ks_2samp(ours, naive[naive <= limit]).pvalue > 0.001


def test_group_rerandomization_halves_each_group_and_meets_the_chi_square_mean():
    trials = reference.block(sade.scenario("N5"), 512, 150)
    arms = sade.design("RR(m)", group_size=[70, 80]).allocate(trials, np.random.default_rng(0))
    assert set(arms[:, :70].sum(axis=1)) == {35}
    assert set(arms[:, 70:].sum(axis=1)) == {40}
    distance = sade.simulate("N5", "RR(400) draws=100", 400, replications=1024, seed=0).mahalanobis
    truncated = 5 * stats.chi2.cdf(stats.chi2.ppf(0.01, 5), 7) / 0.01
    assert distance.mean() == pytest.approx(truncated, abs=4 * distance.sem())


def test_an_unconstrained_even_split_is_uniform():
    trials = reference.block(sade.Scenario(normal=1), 6000, 6, same_patients=True)
    arms = sade.design("RR(6) draws=1").allocate(trials, np.random.default_rng(0))
    counts = np.unique(arms, axis=0, return_counts=True)[1]
    assert len(counts) == 20
    assert stats.chisquare(counts).pvalue > 0.001


def test_expected_draws_sum_to_the_budget_and_favour_the_last_group():
    draws = sade.design("RR(50)").expected_draws(np.full(8, 50), 10)
    assert draws.sum() == pytest.approx(2000)
    assert draws.min() == 10
    assert (np.diff(draws) >= 0).all()


def test_labels_take_settings():
    assert sade.design("SADe(1) r=0.8 T0=10") == sade.design("SADe(1)", r=0.8, T0=10.0)
    assert sade.design("HH weights=[1, 2, 3]").weights == (1, 2, 3)
    assert sade.design("SADe(20) forecast=off").forecast == "off"


@pytest.mark.parametrize(
    ("label", "message"),
    [
        ("SADE(1)", "Did you mean 'SADe\\(1\\)'"),
        ("PS strat=0", "Allowed: start, p"),
        ("PS p=1.5", "from 0.5 to 1"),
        ("SADe(0)", "group_size"),
        ("SADe* T0=nan", "T0"),
        ("HH weights=[1, 2]", "overall, stratum"),
    ],
)
def test_bad_labels_say_what_is_allowed(label, message):
    with pytest.raises(ValueError, match=message):
        sade.design(label)
