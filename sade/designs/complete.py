"""Complete randomization."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from sade.designs.base import Design
from sade.model import Trials


@dataclass(frozen=True, kw_only=True)
class CompleteRandomization(Design):
    """Each patient is drawn independently with the arms' nominal probabilities."""

    any_ratio: ClassVar[bool] = True

    def allocate(self, trials: Trials, rng: np.random.Generator) -> np.ndarray:
        tickets = np.repeat(np.arange(len(trials.ratio), dtype=np.int8), trials.ratio)
        new = trials.values.shape[1] - trials.earlier.shape[1]
        drawn = tickets[rng.integers(len(tickets), size=(new, len(trials.values)))].T
        return np.concatenate([trials.earlier, drawn], axis=1)
