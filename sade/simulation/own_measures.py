"""A user's own measures of imbalance, on trials that have already been allocated."""

from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any, TypeAlias

import numpy as np

from sade.designs.own_measure import try_compiled
from sade.simulation.blocks import BLOCK, Block, Setting
from sade.simulation.outcomes import BadResult, blaming
from sade.simulation.summary import MEASURES

Measures: TypeAlias = Mapping[str, Callable[[np.ndarray, np.ndarray], float]]
_OUR_NAMES = (*MEASURES, "power", "replication")


def checked_measures(measures: Any) -> Measures:
    if measures is None:
        return {}
    if not isinstance(measures, Mapping):
        raise ValueError(f'measures must be a dictionary, as in {{"gap": f}}, not {measures!r}')
    for name, function in measures.items():
        if not isinstance(name, str) or not name.strip():
            raise ValueError(f"the name of a measure must be text, not {name!r}")
        if name in _OUR_NAMES:
            raise ValueError(f"the results already use the name {name!r}: rename your measure")
        if not callable(function):
            raise ValueError(
                f"the measure {name!r} must be a function of (X, arms), not {function!r}"
            )
    return dict(measures)


def measured(setting: Setting, index: int, block: Block, measures: Measures) -> np.ndarray:
    """The value of each measure in each trial of a block: (trials, measures)."""
    trials = setting.patients(index)
    values = np.zeros((len(block.arms), len(measures)))
    for t, arms in enumerate(block.arms):
        for m, (name, function) in enumerate(measures.items()):
            # Each call gets new arrays, so that one which changes them can spoil no other.
            X = trials.model.matrix(trials.values[t])
            with blaming(f"measure {name!r}", setting, index * BLOCK + t):
                if t == 0:
                    try_compiled(function, X, len(setting.ratio))
                values[t, m] = _finite(function(X, arms.astype(np.int64)))
    return values


def _finite(returned: Any) -> float:
    is_scalar = isinstance(returned, np.ndarray | np.generic) and returned.ndim == 0
    number = returned.tolist() if is_scalar else returned
    if not isinstance(number, Real) or not np.isfinite(float(number)):
        raise BadResult(f"it must return one finite number, not {number!r:.200}")
    return float(number)
