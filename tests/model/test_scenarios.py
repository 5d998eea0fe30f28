import numpy as np
import pandas as pd
import pytest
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
