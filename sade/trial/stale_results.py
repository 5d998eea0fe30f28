"""Remove the stored results of a workbook's formulas that depend on the arms.

LibreOffice shows a stored result without calculating it again, so a count of the arms would stay
at 0. Other results are kept, since sade cannot calculate them when it reads the next wave.
"""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Any

from openpyxl.formula import Tokenizer
from openpyxl.formula.translate import Translator
from openpyxl.utils import get_column_letter, range_boundaries

from sade.tabular.workbook import Package, cells_of, rows_of

Column = tuple[str, int]  # a worksheet's title, and a column from 0
_RANGE = re.compile(r"\$?[A-Z]{1,3}\$?\d+|\$?[A-Z]{1,3}(\$?\d+)?:\$?[A-Z]{1,3}(\$?\d+)?")


@dataclass(frozen=True)
class PatientRows:
    """Where the roster lies in its workbook. Rows and columns count from 0."""

    worksheet: str
    header_row: int
    arm_column: int
    arm_name: str
    covariate_columns: Collection[int]


@dataclass
class _Formula:
    """Formulas of one column that differ only in their row."""

    column: Column
    inputs: set[Column]
    cells: list[Any]


def drop_stale_results(package: Package, edited: dict[str, Any], roster: PatientRows) -> None:
    """Adds each worksheet that it changes to `edited`, the parsed parts by their names."""
    sheets, formulas = {}, []
    for title, part in package.worksheets().items():
        if re.search(rb"<(\w+:)?f[ >]", package.archive.read(part)):
            sheets[title] = part, edited[part] if part in edited else package.parse(part)
            formulas += _formulas(title, sheets[title][1], roster)

    stale = {(roster.worksheet, roster.arm_column)}
    while found := [formula for formula in formulas if formula.inputs & stale]:
        formulas = [formula for formula in formulas if not formula.inputs & stale]
        for formula in found:
            stale.add(formula.column)
            part, root = sheets[formula.column[0]]
            edited[part] = root
            for cell in formula.cells:
                for result in cell.findall("{*}v"):
                    cell.remove(result)


def _formulas(title: str, worksheet: Any, roster: PatientRows) -> list[_Formula]:
    """All but the covariates' formulas, whose results are always kept."""
    alike: dict[tuple[int, bool, str], _Formula] = {}
    shared: dict[str, tuple[str, str]] = {}  # a formula that was filled in, and its first cell
    cells = ((i, j, cell) for i, row in rows_of(worksheet) for j, cell in cells_of(row))
    for i, j, cell in cells:
        if (element := cell.find("{*}f")) is None:
            continue
        name, group = f"{get_column_letter(j + 1)}{i + 1}", element.get("si")
        text, origin = f"={element.text or ''}", name
        if group is not None:
            text, origin = shared.setdefault(group, (text, origin))
        is_patients = title == roster.worksheet and i > roster.header_row
        if is_patients and j in roster.covariate_columns:
            continue
        key = j, is_patients, group or text.replace(str(i + 1), "#")
        if key not in alike:
            try:
                moved = Translator(text, origin).translate_formula(name)
                inputs = set(_inputs(moved, title, is_patients, roster))
            except Exception:  # openpyxl raises many kinds for a formula that it cannot parse
                inputs = set() if is_patients else {(roster.worksheet, roster.arm_column)}
            alike[key] = _Formula((title, j), inputs, [])
        alike[key].cells.append(cell)
    return list(alike.values())


def _inputs(formula: str, title: str, is_patients: bool, roster: PatientRows) -> Iterator[Column]:
    """The columns that a formula reads.

    Names, tables and computed references are not followed. They are taken to lead to the arms,
    except in a patient's row, where the formula may give an ID or an outcome.
    """
    for token in Tokenizer(formula).items:
        if token.subtype != "RANGE" and token.value not in ("INDIRECT(", "OFFSET("):
            continue
        sheet, _, cells = token.value.rpartition("!")
        if _RANGE.fullmatch(cells) and ":" not in sheet:
            first, _, last, _ = range_boundaries(cells)
            sheet = sheet.removeprefix("'").removesuffix("'").replace("''", "'")
            yield from ((sheet or title, j) for j in range(first - 1, last))
        elif not is_patients or f"[{roster.arm_name}]" in cells:
            yield roster.worksheet, roster.arm_column
