"""Roster files as grids of text: delimited text in any common encoding, and xlsx."""

import codecs
import csv
import datetime
import io
import itertools
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from sade.model import cells as text
from sade.trial.allocation import MAX_PATIENTS

MAX_BYTES = 200_000_000
MAX_WORKBOOK_CELLS = 500_000  # editing a workbook holds all of it in memory
HEADER_WITHIN = 50  # rows
SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@dataclass
class Sheet:
    """One way to read a file: a worksheet, or its text under one delimiter."""

    source: Iterator[list[str]]
    delimiter: str = ","
    encoding: str = "utf-8"
    newline: str = "\n"
    worksheet: str | None = None
    rows: list[list[str]] = field(default_factory=list)

    def read_top(self) -> None:
        try:
            self.rows.extend(itertools.islice(self.source, HEADER_WITHIN))
        except ValueError as error:  # it matters only if this proves to be the right delimiter
            self.source = _raising(error)

    def read_rest(self) -> None:
        self.rows.extend(itertools.islice(self.source, 2**20))
        if sum(map(any, self.rows)) > MAX_PATIENTS + HEADER_WITHIN or next(self.source, None):
            raise ValueError(f"a roster is limited to {MAX_PATIENTS:,} patients")


def _raising(error: Exception) -> Iterator[list[str]]:
    yield from ()
    raise error


def readings(content: bytes, encoding: str | None = None) -> list[Sheet]:
    """The candidate readings of a file, each with its first rows read."""
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError("this is an old .xls or a protected workbook: save it as .xlsx or CSV")
    if content.startswith(b"PK\x03\x04"):
        pairs = zip(_workbook(content, True), _workbook(content, False), strict=True)
        sheets = [Sheet(_cells(*pair), worksheet=pair[0].title) for pair in pairs]
    else:
        encoding = encoding or _encoding(content)
        try:
            decoded = content.decode(encoding)
        except (UnicodeError, LookupError) as error:
            raise ValueError(
                f"cannot read the file as {encoding} ({error}): set --encoding"
            ) from None
        if "\0" in decoded:
            raise ValueError("the file has NUL bytes: save the roster as CSV, TSV or xlsx")
        newline = "\r\n" if "\r\n" in decoded[:100_000] else "\n"
        decoded = decoded.removesuffix("\x1a")
        sheets = [Sheet(_records(decoded, mark), mark, encoding, newline) for mark in ",;\t|"]
    for sheet in sheets:
        sheet.read_top()
    return sheets


def _encoding(content: bytes) -> str:
    for mark, name in _MARKS:
        if content.startswith(mark):
            return name
    if content[:200].count(0) > len(content[:200]) / 10:
        return "utf-16-le" if content[1:200:2].count(0) > content[:200:2].count(0) else "utf-16-be"
    try:
        content.decode("utf-8")
    except UnicodeDecodeError as error:
        _refuse_mixed_encodings(content, error.start)
    else:
        return "utf-8"
    # Any one-byte code page survives being read and written back as one of these two.
    return "latin-1" if "\ufffd" in content.decode("cp1252", "replace") else "cp1252"


def _refuse_mixed_encodings(content: bytes, first_invalid: int) -> None:
    """Read as a code page, such a file would spell one level in two ways."""
    decoded = content.decode("utf-8", "replace")
    invalid = decoded.count("\ufffd")
    valid = len(decoded) - len(decoded.encode("ascii", "ignore")) - invalid
    if valid > invalid / 4:  # in a true code page few pairs of bytes happen to be valid UTF-8
        line = content.count(b"\n", 0, first_invalid) + 1
        raise ValueError(
            f"the file is partly UTF-8, but line {line} is not: correct it, or set --encoding"
        )


def _records(decoded: str, delimiter: str) -> Iterator[list[str]]:
    lines = (line[0] for line in re.finditer(r"[^\r\n]*(?:\r\n|\r|\n)|[^\r\n]+", decoded))
    reader = csv.reader(lines, delimiter=delimiter, strict=True)
    last = 0
    try:
        for record in reader:
            last = reader.line_num
            yield record
    except csv.Error as error:
        raise ValueError(f"line {last + 1} has an unmatched or stray quote ({error})") from None


def _workbook(content: bytes, values: bool, *, editable: bool = False) -> Any:
    import openpyxl

    try:
        return openpyxl.load_workbook(io.BytesIO(content), read_only=not editable, data_only=values)
    except Exception as error:  # openpyxl raises many kinds for a damaged file
        raise ValueError(f"cannot read the file as an xlsx workbook ({error})") from None


def _cells(values: Any, formulas: Any) -> Iterator[list[str]]:
    """A worksheet's rows. A formula that was never calculated shows as itself, not as empty."""
    values.reset_dimensions()  # some programs write them wrongly
    formulas.reset_dimensions()
    written = enumerate(formulas.iter_rows(values_only=True))
    for number, row in enumerate(values.iter_rows()):
        shown = [_shown(cell) for cell in row]
        if any(
            cell.value is None and cell.data_type != "str" and hasattr(cell, "row") for cell in row
        ):
            source = next(cells for k, cells in written if k == number)
            shown = [
                str(raw) if cell.value is None and cell.data_type != "str" and raw else one
                for one, raw, cell in zip(shown, source, row, strict=True)
            ]
        yield shown


def _shown(cell: Any) -> str:
    value = cell.value
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if type(value) is int and re.fullmatch("00+", cell.number_format):
        return str(value).zfill(len(cell.number_format))
    return "" if value is None else str(value)


def as_delimited(sheet: Sheet, rows: Iterable[list[str]], source: Path, target: Path) -> bytes:
    """The rows in the sheet's own dialect, unless the target's name asks for another."""
    delimiter = sheet.delimiter
    if target.suffix.lower() != source.suffix.lower() and target.suffix.lower() != ".txt":
        is_csv = target.suffix.lower() == ".csv"
        delimiter = "\t" if not is_csv else ";" if delimiter == ";" else ","
    written = io.StringIO()
    writer = csv.writer(written, delimiter=delimiter, lineterminator=sheet.newline)
    writer.writerows([text.as_text(cell) for cell in row] for row in rows)
    content = written.getvalue()
    # Excel reads UTF-8 only behind a byte-order mark.
    encoding = "utf-8-sig" if sheet.worksheet and not content.isascii() else sheet.encoding
    try:
        return content.encode(encoding)
    except UnicodeError:
        raise ValueError(
            f"an arm's label cannot be written in {encoding}, the file's encoding"
        ) from None


def as_workbook(sheet: Sheet, content: bytes, changes: dict[tuple[int, int], str]) -> bytes:
    """The original workbook with these cells set, or a new one from the rows of a text file."""
    import openpyxl
    from openpyxl.utils.exceptions import IllegalCharacterError

    if sum(map(len, sheet.rows)) > MAX_WORKBOOK_CELLS:
        raise ValueError(f"a roster of over {MAX_WORKBOOK_CELLS:,} cells is written as CSV only")
    if sheet.worksheet:
        workbook = _workbook(content, False, editable=True)
        worksheet = workbook[sheet.worksheet]
    else:
        workbook = openpyxl.Workbook()
        worksheet = workbook.active
        cells = {(i, j): c for i, row in enumerate(sheet.rows) for j, c in enumerate(row) if c}
        changes = cells | changes
    for (i, j), value in changes.items():
        cell = worksheet.cell(i + 1, j + 1)
        if re.fullmatch(r"-?(0|[1-9]\d*)(\.\d*[1-9])?", value) and len(value) <= 15:
            cell.value = float(value) if "." in value else int(value)
            continue
        try:
            cell.value, cell.data_type = value, "s"  # never a formula
        except (IllegalCharacterError, AttributeError):
            raise ValueError(
                f"cannot write {value!r} to cell {cell.coordinate} of a workbook"
            ) from None
    written = io.BytesIO()
    workbook.save(written)
    return written.getvalue()
