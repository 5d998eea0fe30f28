"""The randomization test: is the treatment difference unusual among the design's allocations?"""

import hashlib
import warnings
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import joblib
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sade import checks, designs
from sade.designs import DesignLike
from sade.model.encoding import encode
from sade.model.inference import between_arms, p_value
from sade.model.measures import aligned
from sade.model.trials import NO_ARM
from sade.simulation.workers import progress_bar, worker_count
from sade.tabular.columns import Reading
from sade.tabular.covariates import TableLike, completed, read_covariates
from sade.trial.allocation import Procedure, Seed, copies_at_once
from sade.trial.arms import Arms
from sade.trial.cautions import about_start
from sade.trial.outcomes import read_outcomes
from sade.trial.recorded_trial import RecordedTrial
from sade.trial.redraws import Redrawer, Step

Statistic = Callable[[np.ndarray, np.ndarray], float]
_USUAL_LEVEL = 0.05


@dataclass(frozen=True)
class RandomizationTest:
    """The observed statistic, its p-value, and the statistic in each redraw."""

    statistic: float
    pvalue: float
    null_distribution: np.ndarray


def randomization_test(
    covariates: TableLike,
    arms: ArrayLike | Sequence[Any],
    outcomes: ArrayLike,
    design: DesignLike,
    *,
    redraws: int = 999,
    rng: Seed = None,
    waves: Sequence[int] | None = None,
    statistic: Statistic | None = None,
    labels: Sequence[Any] | None = None,
    ratio: Sequence[int] | None = None,
    planned: int | None = None,
    interactions: int = 1,
    categorical: Collection[Any] = (),
    missing: str = "error",
) -> RandomizationTest:
    """Test that the arm affects no patient's outcome, by redrawing the whole allocation.

    The test is valid only for the procedure that was used, so `design` and the arguments from
    `labels` on must be those given to `allocate`, and the rows must be in order of allocation.
    For a roster with an audit record, `randomization_test_of` takes all that from the record.

    Parameters
    ----------
    covariates : DataFrame or array, one row per patient
    arms : one entry per row
        The arms that were drawn.
    outcomes : one entry per row
        Numbers, or two labels such as yes and no, of which the later in the alphabet, or in an
        ordered Categorical, counts as 1. A patient with no outcome is redrawn with the others, but
        left out of the statistic.
    design : str or design
        The allocation rule that was used. `sade allocate --design PS` uses "PS start=0".
    redraws : int
        How many times the trial is allocated again.
    rng : int or Generator, optional
        The seed of the redraws.
    waves : list of int, optional
        How many patients each call of `allocate` added. By default there was one call.
    statistic : function, optional
        `statistic(outcomes, arms)` gets the patients who have an outcome, with arms numbered from
        0. Large values speak against the null hypothesis. By default it is the sum of squares
        between arms of the outcomes' residuals from the covariates.
    labels, ratio, planned, interactions, categorical, missing
        As they were given to `allocate`.

    Returns
    -------
    RandomizationTest
        It has the observed `statistic`, the `null_distribution` of the redraws, and the `pvalue`,
        which is (1 + the redraws that are as extreme) / (1 + `redraws`).

    Warns
    -----
    UserWarning
        If outcomes are missing, or if the redraws split the patients in very few ways.

    Examples
    --------
    >>> from sade import allocate
    >>> patients = pd.DataFrame({"age": np.arange(40, 80)})
    >>> arms = allocate(patients, "CR", rng=1).arms
    >>> recovered = np.where(arms == 1, "yes", "no")
    >>> randomization_test(patients, arms, recovered, "CR", redraws=99, rng=2).pvalue
    0.01
    """
    table = read_covariates(covariates, categorical, missing)
    n = len(table)
    given = aligned(arms, covariates, n, "arms").set_axis(table.index)
    trial_arms = Arms.found_in(given, labels, ratio)
    observed = trial_arms.numbers(given)
    if (observed == NO_ARM).any():
        raise ValueError(f"no arm in row {checks.some(table.index[observed == NO_ARM])}")
    written = aligned(outcomes, covariates, n, "outcomes").set_axis(table.index).rename("outcomes")
    aligned(outcomes, arms, n, "outcomes")  # the covariates may have no index to check them by
    y = read_outcomes(written, Reading())
    ends = np.cumsum([n] if waves is None else [checks.whole("a wave", w, 1) for w in waves])
    if list(ends[-1:]) != [n]:
        raise ValueError(f"the waves must add up to the {n} patients")

    # Each wave is read as it was then, since imputation and levels depend on who is present.
    procedure = Procedure(
        design, designs.design(design), trial_arms, planned, interactions, missing
    )
    for caution in about_start(procedure.design, design, earlier=0):
        warnings.warn(caution, stacklevel=2)
    steps = []
    for first, end in zip([0, *ends], ends, strict=False):
        trial = procedure.trial(table.iloc[:end], observed[:first])
        open_arms = np.arange(len(trial.ratio))
        steps.append(Step(procedure.design, trial, members=np.arange(end), arms=open_arms))
    y = y.set_axis(range(n)).dropna()
    values, model = encode(completed(table, missing).iloc[y.index], interactions)
    return _test(Redrawer(steps, observed), y, model.basis(values), statistic, redraws, rng)


def randomization_test_of(
    roster: str | Path,
    outcome: str,
    *,
    redraws: int = 999,
    rng: Seed = None,
    statistic: Statistic | None = None,
) -> RandomizationTest:
    """`randomization_test` of a roster's column `outcome`, with the waves of its audit record.

    Each wave is redrawn with its own design, arms, ratio and covariate values, so the test follows
    the trial's stages. Patients count in the arm that they were drawn for, whatever was amended
    later, and the waves after an amendment see it in every redraw. An arm that no wave drew stays
    fixed. A patient who was later removed or excluded is left out of the statistic, with a warning.

    Parameters
    ----------
    roster : str or Path
        A file that `sade allocate` wrote, with its audit record beside it.
    outcome : str
        The column of outcomes. They may be numbers or two labels, and some may be missing.
    redraws, rng, statistic
        As in `randomization_test`. The default statistic also adjusts for the stage. For your own,
        the arms are numbered in the order in which the record first names them.

    Returns
    -------
    RandomizationTest
        It has the observed `statistic`, its `pvalue` and the `null_distribution`.

    Examples
    --------
    >>> import contextlib, io, tempfile
    >>> from sade.cli import main
    >>> folder = tempfile.TemporaryDirectory()
    >>> path = f"{folder.name}/trial.csv"
    >>> pd.DataFrame({"id": range(40), "age": range(40, 80)}).to_csv(path, index=False)
    >>> with contextlib.redirect_stdout(io.StringIO()):
    ...     status = main(["allocate", path, "--covariates=age", "--design=CR", "--seed=1"])
    >>> trial = pd.read_csv(path)
    >>> trial.assign(recovered=trial.arm == "A").to_csv(path, index=False)
    >>> randomization_test_of(path, "recovered", redraws=99, rng=2).pvalue
    0.01
    >>> folder.cleanup()
    """
    trial = RecordedTrial(Path(roster))
    redrawer = trial.redrawer()
    y = trial.outcomes(outcome).dropna()
    return _test(redrawer, y, trial.basis(y.index.to_numpy()), statistic, redraws, rng)


def _test(
    redrawer: Redrawer,
    outcomes: pd.Series,
    basis: np.ndarray,
    statistic: Statistic | None,
    redraws: int,
    rng: Seed,
) -> RandomizationTest:
    """`outcomes` are indexed by the patients who have one, and `basis` spans their covariates."""
    checks.whole("redraws", redraws, 1, 1_000_000)
    y, patients = outcomes.to_numpy(), outcomes.index.to_numpy()

    def measure(arms: np.ndarray) -> np.ndarray:
        if statistic is not None:
            return np.array([statistic(y, each) for each in arms], float)
        residuals = y - y @ basis.T @ basis
        return between_arms(residuals, arms)

    observed = redrawer.observed[None, patients]
    found = measure(observed)[0]
    if np.isnan(found):
        raise ValueError("the statistic is NaN for the observed allocation")

    at_once = min(copies_at_once(step.trial) for step in redrawer.steps)
    counts = [min(at_once, redraws - done) for done in range(0, redraws, at_once)]
    # The bar moves with each wave, since one batch of a long trial can take minutes.
    bar: Any = progress_bar(len(counts) * len(redrawer.steps), ())

    def redraw(count: int, generator: np.random.Generator) -> tuple[np.ndarray, list[bytes]]:
        drawn = redrawer.draw(count, generator, bar.update)[:, patients]
        return measure(drawn), list(map(_split, drawn))

    # A seed's children drew the trial's own waves, if the user gives the same seed to both.
    generators = np.random.default_rng(rng).spawn(1)[0].spawn(len(counts))
    with bar:
        threads = joblib.Parallel(worker_count(None), backend="threading")
        batches = threads(
            joblib.delayed(redraw)(*task) for task in zip(counts, generators, strict=True)
        )
    null = np.concatenate([statistics for statistics, _ in batches])
    redrawn_splits = [split for _, splits in batches for split in splits]
    _warn_of_few(redrawn_splits, _split(observed[0]))
    return RandomizationTest(float(found), float(p_value(found, null)), null)


def _split(arms: np.ndarray) -> bytes:
    """A digest of who shares an arm with whom, which an exchange of labels does not alter."""
    return hashlib.sha256(pd.factorize(arms)[0].astype(np.int8).tobytes()).digest()


def _warn_of_few(splits: list[bytes], observed: bytes) -> None:
    """A redraw that repeats the observed split is as extreme as it, however large the effect."""
    repeats, different = splits.count(observed), len(set(splits))
    least_p = (1 + repeats) / (1 + len(splits))
    repeats_often = repeats > 1 and least_p > _USUAL_LEVEL
    are_few = different < 1 / _USUAL_LEVEL and different < len(splits) / 2
    if repeats_often or are_few:
        warnings.warn(
            f"the design allows too few allocations for a small p-value: {len(splits)} redraws "
            f"split the patients in only {different} ways, and {repeats} of them repeat the "
            "trial's own. A large p-value is then no evidence against an effect. Use a model that "
            "adjusts for the covariates",
            stacklevel=4,
        )
