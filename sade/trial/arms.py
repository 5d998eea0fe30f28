"""The arms of a trial: their labels and their ratio."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sade.model import cells as text
from sade.model import checks

MAX_PARTS = 24


@dataclass(frozen=True)
class Arms:
    labels: tuple[Any, ...]
    ratio: tuple[int, ...]

    @classmethod
    def of(cls, labels: Sequence[Any] | None, ratio: Sequence[int] | None) -> "Arms":
        """Checked arms: by default two, numbered from 0, in equal shares."""
        for name, given in (("labels", labels), ("ratio", ratio)):
            if given is not None and np.ndim(given) != 1:
                raise ValueError(f"{name} must be a list with one entry per arm, not {given!r}")
        names = tuple(range(2 if ratio is None else len(ratio)) if labels is None else labels)
        if len({text.key(name) for name in names}) < max(len(names), 2):
            raise ValueError(f"there must be at least two arms, all different, not {list(names)}")
        if any(map(text.is_missing, names)):
            raise ValueError(f"an arm's label reads as an empty cell: {list(names)}")
        weights = [1] * len(names) if ratio is None else list(ratio)
        weights = [checks.whole("each part of the ratio", weight, 1) for weight in weights]
        if len(weights) != len(names):
            raise ValueError(f"the ratio has {len(weights)} parts for {len(names)} arms")
        lowest = tuple(weight // math.gcd(*weights) for weight in weights)
        if sum(lowest) > MAX_PARTS:
            raise ValueError(f"the ratio, in lowest terms, must sum to at most {MAX_PARTS}")
        return cls(names, lowest)

    @classmethod
    def found_in(
        cls, column: pd.Series, labels: Sequence[Any] | None, ratio: Sequence[int] | None
    ) -> "Arms":
        """The same, but by default the labels that occur, sorted."""
        if labels is None:
            found = {text.key(cell): cell for cell in column.unique() if not text.is_missing(cell)}
            labels = [
                found[key] for key in sorted(found, key=lambda key: (len(key) * key.isdigit(), key))
            ]
        return cls.of(labels, ratio)

    def numbers(self, column: pd.Series) -> np.ndarray:
        """Each row's arm from 0, and -1 where it has none."""
        known = {text.key(label): number for number, label in enumerate(self.labels)}
        codes, cells = pd.factorize(column)
        for code, cell in enumerate(cells):
            if not text.is_missing(cell) and text.key(cell) not in known:
                raise ValueError(
                    f"unknown arm {str(cell)!r} in row {checks.some(column.index[codes == code])}. "
                    f"The arms are {checks.some(self.labels)}: see --arms (`labels` in Python)"
                )
        return np.array([known.get(text.key(cell), -1) for cell in cells] + [-1], np.int8)[codes]
