"""Simulated annealing on 16 trials at once.

The idea: with Z an orthonormal basis of the model and s the signs, the loss is |v|² for v = Z's.
Flipping patient i moves v by -2·s_i·z_i, so a proposal reads only the rows of Z that it flips.

The layout: each trial is a lane (see lanes.py), along the last axis of every array in `Chains`.
Lanes share the positions that are proposed. Each has its own covariates, state and acceptance draw.
The columns are taken four at a time, into separate sums, so that no addition waits for the last.
A line such as `a, b = b, a + x` adds x to one sum, and gives the next turn to the other.

Start at `anneal_lanes`, which is `reference.anneal`. The others each run one part of it.
"""

from typing import Any, NamedTuple

import numpy as np

from sade.kernels import compiled
from sade.kernels.bits import below, next_bits, u64
from sade.kernels.lanes import LANES, add_times, any_lane, load, spread, store, where
from sade.kernels.projection import distance_from_loss

f32 = np.float32
UNROLL = 4  # columns are padded with zeros to a multiple of this
_POOL = 1 << 15
ENUMERABLE = 11  # free patients whose allocations cost less to list than to anneal


class Chains(NamedTuple):
    z: np.ndarray  # (free patients, columns, lanes)
    s: np.ndarray  # their signs
    v: np.ndarray  # Z's. It comes in as the share of the patients already allocated
    best: np.ndarray  # receives the first len(best) signs of the best state visited
    leverage: np.ndarray  # scratch: |z_i|²
    proposal: np.ndarray  # scratch: v under the last proposal
    draws: np.ndarray  # from `acceptance_draws`


def acceptance_draws(rng: np.random.Generator) -> np.ndarray:
    """Exp(1) draws E. A move is accepted when Δ ≤ T·E, which is the Metropolis rule.

    Each proposal reads 16 neighbours at a random place: fresh draws would cost more than it does.
    """
    return rng.standard_exponential(_POOL + LANES).astype(f32)


@compiled
def _squares(v: np.ndarray) -> Any:
    """|v|². Taken afresh at each temperature, so that rounding cannot build up in the loss."""
    squares = spread(f32(0))
    for d in range(len(v)):
        squares = squares + load(v, d) * load(v, d)
    return squares


@compiled
def _imbalance(loss: Any, first: Any, mahalanobis_n: int) -> Any:
    """The loss, or M when a trial size is given. `first` is v's first entry, D/√n."""
    if mahalanobis_n == 0:
        return loss
    room = spread(f32(mahalanobis_n)) - first * first
    distance = distance_from_loss(loss, first * first, mahalanobis_n)
    return where(spread(f32(0.5)) < room, distance, 1e30)  # undefined for an empty arm


@compiled
def _single_flips(chains: Chains, temperature: float, count: int, lowest: Any, state: Any) -> Any:
    """Flip one patient at a time. The loss changes by 4(|z_i|² - s_i·z_i'v)."""
    z, s, v = chains.z, chains.s, chains.v
    best, leverage, draws = chains.best, chains.leverage, chains.draws
    free, columns = z.shape[:2]
    current = _squares(v)
    zero = step = spread(f32(0))
    last, is_pending = u64(0), False  # an accepted move reaches v in the next proposal's pass
    for _ in range(count):
        state, bits = next_bits(state)
        patient = below(bits, free)
        a = b = zero  # two sums in turn, so that neither waits for the last addition
        if is_pending:
            for d in range(0, columns, UNROLL):
                for t in range(UNROLL):
                    moved = add_times(load(v, d + t), step, load(z, (last, d + t)))
                    store(v, d + t, moved)
                    a, b = b, a + load(z, (patient, d + t)) * moved
        else:
            for d in range(0, columns, UNROLL):
                for t in range(UNROLL):
                    a, b = b, a + load(z, (patient, d + t)) * load(v, d + t)
        sign = load(s, patient)
        change = add_times(load(leverage, patient) * 4, sign * -4, a + b)
        accept = change <= load(draws, bits & u64(_POOL - 1)) * temperature
        last = patient
        is_pending = any_lane(accept)
        step = where(accept, sign * -2, 0)
        store(s, patient, sign + step)
        current = where(accept, current + change, current)
        improved = current < lowest
        if any_lane(improved):
            lowest = where(improved, current, lowest)
            for i in range(len(best)):
                store(best, i, where(improved, load(s, i), load(best, i)))
    for d in range(columns):
        store(v, d, add_times(load(v, d), step, load(z, (last, d))))
    return lowest, state


@compiled
def _multiple_flips(
    chains: Chains,
    order: np.ndarray,
    temperature: float,
    count: int,
    lowest: Any,
    state: Any,
    k: int,
    mahalanobis_n: int,
) -> Any:
    """Proposals of k distinct patients, for either measure."""
    z, s, v = chains.z, chains.s, chains.v
    best, proposal, draws = chains.best, chains.proposal, chains.draws
    free, columns = z.shape[:2]
    current = _imbalance(_squares(v), load(v, 0), mahalanobis_n)
    flip = spread(f32(-2))
    for _ in range(count):
        for j in range(k):  # a partial shuffle puts k distinct patients first
            state, bits = next_bits(state)
            other = u64(j) + below(bits, free - j)
            order[j], order[other] = order[other], order[j]
        loss = spread(f32(0))
        for d in range(0, columns, UNROLL):
            a = b = c = e = spread(f32(0))
            for j in range(k):
                patient = order[j]
                sign = load(s, patient)
                a = add_times(a, sign, load(z, (patient, d)))
                b = add_times(b, sign, load(z, (patient, d + 1)))
                c = add_times(c, sign, load(z, (patient, d + 2)))
                e = add_times(e, sign, load(z, (patient, d + 3)))
            for t in range(UNROLL):  # each sum in turn becomes an entry of the proposed v
                a, b, c, e = b, c, e, add_times(load(v, d + t), flip, a)
                store(proposal, d + t, e)
            loss = loss + ((a * a + b * b) + (c * c + e * e))
        proposed = _imbalance(loss, load(proposal, 0), mahalanobis_n)
        accept = proposed <= current + load(draws, bits & u64(_POOL - 1)) * temperature
        if any_lane(accept):  # seldom, so the next proposal need not wait for these stores
            turn = where(accept, spread(f32(-1)), 1)
            for j in range(k):
                store(s, order[j], load(s, order[j]) * turn)
            for d in range(columns):
                store(v, d, where(accept, load(proposal, d), load(v, d)))
            current = where(accept, proposed, current)
        improved = current < lowest
        if any_lane(improved):
            lowest = where(improved, current, lowest)
            for i in range(len(best)):
                store(best, i, where(improved, load(s, i), load(best, i)))
    return lowest, state


@compiled
def _least_imbalance(chains: Chains, mahalanobis_n: int) -> Any:
    """By brute force, in an order that flips one patient at a time."""
    v = chains.proposal
    for d in range(len(v)):
        store(v, d, load(chains.v, d))
    least = _imbalance(_squares(v), load(v, 0), mahalanobis_n)
    flipped = 0
    for count in range(1, 1 << len(chains.z)):
        patient = 0
        while not count >> patient & 1:
            patient += 1
        flipped ^= 1 << patient
        step = load(chains.s, patient) * (-2 if flipped >> patient & 1 else 2)
        for d in range(len(v)):
            store(v, d, add_times(load(v, d), step, load(chains.z, (patient, d))))
        imbalance = _imbalance(_squares(v), load(v, 0), mahalanobis_n)
        least = where(imbalance < least, imbalance, least)
    return least


@compiled
def anneal_lanes(
    chains: Chains,
    schedule: tuple[np.ndarray, np.ndarray, int],
    mahalanobis_n: int,
    may_stop: bool,
    state: np.uint64,
) -> np.uint64:
    """Anneal the signs in place, and return the generator's state.

    `schedule` holds the temperatures, the flips per proposal at each, and the proposals at each.
    With `may_stop`, a small search ends once every lane has visited its optimum, since no later
    proposal could change the result.
    """
    temperatures, flips, count = schedule
    z, s, v = chains.z, chains.s, chains.v
    best, leverage = chains.best, chains.leverage
    free, columns = z.shape[:2]
    for i in range(free):
        store(leverage, i, _squares(z[i]))
        for d in range(columns):
            store(v, d, load(v, d) + load(s, i) * load(z, (i, d)))
    for i in range(len(best)):
        store(best, i, load(s, i))
    lowest = _imbalance(_squares(v), load(v, 0), mahalanobis_n)

    optimum = spread(f32(-1))
    if may_stop and free <= ENUMERABLE:
        optimum = _least_imbalance(chains, mahalanobis_n) * 1.00001 + 1e-6  # float32's rounding

    order = np.arange(free).astype(np.uint64)
    for stage in range(len(temperatures)):
        if not any_lane(optimum < lowest):
            break
        temperature, k = temperatures[stage], flips[stage]
        if k == 1 and mahalanobis_n == 0:
            lowest, state = _single_flips(chains, temperature, count, lowest, state)
        else:
            lowest, state = _multiple_flips(
                chains, order, temperature, count, lowest, state, k, mahalanobis_n
            )
    return state
