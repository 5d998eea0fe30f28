"""The fast annealer for a block of trials, which remembers the patients allocated so far."""

import numpy as np

from sade.kernels import compiled
from sade.kernels.bits import new_state, next_bits, u64
from sade.kernels.lanes import LANES, aligned_zeros, load, store
from sade.kernels.metropolis import UNROLL, acceptance_draws, anneal_lanes
from sade.kernels.whitening import add_products, expand_lanes, factorise, whiten


class LaneSearch:
    """Keeps F'F and F's of the allocated patients, so that a step costs only its free rows."""

    def __init__(
        self, trials: int, capacity: int, terms: np.ndarray, rng: np.random.Generator
    ) -> None:
        packs, columns = -(-trials // LANES), -(-len(terms) // UNROLL) * UNROLL
        self.terms, self.rng, self.draws = terms, rng, acceptance_draws(rng)
        self.gram = aligned_zeros((packs, columns, columns, LANES), np.float64)
        self.imbalance = aligned_zeros((packs, 1, columns, LANES), np.float64)
        self.rows = aligned_zeros((capacity, columns, LANES), np.float64)
        self.workspace = (
            aligned_zeros((columns, columns, LANES), np.float64),
            aligned_zeros((columns, UNROLL, LANES), np.float64),
            aligned_zeros((capacity + 1, columns, LANES), np.float32),
            aligned_zeros((3 * capacity + columns, LANES), np.float32),
        )

    def record(self, values: np.ndarray, signs: np.ndarray) -> None:
        """Fix these patients (trials, patients, covariates) in these arms."""
        values, signs = np.ascontiguousarray(values), np.ascontiguousarray(signs)
        _record(values, signs, self.terms, self.rows, self.gram, self.imbalance)

    def choose(
        self,
        values: np.ndarray,
        keep: int,
        schedule: tuple[np.ndarray, np.ndarray, int],
        mahalanobis_n: int,
    ) -> np.ndarray:
        """Anneal the free patients `values`, and return the signs of the first `keep`."""
        past = (self.terms, self.rows, self.gram, self.imbalance)
        search = (schedule, mahalanobis_n, self.draws, new_state(self.rng))
        return _choose(np.ascontiguousarray(values), keep, *past, self.workspace, *search)


@compiled
def _record(
    values: np.ndarray,
    signs: np.ndarray,
    terms: np.ndarray,
    rows: np.ndarray,
    gram: np.ndarray,
    imbalance: np.ndarray,
) -> None:
    trials, n = signs.shape
    for pack in range(len(gram)):
        expand_lanes(values[pack * LANES : (pack + 1) * LANES], terms, rows)
        add_products(rows[:n], gram[pack])
        for i in range(n):
            for j in range(len(terms)):
                for lane in range(LANES):
                    sign = signs[min(pack * LANES + lane, trials - 1), i]
                    imbalance[pack, 0, j, lane] += sign * rows[i, j, lane]


@compiled
def _choose(
    values: np.ndarray,
    keep: int,
    terms: np.ndarray,
    rows: np.ndarray,
    gram: np.ndarray,
    imbalance: np.ndarray,
    workspace: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    schedule: tuple[np.ndarray, np.ndarray, int],
    mahalanobis_n: int,
    draws: np.ndarray,
    state: np.uint64,
) -> np.ndarray:
    trials, free = values.shape[:2]
    factor, solved, whitened, units = workspace
    z, v = whitened[:free], whitened[free : free + 1]
    s, best, scratch = units[:free], units[free : free + keep], units[free + keep :]
    chosen = np.empty((trials, keep), np.int8)
    for pack in range(len(gram)):
        expand_lanes(values[pack * LANES : (pack + 1) * LANES], terms, rows)
        for j in range(len(factor)):
            for k in range(len(factor)):
                store(factor, (j, k), load(gram, (pack, j, k)))
        add_products(rows[:free], factor)
        factorise(factor)
        whiten(rows[:free], factor, solved, z)
        whiten(imbalance[pack], factor, solved, v)
        for i in range(free):
            state, bits = next_bits(state)
            for lane in range(LANES):
                s[i, lane] = 1 if (bits >> u64(lane)) & u64(1) else -1
        state = anneal_lanes(z, s, v[0], best, scratch, schedule, mahalanobis_n, draws, state)
        for lane in range(min(LANES, trials - pack * LANES)):
            for i in range(keep):
                chosen[pack * LANES + lane, i] = best[i, lane]
    return chosen
