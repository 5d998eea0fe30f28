"""Biased coins driven by the linear model: Atkinson's rule, and Efron's coin on the loss."""

from dataclasses import dataclass

import numpy as np

from sade.designs.base import BiasedCoin, SequentialRule
from sade.kernels import compiled
from sade.kernels.coins import biased
from sade.kernels.lanes import dot
from sade.kernels.projection import expand, remove_span
from sade.kernels.running_fit import predict, update
from sade.model import Trials


@dataclass(frozen=True, kw_only=True)
class Atkinson(SequentialRule):
    """Atkinson's (1982) D_A-optimum coin: P = (1-u)²/((1-u)² + (1+u)²), u = f'(F'F)⁺F's."""

    def complete(self, trials: Trials, signs: np.ndarray, uniforms: np.ndarray) -> np.ndarray:
        return _toss(trials.shifted(), trials.model.terms, True, 0.5, signs, uniforms)


@dataclass(frozen=True, kw_only=True)
class LossCoin(BiasedCoin):
    """The arm that lowers the loss, with probability `p`. With no covariates, Efron's coin."""

    p: float = 2 / 3

    def complete(self, trials: Trials, signs: np.ndarray, uniforms: np.ndarray) -> np.ndarray:
        return _toss(trials.shifted(), trials.model.terms, False, self.p, signs, uniforms)


@dataclass(frozen=True, kw_only=True)
class ECADE(LossCoin):
    """The rule of Baldi Antognini, Frieri, Zagoraiou and Novelli: `LossCoin` with a larger `p`.

    Its paper is doi:10.1007/s00362-022-01381-1. Tests hold ours to their R package covadap.
    """

    p: float = 0.85


@compiled
def _toss(
    values: np.ndarray,
    terms: np.ndarray,
    is_atkinson: bool,
    p: float,
    signs: np.ndarray,
    uniforms: np.ndarray,
) -> np.ndarray:
    """Both coins go by u, the new patient's sign as predicted from the earlier patients' signs."""
    chances = np.full(signs.shape, 0.5)
    size = len(terms)
    for t in range(len(values)):
        fit = np.zeros((size, size + 1))
        squares = np.zeros(size)
        row_span = np.zeros((size, size))
        rank = 0
        rows = expand(values[t], terms).T
        for i in range(len(rows)):
            row = rows[i].copy()
            if signs[t, i] == 0:
                u, inside = predict(fit, squares, row)
                if is_atkinson and not inside:
                    # The pseudo-inverse sees only the row's part in the earlier span.
                    outside = row.copy()
                    remove_span(row_span[:rank], outside)
                    u, _ = predict(fit, squares, row - outside)
                if is_atkinson:
                    chances[t, i] = (1 - u) ** 2 / ((1 - u) ** 2 + (1 + u) ** 2)
                else:
                    chances[t, i] = biased(u, p) if inside else 0.5
                signs[t, i] = 1 if uniforms[t, i] < chances[t, i] else -1
            if update(fit, squares, row, float(signs[t, i])):
                for _ in range(2):
                    remove_span(row_span[:rank], row)
                length = max(np.sqrt(dot(row, row)), 1e-300)
                for j in range(size):  # assigning the whole row would take seconds to compile
                    row_span[rank, j] = row[j] / length
                rank += 1
    return chances
