"""SplitMix64 (Steele, Lea and Flood 2014), for loops in which a NumPy draw would dominate."""

from typing import Any

import numpy as np
from numba import types

from sade.kernels import compiled, intrinsic

u64 = np.uint64


def new_state(rng: np.random.Generator) -> np.uint64:
    return u64(rng.bit_generator.random_raw())


@compiled
def next_bits(state: np.uint64) -> tuple[np.uint64, np.uint64]:
    """The next state, and 64 random bits."""
    state += u64(0x9E3779B97F4A7C15)
    bits = (state ^ (state >> u64(30))) * u64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> u64(27))) * u64(0x94D049BB133111EB)
    return state, bits ^ (bits >> u64(31))


@compiled
def below(bits: np.uint64, bound: int) -> np.uint64:
    """A whole number under `bound` from the upper 32 bits, with a bias under bound / 2**32."""
    return ((bits >> u64(32)) * u64(bound)) >> u64(32)


@compiled
def uniform(bits: np.uint64) -> float:
    return (bits >> u64(11)) * 2.0**-53


@intrinsic
def count_ones(_: Any, bits: Any) -> Any:
    return types.int64(types.uint64), lambda context, builder, _, values: builder.ctpop(values[0])
