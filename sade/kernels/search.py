"""The fast annealer for a block of trials, which remembers the patients allocated so far.

The idea: the allocated patients matter to the loss only through F'F and F's, which `record` keeps
up to date. `choose` adds the free patients to a copy of F'F, whitens them (whitening.py), and
anneals their signs from a random start (metropolis.py).

The layout: values come in as (trials, patients, covariates). They are handled in *packs* of 16
trials, which lie along the last axis of every array in `_Memory` (see lanes.py).
"""

from typing import NamedTuple

import numpy as np

from sade.kernels import compiled
from sade.kernels.bits import new_state, next_bits, u64
from sade.kernels.lanes import LANES, aligned_zeros, load, store
from sade.kernels.metropolis import UNROLL, Chains, acceptance_draws, anneal_lanes
from sade.kernels.whitening import add_products, expand_lanes, factorise, to_lanes, whiten

_TILE = 8  # rows of F that exist at a time, so that they stay in the processor's cache


class _Memory(NamedTuple):
    """Every array that a search needs, made once for all its steps."""

    gram: np.ndarray  # F'F of the allocated patients, by pack
    imbalance: np.ndarray  # their F's, by pack
    patients: np.ndarray  # from here on, scratch space for one pack
    rows: np.ndarray
    factor: np.ndarray
    solved: np.ndarray
    whitened: np.ndarray
    signs: np.ndarray
    best: np.ndarray
    leverage: np.ndarray
    proposal: np.ndarray


class LaneSearch:
    """Keeps F'F and F's of the allocated patients, so that a step costs only its free rows."""

    def __init__(
        self,
        trials: int,
        covariates: int,
        capacity: int,
        terms: np.ndarray,
        rng: np.random.Generator,
        may_stop: bool,
    ) -> None:
        packs = -(-trials // LANES)
        columns = -(-len(terms) // UNROLL) * UNROLL
        self.terms = terms
        self.rng = rng
        self.may_stop = may_stop
        self.draws = acceptance_draws(rng)
        self.memory = _Memory(
            gram=aligned_zeros((packs, columns, columns, LANES), np.float64),
            imbalance=aligned_zeros((packs, 1, columns, LANES), np.float64),
            patients=aligned_zeros((capacity, covariates, LANES), np.float64),
            rows=aligned_zeros((_TILE, columns, LANES), np.float64),
            factor=aligned_zeros((columns, columns, LANES), np.float64),
            solved=aligned_zeros((2, columns, LANES), np.float64),
            whitened=aligned_zeros((capacity + 1, columns, LANES), np.float32),
            signs=aligned_zeros((capacity, LANES), np.float32),
            best=aligned_zeros((capacity, LANES), np.float32),
            leverage=aligned_zeros((capacity, LANES), np.float32),
            proposal=aligned_zeros((columns, LANES), np.float32),
        )

    def record(self, values: np.ndarray, signs: np.ndarray) -> None:
        """Fix these patients (trials, patients, covariates) in these arms."""
        _record(np.ascontiguousarray(values), np.ascontiguousarray(signs), self.terms, self.memory)

    def choose(
        self,
        values: np.ndarray,
        keep: int,
        schedule: tuple[np.ndarray, np.ndarray, int],
        mahalanobis_n: int,
    ) -> np.ndarray:
        """Anneal the free patients `values`, and return the signs of the first `keep`."""
        values = np.ascontiguousarray(values)
        state = new_state(self.rng)
        return _choose(
            values,
            keep,
            self.terms,
            self.memory,
            schedule,
            mahalanobis_n,
            self.may_stop,
            self.draws,
            state,
        )


@compiled
def _record(values: np.ndarray, signs: np.ndarray, terms: np.ndarray, memory: _Memory) -> None:
    trials, n = signs.shape
    patients, imbalance = memory.patients[:n], memory.imbalance
    for pack in range(len(imbalance)):
        to_lanes(values[pack * LANES : (pack + 1) * LANES], patients)
        for first in range(0, n, _TILE):
            rows = expand_lanes(patients[first : first + _TILE], terms, memory.rows)
            add_products(rows, memory.gram[pack])
            for i in range(len(rows)):
                for lane in range(LANES):
                    sign = signs[min(pack * LANES + lane, trials - 1), first + i]
                    for j in range(len(terms)):
                        imbalance[pack, 0, j, lane] += sign * rows[i, j, lane]


@compiled
def _choose(
    values: np.ndarray,
    keep: int,
    terms: np.ndarray,
    memory: _Memory,
    schedule: tuple[np.ndarray, np.ndarray, int],
    mahalanobis_n: int,
    may_stop: bool,
    draws: np.ndarray,
    state: np.uint64,
) -> np.ndarray:
    trials, free = values.shape[:2]
    patients = memory.patients[:free]
    factor = memory.factor
    past = memory.whitened[free : free + 1]
    chains = Chains(
        z=memory.whitened[:free],
        s=memory.signs[:free],
        v=past[0],
        best=memory.best[:keep],
        leverage=memory.leverage,
        proposal=memory.proposal,
        draws=draws,
    )
    chosen = np.empty((trials, keep), np.int8)
    for pack in range(len(memory.gram)):
        to_lanes(values[pack * LANES : (pack + 1) * LANES], patients)
        for j in range(len(factor)):
            for k in range(len(factor)):
                store(factor, (j, k), load(memory.gram, (pack, j, k)))
        for first in range(0, free, _TILE):
            rows = expand_lanes(patients[first : first + _TILE], terms, memory.rows)
            add_products(rows, factor)
        factorise(factor)
        for first in range(0, free, _TILE):
            rows = expand_lanes(patients[first : first + _TILE], terms, memory.rows)
            whiten(rows, factor, memory.solved, chains.z[first:])
        whiten(memory.imbalance[pack], factor, memory.solved, past)
        for i in range(free):
            state, bits = next_bits(state)
            for lane in range(LANES):
                chains.s[i, lane] = 1 if (bits >> u64(lane)) & u64(1) else -1
        state = anneal_lanes(chains, schedule, mahalanobis_n, may_stop, state)
        for lane in range(min(LANES, trials - pack * LANES)):
            for i in range(keep):
                chosen[pack * LANES + lane, i] = chains.best[i, lane]
    return chosen
