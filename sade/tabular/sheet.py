"""A roster file as a grid of text, whatever its format."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field

MAX_PATIENTS = 500_000
MAX_BYTES = 200_000_000  # of a text file, or of a workbook once it is unpacked
HEADER_WITHIN = 50  # rows


@dataclass
class Sheet:
    """One way to read a file: a worksheet, or its text under one delimiter."""

    source: Iterator[list[str]]
    delimiter: str = ","
    encoding: str = "utf-8"
    newline: str = "\n"
    worksheet: str | None = None
    rows: list[list[str]] = field(default_factory=list)
    hidden: set[int] = field(default_factory=set)  # row numbers, from 1
    struck: set[int] = field(default_factory=set)
    zero_formulas: set[int] = field(default_factory=set)  # columns whose formulas all give 0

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
