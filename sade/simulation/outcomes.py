"""Simulated trials as tables, and a user's own outcome and analysis on them.

The user's functions run in the user's own process, one trial after another. Only the allocation
goes to threads, to a cluster or into the cache, so workers never need these functions.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from sade import checks
from sade.designs import DesignLike
from sade.designs import design as find_design
from sade.model import Trials
from sade.model.inference import fit_difference, wald_rejects
from sade.model.scenarios import ScenarioLike
from sade.model.scenarios import scenario as find_scenario
from sade.model.trials import checked_ratio
from sade.simulation.blocks import BLOCK, Block, Setting
from sade.simulation.cautions import counting_misses, warn_about
from sade.simulation.provenance import describe
from sade.simulation.workers import blocks_in_order

Outcome: TypeAlias = Callable[[pd.DataFrame, np.random.Generator], Any]
Analysis: TypeAlias = Callable[[pd.DataFrame], tuple[float, float]]
Columns: TypeAlias = dict[str, Any]


def simulated_trials(
    scenario: ScenarioLike,
    design: DesignLike,
    n: int,
    *,
    replications: int,
    seed: int,
    reading: str = "fitted",
    ratio: Sequence[int] | str = (1, 1),
) -> Iterator[pd.DataFrame]:
    """Yield, one at a time, the very trials that `simulate` scores with the same arguments.

    Parameters
    ----------
    scenario : Scenario, Cohort, Population, or a label such as "M1"
    design : a design, or a label such as "SADe(1)"
    n : int
        The number of patients in each trial.
    replications : int
        The number of trials. They are never all held in memory.
    seed : int
        With the same seed, all designs see the same patients.
    reading : "fitted" or "written"
    ratio : one whole number for each arm

    Returns
    -------
    iterator of DataFrame
        Each has a row for each patient, in order of enrolment. It has a column for each covariate,
        and then `arm`, which is numbered from 0. A Scenario's factors are categorical columns, and
        a Cohort's categories keep their labels.

    Examples
    --------
    >>> for trial in simulated_trials("M5", "Blocks bins=2", 40, replications=1, seed=1):
    ...     print(len(trial), *trial.columns)
    40 binary1 binary2 normal3 normal4 normal5 arm
    """
    rule = find_design(design, reading=reading)
    setting = Setting(find_scenario(scenario), rule, n, seed, checked_ratio(ratio))
    _refuse_covariates_called(["arm"], setting)
    warn_about({("", n, describe(rule)): setting})
    return (
        pd.DataFrame(_columns(setting, values, arms))
        for _, index, block in counting_misses(blocks_in_order([setting], replications))
        for values, arms in zip(setting.patients(index).values, block.arms, strict=False)
    )


def check_functions(settings: Sequence[Setting], outcome: Any, analysis: Any) -> None:
    for name, given, arguments in (
        ("outcome", outcome, "(trial, rng)"),
        ("analysis", analysis, "the trial"),
    ):
        if given is not None and not callable(given):
            raise ValueError(f"{name} must be a function of {arguments}, not {given!r}")
    for setting in settings:
        _refuse_covariates_called(["arm", "y"], setting)


def analysed(
    setting: Setting,
    index: int,
    block: Block,
    outcome: Outcome | None,
    analysis: Analysis | None,
    effect: float,
    level: float,
) -> np.ndarray:
    """Each trial's estimate, its rejection, and how many patients the paper's test left out.

    A function that is None stands for the paper's.
    """
    trials = setting.patients(index)
    untreated = setting.responses(trials, index)
    # A generator for each trial, so that what one trial draws cannot shift the next one's numbers.
    generators = setting.rng("outcome", index).spawn(BLOCK)
    results = np.zeros((len(block.arms), 3))
    for t, arms in enumerate(block.arms):
        replication = index * BLOCK + t
        patients = _columns(setting, trials.values[t], arms)
        with blaming("outcome", setting, replication):
            if outcome is None:
                observed = {"y": untreated[t] + effect * (arms == 1)}
            else:
                observed = _outcome_columns(
                    outcome(pd.DataFrame(patients), generators[t]), patients
                )
            if analysis is None:
                results[t] = _wald_test(trials, t, arms, observed, level)
        if analysis is not None:
            with blaming("analysis", setting, replication):
                results[t, :2] = _judged(analysis(pd.DataFrame(patients | observed)), level)
    return results


def _columns(setting: Setting, values: np.ndarray, arms: np.ndarray) -> Columns:
    return setting.scenario.columns(values) | {"arm": arms.astype(int)}


def _refuse_covariates_called(reserved: list[str], setting: Setting) -> None:
    for name in reserved:
        if name in setting.scenario.model.names:
            raise ValueError(
                f"a covariate is called {name!r}, but a simulated trial needs that name for a "
                "column of its own. Rename the covariate"
            )


class BadResult(Exception):
    """What is wrong with what a user's function returned."""


@contextmanager
def blaming(function: str, setting: Setting, replication: int) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        rule = describe(setting.design)
        is_ours = isinstance(error, BadResult)
        cause = str(error) if is_ours else f"{type(error).__name__}: {error}"
        raise ValueError(
            f"the {function} failed in replication {replication} of {rule} with "
            f"n = {setting.n}: {cause}"
        ) from (None if is_ours else error)


def _outcome_columns(returned: Any, patients: Columns) -> Columns:
    n = len(patients["arm"])
    columns = dict(returned) if isinstance(returned, Mapping | pd.DataFrame) else {"y": returned}
    if not columns:
        raise BadResult("it returned no column")
    for name, column in columns.items():
        if name in patients:
            raise BadResult(f"it returned a column {name!r}, which the trial has already")
        if np.shape(column) != (n,):
            found = "None" if column is None else f"the shape {np.shape(column)}"
            raise BadResult(f"{name!r} needs one value for each of the {n} patients, not {found}")
        if isinstance(column, pd.Series):
            columns[name] = _in_order_of_rows(name, column)
    # This keeps a column's type, such as ordered categories. Masked values become missing ones.
    return {name: pd.Series(column).array for name, column in columns.items()}


def _in_order_of_rows(name: str, column: pd.Series) -> pd.Series:
    """A Series that was sorted or grouped still knows whose values it holds."""
    levels = [tuple(column.index.get_level_values(k)) for k in range(column.index.nlevels)]
    orders = {level for level in levels if set(level) == set(range(len(column)))}
    if len(orders) == 1:
        return column.iloc[np.argsort(orders.pop())]
    if len(levels) > 1:
        raise BadResult(
            f"the index of {name!r} does not say which value is whose. Keep the trial's index, as "
            "groupby's transform does, or return .to_numpy() if the values are in the trial's order"
        )
    return column


def _wald_test(
    trials: Trials, t: int, arms: np.ndarray, observed: Columns, level: float
) -> tuple[float, float, int]:
    """The paper's analysis of the complete cases of trial `t`, and the number of the others."""
    if "y" not in observed:
        raise BadResult(
            f"it returned {checks.some(map(repr, observed))}, but the paper's analysis needs a "
            "column 'y'. Give your own analysis too"
        )
    try:
        y = observed["y"].to_numpy(float, na_value=np.nan)
    except (TypeError, ValueError):
        raise BadResult("the paper's analysis needs numbers in the column 'y'") from None
    has_y = ~np.isnan(y)
    y, values, arms, missing = y[has_y], trials.values[t, has_y], arms[has_y], (~has_y).sum()
    if not len(y) or np.isinf(y).any():
        return np.nan, np.nan, missing
    if y.min() == y.max():  # the test would divide one rounding error by another
        return 0.0, np.nan, missing
    values = values - trials.model.origin(values)
    fit = fit_difference(values[None], trials.model.terms, arms[None], y[None], len(trials.ratio))
    estimate, error = fit[0, 2:]
    return estimate, float(wald_rejects(estimate, error, level)), missing


def _judged(returned: Any, level: float) -> tuple[float, float]:
    """The estimate, and whether the test rejects, from what an analysis returned."""
    if isinstance(returned, float) and np.isnan(returned):
        return np.nan, np.nan
    is_sequence = isinstance(returned, tuple | list) or getattr(returned, "ndim", 0) == 1
    # A fitted model often gives a number as an array of one element.
    numbers = [x for part in returned for x in np.ma.ravel(part).tolist()] if is_sequence else []
    if len(numbers) != 2 or not all(isinstance(x, Real) for x in numbers):
        raise BadResult(f"it must return two numbers, (estimate, p-value), not {returned!r:.200}")
    estimate, p_value = numbers
    # True, for "significant", would pass for a p-value of 1.
    if isinstance(p_value, bool) or p_value < 0 or p_value > 1:
        raise BadResult(f"it must return (estimate, p-value), but {p_value} is no p-value")
    estimate, p_value = float(estimate), float(p_value)
    return (
        estimate if np.isfinite(estimate) else np.nan,
        np.nan if np.isnan(p_value) else p_value <= level,
    )
