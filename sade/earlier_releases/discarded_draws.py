"""Random numbers that are drawn and thrown away, only so that old seeds give the same arms.

Under a plain ψ and any neighbourhood but "linear", the trials of a block share one generator. The
first release took these draws from it too, and every later draw depends on their number.
"""

import numpy as np

from sade.kernels.metropolis import acceptance_draws
from sade.reference import Schedule, anneal


def discard_opening_draws(rng: np.random.Generator) -> None:
    acceptance_draws(rng)


def discard_draws_of_searches(
    searches: int, free: int, schedule: Schedule, rng: np.random.Generator, arm_count: int
) -> None:
    """Use up what so many searches would, which does not depend on their measure."""
    for _ in range(searches):
        anneal(np.sum, np.zeros(0), free, schedule, rng, arm_count)
