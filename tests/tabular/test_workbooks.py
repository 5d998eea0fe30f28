"""What a workbook's formulas, named areas and type become when it gets its arms."""

import re
import zipfile
from pathlib import Path

import openpyxl
import pytest
from openpyxl.workbook.defined_name import DefinedName

import sade
from sade.tabular.roster import Roster
from sade.trial import workbook_writing
from sade.trial.roster_writing import with_arms

ROSTERS = Path(__file__).parents[1] / "rosters"
OUT = Path("out.xlsx")
BOOK, TYPES = "xl/workbook.xml", "[Content_Types].xml"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def rewritten(source, *changes):
    """A copy with each (pattern, replacement) applied to its XML."""
    with zipfile.ZipFile(source) as old:
        parts = {name: old.read(name).decode() for name in old.namelist()}
    with zipfile.ZipFile("in.xlsx", "w") as new:
        for name, xml in parts.items():
            for pattern, replacement in changes:
                xml = re.sub(pattern, replacement, xml)
            new.writestr(name, xml)
    return Path("in.xlsx")


def give_arms(source, covariates=("age",), out=OUT):
    roster = Roster(Path(source), covariates)
    out.write_bytes(with_arms(roster, "arm", {i + 1: "AB"[i % 2] for i in roster.places}, out))
    return out


def part(path, name):
    with zipfile.ZipFile(path) as archive:
        return archive.read(name).decode()


@pytest.mark.parametrize("version", ["124519", "999999"])
def test_results_that_no_spreadsheet_calculated_are_refused(version):
    path = rewritten(ROSTERS / "uncalculated.xlsx", ("124519", version))
    with pytest.raises(ValueError, match=r"'bmi', row 2 .* formula .* save it"):
        sade.read_roster(path, ["bmi", "kg"])
    assert sade.read_roster(path, ["kg"]).kg.iloc[0] == 63


@pytest.mark.parametrize(
    "change",
    [(' fullCalcOnLoad="1"', ""), ("124519", "191029"), ('appName="xl"', 'appName="Calc"')],
)
def test_zeros_that_a_spreadsheet_saved_are_read_with_a_warning(change):
    with pytest.warns(UserWarning, match="bmi: all formulas give 0"):
        table = sade.read_roster(rewritten(ROSTERS / "uncalculated.xlsx", change), ["bmi"])
    assert table.bmi.tolist() == [0] * 12


@pytest.mark.filterwarnings("error")
def test_a_zero_among_other_results_is_a_result():
    path = rewritten(ROSTERS / "uncalculated.xlsx", (r"(C3\^2</f><v>)0", r"\g<1>1"))
    assert sade.read_roster(path, ["bmi"]).bmi.tolist() == [0, 1, *[0] * 10]


def test_a_typed_zero_is_no_formula_among_uncalculated_ones():
    path = rewritten(ROSTERS / "uncalculated.xlsx", (r"<f>B2/C2\^2</f>", ""))
    assert Roster(path, ["bmi"]).column("bmi").tolist()[:2] == ["0", "=B3/C3^2"]


def test_a_count_of_the_arms_loses_its_stale_result():
    give_arms(ROSTERS / "counts.xlsx")
    assert openpyxl.load_workbook(OUT)["Counts"]["B1"].value == '=COUNTIF(Roster!D:D,"A")'
    assert openpyxl.load_workbook(OUT, data_only=True)["Counts"]["B1"].value is None


def test_only_results_that_depend_on_the_arms_are_dropped():
    book = openpyxl.Workbook()
    roster, other = book.active, book.create_sheet("Other")
    roster.title = "Trial's list"
    roster.append(["id", "age", "arm", "older", "drug", "outcome", "looked up"])
    for i in (2, 3):
        formulas = [f"=COUNT(A{i}:C{i})", f'=C{i}="A"', "=Visits[score]", "=Patients[arm]"]
        roster.append([f"=B{i}+1", 50, None, *formulas])
    there = "'Trial''s list'!"
    is_kept = {
        f"=SUM({there}B:B)": True,
        f"=SUM({there}$D$2:$D$3)": True,
        "=C1": False,  # through two other formulas
        f"=COUNTA({there}A2:G3)": False,
        "=COUNTA(arms)": False,
        '=INDIRECT("C1")': False,
        "=A1*2": True,
    }
    other.append(list(is_kept)[:2])
    other["C1"] = f"=COUNT({there}E:E)"
    for j, formula in enumerate(list(is_kept)[2:], 4):
        other.cell(1, j, formula)
    book.save("made.xlsx")
    give_arms(rewritten("made.xlsx", ("<v ?/>|<v></v>", "<v>7</v>")), ["age", "older"])
    roster, other = openpyxl.load_workbook(OUT, data_only=True)
    assert [cell.value for cell in roster[3]] == [7, 50, "A", 7, None, 7, None]
    results = [cell.value == 7 for cell in other[1]]
    assert not results.pop(2)
    assert results == list(is_kept.values())


def test_a_formula_that_was_filled_to_the_right_is_followed():
    shared = (
        '<c r="B1"><f t="shared" ref="B1:C1" si="0">COUNTA(Roster!C:C)</f><v>13</v></c>'
        '<c r="C1"><f t="shared" si="0"/><v>1</v></c>'
    )
    give_arms(rewritten(ROSTERS / "counts.xlsx", ('<c r="B1"><f>COUNTIF.*?</c>', shared)))
    counts = openpyxl.load_workbook(OUT, data_only=True)["Counts"]
    assert counts["B1"].value == 13
    assert counts["C1"].value is None


def test_a_calculation_is_asked_for_where_excel_expects_it():
    give_arms(rewritten(ROSTERS / "print_area.xlsx", ("<calcPr.*?>", "<extLst/>")))
    assert '</definedNames><calcPr fullCalcOnLoad="1"/><extLst/>' in part(OUT, BOOK)


def test_the_print_area_and_the_filters_name_take_in_the_arms():
    give_arms(ROSTERS / "print_area.xlsx")
    assert re.findall("'Roster'!([^<]*)", part(OUT, BOOK)) == ["$A$1:$D$13"] * 2


@pytest.mark.parametrize(
    ("area", "expected"),
    [
        ("$A:$C", "$A:$D"),
        ("$A$1:$C$6,'Roster'!$A$9:$C$13", "$A$1:$D$6,'Roster'!$A$9:$D$13"),
        ("$A$1:$B$13", "$A$1:$B$13"),
        ("$A$1:$C$1", "$A$1:$C$1"),
        ("$A$1:$F$13", "$A$1:$F$13"),
    ],
)
def test_a_print_area_grows_only_if_it_reached_the_tables_edge(area, expected):
    give_arms(rewritten(ROSTERS / "print_area.xlsx", ("(Print_Area.*?!)[^<]*", rf"\1{area}")))
    assert re.search("Print_Area.*?!([^<]*)", part(OUT, BOOK))[1] == expected


def test_arms_that_were_left_out_of_print_stay_out_and_other_names_stay():
    book = openpyxl.load_workbook(ROSTERS / "print_area.xlsx")
    book.active.defined_names["mine"] = DefinedName("mine", attr_text="Roster!$A$1:$C$13")
    book.create_sheet("Other").print_area = "A1:C13"
    book.save("in.xlsx")
    roster, other = openpyxl.load_workbook(give_arms("in.xlsx"))
    assert roster.defined_names["mine"].value[-5:] == "$C$13"
    assert other.print_area[-5:] == "$C$13"
    book.active["D1"] = "arm"
    book.save("in.xlsx")
    assert openpyxl.load_workbook(give_arms("in.xlsx")).active.print_area.endswith("$C$13")


def test_the_content_type_follows_the_extension():
    with_macros = give_arms(ROSTERS / "counts.xlsx", out=Path("out.xlsm"))
    assert re.findall(r"[\w.]+\.main\+xml", part(with_macros, TYPES)) == [
        "excel.sheet.macroEnabled.main+xml"
    ]
    assert re.findall(r"[\w.]+\.main\+xml", part(give_arms(with_macros), TYPES)) == [
        "officedocument.spreadsheetml.sheet.main+xml"
    ]


def test_dropped_macros_leave_no_trace():
    link = '<Relationship Id="m" Type="x/vbaProject" Target="vbaProject.bin"/>'
    kind = '<Default Extension="bin" ContentType="application/vnd.ms-office.vbaProject"/>'
    path = rewritten(
        ROSTERS / "counts.xlsx",
        (r'(theme1\.xml"/>)', rf"\1{link}"),
        ("</Types>", f"{kind}</Types>"),
    )
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("xl/vbaProject.bin", "macros")
    with pytest.warns(UserWarning, match="cannot hold"), zipfile.ZipFile(give_arms(path)) as out:
        assert not [name for name in out.namelist() if "vbaProject" in name + part(OUT, name)]


@pytest.mark.parametrize(
    "change",
    [
        ('(<c r="C3".*?</c>)', r'\1<c r="D3" t="str"><f>""</f><v></v></c>'),
        ("</sheetData>", '</sheetData><mergeCells><mergeCell ref="D3:D4"/></mergeCells>'),
    ],
)
def test_an_arm_overwrites_no_formula_or_merged_cell(change):
    with pytest.raises(ValueError, match="cell D3 is merged"):
        give_arms(rewritten(ROSTERS / "counts.xlsx", change))


def test_what_a_workbook_cannot_hold_is_refused(monkeypatch):
    Path("in.csv").write_text("age,note\n50,a\x07b\n")
    with pytest.raises(ValueError, match="to cell B2 of a workbook"):
        give_arms("in.csv")
    monkeypatch.setattr(workbook_writing, "MAX_WORKBOOK_CELLS", 4)
    with pytest.raises(ValueError, match=r"with macros .* \.xlsm"):
        give_arms("in.csv", out=Path("out.xlsm"))
    monkeypatch.setattr(workbook_writing, "MAX_WORKBOOK_CELLS", 3)
    with pytest.raises(ValueError, match=r"over 3 cells .* CSV"):
        give_arms("in.csv")


def test_arms_that_a_table_cannot_take_in_get_a_warning():
    book = openpyxl.load_workbook(ROSTERS / "table.xlsx")
    book.active["E1"] = "arm"
    book.save("in.xlsx")
    with pytest.warns(UserWarning, match="outside the sheet's table"):
        give_arms("in.xlsx")
    assert openpyxl.load_workbook(OUT).active.tables["Roster"].ref == "A1:C13"


def test_of_two_sheets_with_the_columns_one_must_be_chosen():
    book = openpyxl.load_workbook(ROSTERS / "print_area.xlsx")
    book.copy_worksheet(book.active)["B2"] = 62
    book.save("in.xlsx")
    with pytest.raises(ValueError, match=r"several sheets .* \(Roster, Roster Co"):
        sade.read_roster("in.xlsx", ["age"])
    with pytest.raises(ValueError, match="unknown sheet 'Other'"):
        sade.read_roster("in.xlsx", ["age"], sheet="Other")
    assert sade.read_roster("in.xlsx", ["age"], sheet="Roster Copy").age[2] == 62
    assert Roster(Path("in.xlsx"), ["age"], usual_worksheet="Roster").column("age")[2] == "61"
