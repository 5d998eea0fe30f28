"""The setting bins=, which cuts continuous covariates into bands for a categorical rule."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sade
from sade.cli import main
from sade.designs import design_from_repr
from sade.model import Model
from sade.simulation.blocks import Setting

RULES = ["PS", "HH", "BSD", "CA-BCD", "Blocks"]


@pytest.mark.parametrize("label", RULES)
def test_the_rule_allocates_as_it_would_on_bands_cut_by_hand(label):
    population = sade.Scenario(binary=1, normal=1, skewed=1)
    rule = sade.design(f"{label} bins=3 start=0")
    trials = Setting(population, rule, 60, seed=1).patients(0)
    binary, normal, skewed = trials.values.transpose(2, 0, 1)
    bands = [(stats.norm.cdf(normal) * 3) // 1, (stats.lognorm(1).cdf(skewed) * 3) // 1]
    by_hand = replace(
        trials, values=np.stack([binary, *bands], axis=-1), model=Model(tuple("abc"), (2, 3, 3))
    )
    expected = sade.design(rule, bins=None).allocate(by_hand, np.random.default_rng(0))
    assert (rule.allocate(trials, np.random.default_rng(0)) == expected).all()


def test_the_loss_is_measured_on_the_uncut_covariates():
    cell = Setting(sade.scenario("M5"), sade.design("PS bins=2"), 60, seed=1)
    block, values = cell.compute(0), cell.patients(0).values
    assert block.fits[0, 0] == pytest.approx(sade.loss(values[0], block.arms[0]))


@pytest.mark.parametrize(
    ("column", "bins", "sizes"),
    [
        (np.arange(12.0) ** 2, 3, [4, 4, 4]),
        ([0.5, 1.5, *[7.5] * 10], 2, [2, 10]),
        ([*[0.5] * 10, 1.5, 7.5], 4, [10, 2]),
    ],
)
def test_a_cohort_is_cut_as_evenly_as_its_ties_allow(column, bins, sizes):
    cohort = sade.Cohort(pd.DataFrame({"sex": ["f", "m"] * 6, "x": column}))
    codes, levels = cohort.model.banded(cohort.values, bins)
    assert np.bincount(codes[:, 1].astype(int)).tolist() == sizes
    assert levels.tolist() == [2, len(sizes)]
    # The cuts come from the whole cohort, however few of its patients are enrolled.
    assert (cohort.model.banded(cohort.values[:3], bins)[0] == codes[:3]).all()


def test_bands_work_in_the_other_simulations():
    path = sade.follow_enrolment("M5", ["PS bins=2", "CR"], 100, replications=64, seed=1)
    final = path.query("patient == 100 and statistic == 'loss_mean'").set_index("design").value
    assert final["PS bins=2"] < 0.8 * final["CR"]
    rates = sade.rejection_rates("M5", "Blocks bins=2", 40, cohorts=2, seed=1)
    sizes = rates.query("statistic == 'type I error' and test == 'randomization'")
    assert sizes.value.between(0.02, 0.08).all()


@pytest.mark.parametrize("label", RULES)
def test_a_simulation_without_bins_is_told_of_them(label):
    with pytest.raises(ValueError, match=r"continuous: normal3, normal4, normal5\. .*bins="):
        sade.simulate("M5", label, 40, replications=1, seed=1)


@pytest.mark.parametrize("bins", [1, 2.5, 101, "two"])
def test_bad_bins_are_refused(bins):
    with pytest.raises(ValueError, match="bins must be a whole number from 2 to 100"):
        sade.design("PS", bins=bins)


@pytest.mark.parametrize("label", ["PS", *(f"{label} bins=2" for label in RULES)])
def test_a_real_trial_is_told_to_add_a_column_of_bands(label):
    with pytest.raises(ValueError, match="Add a column of bands"):
        sade.allocate(pd.DataFrame({"age": [61.5, 48, 75, 52]}), label, rng=0)


def test_the_command_line_refuses_bins_and_writes_nothing(tmp_path, capsys):
    roster = tmp_path / "trial.csv"
    roster.write_text(text := "id,sex\n1,f\n2,m\n3,f\n4,m\n")
    assert main(["allocate", str(roster), "--covariates", "sex", "--design", "PS bins=2"]) == 2
    assert "Add a column of bands" in capsys.readouterr().err
    assert (roster.read_text(), list(tmp_path.glob("*.json"))) == (text, [])


def test_a_design_stored_before_bins_existed_still_loads():
    assert design_from_repr("PocockSimon(start=30, p=0.75)") == sade.design("PS")
