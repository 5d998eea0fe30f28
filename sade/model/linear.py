"""The linear model on a set of covariates."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sade import checks
from sade.kernels.projection import basis_of, expand

MAX_COLUMNS = 1024


@dataclass(frozen=True)
class Model:
    """An intercept, main effects, and products of distinct covariates up to `interactions`.

    `levels` has each covariate's number of levels, and 0 for a continuous one. Categorical values
    are codes from 0, and level 0 is the reference.
    """

    names: tuple[str, ...]
    levels: tuple[int, ...]
    interactions: int = 1

    def __post_init__(self) -> None:
        checks.whole("interactions", self.interactions, 1)
        by_order = [1] + [0] * min(self.interactions, len(self.levels))
        for levels in self.levels:
            for order in range(len(by_order) - 1, 0, -1):
                by_order[order] += by_order[order - 1] * (levels - 1 if levels else 1)
        if sum(by_order) > MAX_COLUMNS:
            size = f"{sum(by_order):,}" if math.log10(sum(by_order)) < 15 else "over 10^15"
            raise ValueError(
                f"the model would have {size} columns, and the limit is {MAX_COLUMNS:,}: "
                "use fewer covariates, levels or interactions"
            )

    @cached_property
    def terms(self) -> np.ndarray:
        """One row per column of F: the earlier column it multiplies, a covariate, and its level."""
        terms, orders = [(0, -1, 0)], [0]
        for parent, (_, last, _) in enumerate(terms):  # grows as it is read, order by order
            if orders[parent] < self.interactions:
                for covariate in range(last + 1, len(self.levels)):
                    for level in range(1, self.levels[covariate]) or [0]:
                        if self.levels[covariate] != 1:
                            terms.append((parent, covariate, level))
                            orders.append(orders[parent] + 1)
        return np.array(terms)

    @cached_property
    def continuous(self) -> np.ndarray:
        return np.array(self.levels, dtype=int) == 0

    def matrix(self, values: np.ndarray) -> np.ndarray:
        """X of one trial, without the intercept: (patients, columns)."""
        return expand(np.ascontiguousarray(values), self.terms)[1:].T

    def origin(self, values: np.ndarray) -> np.ndarray:
        """The first patient's continuous values.

        Subtracting them leaves the span of F alone and avoids cancellation, as centring would,
        but looks at no later patient.
        """
        return values[..., :1, :] * self.continuous

    def basis(self, values: np.ndarray) -> np.ndarray:
        """An orthonormal basis of F for one trial: (rank, patients)."""
        return basis_of(np.ascontiguousarray(values - self.origin(values)), self.terms)
