"""Draw a whole trial again, wave by wave, as its designs might have drawn it."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sade.designs import Design
from sade.model import Trials
from sade.model.trials import NO_ARM


@dataclass(frozen=True)
class Step:
    """One wave. Patients and arms are numbered as in the whole trial, over all its stages.

    Attributes
    ----------
    trial : what the design was given
    members : the patients in `trial`, the new ones last
    arms : the arms that were open, in the design's order
    source : its seed and stream, if known. Waves that shared them share their redrawn numbers too
    """

    design: Design
    trial: Trials
    members: np.ndarray
    arms: np.ndarray
    source: tuple[int, int] | None = None

    @property
    def earlier(self) -> np.ndarray:
        return self.members[: self.trial.earlier.shape[1]]

    @property
    def new(self) -> np.ndarray:
        return self.members[self.trial.earlier.shape[1] :]


@dataclass(frozen=True)
class _Move:
    """An amended arm. `candidates` has the amended patient, then the others, most similar first."""

    source: int
    target: int
    candidates: np.ndarray


class Redrawer:
    """`observed` has the arm that each patient was drawn for. One whom no step drew keeps it.

    The real waves after an amendment saw a patient moved from one arm to another, and made up for
    it. So the redrawn waves see the same move. If the patient was redrawn into another arm, the
    most similar patient who is in the first arm is moved instead, so that the imbalance is alike.
    """

    def __init__(self, steps: Sequence[Step], observed: np.ndarray) -> None:
        self.steps = steps
        self.observed = observed
        self.moves = list(_moves_before_each(steps, observed))

    def draw(self, count: int, rng: np.random.Generator, tick: Callable[[], object]) -> np.ndarray:
        """The arms drawn in `count` new trials, as (trials, patients). Each wave calls `tick`."""
        drawn = np.tile(self.observed, (count, 1))
        seen = drawn.copy()  # with the amendments
        uses = Counter(step.source for step in self.steps if step.source)
        shared = {source: rng.integers(2**63) for source in uses if uses[source] > 1}
        for step, moves in zip(self.steps, self.moves, strict=True):
            for move in moves:
                _apply(move, seen)
            earlier = _as_the_design_numbers_them(step, seen[:, step.earlier])
            trials = replace(step.trial.repeated(count), earlier=earlier)
            own = np.random.default_rng(shared[step.source]) if step.source in shared else rng
            chosen = step.design.allocate(trials, own)
            new_arms = step.arms[chosen[:, len(step.earlier) :]]
            drawn[:, step.new] = seen[:, step.new] = new_arms
            tick()
        return drawn


def _moves_before_each(steps: Sequence[Step], observed: np.ndarray) -> Iterator[list[_Move]]:
    """For each step, the amended arms that it was the first to see."""
    known = observed.copy()
    is_drawn = np.zeros(len(observed), bool)
    for step in steps:
        shown = step.arms[step.trial.earlier[0]]
        is_amended = shown != known[step.earlier]
        others = np.flatnonzero(is_drawn[step.earlier] & ~is_amended)
        moves = []
        if is_amended.any():
            positions = step.trial.model.basis(step.trial.values[0]).T
            for k in np.flatnonzero(is_amended):
                distances = ((positions[others] - positions[k]) ** 2).sum(axis=1)
                nearest = others[np.argsort(distances.round(12), kind="stable")]
                candidates = step.earlier[[k, *nearest]]
                moves.append(_Move(known[step.earlier[k]], shown[k], candidates))
        yield moves
        known[step.earlier] = shown
        is_drawn[step.new] = True


def _apply(move: _Move, seen: np.ndarray) -> None:
    """In each trial, move the first candidate who is in the source arm, if there is one."""
    can_move = seen[:, move.candidates] == move.source
    trials = np.flatnonzero(can_move.any(axis=1))
    first_who_can = can_move[trials].argmax(axis=1)
    seen[trials, move.candidates[first_who_can]] = move.target


def _as_the_design_numbers_them(step: Step, arms: np.ndarray) -> np.ndarray:
    is_in = arms[..., None] == step.arms
    return np.where(is_in.any(axis=-1), is_in.argmax(axis=-1), NO_ARM).astype(np.int8)
