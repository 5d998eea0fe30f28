"""The arms of a trial: their labels and their ratio."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sade import checks
from sade.model.trials import NO_ARM, checked_ratio
from sade.tabular import cells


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
        if len({cells.key(name) for name in names}) < max(len(names), 2):
            raise ValueError(f"there must be at least two arms, all different, not {list(names)}")
        if any(map(cells.is_missing, names)):
            raise ValueError(f"an arm's label reads as an empty cell: {list(names)}")
        weights = [1] * len(names) if ratio is None else list(ratio)
        if len(weights) != len(names):
            raise ValueError(
                f"the ratio has {len(weights)} parts for {len(names)} arms: give one for each"
            )
        return cls(names, checked_ratio(weights))

    @classmethod
    def found_in(
        cls, column: pd.Series, labels: Sequence[Any] | None, ratio: Sequence[int] | None
    ) -> "Arms":
        """The same, but by default the labels that occur, sorted."""
        if labels is None:
            found = {
                cells.key(cell): cell for cell in column.unique() if not cells.is_missing(cell)
            }
            labels = [found[key] for key in sorted(found, key=_natural_order)]
            if ratio is not None and len(set(ratio)) > 1 and not all(map(str.isdigit, found)):
                order = ":".join(map(str, labels))
                warnings.warn(
                    f"the ratio is taken as {order}. --arms sets another order", stacklevel=3
                )
        return cls.of(labels, ratio)

    def __str__(self) -> str:
        return f"{':'.join(map(str, self.labels))} = {':'.join(map(str, self.ratio))}"

    @property
    def parts(self) -> dict[str, int]:
        """Each arm's part of the ratio, whatever the order and spelling of the labels."""
        return dict(zip(map(cells.key, self.labels), self.ratio, strict=True))

    @property
    def are_equal(self) -> bool:
        return len(set(self.ratio)) == 1

    def has(self, label: Any) -> bool:
        return cells.key(label) in self.parts

    def lacking_in(self, other: "Arms") -> list[Any]:
        return [label for label in self.labels if not other.has(label)]

    def numbers(self, column: pd.Series) -> np.ndarray:
        """Each row's arm from 0, and `NO_ARM` where it has none."""
        known = {cells.key(label): number for number, label in enumerate(self.labels)}
        codes, found = pd.factorize(column)
        for code, cell in enumerate(found):
            if not cells.is_missing(cell) and cells.key(cell) not in known:
                raise ValueError(
                    f"unknown arm {str(cell)!r} in row {checks.some(column.index[codes == code])}. "
                    f"The arms are {checks.some(self.labels)}: see --arms (`labels` in Python)"
                )
        by_code = [known.get(cells.key(cell), NO_ARM) for cell in found]
        return np.array([*by_code, NO_ARM], np.int8)[codes]  # the last serves code -1


def _natural_order(key: str) -> tuple[int, str]:
    """Words in alphabetical order, then numbers by their size, so that 9 comes before 10."""
    return len(key) if key.isdigit() else 0, key
