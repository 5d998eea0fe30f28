"""A balance report: the trial's Table 1, standardised differences and a Love plot."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sade.model.encoding import encode
from sade.model.measures import aligned, imbalance
from sade.model.trials import NO_ARM
from sade.tabular.columns import kind
from sade.tabular.covariates import TableLike, completed, describe, read_covariates
from sade.trial.arms import Arms

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False)
class Balance:
    """What `balance` returns. Printing it shows the table, and `plot` draws it.

    Attributes
    ----------
    table : DataFrame
        The mean (SD) or count (%) in each arm, and the largest standardised `difference`.
    sizes : Series
        The number of patients in each arm.
    loss, mahalanobis : float
        The two measures of imbalance.
    expected_loss, expected_mahalanobis : int
        Their means under complete randomization.
    notes : tuple of str
        How each covariate was read.
    """

    table: pd.DataFrame
    sizes: pd.Series
    loss: float
    mahalanobis: float
    expected_loss: int
    expected_mahalanobis: int
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        table = self.table.rename(columns={"difference": "std. difference"})
        return (
            f"{table.to_string(float_format=lambda x: shown(x, '.3f'), na_rep='')}\n\n"
            f"loss           {self.loss:8.3f}   complete randomization averages "
            f"{self.expected_loss}\n"
            f"Mahalanobis M  {shown(self.mahalanobis, '.3f'):>8}   complete randomization averages "
            f"{self.expected_mahalanobis}"
        )

    def plot(self) -> "Figure":
        """The Love plot, as a matplotlib figure."""
        from matplotlib.figure import Figure

        differences = self.table["difference"].iloc[1:]
        height = min(1.6 + 0.24 * len(differences), 100)
        figure = Figure(figsize=(7, height), dpi=110, layout="constrained")
        axes, places = figure.subplots(), np.arange(len(differences))
        typical = _mean_difference_by_chance(self.sizes.to_numpy())
        axes.axvline(typical, color="0.4", ls="--", label="mean under complete randomization")
        axes.hlines(places, 0, differences, color="0.8")
        axes.plot(differences, places, "o", color="#0072B2", label="this trial", clip_on=False)
        axes.set_yticks(places, [name[:60] for name in differences.index], parse_math=False)
        axes.set(xlabel="Absolute standardised difference", ylim=(len(places) - 0.4, -0.6))
        axes.set_xlim(0, 1.1 * max(typical, differences[np.isfinite(differences)].max()))
        axes.spines[["top", "right"]].set_visible(False)
        figure.legend(loc="outside upper center", ncols=2, frameon=False)
        return figure


def _mean_difference_by_chance(sizes: np.ndarray) -> float:
    """The mean gap between the highest and lowest arm, simulated from normal arm means."""
    means = np.random.default_rng(0).normal(size=(4000, len(sizes))) / np.sqrt(sizes.clip(min=1))
    return float(np.ptp(means, axis=1).mean())


def balance(
    covariates: TableLike,
    arms: ArrayLike | Sequence[Any],
    *,
    labels: Sequence[Any] | None = None,
    ratio: Sequence[int] | None = None,
    interactions: int = 1,
    categorical: Collection[Any] = (),
    missing: str = "error",
) -> Balance:
    """Report how alike the arms are in their covariates.

    Parameters
    ----------
    covariates : DataFrame or array, one row per patient
    arms : one entry per row
        Rows without an arm are left out.
    labels, ratio : lists with one entry per arm, optional
        By default the arms are those that occur, sorted, and their target shares are equal.
    interactions, categorical, missing
        As in `allocate`. The table describes observed values only, while the loss and the
        Mahalanobis distance follow the policy in `missing`.

    Returns
    -------
    Balance
        It prints as a table by arm, and has `table`, `sizes`, `loss`, `mahalanobis` and `plot()`.
        A standardised difference is the largest gap between two arms' means, divided by the root
        of the arms' average variance.

    Examples
    --------
    >>> report = balance(pd.DataFrame({"age": [50, 60, 70, 80]}), ["A", "A", "B", "B"])
    >>> report.table.round(2)
                       A           B  difference
    patients           2           2         NaN
    age       55.0 (7.1)  75.0 (7.1)        2.83
    >>> round(report.loss, 2)
    3.2
    """
    observed = read_covariates(covariates, categorical, missing)
    given = aligned(arms, covariates, len(observed), "arms").set_axis(observed.index)
    return balance_of(observed, given, Arms.found_in(given, labels, ratio), interactions, missing)


def balance_of(
    observed: pd.DataFrame, given: pd.Series, trial_arms: Arms, interactions: int, missing: str
) -> Balance:
    numbers = trial_arms.numbers(given)
    has_arm = numbers != NO_ARM
    notes = describe(observed, missing)
    if not has_arm.all():
        notes.append(f"{(~has_arm).sum()} rows with no arm are left out")
    values, model = encode(completed(observed, missing)[has_arm], interactions)
    basis = model.basis(values)
    numbers = numbers[has_arm]
    count = len(trial_arms.labels)

    sizes = pd.Series(np.bincount(numbers, minlength=count), trial_arms.labels)
    rows = [("patients", *map(str, sizes), np.nan)]
    for _, column in observed[has_arm].items():
        rows += _rows(column, pd.Categorical(numbers, range(count)))
    table = pd.DataFrame(rows, columns=["", *trial_arms.labels, "difference"]).set_index("")
    expected = (count - 1) * len(basis), (count - 1) * (len(basis) - 1)
    measures = imbalance(basis, numbers, trial_arms.ratio)
    return Balance(table.rename_axis(None), sizes, *measures, *expected, tuple(notes))


def _rows(column: pd.Series, arms: pd.Categorical) -> Iterator[tuple[Any, ...]]:
    if kind(column) == "continuous":
        by_arm = column.groupby(arms, observed=False)
        digits = int(np.clip(2 - np.floor(np.log10(column.std())), 0, 12))
        style = f"z.{digits}f"
        moments = zip(by_arm.mean(), by_arm.std(), strict=True)
        cells = [f"{shown(mean, style)} ({shown(sd, style)})" for mean, sd in moments]
        yield str(column.name), *cells, _difference(by_arm.mean(), by_arm.var())
        counted = []
    else:
        levels = sorted(column.dropna().unique())
        counted = [
            (f"{x:g}" if isinstance(x, float) else x, (column == x).where(column.notna()))
            for x in levels
        ]
    if column.isna().any():
        counted.append(("(missing)", column.isna()))
    for level, is_level in counted:
        by_arm = is_level.astype(float).groupby(arms, observed=False)
        shares = by_arm.mean()
        cells = [f"{k:.0f} ({shown(p, '.0%')})" for k, p in zip(by_arm.sum(), shares, strict=True)]
        yield f"{column.name}: {level}", *cells, _difference(shares, shares * (1 - shares))


def shown(value: float, style: str) -> str:
    return format(value, style) if np.isfinite(value) else "undefined"


def _difference(means: pd.Series, variances: pd.Series) -> float:
    gap, spread = means.max() - means.min(), np.sqrt(variances.mean())
    if gap == 0:
        return 0.0
    return gap / spread if spread else np.inf
