"""Complete randomization."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from sade.designs.base import Design, patient_uniforms
from sade.kernels.coins import draw_arms
from sade.model import Trials


@dataclass(frozen=True, kw_only=True)
class CompleteRandomization(Design):
    """Each patient is drawn independently with the arms' nominal probabilities."""

    any_ratio: ClassVar[bool] = True

    def allocate(self, trials: Trials, rng: np.random.Generator) -> np.ndarray:
        first = trials.earlier.shape[1]
        count, n = trials.values.shape[:2]
        if trials.targets is None:
            tickets = np.repeat(np.arange(len(trials.ratio), dtype=np.int8), trials.ratio)
            drawn = tickets[rng.integers(len(tickets), size=(n - first, count))].T
        else:
            uniforms = patient_uniforms(trials, rng).ravel()
            drawn = draw_arms(trials.targets.reshape(count * n, -1), uniforms)
            drawn = drawn.reshape(count, n)[:, first:]
        return np.concatenate([trials.earlier, drawn], axis=1)

    def toss(self, trials: Trials, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        return self.allocate(trials, rng), trials.shares()
