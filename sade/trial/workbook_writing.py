"""Write arms into a workbook.

The cells are set in the workbook's own XML, and every other part is copied. Saving through
openpyxl would drop formulas' results, charts and macros.
"""

import io
import re
import warnings
import zipfile
from pathlib import Path
from typing import Any

import openpyxl
from lxml import etree
from openpyxl.utils import get_column_letter, range_boundaries
from openpyxl.worksheet.cell_range import CellRange

from sade.tabular.sheet import Sheet
from sade.tabular.workbook import Package, cells_of, rows_of
from sade.trial.stale_results import PatientRows, drop_stale_results

MAX_WORKBOOK_CELLS = 500_000  # editing a workbook holds all of it in memory
Changes = dict[tuple[int, int], str]  # by row and column, from 0
_CONTENT_TYPES = {
    ".xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet.main+xml",
    ".xlsm": "application/vnd.ms-excel.sheet.macroEnabled.main+xml",
}
_NAMED_AREA = re.compile(r"(?<=!)\$[A-Z]+(\$\d+)?:\$(?P<right>[A-Z]+)(\$\d+)?(?=,|$)")


def as_workbook(
    sheet: Sheet, content: bytes, changes: Changes, roster: PatientRows, target: Path
) -> bytes:
    """The original workbook with these cells set, or a new one from the rows of a text file."""
    if sum(map(len, sheet.rows)) > MAX_WORKBOOK_CELLS:
        raise ValueError(f"a roster of over {MAX_WORKBOOK_CELLS:,} cells is written as CSV only")
    keeps_macros = target.suffix.lower() == ".xlsm"
    if keeps_macros and not sheet.worksheet:
        raise ValueError("only a workbook with macros can be written as .xlsm: use .xlsx")
    if not sheet.worksheet:
        cells = {(i, j): c for i, row in enumerate(sheet.rows) for j, c in enumerate(row) if c}
        return _new_workbook(cells | changes)

    package = Package(content)
    part = package.worksheets()[sheet.worksheet]
    edited = {part: package.parse(part), package.main: package.book}
    edited |= {table: package.parse(table) for table in package.related(part, "table").values()}
    _set_cells(edited[part], changes)
    top, column = roster.header_row, roster.arm_column
    header = dict(enumerate(sheet.rows[top])) | {j: c for (i, j), c in changes.items() if i == top}
    for root in edited.values():
        _widen_ranges(root, header, top, column)
    _widen_named_areas(package.book, roster, is_new_column=(top, column) in changes)
    drop_stale_results(package, edited, roster)
    _ask_for_calculation(package.book)
    _set_content_type(package, edited, _CONTENT_TYPES[target.suffix.lower()])
    if not keeps_macros and any("vbaProject.bin" in name for name in package.archive.namelist()):
        warnings.warn(
            f"{target} cannot hold the workbook's macros: use .xlsm to keep them", stacklevel=2
        )
        _drop_macros(package, edited)

    written = io.BytesIO()
    with zipfile.ZipFile(written, "w", zipfile.ZIP_DEFLATED) as archive:
        for entry in package.archive.infolist():
            if entry.filename in edited:
                root = edited[entry.filename]
                archive.writestr(entry, etree.tostring(root, encoding="UTF-8", standalone=True))
            elif keeps_macros or "vbaProject" not in entry.filename:
                archive.writestr(entry, package.archive.read(entry))
    return written.getvalue()


def _is_number(text: str) -> bool:
    """Whether a spreadsheet would show this text unchanged as a number."""
    return bool(re.fullmatch(r"-?(0|[1-9]\d*)(\.\d*[1-9])?", text)) and len(text) <= 15


def _new_workbook(cells: Changes) -> bytes:
    workbook = openpyxl.Workbook()
    for (i, j), text in cells.items():
        cell = workbook.active.cell(i + 1, j + 1)
        if _is_number(text):
            cell.value = float(text) if "." in text else int(text)
            continue
        try:
            cell.value, cell.data_type = text, "s"  # never a formula
        except openpyxl.utils.exceptions.IllegalCharacterError:
            raise ValueError(
                f"cannot write {text!r} to cell {cell.coordinate} of a workbook"
            ) from None
    written = io.BytesIO()
    workbook.save(written)
    return written.getvalue()


def _child(parent: Any, name: str, /, **attributes: str) -> Any:
    return etree.SubElement(parent, etree.QName(etree.QName(parent).namespace, name), attributes)


def _set_cells(worksheet: Any, changes: Changes) -> None:
    merged = [CellRange(each.get("ref")) for each in worksheet.iter("{*}mergeCell")]
    rows = dict(rows_of(worksheet))
    for (i, j), text in changes.items():
        row, name = rows[i], f"{get_column_letter(j + 1)}{i + 1}"
        row.attrib.pop("spans", None)
        cells = dict(cells_of(row))
        has_formula = j in cells and cells[j].find("{*}f") is not None
        if has_formula or any(
            name in each for each in merged if each.min_col <= j + 1 <= each.max_col
        ):
            raise ValueError(f"cell {name} is merged or holds a formula, so it cannot take an arm")
        new = _child(row, "c", r=name)
        if j in cells:
            new.set("s", cells[j].get("s", "0"))
            row.remove(cells[j])
        row.insert(sum(column < j for column in cells), new)
        if _is_number(text):
            _child(new, "v").text = text
        else:
            new.set("t", "inlineStr")
            _child(_child(new, "is"), "t").text = text


def _widen_ranges(root: Any, header: dict[int, str], top: int, column: int) -> None:
    """Tables and filters on the header take in the arms, or sorting would leave the arms behind."""
    for element in root.iter("{*}dimension", "{*}table", "{*}autoFilter"):
        if not re.fullmatch(r"[A-Z]+\d+:[A-Z]+\d+", element.get("ref", "")):
            continue
        cells, tag = CellRange(element.get("ref")), etree.QName(element).localname
        added = range(cells.max_col, column + 1)
        if not added or (tag != "dimension" and cells.min_row != top + 1):
            continue
        if tag == "table":
            listed = element.find("{*}tableColumns")
            names = [each.get("name") for each in listed] + [header.get(j, "") for j in added]
            if not all(names) or len(set(map(str.casefold, names))) < len(names):
                warnings.warn(
                    "the arms lie outside the sheet's table: do not sort it alone", stacklevel=2
                )
                return
            for j in added:
                number = 1 + max(int(each.get("id")) for each in listed)
                _child(listed, "tableColumn", id=str(number), name=header[j])
            listed.set("count", str(len(listed)))
        cells.expand(right=len(added))
        element.set("ref", cells.coord)


def _widen_named_areas(book: Any, roster: PatientRows, is_new_column: bool) -> None:
    """The filter's own name follows the filter, and a print area takes in a new column beside it.

    A print area that leaves out an existing column of arms may do so to conceal them.
    """
    place = [each.get("name") for each in book.iter("{*}sheet")].index(roster.worksheet)
    header, arms = roster.header_row + 1, roster.arm_column + 1
    for name in book.iterfind(f"{{*}}definedNames/*[@localSheetId='{place}']"):
        for area in reversed(list(_NAMED_AREA.finditer(name.text or ""))):
            _, top, right, bottom = range_boundaries(area[0])
            if name.get("name") == "_xlnm._FilterDatabase":
                takes_arms = top == header and right < arms
            else:
                has_patients = bottom is None or bottom > header
                is_beside = is_new_column and has_patients and right == arms - 1
                takes_arms = name.get("name") == "_xlnm.Print_Area" and is_beside
            if takes_arms:
                start, end = area.span("right")
                name.text = name.text[:start] + get_column_letter(arms) + name.text[end:]


def _ask_for_calculation(book: Any) -> None:
    calculation = book.find("{*}calcPr")
    if calculation is None:  # Excel insists on the order of a workbook's elements
        earlier = ("{*}sheets", "{*}functionGroups", "{*}externalReferences", "{*}definedNames")
        calculation = _child(book, "calcPr")
        list(book.iterchildren(*earlier))[-1].addnext(calculation)
    calculation.set("fullCalcOnLoad", "1")


def _set_content_type(package: Package, edited: dict[str, Any], content_type: str) -> None:
    """Excel refuses a workbook whose declared type contradicts its extension."""
    types = edited["[Content_Types].xml"] = package.parse("[Content_Types].xml")
    part = f"/{package.main}"
    entry = next((each for each in types if each.get("PartName") == part), None)
    if entry is None:
        entry = _child(types, "Override", PartName=part)
    entry.set("ContentType", content_type)


def _drop_macros(package: Package, edited: dict[str, Any]) -> None:
    links = package.links_of(package.main)
    edited[links] = package.parse(links)
    for listing in (edited[links], edited["[Content_Types].xml"]):
        for entry in list(listing):
            if any("vbaProject" in value for value in entry.values()):
                listing.remove(entry)
