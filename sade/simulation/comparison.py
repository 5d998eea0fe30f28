"""Simulate one design, or compare several."""

import itertools
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from sade import checks
from sade.designs import Design, DesignLike
from sade.designs import design as find_design
from sade.model.inference import wald_rejects
from sade.model.scenarios import ScenarioLike
from sade.model.scenarios import scenario as find_scenario
from sade.model.trials import checked_ratio
from sade.simulation.blocks import Block, Setting, identity
from sade.simulation.cautions import counting_misses, warn_about
from sade.simulation.names import designs_by_name, scenarios_by_name
from sade.simulation.outcomes import Analysis, Outcome, analysed, check_functions
from sade.simulation.own_measures import Measures, checked_measures, measured
from sade.simulation.provenance import about_rule, describe, describe_function
from sade.simulation.summary import MEASURES, power_sums, statistics
from sade.simulation.workers import block_count, blocks_in_order, run_blocks

KEYS = ["scenario", "n", "design"]
Scenarios: TypeAlias = ScenarioLike | Sequence[ScenarioLike]
Named: TypeAlias = Mapping[str, DesignLike]
Designs: TypeAlias = DesignLike | Sequence[DesignLike | Named] | Named
Sizes: TypeAlias = int | Sequence[int]
Scored: TypeAlias = Iterator[tuple[int, int, Block, np.ndarray]]


def simulate(
    scenario: ScenarioLike,
    design: DesignLike,
    n: int,
    *,
    replications: int,
    seed: int,
    reading: str = "fitted",
    effect: float = 0.3,
    level: float = 0.05,
    ratio: Sequence[int] | str = (1, 1),
    outcome: Outcome | None = None,
    analysis: Analysis | None = None,
    measures: Measures | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> pd.DataFrame:
    """Simulate trials of one design, and give the imbalance and the result of each.

    Parameters
    ----------
    scenario : Scenario, Cohort, Population, or a label such as "M1"
    design : a design, or a label such as "SADe(1)"
    n : int
        The number of patients in each trial.
    replications : int
        The number of trials.
    seed : int
        With the same seed, all designs see the same patients and the same random numbers for the
        outcome. A short run is the start of a long one.
    reading : "fitted" or "written"
        What a label means, as in `design`.
    effect : float
        The true difference of arm 1 from arm 0 in the paper's outcome. Your own ignores it.
    level : float
        The level of the test.
    ratio : one whole number for each arm
        The paper's analysis always compares arm 1 with arm 0.
    outcome : function, optional
        `outcome(trial, rng)` gets a table from `simulated_trials` and a NumPy Generator. It returns
        the column `y`, or a dictionary of columns such as `time` and `event`. By default `y`
        follows the paper's model (1), with normal errors, σ = 1 and every β = 1.
    analysis : function, optional
        `analysis(trial)` gets the table with the outcome's columns added, and returns (estimate,
        p-value), with NaN for what it cannot compute. By default it is the paper's Wald test,
        on the patients whose `y` is not missing.
    measures : dictionary of functions, optional
        Your own measures of imbalance, as in `{"gap": f}`. Like SADe's `psi`, `f(X, arms)` gets the
        model's columns without the intercept and the arms, numbered from 0. It returns one finite
        number, and may be compiled with numba. It changes no allocation.
    jobs : int, optional
        How many threads allocate the patients, by default one for each core.
    scheduler : str, optional
        The address of a Dask scheduler, whose workers then allocate them. Neither threads nor Dask
        change a result. `outcome`, `analysis` and `measures` always run in your own process.

    Returns
    -------
    DataFrame
        One row for each replication, with its `loss`, `mahalanobis`, `estimate`, and `rejected` as
        1 or 0, and then a column for each of your `measures`. What is undefined in a replication is
        NaN. If you gave an outcome or an analysis, a warning counts those replications.

    Examples
    --------
    >>> simulate("M1", "PS", 50, replications=100, seed=1).shape
    (100, 4)

    The paper's test, on an outcome with heavy tails:

    >>> def heavy_tailed(trial, rng):
    ...     return 5 * trial["arm"] + rng.standard_t(3, len(trial))
    >>> results = simulate("M1", "PS", 50, replications=10, seed=1, outcome=heavy_tailed)
    >>> round(results["estimate"].mean())
    5
    """
    check_test(effect, level)
    rule = find_design(design, reading=reading)
    setting = Setting(find_scenario(scenario), rule, n, seed, checked_ratio(ratio))
    measures = checked_measures(measures)
    warn_about({("", n, describe(rule)): setting})
    scored = _scored(
        [setting], replications, effect, level, jobs, scheduler, outcome, analysis, measures
    )
    rows = _rows_in_order(scored)
    return pd.DataFrame(rows, columns=[*MEASURES, *measures]).rename_axis("replication")


def compare(
    scenarios: Scenarios,
    designs: Designs,
    sample_sizes: Sizes,
    *,
    replications: int,
    seed: int,
    reading: str = "fitted",
    effect: float = 0.3,
    level: float = 0.05,
    ratio: Sequence[int] | str = (1, 1),
    outcome: Outcome | None = None,
    analysis: Analysis | None = None,
    measures: Measures | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> pd.DataFrame:
    """Summarise `simulate` for every scenario, design and sample size.

    Parameters
    ----------
    scenarios : a Scenario, Cohort, Population or label such as "M1", or a list of them
    designs : a design or a label such as "SADe(1)", or a list of them
        A dictionary gives designs names of your own, as in `["CR", {"Mine": "PS start=0"}]`.
    sample_sizes : int or list of int
    replications : int
        The number of trials of each combination.
    seed : int
        All designs see the same patients, and the same random numbers for the outcome.
    reading : "fitted" or "written"
        What each label means, as in `design`. Use "written" for new work.
    effect, level : float
        The true difference of arm 1 from arm 0 in the paper's outcome, and the level of the test.
    ratio : one whole number for each arm
    outcome, analysis : functions, optional
        Your own `outcome(trial, rng)` and `analysis(trial)`, which `simulate` describes. Either may
        be given alone, and the other is then the paper's.
    measures : dictionary of functions, optional
        Your own measures `f(X, arms)`, which `simulate` describes. `{"gap": f}` adds the statistics
        `gap_mean` and `gap_sd`.
    jobs, scheduler : optional
        The number of threads, or the address of a Dask scheduler. Neither changes a result.

    Returns
    -------
    DataFrame
        One row for each `scenario`, `n`, `design` and `statistic`, with its `value`, its Monte
        Carlo error `mcse`, and the number of `replications` in which it was defined. The statistics
        are `power`, and the `_mean` and `_sd` of `loss`, `mahalanobis` and `estimate`.

        The other columns say what made the row. They are the number of `trials` asked for, the
        `seed`, the `rule` and the `patients` with their parameters, the `effect`, the `level`, the
        `ratio`, the `outcome` and the `analysis`. The last two are "paper" unless you gave them.
        The rule's `reading`, `groups`, `details` and mean number of rerandomization `draws` say
        what it did, and `terms` counts the model's columns with the intercept.

    Examples
    --------
    >>> results = compare("M1", ["PS", "CR"], 100, replications=64, seed=1)
    >>> losses = results[results["statistic"] == "loss_mean"].set_index("design")["value"]
    >>> losses.idxmin()
    'PS'
    """
    check_test(effect, level)
    settings = grid(scenarios, designs, sample_sizes, seed, ratio, reading)
    warn_about(settings)
    results = summarise(
        settings, replications, effect, level, jobs, scheduler, outcome, analysis, measures
    )
    rules = {name: setting.design for (_, _, name), setting in settings.items()}
    patients = {name: setting.scenario for (name, _, _), setting in settings.items()}
    results = results.assign(
        trials=int(replications),
        seed=int(seed),
        rule=results["design"].map({name: describe(each) for name, each in rules.items()}),
        patients=results["scenario"].map({name: describe(each) for name, each in patients.items()}),
        effect=float(effect),
        level=float(level),
        ratio=":".join(map(str, checked_ratio(ratio))),
        outcome=describe_function(outcome),
        analysis=describe_function(analysis),
    )
    about = pd.DataFrame(map(about_rule, rules.values()), index=list(rules))
    results = results.join(about, on="design")
    results["draws"] = results.pop("draws")  # the columns of earlier releases keep their places
    results["terms"] = [len(patients[name].model.terms) for name in results["scenario"]]
    # Programs written for earlier releases read the same facts from `attrs`.
    results.attrs.update(seed=seed, replications=replications, effect=effect, level=level)
    results.attrs.update(
        ratio=checked_ratio(ratio),
        rules={name: identity(each) for name, each in rules.items()},
        patients={name: identity(each) for name, each in patients.items()},
    )
    if outcome is not None or analysis is not None:
        results.attrs["own_functions"] = True
    return results


def summarise(
    cells: Mapping[tuple[str, int, str], Setting],
    replications: int,
    effect: float = 0.3,
    level: float = 0.05,
    jobs: int | None = None,
    scheduler: str | None = None,
    outcome: Outcome | None = None,
    analysis: Analysis | None = None,
    measures: Measures | None = None,
) -> pd.DataFrame:
    """The statistics of `compare`, for the named settings that `grid` gives."""
    measures = checked_measures(measures)
    names = (*MEASURES, *measures)
    settings = list(cells.values())
    sums = np.zeros((len(settings), block_count(replications), len(names), 5))
    # Powers of values that are far from 0 would lose the spread, so we sum about a typical value.
    centres = np.zeros((len(settings), len(names)))
    centres[:, names.index("estimate")] = round(effect)
    users_own = list(measures) if outcome is None and analysis is None else ["estimate", *measures]
    is_own = np.isin(names, users_own)
    draws = np.zeros(len(settings))
    for number, index, block, results in _scored(
        settings, replications, effect, level, jobs, scheduler, outcome, analysis, measures
    ):
        if index == 0 and users_own:  # such blocks come in order
            centres[number, is_own] = pd.DataFrame(results[:, is_own]).median().fillna(0)
        sums[number, index] = power_sums(results - centres[number])
        made, _ = block.draws.T
        draws[number] += made.sum()
    rows = []
    for key, total, centre, made in zip(cells, sums.sum(axis=1), centres, draws, strict=True):
        rows += [(*key, *row, made / replications) for row in statistics(total, names, centre)]
    columns = [*KEYS, "statistic", "value", "mcse", "replications", "draws"]
    return pd.DataFrame(rows, columns=columns)


def _rows_in_order(scored: Scored) -> np.ndarray:
    blocks = {}
    # A comprehension would shift the line that the warnings of `_scored` name, before Python 3.12.
    for _, index, _, results in scored:
        blocks[index] = results
    return np.concatenate([blocks[index] for index in sorted(blocks)])


def _scored(
    settings: Sequence[Setting],
    replications: int,
    effect: float,
    level: float,
    jobs: int | None,
    scheduler: str | None,
    outcome: Outcome | None,
    analysis: Analysis | None,
    measures: Measures,
) -> Scored:
    """Yield a setting's number, a block's index, the block, and its rows of `simulate`."""
    has_own_test = outcome is not None or analysis is not None
    if has_own_test:
        check_functions(settings, outcome, analysis)
    # In order, a user's function that fails always does so in the same trial.
    get_blocks = blocks_in_order if has_own_test or measures else run_blocks
    undefined = no_estimate = no_test = missing = 0
    # The blocks get no name, so that an error below ends them and their progress bar at once.
    for number, index, block in counting_misses(
        get_blocks(settings, replications, jobs, scheduler), stacklevel=5
    ):
        loss, mahalanobis, error, standard_error = block.fits.T
        if has_own_test:
            own = analysed(settings[number], index, block, outcome, analysis, effect, level)
            estimate, rejected, left_out = own.T
            undefined += np.isnan(own).any(axis=1).sum()
            no_estimate += np.isnan(estimate).sum()
            no_test += np.isnan(rejected).sum()
            missing += left_out.sum()
        else:
            estimate = effect + error
            rejected = wald_rejects(estimate, standard_error, level)
        columns = [loss, mahalanobis, estimate, rejected]
        if measures:
            columns.append(measured(settings[number], index, block, measures))
        yield number, index, block, np.column_stack(columns)
    if missing:
        patients = replications * sum(setting.n for setting in settings)
        warnings.warn(
            f"the outcome is missing for {missing:,.0f} of {patients:,} patients, so the paper's "
            "analysis used the complete cases. The loss and the distance still count everyone",
            stacklevel=4,
        )
    if undefined:
        of_estimate = f"leave out {no_estimate:,}" if no_estimate else "count them all"
        of_power = f"leaves out {no_test:,}" if no_test else "counts them all"
        warnings.warn(
            f"the estimate or the test is undefined in {undefined:,} of "
            f"{replications * len(settings):,} replications. The estimate's mean and SD "
            f"{of_estimate}, and the power {of_power}",
            stacklevel=4,
        )


def grid(
    scenarios: Scenarios,
    designs: Designs,
    sample_sizes: Sizes,
    seed: int,
    ratio: Sequence[int] | str = (1, 1),
    reading: str = "fitted",
) -> dict[tuple[str, int, str], Setting]:
    """Every setting by its (scenario, n, design) names, all checked before any is run."""
    populations = scenarios_by_name(_some("scenarios", scenarios))
    rules = named_designs(designs, reading)
    sizes = [checks.whole("a sample size", n, 1) for n in _some("sample_sizes", sample_sizes)]
    parts = checked_ratio(ratio)
    return {
        (scenario, n, design): Setting(populations[scenario], rules[design], n, seed, parts)
        for scenario, design, n in itertools.product(populations, rules, sizes)
    }


def named_designs(designs: Designs, reading: str = "fitted") -> dict[str, Design]:
    """Each design by its name. A dictionary gives names, also if it is an item of a list."""
    rules = designs_by_name(listed(designs), reading)
    _some("designs", list(rules))
    return rules


def listed(items: Any) -> list[Any]:
    """A list from a list, one item, or the text of either, as `papermill -p` passes it."""
    if isinstance(items, str) and items.lstrip().startswith(("[", "{")):
        items = checks.from_text(items)
    if isinstance(items, Mapping | pd.DataFrame) or not is_list_like(items, allow_sets=False):
        return [items]
    return [item.item() if isinstance(item, np.generic) else item for item in items]


def _some(name: str, items: Any) -> list[Any]:
    if not (found := listed(items)):
        raise ValueError(f"{name} must not be empty")
    return found


def check_test(effect: float, level: float) -> None:
    checks.number("effect", effect, -100, 100)
    checks.number("level", level, 0, 1, ends=False)
