from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import block
from scipy import stats

import sade
from sade import reference


@pytest.mark.parametrize(
    ("label", "columns"),
    {"M1": 4, "M2": 15, "M3": 10, "M4": 55, "M5": 5, "M6": 15, "M7": 10, "N40": 40}.items(),
)
def test_columns_are_the_products_of_distinct_covariates(label, columns):
    scenario = sade.scenario(label)
    x = scenario.draw(1, 30, np.random.default_rng(0))[0]
    assert scenario.model.matrix(x).shape == (30, columns)
    assert np.allclose(scenario.model.matrix(x), reference.with_products(x, scenario.interactions))


def test_levels_skew_correlation_and_drift_are_as_asked():
    scenario = sade.Scenario(factors=[[0.7, 0.2, 0.1]], normal=1, skewed=1, correlation=0.4)
    factor, normal, skewed = scenario.draw(1, 20_000, np.random.default_rng(0))[0].T
    assert np.bincount(factor.astype(int)) / 20_000 == pytest.approx([0.7, 0.2, 0.1], abs=0.012)
    assert stats.kstest(skewed, stats.lognorm(1).cdf).pvalue > 0.001
    assert np.corrcoef(normal, np.log(skewed))[0, 1] == pytest.approx(0.4, abs=0.025)
    drifting = sade.Scenario(normal=1, drift=2).draw(4000, 3, np.random.default_rng(0))
    assert drifting.mean(axis=0).ravel() == pytest.approx([-1, 0, 1], abs=0.06)


def test_a_cohort_enrols_its_rows_in_order_or_resamples_them():
    table, rng = pd.DataFrame({"age": [50.0, 60, 70, 80]}), np.random.default_rng(0)
    assert sade.Cohort(table).draw(2, 3, rng)[..., 0].tolist() == [[50, 60, 70]] * 2
    assert set(sade.Cohort(table, resample=True).draw(2, 99, rng).ravel()) == {50, 60, 70, 80}
    with pytest.raises(ValueError, match="from 1 to 4"):
        sade.simulate(sade.Cohort(table), "CR", 5, replications=1, seed=0)


def test_limits_refuse_at_once():
    with pytest.raises(ValueError, match="1,073,741,824 columns"):
        sade.Scenario(binary=30, interactions=30)
    for n, replications, message in [
        (10**6, 1, "20,000"),
        (20_000, 1, "500,000"),
        (9, 10**7, "1,0"),
    ]:
        with pytest.raises(ValueError, match=message):
            sade.simulate("M4", "CR", n, replications=replications, seed=0)


def test_forty_factors_need_no_table_of_strata():
    loss = sade.simulate(sade.Scenario(binary=40), "BSD", 100, replications=256, seed=0).loss
    assert loss.mean() == pytest.approx(41, abs=4 * loss.sem())


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ({"binary": 2}, {"binary": 2, "prevalence": [0.5, 0.5]}),
        ({"binary": 2, "prevalence": 0.2}, {"binary": 2, "prevalence": np.array([0.2, 0.2])}),
        ({"binary": 2}, {"binary": 2, "powers": 2}),
    ],
)
def test_equal_settings_are_one_scenario_however_they_are_written(one, other):
    assert repr(sade.scenario(one)) == repr(sade.scenario(other))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"binary": 2, "prevalence": [0.2]}, "one for each of the 2"),
        ({"binary": 2, "prevalence": 20}, "prevalence must be a number above 0"),
        ({"binary": 2, "prevalence": [0.2, [0.3]]}, "prevalence must be a number above 0"),
        ({"normal": 2, "prevalence": 0.2}, "binary=3"),
        ({"normal": 2, "powers": 0}, "powers must be"),
        ({"normal": 600, "powers": 2}, "1,201 columns"),
        ({"name": 7}, "name must be text"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        sade.scenario(settings)


@pytest.mark.parametrize("correlation", [0, 0.6])
def test_prevalences_are_those_of_a_cut_normal(correlation):
    scenario = sade.Scenario(binary=2, prevalence=[0.1, 0.7], correlation=correlation)
    patients = pd.concat(sade.simulated_trials(scenario, "CR", 500, replications=64, seed=0))
    latent = stats.multivariate_normal(cov=[[1, correlation], [correlation, 1]], seed=0)
    expected = {
        "binary1": 0.1,
        "binary2": 0.7,
        "binary1 * binary2": latent.cdf(stats.norm.ppf([0.1, 0.7])),
    }
    for column, chance in expected.items():
        assert stats.binomtest(patients.eval(column).sum(), len(patients), chance).pvalue > 0.001


CURVED = sade.Scenario(
    binary=1, normal=1, skewed=1, prevalence=0.3, correlation=0.4, interactions=2, powers=2
)


def curved_columns(x):
    return np.c_[reference.with_products(x, 2), x[:, 1:] ** 2]


@pytest.mark.parametrize("kind", ["normal", "skewed"])
def test_either_kind_of_continuous_covariate_alone_gets_its_square(kind):
    trials = block(sade.scenario({kind: 1, "powers": 2}), 1, 10)
    x = trials.values[0]
    assert trials.model.matrix(x) == pytest.approx(np.c_[x, x**2])


def test_squares_enter_the_measures_and_the_analysis():
    run = {"scenario": CURVED, "design": "CR", "n": 30, "replications": 3, "seed": 0}
    results = sade.simulate(**run)
    fitted = sade.simulate(**run, outcome=lambda trial, rng: trial.arm + 5 * trial.normal2**2)
    assert fitted.estimate.tolist() == pytest.approx([1, 1, 1])
    for trial, result in zip(sade.simulated_trials(**run), results.itertuples(), strict=True):
        arms = trial.pop("arm").to_numpy()
        X = curved_columns(trial.to_numpy())
        assert result.loss == pytest.approx(reference.loss(X, arms))
        assert result.mahalanobis == pytest.approx(reference.mahalanobis(X, arms))


@pytest.mark.parametrize(
    "label", ["SADe(1)", "SADe*", "DA-BCD", "Coin", "Bridge", "ARM", "RR*", "Tabu effort=0.001"]
)
def test_a_rule_treats_a_square_as_it_would_a_covariate_of_those_values(label):
    trials = block(sade.Scenario(normal=2, powers=2), 4, 40)
    spelt_out = np.concatenate([trials.values, trials.values**2], axis=2)
    as_covariates = replace(trials, values=spelt_out, model=sade.Scenario(normal=4).model)
    design = sade.design(label, forecast="off") if "SADe" in label else sade.design(label)
    arms, expected = (design.allocate(t, np.random.default_rng(0)) for t in (trials, as_covariates))
    assert arms.tolist() == expected.tolist()


@pytest.mark.parametrize("forecast", ["estimated", "known"])
def test_a_forecast_patients_square_is_the_square_of_their_value(forecast):
    seen = []

    def psi(X, arms):
        seen.append(X)
        return 0.0

    design = sade.design("SADe(4)", forecast=forecast, psi=psi, temperatures=1, iterations=1)
    design.allocate(replace(block(CURVED, 1, 12), population=CURVED.draw), np.random.default_rng(0))
    assert len(seen[0]) == 12
    assert seen[0] == pytest.approx(curved_columns(seen[0][:, :3]))


def test_a_name_labels_the_results_and_changes_no_value():
    named, plain = (
        sade.compare({"binary": 4, "name": name}, "CR", 20, replications=8, seed=0)
        for name in ("Mine", None)
    )
    assert set(named.scenario) == {"Mine"}
    assert named.value.tolist() == plain.value.tolist()
