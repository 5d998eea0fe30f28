"""What a column is. This is the one place that decides it, for files and for DataFrames.

`read_columns` turns cells into floats or labels, with NaN or None for a missing value, and refuses
what it cannot read safely. `kind` then says how such a column enters the model.
"""

import re
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from sade import checks
from sade.tabular import cells

_MOST_UNDECLARED_LEVELS = 50
_MONTH = r"(jan|feb|m[aä]r|apr|ma[iy]|jun|jul|aug|sep|o[ck]t|nov|de[cz])[a-z]*\.?"
_DATE = re.compile(
    rf"\d{{1,4}}[-/.] ?\d{{1,2}}[-/.] ?\d{{1,4}}.*"
    r"|\d{4}[-/](0\d|1[0-2])|\d\d?:\d\d(:\d\d)?( ?[ap]m)?"
    rf"|\d{{1,4}}(st|nd|rd|th)?[-/. ]*{_MONTH}([-/., ]*\d{{1,4}}.*)?"
    rf"|{_MONTH}[-/. ]*\d{{1,4}}([-/., ].*)?",
    re.IGNORECASE,
)
_AMOUNT = re.compile(
    r"[-+]?inf(inity)?|∞|[$€£] ?-?\d[\d., ]*|\(\d[\d.,]*\)|[-+]?\d[\d.,]* ?"
    r"([%$€£°]\w?|([kmµμnc]?[gml]|kcal|lbs?|mm ?hg|bpm|[mµμn]?mol|i?u|y|yrs?|years?|mo|months?|"
    r"wks?|weeks?|days?|h|hrs?|min)[23²³]?(/\w+)?)",
    re.IGNORECASE,
)
_RANGE = re.compile(r"\d{1,3} ?[-–] ?\d{1,3}|\d{1,3} ?\+|[<>≤≥]=? ?\d{1,3}")
RANGES_AS_DATES = (
    "A spreadsheet may have turned ranges such as 1-4 into dates. If so, format the column as "
    "text and type them again"
)
_PLAIN_DECIMAL = re.compile(r"-?[0-9]{1,15}(\.[0-9]+)?(e-[0-9]+)?")
# But not a tumour's ICD-O code, such as 8380/3.
_NUMBER_THEN_WORD = re.compile(r"(?![89]\d{3}/\d$)[-+]?\d[\d.,]* ?([^\d\s.,_+-]\S*)")


@dataclass(frozen=True)
class Reading:
    """What the user said about the columns, and what their file shows."""

    categorical: Collection[Any] = ()
    na: Collection[Any] = ()  # further codes for a missing value: "999", or "age=99" for one column
    not_na: Collection[str] = ()  # usual codes that are real values here
    decimal: str | None = None
    usual_decimal: str | None = None  # only settles what the file leaves open
    delimiter: str | None = None  # None for a DataFrame, where a comma is never part of a number


def kind(column: pd.Series) -> Literal["constant", "binary", "continuous", "categorical"]:
    """Numbers are continuous unless they take at most two values. Anything else is categorical."""
    if not pd.api.types.is_numeric_dtype(column):
        return "categorical"
    numbers = column.dropna().to_numpy(float)
    if not len(numbers) or np.ptp(numbers) <= 1e-14 * np.abs(numbers).max():
        return "constant"
    is_extreme = (numbers == numbers.min()) | (numbers == numbers.max())
    return "binary" if is_extreme.all() else "continuous"


def read_columns(table: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    for name in reading.categorical:
        if name not in table.columns:
            raise checks.unknown("categorical covariate", name, table.columns)
    columns = [_Column(column, reading) for _, column in table.items()]
    # A column that fits only one decimal mark shows which mark the file uses.
    proven_marks = {mark for each in columns if len(each.numbers) == 1 for mark in each.numbers}
    return pd.concat([each.read(proven_marks) for each in columns], axis=1)


def read_column(column: pd.Series) -> pd.Series:
    """One column of a DataFrame, of which the user has said nothing."""
    return _Column(column, Reading()).read(proven_marks=set())


def as_levels(labels: list[str | None]) -> list[str | None]:
    """Labels that differ only in case, spaces or a last full stop take the first one's spelling."""
    spellings: dict[str, str] = {}
    return [label and spellings.setdefault(level_key(label), label) for label in labels]


def level_key(label: str) -> str:
    return cells.key(label).removesuffix(".")


def is_date(label: str) -> bool:
    return bool(_DATE.fullmatch(label))


def is_range(label: str) -> bool:
    return bool(_RANGE.fullmatch(label))


def is_quantity(label: str) -> bool:
    """Whether it is a number, with or without a unit, or a date."""
    has_unit = _AMOUNT.fullmatch(label) or _NUMBER_THEN_WORD.fullmatch(label)
    return bool(has_unit) or is_date(label) or not np.isnan(cells.as_number(label))


class _Column:
    """A column by its distinct cells. `numbers` has their values under each mark that fits."""

    def __init__(self, column: pd.Series, reading: Reading) -> None:
        self.column = column
        self.reading = reading
        self.numbers: dict[str, np.ndarray] = {}
        self.is_declared = (
            column.name in reading.categorical
            or isinstance(column.dtype, pd.CategoricalDtype)
            or column.dtype.kind == "b"
        )
        self.is_typed = column.dtype.kind in "iuf" and not self.is_declared
        self.na = _codes_for(column.name, reading.na)
        if self.is_typed:
            return
        if column.dtype.kind == "m" and not self.is_declared:
            raise ValueError(f"covariate {column.name!r} holds durations: convert them to numbers")
        self.codes, distinct = pd.factorize(column)
        if not self.is_declared and not self.na and _are_plain_decimals(distinct.tolist()):
            # A shortcut for large files. The general way gives the same.
            self.numbers["."] = np.append(np.array(distinct.tolist(), float), np.nan)
            return
        self.labels = [*self._labels(distinct), None]  # the last serves code -1
        self._refuse(
            [cells.is_formula(label or "") for label in self.labels],
            f"a formula has no result. {cells.HOW_TO_CALCULATE}",
        )
        if not self.is_declared:
            self._find_numbers()

    def _labels(self, distinct: pd.Index) -> list[str | None]:
        kept = set(map(cells.key, self.reading.not_na)) - {""}
        labels: list[str | None] = []
        for cell in distinct:
            is_missing = cells.is_missing(cell) and cells.key(cell) not in kept
            if self.na and not is_missing:
                is_missing = cells.key(cell) in self.na or cells.as_number(cell) in self.na
            labels.append(None if is_missing else cells.tidy(cell))
        return labels

    def _find_numbers(self) -> None:
        """If any cell is a number, all must be, under a decimal mark that fits the most cells."""
        texts = [label or "" for label in self.labels]
        parsed = {mark: cells.as_numbers(texts, mark) for mark in ".,"}
        counts = {mark: (~np.isnan(numbers)).sum() for mark, numbers in parsed.items()}
        most = max(counts.values())
        if not most:
            return
        if self.reading.delimiter is None:
            has_comma = ["," in text for text in texts]
            fitting = {".": np.where(has_comma, np.nan, parsed["."])}
        else:
            fitting = {mark: parsed[mark] for mark in parsed if counts[mark] == most}
        for numbers in fitting.values():
            is_odd = ~np.isfinite(numbers) & (np.array(texts, object) != "")
            if is_odd.any():
                self._refuse(is_odd, self._advice(numbers, texts[is_odd.argmax()]))
        self.numbers = fitting

    def _advice(self, numbers: np.ndarray, odd: str) -> str:
        """--categorical would destroy a measurement, so it is offered only for codes."""
        advice = "{cell} is not a plain finite number. Correct it"
        if not any(character.isdigit() for character in odd) and not _AMOUNT.fullmatch(odd):
            advice += ". If it means a missing value, add --na {cell}"
        found = numbers[np.isfinite(numbers)]
        are_few = len(found) <= len(self.column) / 4 or np.abs(found).max(initial=0) <= 12
        if 0 < len(found) <= 12 and are_few and (found % 1 == 0).all():
            advice += ". If the column holds codes, not measurements, name it in --categorical"
        return advice

    def read(self, proven_marks: set[str]) -> pd.Series:
        column = self.column
        if self.is_typed:
            numbers = column.astype(float)
            if np.isinf(numbers).any():
                row = column.index[np.isinf(numbers)][0]
                raise ValueError(f"covariate {column.name!r}, row {row}: the value is infinite")
            return numbers.mask(numbers.isin([code for code in self.na if isinstance(code, float)]))
        if self.numbers:
            numbers = self.numbers[self._decimal_mark(proven_marks)]
            return pd.Series(numbers[self.codes], column.index, name=column.name)
        levels = as_levels(self.labels)
        if not self.is_declared:
            self._refuse_measurements(list(dict.fromkeys(filter(None, levels))))
        return pd.Series(np.array(levels, object)[self.codes], column.index, object, column.name)

    def _decimal_mark(self, proven_marks: set[str]) -> str:
        reading, numbers = self.reading, self.numbers
        if reading.decimal is not None:
            if reading.decimal not in numbers:
                name = self.column.name
                raise ValueError(f"{name!r} does not use the decimal mark {reading.decimal!r}")
            return reading.decimal
        if len(numbers) == 1 or np.array_equal(numbers["."], numbers[","], equal_nan=True):
            return next(iter(numbers))
        if len(proven_marks) == 1:
            return next(iter(proven_marks))
        if reading.delimiter != ";" and not any("," in (label or "") for label in self.labels):
            return "."
        if reading.usual_decimal is None:
            self._refuse(
                (numbers["."] != numbers[","]) & ~np.isnan(numbers["."]),
                "the mark in {cell} could be a decimal or a thousands separator. "
                "Set --decimal to . or ,",
            )
        return str(reading.usual_decimal)

    def _refuse_measurements(self, levels: list[str]) -> None:
        """Text that would make a level of nearly every patient."""
        suffixes = [found[1] for level in levels if (found := _NUMBER_THEN_WORD.fullmatch(level))]
        shares_a_unit = len(suffixes) >= 5 and len(set(map(str.casefold, suffixes))) <= 2
        labels = [label or "" for label in self.labels]
        are_dates = list(map(is_date, labels))
        is_amount = [
            bool(_AMOUNT.fullmatch(label) or (shares_a_unit and _NUMBER_THEN_WORD.fullmatch(label)))
            for label in labels
        ]
        present = sum(label is not None for label in self.labels)
        if sum(are_dates) > present / 2:
            advice = "Balance a column of numbers instead, such as age"
            if any(map(is_range, levels)):
                advice = RANGES_AS_DATES
            elif len(levels) <= len(self.column) / 2:
                advice = f"{RANGES_AS_DATES}. Otherwise: {advice}"
            self._refuse(are_dates, f"{{cell}} is a date or a time. {advice}")
        if sum(is_amount) > present / 2:
            advice = "{cell} is not a plain finite number. Leave only the number in each cell"
            if len(levels) <= len(self.column) / 4:
                advice += ". If these are groups, such as doses, name the column in --categorical"
            self._refuse(is_amount, advice)
        if len(levels) > min(_MOST_UNDECLARED_LEVELS, max(20, len(self.column) / 2)):
            raise ValueError(
                f"covariate {self.column.name!r} has {len(levels):,} different values "
                f"({checks.some(levels, 3)}). Group them into a few levels. Only if each really is "
                "a level, such as a site, name the column in --categorical"
            )

    def _refuse(self, is_bad_label: Any, reason: str) -> None:
        is_bad = np.asarray(is_bad_label)[self.codes]
        if not is_bad.any():
            return
        where = f"covariate {self.column.name!r}, row {self.column.index[is_bad][0]}"
        if is_bad.sum() > 1:
            where += f" and {is_bad.sum() - 1:,} more"
        cell = repr(str(self.column[is_bad].iloc[0]))
        raise ValueError(f"{where}: {reason.replace('{cell}', cell)}")


def _are_plain_decimals(distinct: list[Any]) -> bool:
    """Whether all are like "-12.5", and at least one cannot have a thousands separator."""
    if not all(isinstance(cell, str) and _PLAIN_DECIMAL.fullmatch(cell) for cell in distinct):
        return False
    return any("." in cell and cell[-4:-3] != "." for cell in distinct)


def _codes_for(name: Any, na: Collection[Any]) -> set[str | float]:
    """The codes that apply to this column, each as text and, if it is one, as a number."""
    codes: set[str | float] = set()
    for entry in na:
        column, _, code = str(entry).rpartition("=")
        if not column or cells.key(column) == cells.key(name):
            codes.add(cells.key(code))
            if not np.isnan(number := cells.as_number(code)):
                codes.add(number)
    return codes
