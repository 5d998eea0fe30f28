"""The randomization test on an ordinary trial: amendments, stages, and imperfect outcomes."""

import io
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from tqdm import tqdm

import sade
from sade.designs import CompleteRandomization
from sade.model import Trials
from sade.model.encoding import encode
from sade.trial import randomization
from sade.trial.enrol import allocate_roster
from sade.trial.record.settings import Options
from sade.trial.redraws import Redrawer, Step

OTHER = {"A": "B", "B": "A"}


def allocations_tested(trial, redraws=16):
    """The observed allocation as the test counts it, and the redrawn ones."""
    shown = []
    sade.randomization_test_of(
        trial.path, "age", redraws=redraws, rng=0, statistic=lambda y, arms: shown.append(arms) or 0
    )
    return shown[0], np.array(shown[1:])


def test_a_patient_counts_in_the_arm_that_was_drawn(trial):
    trial.begin()
    drawn = trial.read().arm
    trial.set_arms([0, 23], drawn[[0, 23]].map(OTHER))
    with pytest.raises(ValueError, match=r"P01 .* `sade audit`"):
        sade.randomization_test_of(trial.path, "age")
    trial.wave("--amend", "pharmacy error")
    drawn = pd.concat([drawn, trial.read().arm[24:]])
    trial.set_arms(24, OTHER[drawn[24]])
    trial.run("--amend", "pharmacy error")
    observed, redrawn = allocations_tested(trial)
    assert observed.tolist() == (drawn == "B").tolist()
    assert (redrawn[:, :24].sum(axis=1) == 12).all()


def test_later_waves_make_up_for_an_amendment_in_every_redraw(trial):
    trial.begin()
    trial.set_arms(np.flatnonzero(trial.read().arm == "A")[:3], "B")
    assert trial.wave("--amend", "A ran out")[0] == {"A": 9, "B": 3}
    assert trial.wave()[0] == {"A": 6, "B": 6}
    redrawn = allocations_tested(trial)[1]
    assert (redrawn.reshape(16, 4, 12)[:, 2:].sum(axis=2) == [3, 6]).all()


def test_arms_that_no_wave_drew_stay_fixed(trial):
    trial.begin()
    trial.record.unlink()
    trial.wave("--covariates", "age,sex")
    trial.add(1)
    trial.set_arms(36, "B")
    trial.run("--amend", "allocated by envelope")
    observed, redrawn = allocations_tested(trial)
    assert observed.tolist() == (trial.read().arm == "B").tolist()
    assert np.flatnonzero((redrawn != observed).any(axis=0)).tolist() == list(range(24, 36))


def test_each_stage_is_redrawn_with_its_own_arms(trial):
    trial.begin()
    trial.wave("--arms", "C,B", "--ratio", "2:1")
    observed, redrawn = allocations_tested(trial)
    assert observed.tolist() == trial.read().arm.map("ABC".index).tolist()
    for arms in redrawn:
        assert np.bincount(arms[:24]).tolist() == [12, 12]
        assert np.bincount(arms[24:]).tolist() == [0, 4, 8]

    # A shift between the stages is no effect, and the default statistic adjusts for it.
    y = np.random.default_rng(0).normal(size=36)
    found = []
    for shift in (0, 50):
        trial.write(trial.read().assign(y=y + shift * (np.arange(36) >= 24)))
        found.append(sade.randomization_test_of(trial.path, "y", redraws=1).statistic)
    assert found[0] == pytest.approx(found[1])


def test_each_of_three_stages_has_a_mean_of_its_own(trial):
    trial.begin("--design", "CR")
    trial.wave("--ratio", "2:1")
    trial.wave("--ratio", "1:1")
    in_second_stage = np.repeat([0, 1, 0], [24, 12, 12])
    trial.write(trial.read().assign(y=50 * in_second_stage))
    found = sade.randomization_test_of(trial.path, "y", redraws=1).statistic
    assert found == pytest.approx(0, abs=1e-9)


def test_patients_who_left_are_counted_in_a_warning(trial):
    trial.begin("--design", "CR")
    trial.set_arms([0, 1], ["excluded", ""])  # the second is drawn anew, and so has not left
    trial.write(trial.read().drop(2).assign(y=range(23)))
    assert trial.run("--amend", "they withdrew")[0] == 0
    with pytest.warns(UserWarning, match=r"removed or excluded .*\(2 in all: P01, P03\)"):
        sade.randomization_test_of(trial.path, "y", redraws=1)


def test_a_released_trial_of_single_patients_has_too_few_allocations(released_trial):
    with pytest.warns(UserWarning, match="too few allocations"):
        observed, redrawn = allocations_tested(released_trial, 48)
    assert observed.tolist() == (released_trial.read().arm == "B").tolist()
    assert set(redrawn.sum(axis=1)) <= {4, 5}  # 2:1 over all 14, as that version drew them


def test_only_few_allocations_are_warned_of():
    with pytest.warns(UserWarning, match="99 redraws .* only 3 ways"):
        sade.randomization_test(np.ones(4), [0, 0, 1, 1], [1, 2, 3, 4], "Tabu", redraws=99, rng=0)
    with pytest.warns(UserWarning, match="only 3 ways, and 0 of them repeat"):
        sade.randomization_test(np.ones(4), [0, 0, 0, 1], [1, 2, 3, 4], "Tabu", redraws=99, rng=0)
    with warnings.catch_warnings(action="error"):
        for redraws in (1, 5, 99):
            sade.randomization_test(
                np.ones(12), [0, 1] * 6, range(12), "CR", redraws=redraws, rng=0
            )


@pytest.mark.parametrize(
    ("no", "yes", "gap"), [("no", "Yes", ""), (False, True, None), ("0", "1", "NA"), (0, 1, np.nan)]
)
def test_yes_no_and_missing_outcomes(trial, no, yes, gap):
    trial.begin()
    table = trial.read().assign(y=pd.Series([gap, yes, no, no] * 6, dtype=object))
    trial.write(table)
    has_outcome = np.arange(24) % 4 > 0
    x = np.c_[np.ones(24), table.age.astype(float), table.sex == "f"][has_outcome]
    y = np.array([1.0, 0, 0] * 6)
    residuals = pd.Series(y - x @ np.linalg.lstsq(x, y)[0]).groupby(table.arm[has_outcome].values)
    expected = (residuals.size() * residuals.mean() ** 2).sum()

    by_hand = (table[["age", "sex"]], table.arm, table.y, "Tabu")
    for test, given in (
        (sade.randomization_test_of, (trial.path, "y")),
        (sade.randomization_test, by_hand),
    ):
        with pytest.warns(UserWarning, match="6 of 24 patients have a missing outcome"):
            default = test(*given, redraws=1)
            in_b = test(*given, redraws=16, rng=0, statistic=lambda y, arms: arms.sum())
            events = test(*given, redraws=1, statistic=lambda y, arms: y.sum())
        assert (default.statistic, events.statistic) == pytest.approx((expected, 6))
        assert len(set(in_b.null_distribution)) > 1  # 18 redrawn alone would always give 9


@pytest.mark.parametrize(
    ("arms", "outcomes", "message"),
    [
        ([0, 1, 0, 1], ["yes", "no", "maybe", "no"], "but it has maybe, no, yes"),
        ([0, 1, 0, 1], [1, 2, "lost", 4], "the outcome 'outcomes', row 2: 'lost'"),
        ([0, 1, 0, 1], [1, 2, np.inf, 4], "row 2: the value is infinite"),
        ([0, 1, 0, 1], [None] * 4, "no patient has an outcome"),
        ([0, 1, None, 1], [1, 2, 3, 4], "no arm in row 2"),
    ],
)
def test_what_cannot_be_tested_is_named(arms, outcomes, message):
    with pytest.raises(ValueError, match=message):
        sade.randomization_test(np.ones(4), arms, outcomes, "CR")


def null_trial(path, rng):
    """Three waves. Four patients of A are given B after the first, and the third is a new stage."""
    patients = pd.DataFrame({"id": range(36), "x": rng.normal(size=36).round(3), "arm": ""})
    options = [Options(covariates=["x"], design="Bridge b=1 cap=0.9 horizon=5"), Options()]
    options.append(Options(labels=["A", "B", "C"], ratio="1:2:1"))
    for end, given in zip((16, 26, 36), options, strict=True):
        patients[:end].to_csv(path, index=False)
        allocate_roster(path, given, seed=int(rng.integers(2**32)), amend="A ran out")
        patients.loc[: end - 1, "arm"] = pd.read_csv(path).arm
        if end == 16:
            patients.loc[np.flatnonzero(patients.arm == "A")[:4], "arm"] = "B"
    return patients


@pytest.mark.filterwarnings("ignore:.*missing outcome")
def test_the_level_holds_with_amended_arms_missing_outcomes_and_stages(tmp_path):
    """The arm has no effect, but the outcome and its chance to be missing change with the wave.

    Under the null hypothesis p is uniform, so we can test its mean as well as its lower tail.
    """
    rng = np.random.default_rng(0)
    wave = np.repeat([0, 1, 2], [16, 10, 10])
    pvalues = []
    for k in range(40):
        path = Path(tmp_path, f"{k}.csv")
        patients = null_trial(path, rng)
        y = patients.x + 5 * wave + rng.normal(size=36)
        patients.assign(y=y.mask(rng.random(36) < 0.2 - 0.08 * wave)).to_csv(path, index=False)
        pvalues.append(sade.randomization_test_of(path, "y", redraws=39, rng=rng).pvalue)
    assert np.sum(np.array(pvalues) <= 0.05) <= stats.binom.ppf(0.99, 40, 0.05)
    assert np.mean(pvalues) == pytest.approx(0.5125, abs=3 * np.sqrt(1 / 12 / 40))


def test_progress_moves_with_each_wave_of_each_batch(monkeypatch):
    shown = io.StringIO()
    monkeypatch.setattr(
        randomization, "progress_bar", lambda total, _: tqdm(total=total, file=shown)
    )
    sade.randomization_test(np.ones(30), [0, 1] * 15, range(30), "CR", waves=[10] * 3, redraws=17)
    assert "6/6" in shown.getvalue()


def test_the_most_similar_patient_stands_in_for_an_amended_one():
    shown = []

    class Spy(CompleteRandomization):
        def allocate(self, trials, rng):
            shown.append(trials.earlier)
            return super().allocate(trials, rng)

    # Patient 0 was drawn for arm 0 and then moved to arm 1. Patients 3, 2 and 1 are next in age.
    values, model = encode(np.array([40.0, 70, 55, 41, 60]))
    steps = [
        Step(Spy(), Trials(values[None, :n], model, earlier, n), np.arange(n), np.arange(2))
        for n, earlier in ((4, np.zeros((1, 0), np.int8)), (5, np.int8([[1, 1, 0, 1]])))
    ]
    drawn = Redrawer(steps, np.int8([0, 1, 0, 1, 0])).draw(100, np.random.default_rng(0), list)
    for arms, seen in zip(drawn[:, :4].tolist(), shown[1].tolist(), strict=True):
        for moved in [k for k in (0, 3, 2, 1) if arms[k] == 0][:1]:
            arms[moved] = 1
        assert seen == arms


def test_a_trial_whose_own_split_is_common_is_warned_of():
    def mostly_the_same(trials, rng):
        arms = rng.integers(2, size=trials.values.shape[:2])
        arms[:4] = np.arange(20) % 2
        return arms

    class Lopsided(CompleteRandomization):
        allocate = staticmethod(mostly_the_same)

    with pytest.warns(UserWarning, match="and 16 of them repeat"):
        sade.randomization_test(np.ones(20), [1, 0] * 10, range(20), Lopsided(), redraws=64, rng=0)


def test_a_patient_who_has_left_is_redrawn_but_not_analysed(trial):
    trial.begin()
    trial.write(trial.read()[1:])
    with pytest.warns(UserWarning, match="1 in all: P01"):
        observed, redrawn = allocations_tested(trial)
    assert len(observed) == 23
    assert set(redrawn.sum(axis=1)) == {11, 12}


def test_a_patient_who_came_with_an_arm_never_stands_in():
    values, model = encode(np.array([40.0, 70, 41, 60]))
    steps = [
        Step(
            CompleteRandomization(),
            Trials(values[None, :n], model, np.int8([seen]), n),
            np.arange(n),
            np.arange(2),
        )
        for n, seen in ((3, [0]), (4, [0, 0, 1]))
    ]
    (move,) = Redrawer(steps, np.zeros(4, np.int8)).moves[1]
    assert move.source == 0
    assert move.target == 1
    assert move.candidates.tolist() == [2, 1]
