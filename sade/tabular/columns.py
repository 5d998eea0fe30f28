"""What a column is. This is the one place that decides it, for files and for DataFrames.

`read_columns` turns cells into floats or labels, with NaN or None for a missing value, and refuses
what it cannot read safely. `kind` then says how such a column enters the model.
"""

import re
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from sade import checks
from sade.tabular import cells

_MOST_UNDECLARED_LEVELS = 50
_MONTH = r"(jan|feb|m[aä]r|apr|ma[iy]|jun|jul|aug|sep|o[ck]t|nov|de[cz])[a-z]*\.?"
DATE = re.compile(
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
RANGE = re.compile(r"\d{1,3} ?[-–] ?\d{1,3}|\d{1,3} ?\+|[<>≤≥]=? ?\d{1,3}")
RANGES_AS_DATES = (
    "A spreadsheet may have turned ranges such as 1-4 into dates. If so, format the column as "
    "text and type them again"
)
_NO_NUMBER = "{cell} is not a plain finite number"
_PLAIN_DECIMAL = re.compile(r"-?[0-9]{1,15}(\.[0-9]+)?(e-[0-9]+)?")
# But not a tumour's ICD-O code, such as 8380/3.
_NUMBER_THEN_WORD = re.compile(r"(?![89]\d{3}/\d$)[-+]?\d[\d.,]* ?([^\d\s.,_+-]\S*)")


class BadColumn(ValueError):
    """A column that cannot be read. The `advice` suits a covariate, and may name its options."""

    def __init__(self, where: str, cause: str, advice: str = "") -> None:
        super().__init__(where, cause, advice)
        self.where, self.cause, self.advice = where, cause, advice

    def __str__(self) -> str:
        return f"covariate {self.where}: {self.cause}" + (self.advice and f". {self.advice}")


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


def level_key(label: str) -> str:
    """Equal for labels that differ only in case, spaces, a last full stop or a decimal zero."""
    text = cells.tidy(label)
    return text if cells.IN_THOUSANDS.fullmatch(text) else cells.key(text).removesuffix(".")


def as_levels(labels: Sequence[Any], key: Callable[[str], str] = level_key) -> np.ndarray:
    """Each patient's label in its level's commonest spelling. A tie goes to the earliest."""
    commonest: dict[str, str] = {}
    spelled = {
        label: label and commonest.setdefault(key(label), label)
        for label, _ in Counter(labels).most_common()
    }
    return np.array([spelled[label] for label in labels], object)


def is_quantity(label: str) -> bool:
    """Whether it is a number, with or without a unit, or a date."""
    has_unit = _AMOUNT.fullmatch(label) or _NUMBER_THEN_WORD.fullmatch(label)
    return (
        bool(has_unit or DATE.fullmatch(label)) or cells.as_number(label.replace(",", ".")) < np.inf
    )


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
        self.na = _codes_for(column.name, reading.na)
        if column.dtype.kind == "m" and not self.is_declared:
            raise BadColumn(repr(column.name), "it holds durations", "Convert them to numbers")
        is_typed = column.dtype.kind in "iuf" and not self.is_declared
        codes, distinct = (range(len(column)), column) if is_typed else column.factorize()
        self.codes = np.asarray(codes)
        # A shortcut for large files. The general way gives the same.
        if is_typed or (not self.is_declared and _are_plain_decimals(distinct.tolist())):
            self.numbers["."] = np.append(distinct.to_numpy(float, na_value=np.nan), np.nan)
            self._refuse(np.isinf(self.numbers["."]), "the value is infinite")
            return
        self.labels = [*map(self._label, distinct), None]  # the last serves code -1
        is_formula = [cells.is_formula(label or "") for label in self.labels]
        self._refuse(is_formula, "a formula has no result", cells.HOW_TO_CALCULATE)
        if not self.is_declared:
            self._find_numbers()

    def _label(self, cell: Any) -> str | None:
        """None if it is missing. Whether "99,000" is the code 99 shows once the mark is known."""
        text = cells.tidy(cell)
        is_kept = bool(text) and any(cells.key(text) == cells.key(k) for k in self.reading.not_na)
        if cells.is_missing(cell) and not is_kept:
            return None
        if not self.na:
            return text
        is_certain = not cells.IN_THOUSANDS.fullmatch(text)
        is_code = level_key(text) in self.na or (is_certain and cells.as_number(text) in self.na)
        return None if is_code else text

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
                self._refuse(is_odd, _NO_NUMBER, self._advice(numbers, texts[is_odd.argmax()]))
        self.numbers = fitting

    def _advice(self, numbers: np.ndarray, odd: str) -> str:
        """--categorical would destroy a measurement, so it is offered only for codes."""
        advice = "Correct it"
        if not any(character.isdigit() for character in odd) and not _AMOUNT.fullmatch(odd):
            advice += ". If it means a missing value, add --na {cell}"
        found = numbers[np.isfinite(numbers)]
        are_few = len(found) <= len(self.column) / 4 or np.abs(found).max(initial=0) <= 12
        if 0 < len(found) <= 12 and are_few and (found % 1 == 0).all():
            advice += ". If the column holds codes, not measurements, name it in --categorical"
        return advice

    def read(self, proven_marks: set[str]) -> pd.Series:
        column = self.column
        if self.numbers:
            numbers = self.numbers[self._decimal_mark(proven_marks)]
            values = pd.Series(numbers[self.codes], column.index, name=column.name)
            return values.mask(values.isin([code for code in self.na if isinstance(code, float)]))
        levels = as_levels([self.labels[code] for code in self.codes])
        if not self.is_declared:
            self._refuse_measurements(list(dict.fromkeys(filter(None, levels))))
        return pd.Series(levels, column.index, object, column.name)

    def _decimal_mark(self, proven_marks: set[str]) -> str:
        reading, numbers = self.reading, self.numbers
        if reading.decimal is not None:
            if reading.decimal not in numbers:
                cause = f"it does not use the decimal mark {reading.decimal!r}"
                raise BadColumn(repr(self.column.name), cause)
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
                "the mark in {cell} could be a decimal or a thousands separator",
                "Set --decimal to . or ,",
            )
        return str(reading.usual_decimal)

    def _refuse_measurements(self, levels: list[str]) -> None:
        """Text that would make a level of nearly every patient."""
        suffixes = [found[1] for level in levels if (found := _NUMBER_THEN_WORD.fullmatch(level))]
        shares_a_unit = len(suffixes) >= 5 and len(set(map(str.casefold, suffixes))) <= 2
        labels = [label or "" for label in self.labels]
        are_dates = [bool(DATE.fullmatch(label)) for label in labels]
        is_amount = [
            bool(_AMOUNT.fullmatch(label) or (shares_a_unit and _NUMBER_THEN_WORD.fullmatch(label)))
            for label in labels
        ]
        present = sum(label is not None for label in self.labels)
        if sum(are_dates) > present / 2:
            advice = "Balance a column of numbers instead, such as age"
            if any(map(RANGE.fullmatch, levels)):
                advice = RANGES_AS_DATES
            elif len(levels) <= len(self.column) / 2:
                advice = f"{RANGES_AS_DATES}. Otherwise: {advice}"
            self._refuse(are_dates, "{cell} is a date or a time", advice)
        if sum(is_amount) > present / 2:
            advice = "Leave only the number in each cell"
            if len(levels) <= len(self.column) / 4:
                advice += ". If these are groups, such as doses, name the column in --categorical"
            self._refuse(is_amount, _NO_NUMBER, advice)
        if len(levels) > min(_MOST_UNDECLARED_LEVELS, max(20, len(self.column) / 2)):
            raise BadColumn(
                repr(self.column.name),
                f"it has {len(levels):,} different values ({checks.some(levels, 3)})",
                "Group them into a few levels. Only if each really is a level, such as a site, "
                "name the column in --categorical",
            )

    def _refuse(self, is_bad_label: Any, cause: str, advice: str = "") -> None:
        is_bad = np.asarray(is_bad_label)[self.codes]
        if not is_bad.any():
            return
        where = f"{self.column.name!r}, row {self.column.index[is_bad][0]}"
        if is_bad.sum() > 1:
            where += f" and {is_bad.sum() - 1:,} more"
        cell = repr(str(self.column[is_bad].iloc[0]))
        raise BadColumn(where, cause.replace("{cell}", cell), advice.replace("{cell}", cell))


def _are_plain_decimals(distinct: list[Any]) -> bool:
    """Whether all are like "-12.5", and at least one cannot have a thousands separator."""
    if not all(isinstance(cell, str) and _PLAIN_DECIMAL.fullmatch(cell) for cell in distinct):
        return False
    return any("." in cell and cell[-4:-3] != "." for cell in distinct)


def _codes_for(name: Any, na: Collection[Any]) -> set[str | float]:
    """The codes that apply to this column, each as text and, if it is one, as a number."""
    entries = (str(entry).rpartition("=") for entry in na)
    codes = [code for column, _, code in entries if cells.key(column) in ("", cells.key(name))]
    numbers = (number for number in map(cells.as_number, codes) if not np.isnan(number))
    return {*map(level_key, codes), *numbers}
