"""Files that are easy to misread. Those under rosters/ are invented, and each stands for a kind."""

import csv
import io
import zipfile
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
from openpyxl.cell.rich_text import CellRichText, TextBlock
from openpyxl.cell.text import InlineFont
from openpyxl.styles import Font

import sade
from sade.tabular import workbook

ROSTERS = Path(__file__).parents[1] / "rosters"
TWELVE = (ROSTERS / "twelve.csv").read_text()
IMPUTE = ["--missing", "impute"]


@pytest.fixture
def allocate(sade_command):
    def run(path, covariates, *options, out=None):
        out = out or ("out.xlsx" if str(path).endswith(".xlsx") else "out.csv")
        options = ["--covariates", covariates, "--design", "CR", "--out", out, *options]
        return sade_command("allocate", path, *options)

    return run


@pytest.mark.parametrize(
    ("name", "covariates", "options", "code", "said", "not_said"),
    [
        ("record_id_twice.csv", "age,sex,site", [], 2, "duplicate ID '4' in rows 5, 26", "--"),
        ("visits.csv", "age,sex", [], 2, "duplicate ID '1'", "--missing"),
        ("visits.csv", "age,sex", IMPUTE, 2, "repeated too: 2, 3", "--missing"),
        ("coded_labels.csv", "age,stage", [], 0, "3 levels", "warning"),
        ("units.csv", "weight", [], 2, "row 2 and 11 more: '18g'", "--categorical"),
        ("units.csv", "volume", [], 2, "'90 mm3'", "--categorical"),
        ("units.csv", "born", [], 2, "'01-Mar-2024' is a date", "--categorical"),
        ("missing_codes.csv", "age,sex", [], 2, "(written '.a', '#REF!')", "Allocated"),
        ("missing_codes.csv", "age,sex", IMPUTE, 0, "999,-99 in row 4, 7 is far", "3 levels"),
        ("missing_codes.csv", "age,sex", [*IMPUTE, "--na", "-99,999"], 0, "39 to 68", "warning"),
        ("missing_codes.csv", "age,sex", [*IMPUTE, "--na", "sex=999"], 0, "to 999", "3 levels"),
        ("region_na.csv", "age,region", [], 2, "--not-na NA", "Allocated"),
        ("region_na.csv", "age,region", IMPUTE, 0, "NA was read as missing", "3 levels"),
        ("region_na.csv", "age,region", ["--not-na", "NA"], 0, "(NA, EU, APAC)", "warning"),
        ("two_spellings.csv", "age,smoker", [], 0, "warning: smoker: 'Y' and 'yes'", "error"),
        ("survey_headers.csv", "Q1,Q2", [], 2, "row 2 ('Response ID') does not", "Allocated"),
        ("unknown_age.csv", "age,sex", [], 2, "--na 'UNK'", "--categorical"),
        ("born.csv", "dob", [], 2, "such as age", "--categorical"),
        ("site_codes.csv", "age,site", [], 0, "Hint: if these 25 whole numbers", "error"),
        ("error_cells.xlsx", "age,site", [], 2, "missing values: 'site'", "Allocated"),
        ("formulas.xlsx", "age,older", ["--categorical", "older"], 2, "has no result", "levels"),
        ("merged.xlsx", "age,site", [], 0, "2 levels (north, south)", "missing"),
        ("hidden.xlsx", "age,site", [], 0, "warning: row 3, 4 is hidden", "error"),
        ("roster.dta", "age,sex", [], 2, "a Stata file", "UTF"),
        ("roster.ods", "age,sex", [], 2, "an OpenDocument file", "Content_Types"),
    ],
)
def test_each_kind_of_file(allocate, name, covariates, options, code, said, not_said):
    result = allocate(ROSTERS / name, covariates, *options)
    assert result[0] == code
    assert said in result[1]
    assert not_said not in result[1]
    assert code == 0 or not list(Path().iterdir())


def with_column(name, cells):
    table = pd.read_csv(ROSTERS / "twelve.csv", dtype=str).assign(**{name: (cells * 12)[:12]})
    table.to_csv("in.csv", index=False)
    return "in.csv"


@pytest.mark.parametrize(
    "levels",
    [
        ["I", "II", "III"],
        ["A", "AB", "B", "O"],
        ["1st", "2nd", "3rd"],
        ["1a", "1b", "2a", "3b"],
        ["HER2+", "HER2-"],
        ["18-39", "40-64", "65+"],
        ["<50", ">=50"],
        ["1 mild", "2 severe"],
        ["May", "June"],
        ["8380/3", "8441/3", "8310/3", "8460/3", "8255/3"],
    ],
)
def test_innocent_levels_pass_in_silence(allocate, levels):
    code, said = allocate(with_column("x", levels), "age,x")
    assert code == 0
    assert "warning" not in said
    assert f"{len(levels)} levels" in said


@pytest.mark.parametrize(
    "cell",
    ["{} kg", "{}mmHg", "{} widgets", "March {}, 2024", "{}.3.2024", "12:{}", "${}", "{}/30"],
)
def test_measurements_never_become_levels(allocate, cell):
    code, said = allocate(with_column("x", [cell.format(k) for k in range(10, 22)]), "x")
    assert code == 2
    assert repr(cell.format(10)) in said


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("id", [f"SUM-{k}" for k in range(12)]),
        ("id", [f"Total {k}" for k in range(12)]),
        ("id", [*(f"1.{k}" for k in range(1, 12)), "1.20"]),
        ("farm", ["A", "north"]),
        ("harm", ["yes", "no"]),
        ("arm_length", [str(k) for k in range(60, 72)]),
        ("STUDYID", ["ABC"]),
        ("subject", ["art", "maths", "law"]),
        ("trt", ["1", "2", ""]),
        ("pcode", ["N1", "E2"]),
    ],
)
def test_innocent_ids_and_column_names_are_not_refused(allocate, name, cells):
    table = pd.read_csv(with_column(name, cells), dtype=str)
    table[[name, "age", "sex"]].to_csv("in.csv", index=False)
    assert allocate("in.csv", "age,sex")[0] == 0


@pytest.mark.parametrize("cell", ["<b>north</b>", "**north**", "north\nsee notes", "\x1b[31mnorth"])
def test_a_stray_form_of_a_level_gets_a_warning(allocate, cell):
    assert (
        "Is it 'north'?"
        in allocate(with_column("x", [cell, "north", "north", *["south"] * 9]), "x")[1]
    )


def test_a_roster_with_no_id_says_so(allocate):
    Path("in.csv").write_text(TWELVE.replace("id,", "number,"))
    assert "no ID column was found" in allocate("in.csv", "age,sex")[1]


def test_labels_under_the_header_are_refused(allocate):
    Path("in.csv").write_text(TWELVE.replace("sex\n", "sex\nPatient,Age group,Sex at birth\n"))
    assert "row 2 ('Patient') does not look" in allocate("in.csv", "sex")[1]


def test_a_carriage_return_stays_in_its_cell(allocate):
    Path("in.csv").write_bytes(b'id,age,note\n1,50,"a\rb"\n2,60,c\n')
    allocate("in.csv", "age")
    with open("out.csv", newline="") as file:
        assert [row[2] for row in csv.reader(file)] == ["note", "a\rb", "c"]


def test_one_patient_prints_no_nan(allocate, sade_command):
    Path("in.csv").write_text("id,age\n1,50\n")
    said = allocate("in.csv", "age")[1] + sade_command("balance", "out.csv")[1]
    assert said.count("undefined") >= 2
    assert "nan" not in said.replace("Mahalanobis", "")


def test_a_merged_value_holds_for_all_its_rows():
    sites = sade.read_roster(ROSTERS / "merged.xlsx", ["site"]).site
    assert sites.tolist() == ["north"] * 6 + ["south"] * 6


def test_a_table_and_a_filter_take_in_the_arms(allocate):
    allocate(ROSTERS / "table.xlsx", "age,sex")
    table = openpyxl.load_workbook("out.xlsx").active.tables["Roster"]
    assert table.ref == "A1:D13"
    assert table.autoFilter.ref == "A1:D13"
    assert table.column_names[-1] == "arm"
    book = openpyxl.load_workbook(ROSTERS / "merged.xlsx")
    book.active.auto_filter.ref = "A1:C13"
    book.save("filtered.xlsx")
    allocate("filtered.xlsx", "age", "--force")
    assert openpyxl.load_workbook("out.xlsx").active.auto_filter.ref == "A1:D13"


def repacked(name, change, **added):
    with zipfile.ZipFile(ROSTERS / name) as old, zipfile.ZipFile("in.xlsx", "w") as new:
        for part in old.namelist():
            new.writestr(part, change(part, old.read(part)))
        for part, content in added.items():
            new.writestr(part, content)
    return "in.xlsx"


def test_formulas_keep_their_results_for_the_next_wave(allocate, sade_command):
    calculated = repacked("formulas.xlsx", lambda _, xml: xml.replace(b"<v />", b"<v>2</v>"))
    assert allocate(calculated, "age,older", "--categorical", "older")[0] == 0
    assert openpyxl.load_workbook("out.xlsx").active["D2"].value == "=IF(B2>60,2,1)"
    assert sade_command("allocate", "out.xlsx")[0] == 0
    assert sade.read_roster("out.xlsx", ["older"]).older.tolist() == [2] * 12


def test_formatting_neither_moves_the_arms_nor_is_lost(allocate):
    book = openpyxl.load_workbook(ROSTERS / "merged.xlsx")
    book.active["Z1"].font = book.active["A3"].font = Font(strike=True)
    book.active["A5"] = CellRichText("4", TextBlock(InlineFont(strike=True), " withdrawn"))
    book.save("in.xlsx")
    assert "row 3, 5 has struck-through text" in allocate("in.xlsx", "age")[1]
    sheet = openpyxl.load_workbook("out.xlsx", rich_text=True).active
    assert sheet["D1"].value == "arm"
    assert sheet["A5"].value[1].font.strike


def test_macros_are_kept_or_their_loss_is_announced(allocate):
    path = repacked("merged.xlsx", lambda _, xml: xml, **{"xl/vbaProject.bin": b"macros"})
    assert "macros" not in allocate(path, "age", out="out.xlsm")[1]
    assert zipfile.ZipFile("out.xlsm").read("xl/vbaProject.bin") == b"macros"
    assert "cannot hold the workbook's macros" in allocate(path, "age")[1]


def test_unreadable_workbooks_are_named(allocate, monkeypatch):
    def said_of(change):
        code, said = allocate(repacked("merged.xlsx", change), "age")
        assert code == 2
        return said

    assert "cannot read" in said_of(lambda part, xml: xml[:900] if "sheet1" in part else xml)
    strict = (
        b"schemas.openxmlformats.org/spreadsheetml/2006",
        b"purl.oclc.org/ooxml/spreadsheetml",
    )
    assert "Strict Open XML" in said_of(lambda _, xml: xml.replace(*strict))
    Path("in.xlsx").write_bytes((ROSTERS / "merged.xlsx").read_bytes()[:3000])
    assert "cannot read" in allocate("in.xlsx", "age")[1]

    packed = io.BytesIO((ROSTERS / "merged.xlsx").read_bytes())
    monkeypatch.setattr(workbook, "MAX_BYTES", 2 * len(packed.getvalue()))
    assert "may unpack to" in allocate(ROSTERS / "merged.xlsx", "age")[1]
