"""One seed may serve a whole trial, and the paper's fitted settings stay out of a real one."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sade
from sade import designs
from sade.trial import audit
from sade.trial.record.file import read_runs
from sade.trial.record.ledger import Ledger

HERE = Path(__file__).parents[1]
WITH_A_START = ["PS", "HH", "BSD", "CA-BCD", "DA-BCD", "KER"]


@pytest.fixture
def replaced_patient(trial):
    """Fifteen patients under PS and seed 1. The fourth left, and the fourteenth replaced her.

    Version 1.2.0 wrote it, in format 3.
    """
    shutil.copy(HERE / "released" / "replaced_patient.csv", trial.path)
    shutil.copy(HERE / "released" / "replaced_patient.csv.audit.json", trial.record)
    return trial


@pytest.fixture
def states(monkeypatch):
    """The state of the generator that each wave of CR is given."""
    seen, real = [], designs.CompleteRandomization.allocate

    def allocate(self, trials, rng):
        if len(trials.values) == 1:  # not the redraws that look for a certain arm
            seen.append(rng.bit_generator.state["state"]["state"])
        return real(self, trials, rng)

    monkeypatch.setattr(designs.CompleteRandomization, "allocate", allocate)
    return seen


def latest_run(trial):
    return json.loads(trial.record.read_text())


def chances_of_a(trial):
    return {patient["probabilities"][0] for patient in latest_run(trial)["patients"]}


@pytest.mark.parametrize("seed", range(6))
def test_no_two_waves_of_any_history_share_their_numbers_and_all_replay(trial, states, seed):
    rng = np.random.default_rng(seed)
    trial.begin("--design", "CR")
    gone, waves = [], 1
    for step in range(10):
        table, options = trial.read(), ["--amend", "it is meant"]
        row = rng.choice(table.index[table.arm != "excluded"])
        change = rng.choice(["remove", "remove", "back", "excluded", "", "A", "ratio", "none"])
        if change == "remove":
            gone.append(table.loc[[row]])
            table = table.drop(row)
        elif change == "back" and gone:
            table = pd.concat([table, gone.pop()])
        elif change == "ratio":
            options += ["--ratio", rng.choice(["1:1", "2:1"])]
        elif change in ("excluded", "", "A"):
            table.loc[row, "arm"] = change
        new = [
            {"id": f"N{step}x{k}", "age": 50, "sex": "f"} for k in range(rng.choice([0, 1, 1, 2]))
        ]
        trial.write(pd.concat([table, pd.DataFrame(new)]))
        code, said = trial.run(*options)
        assert code == 0, said
        waves += bool(new or change == "")
    drawn = states.copy()
    assert len(set(drawn)) == len(drawn) == waves
    code, said = trial.audit()
    assert code == 0, said
    assert states[waves:] == drawn


def test_a_new_wave_repeats_no_numbers_after_a_removal_under_format_3(trial, states):
    """That format's stream was the number of patients kept, here 0, 24 and then 22."""
    trial.begin("--design", "CR")
    trial.wave(count=1)
    table = trial.read()
    trial.write(pd.concat([table[3:], table[:2].assign(id=["N1", "N2"], arm="")]))
    assert trial.run()[0] == 0
    trial.record.write_text(
        trial.record.read_text().replace('"format_version": 4', '"format_version": 3')
    )
    trial.write(pd.concat([trial.read(), table[:1].assign(id="N3", arm="")]))
    assert trial.run()[0] == 0
    assert latest_run(trial)["kept"] == 24
    assert states[3] not in states[:2]


def test_with_no_removal_the_command_draws_what_the_function_draws(trial):
    trial.begin("--design", "CR")
    trial.run("--planned", 36)  # a run that allocates nobody uses no random numbers
    assert latest_run(trial)["allocated"] == 0
    trial.wave()
    table = trial.read()
    earlier = [*table.arm[:24], *[None] * 12]
    drawn = sade.allocate(table[["age", "sex"]], "CR", arms=earlier, labels=["A", "B"], rng=1)
    assert drawn.arms.tolist() == table.arm.tolist()


def test_a_released_record_passes_its_audit_which_names_the_repeated_numbers(replaced_patient):
    code, said = replaced_patient.audit()
    assert code == 0
    assert "Replayed 4 waves" in said
    assert said.count("NOT INDEPENDENT") == said.count("NOT INDEPENDENT: wave 3") == 1


def test_a_released_record_goes_on_with_its_start_and_with_fresh_numbers(replaced_patient):
    trial, old = replaced_patient, latest_run(replaced_patient)
    table = trial.read()
    trial.write(pd.concat([table[2:], table[:1].assign(id="016", arm="")]))
    code, said = trial.run("--design", "PS")
    assert code == 0
    assert "start=30" in said.split("warning", 1)[1]
    assert chances_of_a(trial) == {0.5}
    assert latest_run(trial)["earlier"] == [*old.pop("earlier"), old]
    assert [wave.stream for wave in Ledger().waves(read_runs(trial.path))] == [0, 12, 12, 13, 14]

    trial.write(pd.concat([trial.read(), table[2:].assign(id="N" + table.id, arm="")]))
    assert "plain coin" not in trial.run("--design", "PS start=0")[1]
    assert {0.25, 0.75} <= chances_of_a(trial)
    assert trial.audit()[0] == 0


@pytest.mark.parametrize("seed", [1, 2])
def test_waves_with_one_stream_share_their_numbers_only_under_one_seed(replaced_patient, seed):
    """Patients 013 and 014 came in waves 2 and 3, which had one stream and the seed 1."""
    record = latest_run(replaced_patient)
    (wave_3,) = [run for run in record["earlier"] if run["patients"][0]["id"] == "014"]
    wave_3["seed"] = seed
    replaced_patient.record.write_text(json.dumps(record))
    said = replaced_patient.audit()[1]
    assert "Replayed 4 waves" in said
    assert ("NOT INDEPENDENT" in said) == (seed == 1)

    shown = []
    with pytest.warns(UserWarning, match="removed or excluded"):
        sade.randomization_test_of(
            replaced_patient.path, "age", rng=0, statistic=lambda y, arms: shown.append(arms) or 0
        )
    alike = np.corrcoef(np.array(shown[1:]).T)
    if seed == 1:
        assert alike[11, 12] == pytest.approx(1)
        alike[11, 12] = 0
    assert np.abs(np.triu(alike, 1)).max() < 4.5 / np.sqrt(999)  # the others had a plain coin


def test_a_released_record_replays_with_the_levels_that_it_merged(trial):
    """Version 1.2.0 took the level "1,000" for "1", in whichever wave it came."""
    shutil.copy(HERE / "rosters" / "wave1.csv", trial.path)
    trial.write(trial.read().assign(dose=["1", "5"] * 12))
    trial.run("--covariates", "dose", "--categorical", "dose", "--design", "PS p=1")
    run = latest_run(trial)
    for patient in run["patients"][2::4]:
        patient["values"] = ["1,000"]
    trial.write(trial.read().assign(dose=["1", "5", "1,000", "5"] * 6))
    for version, status in ((3, 0), (4, 1)):
        trial.record.write_text(json.dumps(run | {"format_version": version}))
        assert trial.audit()[0] == status


def test_a_level_that_takes_another_spelling_is_no_correction(trial):
    trial.begin()
    table = trial.read()
    trial.write(table.assign(sex=table.sex.mask(table.index > 3, table.sex.str.upper())))
    assert "corrected" not in trial.wave()[1]
    assert trial.audit()[0] == 0


@pytest.mark.parametrize("label", WITH_A_START)
def test_a_new_record_balances_from_its_first_patients(trial, label):
    said = trial.begin("--covariates", "sex", "--design", label)
    assert "start=0" in said
    assert "plain coin" not in said
    assert chances_of_a(trial) != {0.5}


def test_a_start_that_is_typed_is_kept_without_a_warning(trial):
    assert "warning" not in trial.begin("--covariates", "sex", "--design", "PS start=24")
    assert chances_of_a(trial) == {0.5}


@pytest.mark.parametrize(
    ("label", "rule"),
    [
        ("BSD", designs.BigStick()),
        ("KER p=0.9", designs.KernelDensity(p=0.9)),
        ("RR(m) group_size=50", designs.GroupRerandomization()),
        ("BSD barrier=exact", designs.BigStick(barrier="exact")),
    ],
)
def test_a_new_record_has_no_other_fitted_setting_unless_it_is_typed(trial, label, rule):
    trial.begin("--covariates", "sex", "--design", label)
    assert latest_run(trial)["design"] == repr(rule)


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("label", WITH_A_START)
def test_the_functions_keep_the_start_and_warn_while_it_lasts(label):
    x = np.arange(50) % 2
    with pytest.warns(UserWarning, match="start=30"):
        result = sade.allocate(x, label, rng=0)
    assert (result.probabilities[:30] == 0.5).all(axis=None)
    with pytest.warns(UserWarning, match="start=30"):
        sade.randomization_test(x, result.arms, np.arange(50), label, redraws=1)
    sade.allocate(x, label, arms=[0, 0, 1, 1] * 8 + [None] * 18, rng=0)


def test_the_trials_own_seed_does_not_redraw_the_trial_itself():
    x = np.random.default_rng(0).normal(size=40)
    arms = sade.allocate(x, "RR* acceptance=0.5", rng=1).arms
    test = sade.randomization_test(x, arms, arms, "RR* acceptance=0.5", redraws=19, rng=1)
    assert test.pvalue == 1 / 20


def test_an_audit_that_breaks_down_is_no_mismatch(trial, monkeypatch):
    trial.begin("--design", "CR")
    assert trial.command("audit", trial.path, "--encoding", "morse")[0] == 2
    monkeypatch.setattr(audit, "_replay", lambda *_: 1 / 0)
    code, said = trial.audit()
    assert code == 2
    assert "ZeroDivisionError" in said


@pytest.mark.parametrize("last_line", ["```", "end"])
def test_a_stray_last_row_is_named_and_is_no_sign_of_earlier_arms(trial, last_line):
    text = (HERE.parent / "data" / "roster.csv").read_text(encoding="utf-8")
    trial.path.write_text(f"{text}{last_line}\n", encoding="utf-8")
    code, said = trial.run("--covariates", "age,sex")
    assert code == 2
    assert "row 62" in said
    assert "smoker" not in said
