"""Which row is which recorded patient, and which settings and runs are refused."""

import hashlib
import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import sade
from sade.trial import enrol
from sade.trial.arms import Arms
from sade.trial.record.differences import differences
from sade.trial.record.ledger import Patient
from sade.trial.record.matching import match, same_value
from sade.trial.record.settings import Options, Settings

RELEASED = Path(__file__).parents[1] / "released"


def patients(*rows):
    """Each row is (ID, age, weight, arm)."""
    return [
        Patient(id_, row, {"age": age, "kg": kg}, arm)
        for row, (id_, age, kg, arm) in enumerate(rows, 2)
    ]


@pytest.mark.parametrize(
    ("a", "b", "same"),
    [(1 / 3, 0.3333333333, True), (1 / 3, 0.3333333, False), ("01", "1", True), (None, 0.0, False)],
)
def test_a_value_survives_a_spreadsheet_but_not_a_correction(a, b, same):
    assert same_value(a, b) == same


@pytest.mark.parametrize(
    ("ids", "rows", "found"),
    [
        # With no IDs: sorted; one value corrected; two corrected in place; two corrected and moved.
        ([None] * 2, [(None, 60, 80, "B"), (None, 50, 70, "A")], {0: 1, 1: 0}),
        ([None] * 2, [(None, 61, 80, "B"), (None, 50, 70, "A")], {0: 1, 1: 0}),
        ([None] * 2, [(None, 50, 70, "A"), (None, 61, 81, "B")], {0: 0, 1: 1}),
        ([None] * 2, [(None, 61, 81, "B")], {}),
        # A row with no arm is a recorded patient only if all its values are theirs.
        ([None] * 2, [(None, 60, 80, None)], {0: 1}),
        ([None] * 2, [(None, 61, 80, None)], {}),
        # Another ID is another patient, unless the values and the arm are the same.
        ("pq", [("r", 60, 80, "B")], {0: 1}),
        ("pq", [("r", 60, 80, None)], {}),
        ("pq", [("r", 61, 80, "B")], {}),
        ("pq", [("q", 1, 2, "excluded"), ("q", 3, 4, "A")], {1: 1}),
    ],
)
def test_a_row_is_matched_only_on_good_evidence(ids, rows, found):
    recorded = patients((ids[0], 50, 70, "A"), (ids[1], 60, 80, "B"))
    assert match(recorded, patients(*rows)) == found


def test_a_twin_who_is_present_is_preferred_to_one_who_was_removed():
    recorded = patients((None, 50, 70, "A"), (None, 50, 70, "A"))
    recorded[0].is_present = False
    rows = patients((None, 1, 2, None), (None, 3, 4, None), (None, 50, 70, "A"))
    found = differences(recorded, rows)
    assert found.rows == {1: 4}
    assert found.amendments == []
    assert len(found.new) == 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"covariates": None}, "name its --covariates"),
        ({"arm_column": ""}, "needs a name"),
        ({"arm_column": "Age"}, "arm column 'Age'"),
        ({"id": "age"}, "ID column 'age'"),
        ({"id": "arm"}, "ID column 'arm'"),
        ({"covariates": ["ID"]}, "ID column 'id'"),
        ({"categorical": ["sex"]}, "unknown categorical covariate 'sex'"),
        ({"na": ["sex=9"]}, "unknown covariate in --na 'sex'"),
    ],
)
def test_settings_that_contradict_each_other_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        Settings().with_options(Options(**{"covariates": ["age"]} | options), is_new=True)


def test_later_options_add_to_the_recorded_ones():
    first = Options(covariates=["age", "site"], categorical=["site"], na=["99"])
    recorded = Settings().with_options(first, is_new=True)
    later = recorded.with_options(Options(covariates=["Site", "age"], na=["-1"]), is_new=False)
    assert later.covariates == ["age", "site"]
    assert later.categorical == ["site"]
    assert [(each["setting"], each["to"]) for each in later.changes_from(recorded)] == [
        ("na", ["99", "-1"])
    ]
    assert recorded.with_options(Options(covariates=["age"]), is_new=False).categorical == []


@pytest.mark.parametrize(
    ("labels", "ratio", "message"),
    [
        (["A"], None, "at least two arms"),
        (["A", "NA"], None, "reads as an empty cell"),
        (["A", "B"], [1, 1, 1], "3 parts for 2 arms"),
        ("AB", None, "must be a list"),
    ],
)
def test_impossible_arms_are_refused(labels, ratio, message):
    with pytest.raises(ValueError, match=message):
        Arms.of(labels, ratio)


def test_numbered_arms_are_found_in_numerical_order():
    assert Arms.found_in(pd.Series(["10", "9", None]), None, None).labels == ("9", "10")


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda table: table, ["--amend", " "], "needs a reason"),
        (lambda table: table, ["--out", "trial.pdf"], "unknown output format"),
        (lambda table: table.assign(arm="excluded"), [], "every patient is excluded"),
        (lambda table: table.rename(columns={"id": "x"}), [], "ID column 'id' is not there"),
        (lambda table: table.replace("P03", ""), [], "no ID in column 'id', row 4"),
        (lambda table: table.replace("P03", "P04"), [], "duplicate ID 'P04' in rows 4, 5"),
        (lambda table: table.replace("46", ""), [], "missing values: 'age' in row 2"),
    ],
)
def test_a_refused_run_writes_nothing(trial, change, options, message):
    trial.begin()
    trial.write(change(trial.read()))
    before = trial.files()
    code, said = trial.run(*options)
    assert code == 2
    assert message in said
    assert trial.files() == before


def test_a_roster_that_is_saved_during_the_run_is_not_overwritten(trial, monkeypatch):
    trial.begin()
    trial.add(1)
    real = enrol.allocate_next
    monkeypatch.setattr(enrol, "allocate_next", lambda *given: trial.add(1) or real(*given))
    assert "was saved during this run" in trial.run()[1]
    assert trial.read().arm[24:].tolist() == ["", ""]


def test_a_private_roster_gives_a_private_output(trial):
    trial.begin()
    trial.path.chmod(0o600)
    trial.run("--out", "copy.csv")
    assert {path.stat().st_mode for path in Path().glob("copy.csv*")} == {trial.path.stat().st_mode}


@pytest.mark.parametrize(("shared", "goes_on"), [(13, True), (12, False)])
def test_a_target_is_the_same_trial_if_most_of_its_patients_are_there(trial, shared, goes_on):
    trial.begin()
    trial.read()[:shared].to_csv("copy.csv", index=False)
    trial.command("allocate", "copy.csv", "--covariates", "age,sex", "--out", trial.path, "--force")
    written = json.loads(trial.record.read_text())
    assert len(written["earlier"]) == goes_on
    assert len(written["replaced"]) == (not goes_on)


@pytest.fixture
def format_1(trial):
    for path in (trial.path, trial.record):
        shutil.copy(RELEASED / path, path)
    return trial


def test_format_1_restores_an_arm_only_if_it_replays(format_1):
    arms = format_1.read().arm.tolist()
    format_1.set_arms(2, "")
    emptied = format_1.read()
    format_1.write(emptied.sort_values("age"))
    assert "no arm to restore for 003" in format_1.run("--restore")[1]
    format_1.write(emptied)
    assert format_1.run("--restore")[0] == 0
    assert format_1.read().arm.tolist() == arms
    assert format_1.audit()[0] == 0


def test_format_1_cannot_be_tested_unless_it_replays(format_1):
    format_1.write(format_1.read()[1:])
    with pytest.raises(ValueError, match="do not replay"):
        sade.randomization_test_of(format_1.path, "crp")


def test_format_1_does_not_take_a_chance_agreement_for_a_replay(format_1):
    format_1.set_arms(list(range(0, 36, 3)), format_1.read().arm[::3].map({"A": "B", "B": "A"}))
    code, said = format_1.audit()
    assert code == 0
    assert "could NOT be checked" in said


def test_format_1_blames_no_patient_if_the_file_is_the_one_that_it_wrote(format_1):
    format_1.set_arms(2, "A" if format_1.read().arm[2] == "B" else "B")
    content = json.loads(format_1.record.read_text())
    content["output"]["sha256"] = hashlib.sha256(format_1.path.read_bytes()).hexdigest()
    format_1.record.write_text(json.dumps(content))
    assert "as it left them" in format_1.audit()[1]


def test_format_1_ignores_a_trial_that_was_replaced(format_1):
    content = json.loads(format_1.record.read_text())
    content["earlier"].insert(0, content["earlier"][0] | {"allocated": 50})
    format_1.record.write_text(json.dumps(content))
    assert "Its waves were replayed" in format_1.audit()[1]


def test_an_id_that_several_rows_share_is_not_recorded_as_anyones():
    recorded = patients(("1-3", 50, 70, "A"), ("01-3", 60, 80, "B"))
    found = differences(recorded, patients(("1-Mar", 50, 70, "A"), ("1-Mar", 60, 80, "B")))
    assert found.rows == {0: 2, 1: 3}
    assert found.amendments == []


def test_a_target_with_the_same_ids_but_other_covariates_is_another_trial(trial):
    trial.begin()
    trial.read().assign(age=range(100, 124)).to_csv("copy.csv", index=False)
    trial.command("allocate", "copy.csv", "--covariates", "age,sex", "--out", trial.path, "--force")
    assert json.loads(trial.record.read_text())["earlier"] == []
