"""Stratified permuted blocks, which is what most trials use."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from sade import checks
from sade.designs.base import CategoricalRule, patient_uniforms
from sade.kernels import compiled
from sade.kernels.coins import draw_arm, number_strata
from sade.model import Model, Trials


@dataclass(frozen=True, kw_only=True)
class PermutedBlocks(CategoricalRule):
    """Permuted blocks within strata, with the label Blocks. This common rule is not in the paper.

    Within each stratum, every `size` patients hold the arms in their ratio, in random order.

    Parameters
    ----------
    size : int, optional
        By default a block holds the ratio twice, which is four patients for 1:1.
    start : int
        How many patients are completely randomized before the rule takes over.
    bins : int, optional
        In a simulation, cut each continuous covariate into this many equally likely bands.
    """

    size: int | None = None
    any_ratio: ClassVar[bool] = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.size is not None:
            self._set("size", checks.whole("size", self.size, 2, 1_000_000))

    def check(self, model: Model, n: int, ratio: tuple[int, ...] = (1, 1)) -> None:
        super().check(model, n, ratio)
        if self.size is not None and self.size % sum(ratio):
            raise ValueError(f"a block's size must be a multiple of {sum(ratio)}, the ratio's sum")

    def toss(self, trials: Trials, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        ratio = np.array(trials.ratio)
        block = ratio * (self.size // ratio.sum() if self.size else 2)
        codes, levels = self._categories(trials)
        arms = trials.arms()
        uniforms = patient_uniforms(trials, rng)
        return arms, _fill_blocks(codes, levels, block, self.start, arms, uniforms)


@compiled
def _fill_blocks(
    codes: np.ndarray,
    levels: np.ndarray,
    block: np.ndarray,
    start: int,
    arms: np.ndarray,
    uniforms: np.ndarray,
) -> np.ndarray:
    trials, n = arms.shape
    chances = np.empty((trials, n, len(block)))
    for t in range(trials):
        counts = np.zeros((n, len(block)), np.int64)
        for i, stratum in enumerate(number_strata(codes[t], levels)):
            if arms[t, i] < 0:
                opened = counts[stratum].sum() // block.sum() + 1
                for arm in range(len(block)):  # the places left in the open block
                    places = max(opened * block[arm] - counts[stratum, arm], 0)
                    chances[t, i, arm] = block[arm] if i < start else places
                total = chances[t, i].sum()
                for arm in range(len(block)):  # a loop compiles seconds sooner than `/=` on the row
                    chances[t, i, arm] /= total
                arms[t, i] = draw_arm(chances[t, i], uniforms[t, i])
            counts[stratum, arms[t, i]] += 1
    return chances
