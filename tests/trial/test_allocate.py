"""`sade.allocate`, `sade.balance` and `sade.randomization_test`."""

import os
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sade
from sade.paper import DATA
from sade.trial.allocation import FOR_SINGLE_PATIENTS

QUICK = "Tabu effort=0.002"
PBC = ["age", "sex", "edema", "bili", "chol", "albumin", "protime", "stage"]


@pytest.fixture
def patients():
    return pd.read_csv(DATA / "roster.csv", dtype={"id": str}).set_index("id")


def in_waves(table, ends, design, **options):
    arms = pd.Series(None, table.index, object)
    with warnings.catch_warnings(action="ignore"):
        for end in ends:
            result = sade.allocate(table[:end], design, arms=arms[:end], rng=1, **options)
            assert result.arms[arms[:end].notna()].tolist() == arms.dropna().tolist()
            arms[:end] = result.arms
    return result


def test_the_index_is_kept_and_scattered_arms_too(patients):
    given = pd.Series(["drug", None, " PLACEBO", ""] * 15, patients.index)
    result = sade.allocate(patients, arms=given, labels=["drug", "placebo"], rng=0)
    assert result.arms.index.equals(patients.index)
    assert set(result.arms[::4]) == {"drug"}
    assert set(result.arms[2::4]) == {"placebo"}
    assert result.loss == pytest.approx(sade.loss(patients, result.arms))
    assert result.mahalanobis == pytest.approx(sade.mahalanobis(patients, result.arms))


@pytest.mark.parametrize(
    "design",
    ["Tabu", "SADe*", "SADe(1)", "SADe(7)", "DA-BCD", "KER", "RR*", "RR(9)", "CR", "Bridge", "ARM"],
)
@pytest.mark.parametrize("planned", [None, 20])
def test_every_design_works_from_the_very_first_patient(patients, design, planned):
    result = in_waves(patients, range(1, 13), design, planned=planned)
    assert len(result.arms) == 12
    assert set(result.arms) == {0, 1}


@pytest.mark.parametrize(
    ("ends", "most"), [([418], 0.1), ([140, 280, 418], 0.2), (range(1, 419), 1.5)]
)
def test_the_pbc_trial_whole_in_waves_and_patient_by_patient(ends, most):
    if not os.environ.get("SADE_PBC"):
        pytest.skip("set SADE_PBC to the survival package's pbc data as CSV")
    table = pd.read_csv(os.environ["SADE_PBC"])[PBC]
    result = in_waves(
        table, ends, "Tabu effort=0.2", planned=418, missing="impute", categorical=["stage"]
    )
    # Single patients are tossed by a coin, so their arms' sizes are only nearly equal.
    assert abs(result.arms.sum() - 209) <= (4 if len(ends) == 418 else 0)
    assert result.loss < most  # complete randomization averages 11


def test_single_patients_are_balanced_even_with_no_plan(patients):
    assert in_waves(patients, range(1, 61), "Tabu").loss < 4  # complete randomization averages 8


def test_redundant_columns_work_and_are_reported(patients):
    result = sade.allocate(patients.assign(flat=1, months=12 * patients.age), QUICK, rng=0)
    assert any(note.startswith("flat: constant") for note in result.notes)
    assert "1 of the model's 9 columns are redundant" in result.notes[-1]
    wide = sade.allocate(np.random.default_rng(0).normal(size=(7, 20)), rng=0)
    assert wide.loss == pytest.approx(7)
    assert "21 columns for 7 patients" in wide.notes[-1]


def test_missing_values_follow_the_policy():
    table = pd.DataFrame(
        {"x": ["1", "NA", "3", ".", "8", ""], "drug": ["None", "a", "a", None, "None", "b"]}
    )
    with pytest.raises(ValueError, match=r"'x' in row 1, 3, 5 .*; 'drug' in row 3"):
        sade.allocate(table)
    filled = pd.DataFrame(
        {"x": [1, 3, 3, 3, 8, 3], "drug": ["None", "a", "a", "None", "None", "b"]}
    )
    with pytest.warns(UserWarning, match="row 3 has no covariate"):
        imputed = sade.allocate(table, missing="impute", rng=0)
    assert imputed.loss == pytest.approx(sade.loss(filled, imputed.arms))
    with pytest.warns(UserWarning, match="row 1, 3, 5 has no covariate"):
        marked = sade.allocate(table[["x"]], missing="indicator", rng=0)
    assert marked.loss == pytest.approx(sade.loss(np.c_[filled.x, [0, 1] * 3], marked.arms))


def test_codes_are_continuous_unless_declared():
    table = pd.DataFrame({"site": np.arange(48) % 12 + 1})
    with pytest.warns(UserWarning, match="balanced as a quantity"):
        assert "continuous, 1 to 12. Hint" in sade.allocate(table, QUICK).notes[0]
    assert "12 levels" in sade.allocate(table, QUICK, categorical=["site"]).notes[0]


def test_a_new_level_and_a_certain_arm_are_warned_of(patients):
    arms = [*["A", "B"] * 29, "A", None]
    patients.iloc[-1, 2] = "Bolgona"
    with pytest.warns(UserWarning) as caught:
        result = sade.allocate(patients, "Tabu chance=least", arms=arms, labels=["A", "B"], rng=0)
    assert "new level 'Bolgona' in row 060" in str(caught[0].message)
    assert "certain in advance" in str(caught[1].message)
    assert result.certain == ("060",)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("design", ["CR", "Tabu", "SADe(1) follow=0.9", FOR_SINGLE_PATIENTS])
def test_a_randomized_arm_is_not_called_certain(patients, design):
    assert (
        sade.allocate(patients, design, arms=[*[0, 1] * 29, 0, None], planned=60, rng=0).certain
        == ()
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"design": "KER", "ratio": [1, 1, 1]}, "two arms"),
        ({"design": "DA-BCD", "ratio": [2, 1]}, "1:1 only"),
        ({"design": "PS"}, "continuous: age, bmi, crp"),
        ({"ratio": [1, 0]}, "at least 1"),
        ({"ratio": [67, 33]}, "at most 24"),
        ({"labels": ["A", "a"]}, "all different"),
        ({"planned": 59}, "60 patients already"),
        ({"planned": 10**9}, "500,000"),
        ({"rng": -1}, "seed"),
        ({"categorical": ["sight"]}, "Did you mean 'site'"),
    ],
)
def test_bad_settings_are_named(patients, options, message):
    with pytest.raises(ValueError, match=message):
        sade.allocate(patients, **options)


def test_the_balance_report_equals_pandas(patients):
    arms = pd.Series(["A", "B", "B"] * 20, patients.index)
    with pytest.warns(UserWarning, match="the ratio is taken as A:B"):
        report = sade.balance(patients, arms, ratio=[1, 2])
    age = patients.age.groupby(arms)
    assert report.table.loc["age", "A"] == f"{age.mean().A:.2f} ({age.std().A:.2f})"
    assert report.table.difference["age"] == pytest.approx(
        np.ptp(age.mean()) / age.var().mean() ** 0.5
    )
    male = (patients.sex == "male").groupby(arms)
    assert report.table.loc["sex: male", "B"] == f"{male.sum().B} ({male.mean().B:.0%})"
    assert report.loss == pytest.approx(sade.loss(patients, arms, ratio={"A": 1, "B": 2}))
    points = report.plot().axes[0].lines[-1].get_xdata()
    assert points == pytest.approx(report.table.difference[1:].to_numpy())


def test_expected_imbalance_is_that_of_complete_randomization(patients):
    rng = np.random.default_rng(0)
    reports = [sade.balance(patients[["age", "sex"]], rng.integers(3, size=60)) for _ in range(150)]
    for name in ("loss", "mahalanobis"):
        values = [getattr(report, name) for report in reports]
        assert stats.ttest_1samp(values, getattr(reports[0], f"expected_{name}")).pvalue > 0.001


def test_randomization_test_equals_the_exact_permutation_test():
    rng = np.random.default_rng(0)
    arms = np.arange(12) % 2
    y = rng.normal(size=12) + arms
    # With nothing to balance, the design draws every even split with equal probability.
    ours = sade.randomization_test(np.ones(12), arms, y, "Tabu", redraws=3999, rng=0)
    exact = stats.permutation_test([y[arms == 1], y[arms == 0]], lambda a, b: a.mean() - b.mean())
    assert ours.pvalue == pytest.approx(exact.pvalue, abs=4 * np.sqrt(0.25 / 4000))
    assert ours.pvalue == (1 + (ours.null_distribution >= ours.statistic - 1e-9).sum()) / 4000


def test_randomization_test_replays_the_design_and_its_waves(patients):
    def gap_in_first_wave(y, arms):
        return abs(arms[:20].sum() - 10)

    trial = (patients, np.arange(60) % 2, patients.age)
    options = {"statistic": gap_in_first_wave, "redraws": 32, "rng": 0}
    assert not sade.randomization_test(
        *trial, QUICK, waves=[20, 40], **options
    ).null_distribution.any()
    assert sade.randomization_test(*trial, QUICK, **options).null_distribution.any()
    with pytest.raises(ValueError, match="add up to the 60"):
        sade.randomization_test(*trial, QUICK, waves=[20, 20])


@pytest.mark.parametrize(
    ("design", "earlier", "new", "options", "warning"),
    [
        ("Bridge", 10, 10, {}, "trial's last patients"),
        ("Bridge", 10, 10, {"planned": 60}, None),
        ("Bridge horizon=5", 10, 10, {}, None),
        ("Bridge", 0, 10, {}, None),
        ("ARM", 10, 1, {}, "got a fair coin"),
        ("ARM", 0, 1, {}, None),
        ("Tabu", 0, 12, {"ratio": [2, 1], "planned": 60}, "trend"),
        ("Tabu", 0, 12, {"ratio": [2, 1], "planned": 12}, None),
        (f"{QUICK} chance=least", 0, 30, {"planned": 31}, "balances worse"),
        (f"{QUICK} chance=least", 0, 30, {"planned": 30}, None),
    ],
)
def test_a_design_that_does_not_suit_its_wave_is_warned_of(design, earlier, new, options, warning):
    x = np.random.default_rng(0).normal(size=earlier + new)
    arms = [0, 1] * (earlier // 2) + [None] * new
    with warnings.catch_warnings(record=True, action="always") as caught:
        sade.allocate(x, design, arms=arms, rng=0, **options)
    said = [str(each.message) for each in caught if "certain" not in str(each.message)]
    assert len(said) == (1 if warning else 0)
    if warning:
        assert warning in said[0]


def test_a_large_wave_that_must_all_go_to_one_arm_is_called_certain():
    with pytest.warns(UserWarning, match="certain in advance"):
        result = sade.allocate(np.arange(80.0), QUICK, arms=[0] * 40 + [None] * 40, rng=0)
    assert result.certain == tuple(range(40, 80))
