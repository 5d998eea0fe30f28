"""A block of trials that waits to be allocated."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from sade.model.linear import Model


@dataclass(frozen=True)
class Trials:
    """What a design is given: a block of trials of the same size, patients in order of arrival.

    Attributes
    ----------
    values : (trials, patients, covariates)
    earlier : (trials, allocated)
        Arms, numbered from 0, of the first patients. A design must keep them.
    planned
        The final size of each trial, at least the number of patients present.
    population
        Draws `(trials, planned, rng)` patients from the true distribution, where that is known.
    """

    values: np.ndarray
    model: Model
    earlier: np.ndarray
    planned: int
    ratio: tuple[int, ...] = (1, 1)
    population: Callable[[int, int, np.random.Generator], np.ndarray] | None = None

    def signs(self) -> np.ndarray:
        """For two arms: +1 for arm 1, -1 for arm 0, and 0 for a patient still to be allocated."""
        signs = np.zeros(self.values.shape[:2], np.int8)
        signs[:, : self.earlier.shape[1]] = 2 * self.earlier - 1
        return signs

    def repeated(self, copies: int) -> "Trials":
        values, earlier = self.values.repeat(copies, axis=0), self.earlier.repeat(copies, axis=0)
        return replace(self, values=values, earlier=earlier)

    def shifted(self) -> np.ndarray:
        return self.values - self.model.origin(self.values)
