"""A swap search with exact arm sizes, for any number of arms. It is not in the paper."""

import itertools
import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from sade import checks
from sade.designs.base import Design
from sade.designs.forecast import with_forecast
from sade.kernels.bits import new_state
from sade.kernels.lanes import dot
from sade.kernels.swaps import swap_loss, tabu_search
from sade.model import Trials

_POOL = 512  # patients searched together: this bounds the table of their distances
_WORK = 2.0e9  # arithmetic in one search at effort 1, a few tenths of a second
# These patients keep their random arm. Otherwise a small trial ends at one optimum every time.
_LEFT_TO_CHANCE = 10
_ROUNDINGS = 24  # ways of placing the remainder that are compared


@dataclass(frozen=True, kw_only=True)
class Tabu(Design):
    """Minimise the loss by swapping pairs of patients, from a random allocation of exact sizes.

    `effort` scales the number of swaps. Patients still to come are forecast as in SADe.
    """

    effort: float = 1.0
    any_ratio: ClassVar[bool] = True

    def __post_init__(self) -> None:
        self._set("effort", checks.number("effort", self.effort, 0, 1000, ends=False))

    def groups(self, n: int) -> list[int]:
        return [n]

    def allocate(self, trials: Trials, rng: np.random.Generator) -> np.ndarray:
        n = trials.values.shape[1]
        model = trials.model
        ratio = np.array(trials.ratio)
        # A long search for balance with imagined patients would gain nothing.
        effort = self.effort if trials.planned == n else self.effort / 50
        allocations = []
        for values, earlier in zip(trials.values, trials.earlier, strict=True):
            rows = with_forecast(
                values[None], slice(0, n), model.continuous, trials.planned - n, rng
            )
            basis = model.basis(rows[0])
            if len(earlier):
                allocations.append(_continue(basis, earlier, ratio, effort, rng)[:n])
            else:
                allocations.append(_begin(basis, ratio, effort, rng)[:n])
        return np.array(allocations, np.int8)


def _begin(
    basis: np.ndarray, ratio: np.ndarray, effort: float, rng: np.random.Generator
) -> np.ndarray:
    """Balance equal parts, then deal the parts to the arms.

    Searching over unequal arms directly would send unusual patients to the larger one. Here every
    part is equally likely to get each ticket, so every patient has the nominal probabilities.
    """
    n, parts = basis.shape[1], ratio.sum()
    # Larger parts are spread evenly round a circle, so any arc holds its quota to within one.
    sizes = np.diff(np.arange(parts + 1) * n // parts)
    groups = rng.permutation(np.repeat(np.arange(parts), sizes))
    _improve(basis, groups, 0, np.full(parts, 1 / parts), effort, rng)
    order = rng.permutation(len(ratio))
    return np.roll(np.repeat(order, ratio[order]), rng.integers(parts))[groups]


def _continue(
    basis: np.ndarray,
    earlier: np.ndarray,
    ratio: np.ndarray,
    effort: float,
    rng: np.random.Generator,
) -> np.ndarray:
    """Fill the arms' quotas. Balance decides who gets the remainder, or one patient has no say."""
    options = _places(np.bincount(earlier, minlength=len(ratio)), basis.shape[1], ratio, rng)
    lowest, best = math.inf, earlier
    for places in options:
        arms = np.r_[earlier, rng.permutation(np.repeat(np.arange(len(ratio)), places))]
        loss = _improve(basis, arms, len(earlier), ratio / ratio.sum(), effort / len(options), rng)
        if loss < lowest - 1e-9:
            lowest, best = loss, arms
    return best


def _places(
    taken: np.ndarray, n: int, ratio: np.ndarray, rng: np.random.Generator
) -> list[np.ndarray]:
    """The ways, in random order, to share the free places so that sizes are nearest to quota."""
    shortfall = n * ratio - taken * ratio.sum()  # in whole units of 1/sum(ratio) patients
    places = (-(-shortfall // ratio.sum())).clip(min=0)
    while True:
        excess = places.sum() - (n - taken.sum())
        surplus = np.where(places > 0, places * ratio.sum() - shortfall, -np.inf)
        floor = 0 if surplus.max() > 0 else surplus.max() - ratio.sum()
        above = np.flatnonzero(surplus > floor)
        if excess <= len(above):
            break
        places[above] -= 1  # some arm is over its quota already, and the others must give way
    choices = itertools.combinations(rng.permutation(above), excess)
    options = [
        places - np.isin(np.arange(len(ratio)), lowered)
        for lowered in itertools.islice(choices, _ROUNDINGS)
    ]
    return [options[i] for i in rng.permutation(len(options))]


def _improve(
    basis: np.ndarray,
    arms: np.ndarray,
    first: int,
    shares: np.ndarray,
    effort: float,
    rng: np.random.Generator,
) -> float:
    """Swap patients from `first` on, in place, and return the loss."""
    targets = [(arms == arm) - share for arm, share in enumerate(shares)]
    u = np.array([[dot(direction, target) for direction in basis] for target in targets])
    free = first + rng.permutation(len(arms) - first)
    free = free[min(_LEFT_TO_CHANCE, len(free) // 4) :]
    pools = np.array_split(free, -(-len(free) // _POOL))
    for pool in pools:
        members = pool[np.argsort(arms[pool], kind="stable")]
        sizes = np.bincount(arms[members], minlength=len(shares))
        moves = _moves(sizes, len(basis), effort / len(pools))
        z = np.ascontiguousarray(basis[:, members])
        bounds = np.r_[0, sizes.cumsum()]
        placed = tabu_search(z, bounds, u, shares, moves, new_state(rng))
        arms[members[placed]] = arms[members]
    return swap_loss(u, shares)


def _moves(sizes: np.ndarray, columns: int, effort: float) -> int:
    n = int(sizes.sum())
    pairs = (n * n - int(sizes @ sizes)) // 2
    if not pairs:
        return 0
    affordable = effort * _WORK / (pairs + n * (len(sizes) * (columns + 20) + 60) + 2000)
    allocations = math.factorial(n) // math.prod(math.factorial(size) for size in sizes)
    return max(1, n // 4, int(min(affordable, allocations // pairs)))
