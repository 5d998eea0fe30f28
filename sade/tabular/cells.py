"""What the text in a cell means: nothing, a number, or a label."""

import re
import string
import unicodedata
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

HOW_TO_CALCULATE = (
    "Open the workbook in a spreadsheet program and save it. In LibreOffice, first choose "
    "Data > Calculate > Recalculate Hard"
)
_MISSING = {
    *("", "na", "n/a", "<na>", "nan", "null", "."),
    *(f".{letter}" for letter in string.ascii_lowercase + "_"),  # Stata's and SAS's
    *("#n/a", "#ref!", "#div/0!", "#value!", "#name?", "#num!", "#null!", "#spill!", "#calc!"),
}
_PLAIN_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_NUMBER = {
    point: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+)(?:[{point}]\d*)?|[{point}]\d+)"
        r"(?:[eE][+-]?\d+)?"
    )
    for point, group in (".,", ",.")
}
_SEPARATORS = {
    ".": str.maketrans("", "", ", '’"),
    ",": str.maketrans(",", ".", ". '’"),
}
_INVISIBLE = str.maketrans("−", "-", "\ufeff\u200b\u200e\u200f")
_FULL_WIDTH = str.maketrans("０１２３４５６７８９．－＋", "0123456789.-+")
IN_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # or with decimals: its column must tell
_WHOLE_WITH_ZEROS = re.compile(r"(?!-?[1-9]\d{0,2},000$)(-?\d+)[.,]0+")
_FORMULA = re.compile(r"\s*(=.|[-+@].*[\w(])", re.DOTALL)


def tidy(cell: Any) -> str:
    """The cell without stray spaces, and without the apostrophe that `as_text` puts in front."""
    text = str(cell)
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).translate(_INVISIBLE)
    text = " ".join(text.split())
    return text[1:] if text[:1] == "'" and _FORMULA.match(text, 1) else text


def key(cell: Any) -> str:
    """Equal for two spellings of one label."""
    folded = unicodedata.normalize("NFKC", tidy(cell)).casefold()
    whole = _WHOLE_WITH_ZEROS.fullmatch(folded)
    return whole[1] if whole else folded


def id_key(written: Any) -> str:
    """Equal for "007", "7" and "7.0", and for "1,234" and "1234", as spreadsheets rewrite them."""
    plain = key(written).removeprefix("'")
    if re.fullmatch(r"[1-9]\d{0,2}([, '’]\d{3})+", tidy(written)):
        plain = re.sub(r"\D", "", plain)
    return re.sub(r"^0+(?=\d+$)", "", plain)


def has_lost_digits(written: str) -> bool:
    """A long number as a spreadsheet shortens it, such as 1.23457E+17."""
    return bool(re.fullmatch(r"\d([.,]\d+)?e\+[1-9]\d", key(written)))


def is_missing(cell: Any) -> bool:
    return tidy(cell).casefold() in _MISSING if isinstance(cell, str) else bool(pd.isna(cell))


def as_numbers(texts: Iterable[str], decimal: str) -> np.ndarray:
    """The numbers that tidy texts spell with this decimal mark, and NaN for any other text."""
    is_number, separators = _NUMBER[decimal].fullmatch, _SEPARATORS[decimal]
    texts = (text if text.isascii() else text.translate(_FULL_WIDTH) for text in texts)
    return np.array([float(t.translate(separators)) if is_number(t) else np.nan for t in texts])


def as_number(cell: Any) -> float:
    """The number in one cell, under either decimal mark. NaN for other text, and for "1,000"."""
    text = tidy(cell)
    if not IN_THOUSANDS.fullmatch(text):
        text = text.replace(",", ".")
    return float(text) if _PLAIN_NUMBER.fullmatch(text) else np.nan


def is_formula(text: str) -> bool:
    return bool(re.match(r"=[-+ ]*[A-Za-z($]|=[\d.]+ ?[-+*/^]", text))


def as_text(cell: str) -> str:
    """The cell, behind an apostrophe if a spreadsheet would run it as a formula."""
    if not _FORMULA.match(cell) or _PLAIN_NUMBER.fullmatch(cell):
        return cell
    is_number = any(pattern.fullmatch(tidy(cell).rstrip("%")) for pattern in _NUMBER.values())
    return cell if is_number else f"'{cell}"
