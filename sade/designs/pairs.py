"""Adaptive randomization via the Mahalanobis distance (ARM), of Qin, Li, Ma and Hu."""

from dataclasses import dataclass

import numpy as np

from sade.designs.base import BiasedCoin, group_ends
from sade.kernels import compiled
from sade.kernels.coins import biased
from sade.kernels.projection import expand
from sade.kernels.running_fit import predict, update
from sade.model import Trials


@dataclass(frozen=True, kw_only=True)
class ARM(BiasedCoin):
    """Split each pair between the arms, in the way that gives the smaller M with probability `p`.

    M is that of the patients so far, the pair included. A patient left over gets a fair coin.
    """

    p: float = 0.75

    def groups(self, n: int) -> list[int]:
        start = min(self.start, n)
        return [*range(1, start + 1), *group_ends(2, n, start)]

    def complete(self, trials: Trials, signs: np.ndarray, uniforms: np.ndarray) -> np.ndarray:
        return _split_pairs(trials.shifted(), trials.model.terms, self.p, signs, uniforms)


@compiled
def _split_pairs(
    values: np.ndarray, terms: np.ndarray, p: float, signs: np.ndarray, uniforms: np.ndarray
) -> np.ndarray:
    trials, n = signs.shape
    size = len(terms)
    chances = np.full((trials, n), 0.5)
    for t in range(trials):
        fit = np.zeros((size, size + 1))
        squares = np.zeros(size)
        rows = np.ascontiguousarray(expand(values[t], terms).T)
        for i in range(n):
            if signs[t, i] == 0 and i + 1 < n:
                # Both splits have the same arm sizes, so the smaller loss has the smaller M.
                with_pair, pair_squares = fit.copy(), squares.copy()
                update(with_pair, pair_squares, rows[i], 0.0)
                update(with_pair, pair_squares, rows[i + 1], 0.0)
                excess, _ = predict(with_pair, pair_squares, rows[i] - rows[i + 1])
                chances[t, i] = biased(excess, p)
                chances[t, i + 1] = 1 - chances[t, i]
                signs[t, i] = 1 if uniforms[t, i] < chances[t, i] else -1
                signs[t, i + 1] = -signs[t, i]
            elif signs[t, i] == 0:
                signs[t, i] = 1 if uniforms[t, i] < 0.5 else -1
            update(fit, squares, rows[i], float(signs[t, i]))
    return chances
