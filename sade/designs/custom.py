"""A sequential design from a plain Python function."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sade import checks
from sade.designs.base import SequentialRule
from sade.model import Trials


@dataclass(frozen=True)
class Rule(SequentialRule):
    """Your own rule: `probability(past, arms, new)` is the chance that `new` gets arm 1.

    `past` (patients, columns) and `new` (columns) hold the model's columns without the intercept,
    and `arms` the past patients' arms as 0 or 1.

    Examples
    --------
    >>> efron = Rule(lambda past, arms, new: 0.5 - np.sign(2 * arms.sum() - len(arms)) / 6)
    """

    probability: Callable[[np.ndarray, np.ndarray, np.ndarray], float]

    def complete(self, trials: Trials, signs: np.ndarray, uniforms: np.ndarray) -> np.ndarray:
        chances = np.full(signs.shape, 0.5)
        for t, values in enumerate(trials.values[: trials.wanted]):
            columns = trials.model.matrix(values)
            columns.flags.writeable = False
            for i in np.flatnonzero(signs[t] == 0):
                chance = self.probability(columns[:i], (signs[t, :i] > 0).astype(int), columns[i])
                chances[t, i] = checks.number("a rule's probability", chance, 0, 1)
                signs[t, i] = 1 if uniforms[t, i] < chance else -1
        return chances
