"""Changes during a trial: other arms, another ratio, an old copy of the sheet, another NumPy."""

import json
import shutil
from pathlib import Path

import pytest

import sade
from sade.trial.record import file as record_file

HERE = Path(__file__).parents[1]
THREE = ["--arms", "A,B,C"]
UNEQUAL = ["--arms", "Drug,Placebo", "--ratio", "2:1"]


def record(trial):
    return json.loads(trial.record.read_text())


def rewrite_record(trial, change):
    content = record(trial)
    change(content)
    trial.record.write_text(json.dumps(content))


@pytest.mark.parametrize(
    ("first", "second", "sizes", "start"),
    [
        (UNEQUAL, ["--arms", "Placebo,Drug"], {"Drug": 8, "Placebo": 4}, 0),
        (UNEQUAL, ["--arms", "placebo,drug", "--ratio", "2:4"], {"Drug": 8, "Placebo": 4}, 0),
        (UNEQUAL, ["--arms", "Placebo,Drug", "--ratio", "2:1"], {"Drug": 4, "Placebo": 8}, 24),
        ([], [*THREE, "--ratio", "1:1:1"], {"A": 4, "B": 4, "C": 4}, 24),
        ([], THREE, {"A": 4, "B": 4, "C": 4}, 24),
        ([], ["--ratio", "2:1"], {"A": 8, "B": 4}, 24),
        ([], ["--arms", "A,C"], {"A": 6, "C": 6}, 24),
        (THREE, ["--arms", "A,B", "--ratio", "1:1"], {"A": 6, "B": 6}, 24),
        ([*THREE, "--ratio", "1:1:2"], ["--arms", "C,B"], {"B": 4, "C": 8}, 24),
    ],
)
def test_the_new_ratio_holds_among_the_new_patients(trial, first, second, sizes, start):
    trial.begin(*first)
    before = trial.read().arm.tolist()
    found, said = trial.wave(*second)
    assert found == sizes
    assert ("a new stage begins" in said) == (start > 0)
    found, said = trial.wave()
    assert found == sizes
    assert "a new stage begins" not in said
    assert record(trial)["stage_start"] == start
    assert record(trial)["kept"] == 36
    assert trial.read().arm[:24].tolist() == before
    code, said = trial.audit()
    assert code == 0
    assert "Replayed 3 waves, with 48 patients" in said


def test_the_reports_follow_the_stages(trial):
    trial.begin(*THREE)
    said = trial.wave("--arms", "A,B", "--ratio", "2:1")[1]
    assert "Arms: A 16, B 12, C 8.\nStage 2 has 12 patients" in said
    stages = "Stage 1: A:B:C = 1:1:1, with 24 patients.\nStage 2: A:B = 2:1, with 12 patients."
    assert stages in trial.audit()[1]

    table = trial.read().astype({"age": float})
    first = sade.loss(table[["age", "sex"]][:24], table.arm[:24])
    second = sade.loss(table[["age", "sex"]][24:], table.arm[24:], ratio={"A": 2, "B": 1})
    trial.write(table.sort_values("age"))
    reports = trial.command("balance", trial.path)[1].split("Stage ")[1:]
    assert f" {first:.3f} " in reports[0]
    assert f" {second:.3f} " in reports[1]
    assert f"Loss {second:.3f}" in said
    assert "Stage" not in trial.command("balance", trial.path, *THREE, "--ratio", "1:1:1")[1]


def test_a_stage_may_begin_before_it_has_a_patient(trial):
    trial.begin()
    assert "a new stage begins" in trial.run("--ratio", "3:1")[1]
    assert "nothing was written" in trial.run()[1]
    assert trial.wave()[0] == {"A": 9, "B": 3}
    assert trial.audit()[0] == 0


def test_one_seed_gives_each_stage_other_numbers(trial):
    trial.begin("--design", "CR")
    for ratio in ("2:1", "1:1", "2:1"):
        trial.wave("--ratio", ratio)
    assert trial.read().arm[24:36].tolist() != trial.read().arm[48:].tolist()


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_planned_size_counts_every_stage(trial):
    trial.begin("--design", "Bridge", "--planned", 36)
    trial.wave("--ratio", "2:1")
    table = trial.read().astype({"age": float})[24:]
    alone = sade.allocate(
        table[["age", "sex"]],
        "Bridge",
        arms=[*table.arm[:11], None],
        labels=["A", "B"],
        ratio=[2, 1],
    )
    last = record(trial)["patients"][-1]["probabilities"]
    assert last == pytest.approx(alone.probabilities.iloc[0].tolist(), rel=1e-6)
    trial.add(1)
    assert "planned is 36, but there are 37" in trial.run()[1]


def test_a_new_arm_in_an_unequal_trial_needs_a_ratio(trial):
    trial.begin(*UNEQUAL)
    code, said = trial.run("--arms", "Drug,Placebo,New")
    assert code == 2
    assert "give --ratio" in said


def test_a_mistyped_label_does_not_close_an_arm(trial):
    trial.begin(*UNEQUAL)
    mistyped = ["--arms", "Drug,Placbo", "--ratio", "2:1"]
    code, said = trial.run(*mistyped)
    assert code == 2
    assert "close Placebo and open 'Placbo'" in said
    assert trial.run(*mistyped, "--amend", "it is another product")[0] == 0


def test_renaming_the_arms_begins_no_stage(trial):
    trial.begin()
    trial.write(trial.read().replace({"arm": {"A": "Drug", "B": "Placebo"}}))
    said = trial.wave("--arms", "Drug,Placebo", "--amend", "unblinded")[1]
    assert "Arms: Drug 18, Placebo 18." in said
    assert "stage" not in said
    assert trial.audit()[0] == 0
    with pytest.raises(ValueError, match="labels were changed"):
        sade.randomization_test_of(trial.path, "age")


def test_an_amendment_may_name_a_closed_arm_but_not_an_unknown_one(trial):
    trial.begin(*THREE)
    trial.wave("--arms", "A,B")
    trial.set_arms(30, "D")
    assert "unknown arm 'D' in row 32" in trial.run("--amend", "pharmacy error")[1]
    trial.set_arms(30, "C")
    assert "Stage 2 has 23 patients" in trial.wave("--amend", "pharmacy error")[1]
    assert trial.audit()[0] == 0
    assert "1 patients of stage 2 are in none" in trial.command("balance", trial.path)[1]


def test_a_released_record_replays_as_it_was_drawn_and_goes_on(released_trial):
    trial = released_trial
    old = record(trial)
    code, said = trial.audit()
    assert code == 0
    assert "Replayed 14 waves" in said
    assert "Stage 1: A:B = 1:1, with 8 patients.\nStage 2: A:B = 2:1, with 6" in said

    sizes, said = trial.wave()
    assert sizes == {"A": 8, "B": 4}
    assert "a new stage begins" in said
    assert record(trial)["earlier"] == [*old.pop("earlier"), old]
    assert record(trial)["format_version"] == 4
    assert record(trial)["stage_start"] == 14
    assert "chance='least'" in record(trial)["design"]
    assert "a new stage begins" not in trial.wave()[1]
    assert "".join(trial.read().arm[:14]) == "BABAABABAAAABA"
    assert trial.audit()[0] == 0


def test_a_released_design_warns_of_small_waves_and_of_planned(released_trial):
    trial = released_trial
    assert "a wave of 12 is too small" in trial.wave()[1]  # the first of a stage
    assert "too small" not in trial.wave(count=4)[1]
    assert "a wave of 3 is too small" in trial.wave("--design", "Tabu", count=3)[1]
    assert "balances worse" in trial.wave("--planned", 60, count=4)[1]
    said = trial.wave("--design", "Tabu chance=enough", count=1)[1]
    assert not any(words in said for words in ("too small", "balances worse", "certain"))
    assert trial.audit()[0] == 0


@pytest.mark.parametrize(
    ("options", "warns"),
    [
        (["--ratio", "2:1"], True),
        (["--ratio", "3:1", "--design", "Bridge cap=0.9 horizon=5"], True),
        (["--ratio", "2:1", "--design", "CR"], False),
        (["--ratio", "2:1", "--design", "Blocks", "--covariates", "sex"], False),
        (THREE, False),
    ],
)
def test_an_unequal_ratio_over_several_waves_is_warned_of(trial, options, warns):
    assert "trend" not in trial.begin(*options)
    assert ("trend" in trial.wave()[1]) == warns


def test_restore_writes_the_recorded_arms_back(trial):
    trial.begin()
    trial.add()
    old_copy = trial.read()
    trial.run()
    arms = trial.read().arm.tolist()
    trial.write(old_copy)
    trial.set_arms([0, 1], ["excluded", "A" if arms[1] == "B" else "B"])
    code, said = trial.run()
    assert code == 2
    assert "--restore" in said
    assert trial.run("--restore", "--amend", "both")[0] == 2

    code, said = trial.run("--restore", "--seed", 99)
    assert code == 0
    assert "Allocated 0, kept 36" in said
    assert trial.read().arm.tolist() == arms
    code, said = trial.audit()
    assert code == 0
    assert f"written back: P01 (from excluded to {arms[0]})" in said


def test_restore_brings_back_a_lost_column_and_goes_on(trial):
    trial.begin()
    arms = trial.read().arm.tolist()
    trial.write(trial.read().drop(columns="arm"))
    assert "--restore" in trial.run()[1]
    assert trial.wave("--restore")[0] == {"A": 6, "B": 6}
    assert trial.read().arm[:24].tolist() == arms
    assert trial.audit()[0] == 0


def test_restore_refuses_what_the_record_does_not_hold(trial):
    trial.begin()
    trial.add(1)
    trial.set_arms(24, "A")
    before = trial.files()
    assert "no arm to restore for P25" in trial.run("--restore")[1]
    assert trial.files() == before
    trial.record.unlink()
    assert "nothing to restore" in trial.run("--restore", "--covariates", "age")[1]


def test_a_run_writes_exactly_when_it_has_something_to_record(trial):
    trial.begin()
    before = trial.files()
    for options in ([], ["--restore"], ["--arms", "B,A"], ["--out", trial.path]):
        assert "nothing was written" in trial.run(*options)[1]
    assert trial.files() == before
    trial.run("--out", "copy.csv")
    assert Path("copy.csv").read_bytes() == before[0]
    trial.run("--planned", 50)
    assert record(trial)["settings"]["planned"] == 50
    trial.record.unlink()
    trial.run("--covariates", "age,sex")
    assert len(record(trial)["adopted"]) == 24


def test_a_record_from_a_newer_version_is_refused_as_such(trial):
    trial.begin()
    trial.wave()
    rewrite_record(trial, lambda content: content["earlier"][0].update(format_version=5))
    before = trial.files()
    for code, said in (trial.run(), trial.audit(), trial.command("balance", trial.path)):
        assert code == 2
        assert "has format 5" in said
    assert trial.files() == before


@pytest.mark.parametrize("key", ["seed", "kept", "stage_start"])
def test_a_record_that_lacks_an_entry_is_called_damaged(trial, key):
    trial.begin()
    rewrite_record(trial, lambda content: content.pop(key))
    assert "not a readable audit record" in trial.run()[1]


def test_another_numpy_is_named_and_is_not_called_a_mismatch(trial, monkeypatch):
    trial.begin()
    then = record_file.library_versions()
    monkeypatch.setattr(record_file, "library_versions", lambda: then | {"numpy": "9.0"})
    versions = f"numpy {then['numpy']} (now 9.0)"
    code, said = trial.audit()
    assert code == 0
    assert versions in said
    assert "scipy" not in said
    assert versions in trial.wave()[1]

    # Another seed stands in for a library that draws other numbers.
    rewrite_record(trial, lambda content: content["earlier"][0].update(seed=2))
    code, said = trial.audit()
    assert code == 3
    assert "CANNOT REPLAY wave 1" in said
    assert "MISMATCH" not in said
    assert versions in said
    trial.set_arms(0, "")
    code, said = trial.audit()
    assert code == 1
    assert "MISMATCH arms differ from the record: P01" in said


@pytest.mark.parametrize(
    ("file", "covariates", "column", "arms"),
    [
        ("treatment.csv", "age,sex", "treatment", "Drug,Placebo"),
        ("gruppe.csv", "Alter,Geschlecht", "Gruppe", "Verum,Kontrolle"),
    ],
)
def test_arms_in_a_column_of_another_name_are_not_drawn_again(
    sade_command, file, covariates, column, arms
):
    shutil.copy(HERE / "rosters" / file, file)
    command = ["allocate", file, "--covariates", covariates]
    code, said = sade_command(*command)
    assert code == 2
    assert all(words in said for words in (repr(column), "--arm-column", "--arms"))
    assert Path(file).read_bytes() == (HERE / "rosters" / file).read_bytes()
    assert (
        "Allocated 6, kept 10" in sade_command(*command, "--arm-column", column, "--arms", arms)[1]
    )


@pytest.mark.parametrize(
    ("name", "values", "is_refused"),
    [
        ("群", "甲乙丙", True),
        ("bras", "1234512345", True),
        ("bras", ["x", "y", *["NA"] * 22], True),
        ("treatment", "x", True),
        ("x", ["", "A", "", "B"], True),
        ("Arms", "xy" * 12, True),
        ("Gruppe", [*"xyxy", "", *"yxyxy"], True),
        ("Gruppe", [*"xy" * 5, *"-" * 14], True),
        ("treatment", ["", "", *"xy" * 11], True),
        ("treatment", ["", *"xy" * 11, "x"], False),
        ("smoker", ["", "", *"yn" * 11], False),
        ("smoker", [*"yn" * 5, "", *"yn" * 5, "y"], False),
        ("bras", "x" * 9, True),
        ("consent", "y" * 10, False),
        ("note", "x", False),
        ("smoker", ["y", "n", "", "y", "n", "n"], False),
        ("smoker", "yn" * 12, False),
        ("score", "1234", False),
        ("score", "123456789" * 2, False),
    ],
)
def test_what_is_a_sign_of_earlier_arms(trial, name, values, is_refused):
    shutil.copy(HERE / "rosters" / "wave1.csv", trial.path)
    trial.write(trial.read().assign(**{name: [*values, *[""] * (24 - len(values))]}))
    assert trial.run("--covariates", "age,sex")[0] == (2 if is_refused else 0)
    if is_refused:
        trial.write(trial.read().assign(arm=""))
        assert "Allocated 24" in trial.run("--covariates", "age,sex")[1]


@pytest.mark.parametrize("design", ["PS", "HH", "BSD", "CA-BCD", "Blocks"])
def test_bins_are_refused_for_real_patients(trial, design):
    shutil.copy(HERE / "rosters" / "wave1.csv", trial.path)
    code, said = trial.run("--covariates", "age,sex", "--design", f"{design} bins=2")
    assert code == 2
    assert "column of bands" in said
    assert not trial.record.exists()
    with pytest.raises(ValueError, match="column of bands"):
        sade.allocate(trial.read()[["age", "sex"]], f"{design} bins=2")


@pytest.mark.parametrize(
    ("renamed", "options"),
    [(1, ["--arms", "A,New"]), (12, ["--arms", "A,New", "--ratio", "2:1"])],
)
def test_a_partial_renaming_or_one_with_another_ratio_begins_a_stage(trial, renamed, options):
    trial.begin()
    trial.set_arms(trial.read().query("arm == 'B'").index[:renamed], "New")
    assert "a new stage begins" in trial.run(*options, "--amend", "B was withdrawn")[1]


def test_a_released_record_with_no_change_keeps_its_one_stage(released_trial):
    trial = released_trial
    *earlier, latest = record(trial)["earlier"][:8]
    trial.record.write_text(json.dumps(latest | {"earlier": earlier}))
    trial.write(trial.read()[:8])
    assert "stage" not in trial.wave()[1]
    assert record(trial)["stage_start"] == 0


def test_a_released_record_notes_its_new_stage_even_with_no_new_patient(released_trial):
    assert "Wrote" in released_trial.run()[1]
    assert "nothing was written" in released_trial.run()[1]


def test_in_format_2_a_label_that_is_gone_was_renamed(trial):
    trial.begin()
    trial.write(trial.read().replace({"arm": {"B": "Placebo"}}))
    trial.wave("--arms", "A,Placebo", "--amend", "unblinded")
    rewrite_record(trial, lambda content: content.update(format_version=2))
    code, said = trial.audit()
    assert code == 0
    assert "Stage" not in said


def test_a_half_filled_outcome_does_not_stand_in_the_way_of_restore(trial):
    trial.begin()
    trial.write(trial.read().drop(columns="arm").assign(cured=["yes", "no"] * 5 + [""] * 14))
    assert trial.run("--restore")[0] == 0


def test_a_stage_of_one_patient_is_reported_and_plotted(trial):
    trial.begin()
    trial.wave("--ratio", "2:1", count=1)
    code, said = trial.command("balance", trial.path, "--plot", "love.png")
    assert code == 0
    assert "Stage 2" in said
    assert "for the latest stage" in said
    assert "warning" not in said
