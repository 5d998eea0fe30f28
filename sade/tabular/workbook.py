"""Read the worksheets of an xlsx workbook: values by openpyxl, layout from the file's own parts."""

import datetime
import io
import posixpath
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import openpyxl
from lxml import etree
from openpyxl.utils import coordinate_to_tuple, range_boundaries

from sade.tabular.sheet import MAX_BYTES, Sheet

_EXCEL_VERSIONS = range(124_520, 999_999)  # libraries give 124519, as Excel 2007 did, or 999999


@contextmanager
def _damage_named() -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            # These are about what openpyxl would drop on saving, which we do not leave to it.
            warnings.filterwarnings("ignore", module="openpyxl")
            yield
    except Exception as error:  # a damaged file raises many kinds
        raise ValueError(
            f"cannot read the file as an xlsx workbook ({error}). Open it in a spreadsheet program "
            "and save it again, as .xlsx or CSV"
        ) from None


class Package:
    """The XML parts of a workbook."""

    def __init__(self, content: bytes) -> None:
        with _damage_named():
            self.archive = zipfile.ZipFile(io.BytesIO(content))
        if sum(part.file_size for part in self.archive.infolist()) > MAX_BYTES:
            raise ValueError(f"a workbook may unpack to {MAX_BYTES // 10**6} MB: save it as CSV")
        with _damage_named():
            self.main = next(iter(self.related("", "officeDocument").values()))
            self.book = self.parse(self.main)
        if "purl.oclc.org" in self.book.tag:
            raise ValueError('this is a "Strict Open XML" workbook: save it as an ordinary .xlsx')

    def parse(self, part: str) -> Any:
        return etree.fromstring(self.archive.read(part), etree.XMLParser(resolve_entities=False))

    def links_of(self, part: str) -> str:
        """The name of the part that lists those to which `part` refers."""
        folder, name = posixpath.split(part)
        return posixpath.join(folder, "_rels", f"{name}.rels")

    def related(self, part: str, kind: str) -> dict[str, str]:
        """The parts of this kind to which `part` refers, by their identifiers."""
        folder, listing = posixpath.dirname(part), self.links_of(part)
        links = self.parse(listing) if listing in self.archive.namelist() else []
        targets = {
            link.get("Id"): posixpath.join(folder, link.get("Target"))
            for link in links
            if link.get("Type", "").endswith(f"/{kind}")
        }
        return {link: posixpath.normpath(path).lstrip("/") for link, path in targets.items()}

    def worksheets(self) -> dict[str, str]:
        """The worksheets' parts, by their titles."""
        parts = self.related(self.main, "worksheet")  # a chart's sheet is not among them
        return {
            entry.get("name"): parts[link]
            for entry in self.book.iter("{*}sheet")
            for name, link in entry.items()
            if name.endswith("}id") and link in parts
        }

    def awaits_calculation(self) -> bool:
        """Whether a program wrote the workbook, and left its formulas to a spreadsheet.

        Such a program asks for a calculation on opening. So does sade, but it keeps the mark of
        the spreadsheet that calculated the workbook before.
        """
        calculation, version = self.book.find("{*}calcPr"), self.book.find("{*}fileVersion")
        if calculation is None or calculation.get("fullCalcOnLoad") not in ("1", "true"):
            return False
        is_from_libreoffice = version is not None and version.get("appName") == "Calc"
        is_from_excel = int(calculation.get("calcId", 0)) in _EXCEL_VERSIONS
        return not (is_from_libreoffice or is_from_excel)


def cells_of(row: Any) -> Iterator[tuple[int, Any]]:
    """A row's cell elements with their columns, from 0. One with no name follows the last."""
    column = 0
    for cell in row.findall("{*}c"):
        column = coordinate_to_tuple(cell.get("r"))[1] if cell.get("r") else column + 1
        yield column - 1, cell


def rows_of(worksheet: Any) -> Iterator[tuple[int, Any]]:
    """A worksheet's row elements with their places, from 0."""
    number = 0
    for row in worksheet.iter("{*}row"):
        number = int(row.get("r", number + 1))
        yield number - 1, row


def readings(content: bytes) -> list[Sheet]:
    package = Package(content)
    with _damage_named():
        values, formulas = (
            openpyxl.load_workbook(
                io.BytesIO(content), read_only=True, data_only=shown, rich_text=shown
            )
            for shown in (True, False)
        )
    sheets = [Sheet(iter([]), worksheet=shown.title) for shown in values.worksheets]
    for sheet, shown, written in zip(sheets, values.worksheets, formulas.worksheets, strict=True):
        sheet.source = _rows(sheet, package, shown, written)
    return sheets


def _rows(sheet: Sheet, package: Package, values: Any, formulas: Any) -> Iterator[list[str]]:
    """A worksheet's rows. A formula that was never calculated shows as itself, not as empty."""
    values.reset_dimensions()  # some programs write them wrongly
    formulas.reset_dimensions()
    with _damage_named():
        merged_below = _read_layout(package, sheet)
        placeholders = sheet.zero_formulas if package.awaits_calculation() else set()
    written = enumerate(formulas.iter_rows(values_only=True), 1)
    rows = enumerate(values.iter_rows(), 1)
    carried: dict[int, tuple[str, int]] = {}  # by column: a merged cell's text, and its last row
    while True:
        with _damage_named():
            number, row = next(rows, (0, ()))
            texts = [_shown(cell) for cell in row]
            uncalculated = [
                j
                for j, cell in enumerate(row)
                if _may_be_uncalculated(cell) or (j in placeholders and cell.value == 0)
            ]
            if uncalculated:
                source = next(cells for k, cells in written if k == number)
                for j in uncalculated:
                    formula = getattr(source[j], "text", source[j])
                    texts[j] = "" if formula is None else str(formula)
            if any(_is_struck(cell) for cell in row if cell.value is not None):
                sheet.struck.add(number)
        if not number:
            return
        for j, last in merged_below.get(number, []):
            carried[j] = (texts[j] if j < len(texts) else "", last)
        for j, (text, last) in carried.items():
            if number <= last and any(texts):
                texts += [""] * (j + 1 - len(texts))
                texts[j] = text
        yield texts


def _read_layout(package: Package, sheet: Sheet) -> dict[int, list[tuple[int, int]]]:
    """Note hidden and struck rows, and columns whose formulas all give 0.

    Returns the column and the last row of merged cells, by their first row.
    """
    merged: dict[int, list[tuple[int, int]]] = {}
    is_all_zero: dict[int, bool] = {}
    number = 0
    with package.archive.open(package.worksheets()[str(sheet.worksheet)]) as part:
        tags = ("{*}row", "{*}mergeCell")
        for _, element in etree.iterparse(part, tag=tags, resolve_entities=False):
            if element.get("ref"):
                left, top, _, bottom = range_boundaries(element.get("ref"))
                merged.setdefault(top, []).append((left - 1, bottom))
            else:
                number = int(element.get("r", number + 1))
                if element.get("hidden") in ("1", "true"):
                    sheet.hidden.add(number)
                if any(mark.get("val") not in ("0", "false") for mark in element.iter("{*}strike")):
                    sheet.struck.add(number)
                for j, result in _stored_results(element):
                    is_all_zero[j] = is_all_zero.get(j, True) and result in ("0", "0.0")
            element.clear()
    sheet.zero_formulas = {j for j, is_zero in is_all_zero.items() if is_zero}
    return merged


def _stored_results(row: Any) -> Iterator[tuple[int, str]]:
    """The column and the result of each formula in this row that has one."""
    if row.find("{*}c/{*}f") is not None:
        for j, cell in cells_of(row):
            if cell.find("{*}f") is not None and (result := cell.findtext("{*}v")):
                yield j, result


def _may_be_uncalculated(cell: Any) -> bool:
    return cell.value is None and cell.data_type != "str" and hasattr(cell, "row")


def _is_struck(cell: Any) -> bool:
    parts = cell.value if isinstance(cell.value, list) else []  # text in several fonts
    fonts = [getattr(part, "font", None) for part in parts]
    return any(font is not None and font.strike for font in (cell.font, *fonts))


def _shown(cell: Any) -> str:
    value = cell.value
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if type(value) is int and re.fullmatch("00+", cell.number_format):
        return str(value).zfill(len(cell.number_format))
    return "" if value is None else str(value)
