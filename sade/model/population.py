"""Simulated patients who come from a function of the user's."""

import hashlib
import threading
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from sade import checks
from sade.model.bands import PopulationModel, sample_cuts
from sade.model.user_code import function_name

# The draws from which levels and quantiles are learnt are small, as they may be from a short table.
_DRAWS, _PATIENTS = 500, 10
_ONE_CALL_AT_A_TIME = threading.RLock()  # a user's function need not be safe in threads


class Population:
    """Patients from your own function, as a scenario. Its trials are never cached.

    Parameters
    ----------
    draw : function
        `draw(n, rng)` returns a DataFrame of n patients, with a column for each covariate and no
        missing value. It must take its random numbers from the NumPy Generator `rng`. A column of
        numbers is continuous, unless it has only two values, and any other is categorical. We
        learn the levels and quantiles from 500 draws of 10 patients. So declare a very rare level,
        as in `pd.Categorical(values, categories=[...])`, and do not use `bins` if a covariate's
        distribution depends on n.
    name : str, optional
        What tables of results call this scenario. By default it is the function's name.
    interactions : int
        The highest order of products in the model. 1 is main effects only.

    Examples
    --------
    >>> def patients(n, rng):
    ...     return pd.DataFrame({"age": rng.standard_t(3, n), "site": rng.choice(list("abc"), n)})
    >>> Population(patients).model.levels
    (0, 3)
    """

    fixed_size = None

    def __init__(
        self,
        draw: Callable[[int, np.random.Generator], pd.DataFrame],
        *,
        name: str | None = None,
        interactions: int = 1,
    ) -> None:
        if not callable(draw):
            raise ValueError(f"draw must be a function of (n, rng), not {draw!r:.200}")
        self.function = draw
        self.name = str(name or function_name(draw))
        sample = self._patients(_DRAWS, _PATIENTS, np.random.default_rng(0))
        self._levels = {name: _levels_of(column) for name, column in sample.items()}

        values = self._encoded(sample)
        again = self.draw(_DRAWS // 10, _PATIENTS, np.random.default_rng(0))
        if not np.array_equal(again.ravel(), values[: len(again) * _PATIENTS].ravel()):
            raise self._refusal("other patients for the same seed: draw them all with its `rng`")
        self._digest = hashlib.sha256(values.astype("<f4").tobytes()).hexdigest()[:8]

        names = tuple(map(str, sample.columns))
        counts = np.array([len(levels) for levels in self._levels.values()], int)
        cuts = partial(sample_cuts, values[:, counts == 0])
        self.model = PopulationModel(names, tuple(counts.tolist()), interactions, cut_points=cuts)

    def __repr__(self) -> str:
        function = function_name(self.function)
        return f"Population({function}, {self._digest}, interactions={self.model.interactions})"

    def draw(self, trials: int, n: int, rng: np.random.Generator) -> np.ndarray:
        """Covariates of shape (trials, n, covariates), categorical ones as codes from 0."""
        with _ONE_CALL_AT_A_TIME:
            patients = self._patients(trials, n, rng)
        return self._encoded(patients).reshape(trials, n, -1)

    def columns(self, values: np.ndarray) -> dict[str, Any]:
        """One trial of `draw` as named columns, with the function's labels in place of codes."""
        pairs = zip(self.model.names, self._levels.values(), values.T, strict=True)
        return {
            name: levels.array.take(column.astype(int)) if len(levels) else column
            for name, levels, column in pairs
        }

    def _patients(self, trials: int, n: int, rng: np.random.Generator) -> pd.DataFrame:
        """The patients of so many trials, one below another."""
        tables = []
        for _ in range(trials):
            table = self.function(n, rng)
            if not isinstance(table, pd.DataFrame):
                raise self._refusal(f"{type(table).__name__}, where a DataFrame is needed")
            if len(table) != n:
                raise self._refusal(f"{len(table)} rows when it was asked for {n} patients")
            tables.append(table.copy())  # the function may refill one table each time
            if not table.columns.equals(tables[0].columns):
                raise self._refusal(f"other columns than at first: {checks.some(table)}")
        if not tables[0].columns.is_unique:
            raise self._refusal(f"one column twice: {checks.some(tables[0])}")
        patients = pd.concat(tables, ignore_index=True)
        if len(gaps := patients.columns[patients.isna().any()]):
            raise self._refusal(f"a missing value in {checks.some(gaps)}: fill it in there")
        return patients

    def _encoded(self, patients: pd.DataFrame) -> np.ndarray:
        if set(patients) != set(self._levels):
            raise self._refusal(f"other columns than at first: {checks.some(patients)}")
        values = np.empty(patients.shape)
        for j, (name, levels) in enumerate(self._levels.items()):
            column = patients[name]
            if len(levels):
                values[:, j] = levels.get_indexer(column)
                if len(unknown := column[values[:, j] < 0].unique()):
                    raise self._refusal(
                        f"an unknown level of {name}: {checks.some(unknown)}. Declare all its "
                        "levels, as in pd.Categorical(values, categories=[...])"
                    )
            elif column.dtype.kind in "iuf" and np.isfinite(column).all():
                values[:, j] = column
            else:
                raise self._refusal(f"values of {name} that are not finite numbers")
        return values

    def _refusal(self, what: str) -> ValueError:
        return ValueError(f"the function of the population {self.name!r} returned {what}")


def _levels_of(column: pd.Series) -> pd.Index:
    """A covariate's levels. A continuous one has none."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return pd.CategoricalIndex(column.cat.categories, dtype=column.dtype)
    levels = pd.Index(pd.Categorical(column).categories)
    is_quantity = column.dtype.kind in "iufmM" and len(levels) > 2
    return levels[:0] if is_quantity else levels
