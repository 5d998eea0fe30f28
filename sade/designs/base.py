"""The interface that every design shares."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from sade.model import Model, Trials, checks

MAX_QUADRATIC_PATIENTS = 20_000
TIE = 1e-9  # an imbalance score under this counts as none


@dataclass(frozen=True, kw_only=True)
class Design(ABC):
    """A rule that allocates a block of trials at once. Its fields are its settings."""

    any_ratio: ClassVar[bool] = False

    @abstractmethod
    def allocate(self, trials: Trials, rng: np.random.Generator) -> np.ndarray:
        """Arms, numbered from 0, of all patients present: (trials, patients)."""

    def check(self, model: Model, n: int, ratio: tuple[int, ...] = (1, 1)) -> None:
        """Refuse, before any work, a trial that this design cannot allocate."""
        if ratio != (1, 1) and not self.any_ratio:
            raise ValueError(
                f"{type(self).__name__} allocates to two arms in the ratio 1:1 only. "
                "For more arms or another ratio use the design Tabu or CR"
            )

    def _set(self, name: str, value: Any) -> None:
        """Store a checked setting in one form, so that 50 and 50.0 are the same design."""
        object.__setattr__(self, name, value)

    def _limit_quadratic_work(self, n: int) -> None:
        if n > MAX_QUADRATIC_PATIENTS:
            raise ValueError(
                f"{type(self).__name__} takes time that grows with n², and is limited to "
                f"{MAX_QUADRATIC_PATIENTS:,} patients, not {n:,}"
            )


@dataclass(frozen=True, kw_only=True)
class SequentialRule(Design):
    """A rule that tosses one biased coin per patient, after `start` fair ones."""

    start: int = 0

    def __post_init__(self) -> None:
        self._set("start", checks.whole("start", self.start, 0))

    @abstractmethod
    def complete(self, trials: Trials, signs: np.ndarray, uniforms: np.ndarray) -> None:
        """Replace each 0 in `signs`, in order: +1 where the uniform is under P(+1), else -1."""

    def allocate(self, trials: Trials, rng: np.random.Generator) -> np.ndarray:
        signs = trials.signs()
        uniforms = np.ascontiguousarray(rng.random(signs.shape[::-1]).T)
        opening = slice(trials.earlier.shape[1], self.start)
        signs[:, opening] = np.where(uniforms[:, opening] < 0.5, 1, -1)
        self.complete(trials, signs, uniforms)
        return (signs > 0).astype(np.int8)


def checked_group_size(size: Any) -> int | tuple[int, ...] | None:
    if size is None:
        return None
    if isinstance(size, Sequence | np.ndarray) and not isinstance(size, str) and len(size):
        return tuple(checks.whole("group_size", each, 1) for each in size)
    return checks.whole("group_size", size, 1)


def group_ends(size: int | tuple[int, ...] | None, n: int, first: int = 0) -> list[int]:
    """Where each group after patient `first` ends. The last size repeats until `n` is reached."""
    sizes = size if isinstance(size, tuple) else (size or n,)
    ends: list[int] = []
    while first < n:
        first = min(first + sizes[min(len(ends), len(sizes) - 1)], n)
        ends.append(first)
    return ends
