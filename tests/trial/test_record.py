"""The audit record governs a trial over its waves."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sade
from sade.paper import DATA
from sade.trial import files

HERE = Path(__file__).parents[1]
TRIAL, RECORD = Path("trial.csv"), Path("trial.csv.audit.json")
SIX = [[f"{k:03}", str(30 + 2 * k), "fm"[k % 2], ""] for k in range(13, 19)]
OTHER = {"A": "B", "B": "A"}


def read(path=TRIAL):
    return pd.read_csv(path, dtype=str, keep_default_na=False, sep=None, engine="python")


def edit(change):
    change(read()).to_csv(TRIAL, index=False)


def set_cell(row, column, value):
    table = read()
    table.loc[row, column] = value(table.loc[row, column]) if callable(value) else value
    table.to_csv(TRIAL, index=False)


def add(rows=SIX):
    edit(lambda table: pd.concat([table, pd.DataFrame(rows).set_axis(table.columns, axis=1)]))


def record():
    return json.loads(RECORD.read_text())


@pytest.fixture
def begin(sade_command):
    def run(*options, roster=HERE / "rosters" / "twelve.csv"):
        settings = ["--covariates", "age,sex", "--design", "Tabu effort=0.001", "--seed", 1]
        code, said = sade_command("allocate", roster, *settings, "--out", TRIAL, *options)
        assert code == 0, said
        return said

    return run


@pytest.fixture
def wave(sade_command):
    return lambda *options: sade_command("allocate", TRIAL, "--seed", 2, *options)


@pytest.fixture
def audit(sade_command):
    return lambda: sade_command("audit", TRIAL)


@pytest.mark.parametrize("change", [OTHER.get, "", "excluded", "C"])
def test_a_changed_arm_is_refused_by_name(begin, wave, audit, change):
    begin()
    add()
    set_cell(3, "arm", change)
    before = TRIAL.read_bytes(), RECORD.read_bytes()
    for run, status in ((wave, 2), (audit, 1)):
        code, said = run()
        assert code == status
        assert "differ from the record: 004 (from" in said
    assert before == (TRIAL.read_bytes(), RECORD.read_bytes())


@pytest.mark.parametrize("change", [OTHER.get, "", "excluded"])
def test_an_amendment_is_recorded_with_its_reason(begin, wave, audit, change):
    begin()
    set_cell(3, "arm", change)
    assert wave("--amend", "pharmacy error")[0] == 0
    add()
    assert wave()[0] == 0
    code, said = audit()
    assert code == 0
    assert "004 (from" in said
    assert "Reason: pharmacy error" in said


def test_sorting_without_the_arms_and_an_arm_from_nowhere_are_refused(begin, wave):
    begin()
    whole = read()
    edit(lambda table: table.sort_values("age").assign(arm=table.arm.to_numpy()))
    assert "differ from the record" in wave()[1]
    whole.to_csv(TRIAL, index=False)
    add([["013", "50", "f", "A"]])
    assert "013 (from none to A)" in wave()[1]


@pytest.mark.parametrize("name", ["treatment", "x"])
def test_a_renamed_arm_column_is_refused_until_it_is_named(begin, wave, audit, name):
    begin()
    edit(lambda table: table.rename(columns={"arm": name}))
    assert wave()[0] == 2
    assert wave("--amend", "no")[0] == 2
    assert audit()[0] == 1
    add()
    assert "Allocated 6, kept 12" in wave("--arm-column", name)[1]


def test_corrections_and_removals_warn_and_are_recorded(begin, wave, audit):
    begin()
    set_cell(0, "age", "62")
    removed = read().iloc[[4]]
    edit(lambda table: table.drop(4))
    assert "NOT YET RECORDED: covariates were corrected: 001" in audit()[1]
    add()
    code, said = wave()
    assert code == 0
    assert "001 (age from 61 to 62)" in said
    assert "from the roster: 005" in said
    assert [each["kind"] for each in record()["amendments"]] == ["covariate", "removed"]
    assert "warning" not in wave()[1]

    edit(lambda table: pd.concat([table, removed.assign(arm="")]))
    assert "005 (from" in wave()[1]  # a removed patient cannot draw again
    set_cell(17, "arm", removed.arm.item())
    assert "are back: 005" in wave()[1]
    assert audit()[0] == 0


def test_settings_come_from_the_record_and_a_change_is_recorded(begin, wave, audit, sade_command):
    printed = begin("--arms", "Placebo,Drug", "--ratio", "1:2").split("Loss ")[1][:5]
    for options in ([], ["--ratio", "1:2"]):
        assert f" {printed} " in sade_command("balance", TRIAL, *options)[1]
    add()
    assert "Placebo 6, Drug 12" in wave()[1]
    add([["019", "50", "f", ""]])
    said = wave("--ratio", "1:1", "--covariates", "age,sex", "--categorical", "age")[1]
    assert "categorical from none to age" in said
    assert "ratio from 1:2 to 1:1" in said
    assert audit()[0] == 0
    assert record()["settings"]["ratio"] == [1, 1]


def test_sorting_and_saving_change_nothing_not_even_the_next_arms(begin, wave):
    begin()
    add()
    before = TRIAL.read_bytes(), RECORD.read_bytes()
    wave()
    expected = read().arm.tolist()
    TRIAL.write_bytes(before[0])
    RECORD.write_bytes(before[1])
    table = read().assign(id=lambda t: t.id.astype(int), age=lambda t: t.age + ",0")
    pd.concat([table[:12].sort_values("age"), table[12:]]).to_csv(TRIAL, sep=";", index=False)
    assert "warning" not in wave()[1]
    assert read().astype({"id": int}).sort_values("id").arm.tolist() == expected


@pytest.mark.parametrize(
    ("given", "rewritten"),
    [
        ("00{}", "{}"),
        ("{}E2", "{}.00E+02"),
        ("1.{}0", "1.{}"),
        ("{}-3", "{}-Mar"),
        ("1234567890123456{}", "1.23457E+17"),
    ],
)
def test_rewritten_ids_are_harmless_and_let_nobody_enrol_twice(
    begin, wave, audit, given, rewritten
):
    table = read(HERE / "rosters" / "twelve.csv")
    table.assign(id=[given.format(k) for k in range(11, 23)]).to_csv("in.csv", index=False)
    begin(roster="in.csv")
    edit(lambda table: table.assign(id=[rewritten.format(k) for k in range(11, 23)]))
    assert audit()[0] == 0
    add([["new", "50", "f", ""]])
    assert "Allocated 1, kept 12" in wave()[1]
    add([[given.format(15), "50", "f", ""]])
    assert wave()[0] == 2
    assert audit()[0] == 1


def test_a_rewritten_code_stays_one_level(begin, wave):
    table = read(HERE / "rosters" / "twelve.csv")
    table.assign(sex=table.sex.map({"f": "01", "m": "02"})).to_csv("in.csv", index=False)
    begin("--categorical", "sex", roster="in.csv")
    edit(lambda table: table.assign(sex=table.sex.astype(int)))
    add([["013", "50", "1", ""]])
    assert "2 levels (01, 02)" in wave()[1]


def test_a_screening_failure_stays_in_the_roster(begin, wave, audit, sade_command):
    begin()
    add([["013", "unknown", "", "Excluded"], *SIX[1:]])
    assert "Allocated 5, kept 12, excluded 1" in wave()[1]
    assert read().arm[12] == "Excluded"
    assert audit()[0] == 0
    assert sade_command("balance", TRIAL)[0] == 0


def test_a_screening_failure_may_be_screened_again(begin, wave, audit):
    begin()
    add([["013", "", "", "excluded"], SIX[0]])
    assert "Allocated 1" in wave()[1]
    assert wave()[0] == 0
    assert audit()[0] == 0


def test_another_trials_roster_under_the_same_name_is_refused(begin, wave):
    begin()
    edit(lambda table: table.assign(id="X" + table.id, arm=""))
    assert "none of the record's patients" in wave()[1]


def test_a_copy_without_its_record_says_so(begin, sade_command):
    begin()
    shutil.copy(TRIAL, "copy.csv")
    assert "no audit record" in sade_command("audit", "copy.csv")[1]
    said = sade_command("allocate", "copy.csv", "--covariates", "age,sex")[1]
    assert "12 rows have arms" in said
    assert "NOT CHECKED: the 12 arms" in sade_command("audit", "copy.csv")[1]


def test_a_copy_written_back_is_held_to_the_targets_record(begin, sade_command):
    begin()
    table = read()
    table.loc[0, "arm"] = OTHER[table.arm[0]]
    table.to_csv("copy.csv", index=False)
    assert "001 (from" in sade_command("allocate", "copy.csv", "--out", TRIAL, "--force")[1]


def test_force_counts_the_changed_arms_and_keeps_the_history(begin, audit):
    begin()
    old_arms, old_record = read().arm, record()
    said = begin("--force", "--seed", 5)
    assert f"{(read().arm != old_arms).sum()} arms changed" in said
    assert [run | {"earlier": []} for run in record()["replaced"]] == [old_record]
    assert "replaced another allocation" in audit()[1]


def test_a_record_edited_to_match_fails_its_replay(begin, audit):
    begin()
    forged = record()
    forged["patients"][3]["arm"] = OTHER[forged["patients"][3]["arm"]]
    RECORD.write_text(json.dumps(forged))
    set_cell(3, "arm", OTHER.get)
    code, said = audit()
    assert code == 1
    assert "replays with other arms for 004\n" in said


@pytest.mark.parametrize(
    "content",
    ["", "[]", '{"format_version": 3, "earlier": []}', '{"format_version": "x", "earlier": []}'],
)
def test_an_unreadable_record_stops_the_trial(begin, wave, content):
    begin()
    RECORD.write_text(content)
    code, said = wave()
    assert code == 2
    assert "not a readable audit record" in said


def test_a_roster_that_cannot_be_replaced_leaves_both_files(begin, wave, monkeypatch):
    begin()
    add()
    before = {path: path.read_bytes() for path in Path().iterdir()}
    real = os.replace

    def as_under_excel(source, target):
        if Path(target).name == TRIAL.name:
            raise PermissionError(13, "Permission denied", str(source))
        real(source, target)

    monkeypatch.setattr(os, "replace", as_under_excel)
    code, said = wave()
    assert code == 2
    assert "cannot write trial.csv" in said
    assert "pending" not in said
    assert before == {path: path.read_bytes() for path in Path().iterdir()}


def test_a_second_run_waits_for_the_first(begin, audit):
    begin()
    add()
    command = [sys.executable, "-m", "sade", "allocate", TRIAL]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with files.locked(TRIAL):
        runs = [subprocess.Popen(command, **pipes) for _ in "ab"]
        assert all("waiting for it" in run.stderr.readline() for run in runs)
    said = sorted(run.communicate()[0].split("Allocated ")[1][:10] for run in runs)
    assert said == ["0, kept 18", "6, kept 12"]
    assert audit()[0] == 0


def test_known_probabilities_are_kept(begin):
    begin("--design", "Bridge cap=0.8", "--planned", 12)
    chances = np.array([patient["probabilities"] for patient in record()["patients"]])
    assert chances.sum(axis=1) == pytest.approx(1)
    assert (chances[0, 0], chances.max()) == pytest.approx((0.5, 0.8))


def test_the_randomization_test_takes_its_waves_from_the_record(begin, wave):
    begin()
    add()
    wave()
    table = read().assign(y=np.random.default_rng(0).normal(size=18))
    table.sample(frac=1, random_state=0).to_csv(TRIAL, index=False)
    by_hand = (table[["age", "sex"]], table.arm, table.y, "Tabu effort=0.001")
    expected = sade.randomization_test(*by_hand, waves=[12, 6], redraws=48, rng=0)
    found = sade.randomization_test_of(TRIAL, "y", redraws=48, rng=0)
    assert found.statistic == pytest.approx(expected.statistic)
    assert found.null_distribution == pytest.approx(expected.null_distribution)


def test_pbc_one_patient_at_a_time_passes_the_audit(sade_command, audit):
    if not os.environ.get("SADE_PBC"):
        pytest.skip("set SADE_PBC to the survival package's pbc data as CSV")
    header, *patients = Path(os.environ["SADE_PBC"]).read_text().splitlines(True)
    TRIAL.write_text(header)
    options = ["--covariates", "age,sex,bili,chol,stage", "--missing", "impute", "--planned", 418]
    options += ["--design", "Bridge b=1 cap=0.9"]
    sizes = []
    for patient in patients[:80]:  # benchmarks/allocation.py enrols them all
        with TRIAL.open("a") as file:
            file.write(patient)
        assert sade_command("allocate", TRIAL, *options)[0] == 0
        options = []
        sizes.append(RECORD.stat().st_size)
    assert "Replayed 80 waves" in audit()[1]
    assert audit()[0] == 0
    assert sizes[79] < 2.1 * sizes[39]


class Killed(BaseException):
    pass


def kill_at(patch, step):
    """From the `step`th change to the disk on, nothing more happens, not even a clean-up."""
    calls = iter(range(10**6))

    def failing(real):
        def call(*arguments, **options):
            if next(calls) >= step:
                raise Killed
            return real(*arguments, **options)

        return call

    for name in ("replace", "fsync"):
        patch.setattr(os, name, failing(getattr(os, name)))
    unlink, failing_unlink = os.unlink, failing(os.unlink)
    patch.setattr(
        os, "unlink", lambda p: (unlink if str(p).endswith("lock") else failing_unlink)(p)
    )


@pytest.mark.parametrize("seed", range(24))
def test_audit_passes_exactly_when_no_earlier_arm_was_changed(sade_command, wave, audit, seed):
    rng = np.random.default_rng(seed)
    waiting = read(DATA / "roster.csv").drop(columns=["id"] if seed % 3 == 0 else [])
    design = ["Tabu effort=0.001", "Bridge horizon=5", "CR", "SADe(4) iterations=5"][seed % 4]
    waiting[:8].to_csv(TRIAL, index=False)
    assert wave("--covariates", "age,sex,site,bmi", "--design", design)[0] == 0
    waiting = waiting[8:]
    for action in rng.choice(["wave", "kill", "sort", "save", "correct", "remove", "arm"], 9):
        table = read()
        row = rng.choice(table.index[table.arm != ""])
        if action in ("wave", "kill"):
            count = rng.integers(1, 5)
            pd.concat([table, waiting[:count]]).to_csv(TRIAL, index=False)
            waiting = waiting[count:]
            with pytest.MonkeyPatch.context() as patch:
                kill_at(patch, rng.integers(9) if action == "kill" else 10**6)
                try:
                    assert wave()[0] == 0
                except Killed:
                    assert action == "kill"
        elif action == "sort":
            table.sample(frac=1, random_state=rng).to_csv(TRIAL, index=False)
        elif action == "save":
            table["bmi"] = table.bmi.astype(float)
            if "id" in table:
                table["id"] = table.id.astype(int)
            table.to_csv(TRIAL, sep=";", decimal=",", encoding="cp1252", index=False)
            assert audit()[0] == 0
            table.to_csv(TRIAL, sep="\t", index=False)
        elif action == "correct":
            set_cell(row, "age", lambda age: str(int(age) + 1))
        elif action == "remove":
            table.drop(row).to_csv(TRIAL, index=False)
        else:
            set_cell(row, "arm", OTHER.get if rng.random() < 0.5 else "")
            assert audit()[0] == 1
            assert wave()[0] == 2
            table.to_csv(TRIAL, index=False)
        code, said = audit()
        assert code == 0, said
    assert wave()[0] == 0
    assert audit()[0] == 0
    assert (read().arm != "").all()


@pytest.fixture
def old_trial(sade_command):
    """Three waves of "SADe(5)", written by version 1.0.0 in format 1."""
    for path in (TRIAL, RECORD):
        shutil.copy(HERE / "released" / path, path)
    return read(DATA / "roster.csv")[36:46].assign(arm="").to_numpy().tolist()


@pytest.mark.parametrize("options", [[], ["--design", "SADe(5)", "--out", TRIAL, "--force"]])
def test_format_1_opens_whole_and_goes_on_with_its_design(old_trial, wave, audit, options):
    old = record()
    assert "Its waves were replayed" in audit()[1]
    add(old_trial)
    assert wave("--seed", 4, *options)[0] == 0
    assert "".join(read().arm[36:]) == "BABAABBABB"  # as version 1.0.0 gave them
    assert record()["earlier"] == [*old.pop("earlier"), old]
    assert audit()[0] == 0
    edit(lambda table: table.assign(y=table.crp))
    assert len(sade.randomization_test_of(TRIAL, "y", redraws=3).null_distribution) == 3


@pytest.mark.parametrize("change", [OTHER.get, ""])
@pytest.mark.parametrize("row", [2, 35])
def test_format_1_still_shows_a_changed_arm(old_trial, wave, audit, change, row):
    add(old_trial)
    set_cell(row, "arm", change)
    for run, status in ((wave, 2), (audit, 1)):
        code, said = run()
        assert code == status
        assert f"record: {row + 1:03} (from" in said


def test_format_1_says_what_it_cannot_check(old_trial, wave, audit):
    edit(lambda table: table.sort_values("age"))
    assert "Its waves were replayed" in audit()[1]
    edit(lambda table: table[1:])
    for run in (audit, wave, audit):
        code, said = run()
        assert code == 0
        assert "could NOT be checked" in said
