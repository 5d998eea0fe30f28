"""A roster file as a table of patients, which can be written back with their arms."""

import difflib
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from sade.model import cells as text
from sade.model import checks
from sade.model.covariates import read_covariates
from sade.trial.roster import sheets

_SUMMARY = re.compile(r"(grand )?(totals?|sum|mean|average)\b.*")


def read_roster(
    path: str | Path,
    covariates: Sequence[str],
    *,
    categorical: Sequence[str] = (),
    missing: str = "error",
) -> pd.DataFrame:
    """The named covariates of a CSV, TSV or xlsx file, read and checked as `sade allocate` does."""
    if isinstance(covariates, str) or not covariates:
        raise ValueError("name the covariates in a list")
    table = Roster(Path(path), covariates).covariates(covariates, categorical, None)
    return read_covariates(table, categorical, missing).complete


class Roster:
    """The table under the first row that names all `columns`. Rows keep the file's numbering."""

    def __init__(
        self,
        path: Path,
        columns: Sequence[str],
        *,
        encoding: str | None = None,
        worksheet: str | None = None,
    ) -> None:
        if path.stat().st_size > sheets.MAX_BYTES:
            raise ValueError(f"a roster file is limited to {sheets.MAX_BYTES // 10**6} MB")
        self.path, self.content = path, path.read_bytes()
        candidates = sheets.readings(self.content, encoding)
        if worksheet is not None:
            checks.one_of("sheet", worksheet, [s.worksheet for s in candidates if s.worksheet])
            candidates = [sheet for sheet in candidates if sheet.worksheet == worksheet]
        self.sheet, self.top = _find_header(candidates, columns)
        self.sheet.read_rest()
        self.header = self.sheet.rows[self.top]
        for name in columns:
            self._position(name)
        self.places = [i for i in range(self.top + 1, len(self.sheet.rows)) if self._is_patient(i)]
        if not self.places:
            raise ValueError(f"{path} has a header but no patients")

    def has(self, name: str) -> bool:
        return text.key(name) in map(text.key, self.header)

    def similar(self, name: str) -> list[str]:
        return difflib.get_close_matches(text.key(name), list(map(text.key, self.header)), 1, 0.8)

    def column(self, name: str) -> pd.Series:
        j, rows = self._position(name), self.sheet.rows
        cells = [rows[i][j] if j < len(rows[i]) else "" for i in self.places]
        return pd.Series(cells, np.add(self.places, 1), object, name)

    def covariates(
        self, names: Sequence[str], categorical: Sequence[str], decimal: str | None
    ) -> pd.DataFrame:
        """The named columns, with numbers read under the decimal mark that the file uses."""
        columns = [self.column(name) for name in names]
        if self.sheet.worksheet:
            for column in columns:
                if (
                    len(formulas := column[column.str.startswith("=")])
                    and column.name not in categorical
                ):
                    raise ValueError(
                        f"{column.name!r}, row {formulas.index[0]}: a formula has no result. "
                        "Open the workbook in a spreadsheet program and save it"
                    )
        numbers = {c.name: _readings(c) for c in columns if c.name not in categorical}
        marks = {mark for options in numbers.values() if len(options) == 1 for mark in options}
        for k, column in enumerate(columns):
            options = numbers.get(column.name, {})
            if decimal is not None and options and decimal not in options:
                raise ValueError(f"{column.name!r} does not use the decimal mark {decimal!r}")
            if options:
                mark = decimal or self._decimal_mark(column, options, marks)
                columns[k] = options[mark]
        return pd.concat(columns, axis=1)

    def _decimal_mark(
        self, column: pd.Series, options: dict[str, pd.Series], marks: set[str]
    ) -> str:
        if len(options) == 1 or options["."].equals(options[","]):
            return next(iter(options))
        if len(marks) == 1:
            return next(iter(marks))
        doubtful = column[(options["."] != options[","]) & options["."].notna()]
        if self.sheet.delimiter != ";" and not doubtful.str.contains(",").any():
            return "."
        raise ValueError(
            f"{column.name!r}, row {doubtful.index[0]}: the mark in {doubtful.iloc[0]!r} could be "
            "a decimal or a thousands separator. Set --decimal to . or ,"
        )

    def with_arms(self, name: str, arms: pd.Series, target: Path) -> bytes:
        """The file's content with these arms, by row number, in a column added if need be."""
        rows = self.sheet.rows
        j = self._position(name) if self.has(name) else len(self.header)
        changes = {(row - 1, j): str(arm) for row, arm in arms.items()}
        if not self.has(name):
            changes[self.top, j] = name
        if target.suffix.lower() == ".xlsx":
            return sheets.as_workbook(self.sheet, self.content, changes)
        filled = (
            [*row[:j], *[""] * (j - len(row)), changes[i, j], *row[j + 1 :]]
            if (i, j) in changes
            else row
            for i, row in enumerate(rows)
        )
        return sheets.as_delimited(self.sheet, filled, self.path, target)

    def _position(self, name: str) -> int:
        found = [j for j, cell in enumerate(self.header) if text.key(cell) == text.key(name)]
        if len(found) > 1:
            raise ValueError(f"{len(found)} columns are named {name!r}: rename all but one")
        if not found:
            raise checks.unknown("column", name, filter(None, map(text.tidy, self.header)))
        return found[0]

    def _is_patient(self, i: int) -> bool:
        row, width = self.sheet.rows[i], len(self.header)
        filled = [j for j, cell in enumerate(row) if cell.strip()]
        if not filled:
            return False
        if filled[-1] >= width:
            raise ValueError(
                f"row {i + 1} has {filled[-1] + 1} cells, but the header has {width}. "
                "Is there an unquoted separator in it, or a column without a name?"
            )
        first = text.key(row[filled[0]])
        is_note = filled == [0] and width > 2 and (" " in first or first.startswith("#"))
        if is_note or (filled[0] == 0 and _SUMMARY.fullmatch(first)) or row == self.header:
            raise ValueError(
                f"row {i + 1} ({row[filled[0]]!r}) does not look like a patient: remove it"
            )
        return True


def _find_header(
    candidates: list[sheets.Sheet], columns: Sequence[str]
) -> tuple[sheets.Sheet, int]:
    wanted = set(map(text.key, columns))
    scores = [
        (len(wanted & set(map(text.key, row))), sum(map(bool, row)), -top, -k)
        for k, sheet in enumerate(candidates)
        for top, row in enumerate(sheet.rows)
        if any(row)
    ]
    if not scores:
        for sheet in candidates:
            sheet.read_rest()
        raise ValueError("the file is empty")
    complete = {candidates[-k].worksheet for found, _, _, k in scores if found == len(wanted)}
    if len(complete) > 1:
        names = checks.some(sorted(map(str, complete)))
        raise ValueError(f"several sheets have these columns ({names}): choose one with --sheet")
    _, _, top, k = max(scores)
    return candidates[-k], -top


def _readings(column: pd.Series) -> dict[str, pd.Series]:
    """The column as numbers, under each decimal mark that fits it best. Empty for text."""
    codes, cells = pd.factorize(column)
    texts = ["" if text.is_missing(cell) else text.tidy(cell) for cell in cells]
    parsed = {mark: text.as_numbers(texts, mark) for mark in ".,"}
    counts = {mark: np.isfinite(numbers).sum() for mark, numbers in parsed.items()}
    options = {}
    for mark, numbers in parsed.items():
        if counts[mark] == max(counts.values()) > 0:
            is_odd = (~np.isfinite(numbers) & (np.array(texts, object) != ""))[codes]
            text.require_numbers(column, is_odd)
            options[mark] = pd.Series(numbers[codes], column.index, name=column.name)
    return options
