"""How many patients each rule needs, read from its power at several sample sizes."""

import warnings
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from sade.paper.showing.plots import design_styles, subplots

PowerOfLoss: TypeAlias = Callable[[np.ndarray, np.ndarray], np.ndarray]


def smooth_power(results: pd.DataFrame, exact: PowerOfLoss | None = None) -> pd.DataFrame:
    """Each rule's power at every size within those simulated, with less noise than a count has.

    Parameters
    ----------
    results : DataFrame
        From `sade.compare`, for one scenario.
    exact : function, optional
        `exact(n, loss)` is the power of a trial with that loss, where a formula gives it. Without
        one, a probit curve in √n is fitted to the counted powers.

    Returns
    -------
    DataFrame
        Rows of the statistic `power`, with a `value` and its Monte Carlo error `mcse`.
    """
    n = np.arange(results["n"].min(), results["n"].max() + 1)
    curves = [
        (_from_loss(rows, n, exact) if exact else _fitted(rows, n)).assign(design=design)
        for design, rows in results.sort_values("n", kind="stable").groupby("design", sort=False)
    ]
    return pd.concat(curves, ignore_index=True).assign(statistic="power")


def _from_loss(rows: pd.DataFrame, n: np.ndarray, exact: PowerOfLoss) -> pd.DataFrame:
    means, sds = (rows[rows["statistic"] == name] for name in ("loss_mean", "loss_sd"))
    mean, error, sd = (
        np.interp(n, means["n"], known)
        for known in (means["value"], means["mcse"], sds["value"].fillna(0))
    )
    # The power is nearly linear in the loss, so two points suffice for its mean over the trials.
    power = (exact(n, mean - sd) + exact(n, np.minimum(mean + sd, n))) / 2
    return pd.DataFrame({"n": n, "value": power, "mcse": exact(n, mean - error) - exact(n, mean)})


def _fitted(rows: pd.DataFrame, n: np.ndarray) -> pd.DataFrame:
    import statsmodels.api as sm  # slow to import

    counted = rows[rows["statistic"] == "power"].dropna(subset="value")
    if counted.empty:
        return pd.DataFrame({"n": n, "value": np.nan, "mcse": np.nan})
    n = n[(n >= counted["n"].min()) & (n <= counted["n"].max())]
    simulated, wanted = (np.vander(np.sqrt(sizes), 2) for sizes in (counted["n"], n))
    probit = sm.families.Binomial(sm.families.links.Probit())
    with warnings.catch_warnings(action="ignore"):  # it warns of an exact fit, as to two sizes
        fit = sm.GLM(counted["value"], simulated, probit, var_weights=counted["replications"]).fit()
    curve = fit.get_prediction(wanted)
    return pd.DataFrame({"n": n, "value": curve.predicted, "mcse": curve.se})


def patients_needed(results: pd.DataFrame, target: float = 0.8) -> pd.DataFrame:
    """Where each rule's power first reaches the target, on straight lines between the sizes.

    Parameters
    ----------
    results : DataFrame
        From `smooth_power` or `sade.compare`, for one scenario.
    target : float
        The power that is wanted.

    Returns
    -------
    DataFrame
        A row for each rule. `patients` is where its power reaches the target, and `low` and `high`
        are where the power plus and minus two Monte Carlo errors does. Each is -inf if that happens
        before the smallest size, inf if not by the largest, and NaN if no power is defined.

    Examples
    --------
    >>> results = pd.DataFrame({"n": [100, 200], "value": [0.7, 0.9], "mcse": 0.01})
    >>> patients_needed(results.assign(design="CR", statistic="power")).round().loc["CR"].tolist()
    [150.0, 140.0, 160.0]
    """
    needed = {}
    for design, rows in _curves(results).items():
        n, power, margin = rows["n"].to_numpy(), rows["value"], 2 * rows["mcse"]
        curves = power, power + margin, power - margin
        needed[design] = [_crossing(n, curve.to_numpy(), target) for curve in curves]
    return pd.DataFrame.from_dict(needed, orient="index", columns=["patients", "low", "high"])


def describe_patients_needed(results: pd.DataFrame, target: float = 0.8) -> pd.DataFrame:
    """`patients_needed` rounded up, as a table of text that says where a size is out of range."""

    def in_words(n: float) -> str:
        if np.isnan(n):
            return "not estimable"
        if n == -np.inf:
            return f"{results['n'].min()} or fewer"
        return f"more than {results['n'].max()}" if n == np.inf else f"{np.ceil(n - 1e-9):.0f}"

    names = {"patients": "patients needed", "low": "could be as few as", "high": "or as many as"}
    return patients_needed(results, target).map(in_words).rename(columns=names)


def plot_power_curves(results: pd.DataFrame, target: float = 0.8) -> Any:
    """Each rule's power against n, and below it the size at which the power reaches the target."""
    needed, styles = patients_needed(results, target), design_styles(results)
    heights = [3.2, 0.4 + 0.24 * len(needed)]
    figure, (top, bottom) = subplots(2, 1, (7.1, sum(heights)), height_ratios=heights, sharex=True)
    sizes = results["n"].min(), results["n"].max()
    top.axhline(target, color="black", lw=0.8, ls="--")
    for row, (design, curve) in enumerate(_curves(results).items()):
        colour, marker = styles[design]
        top.plot(
            curve["n"], curve["value"], color=colour, lw=1.1, marker="o" if len(curve) == 1 else ""
        )
        patients, *interval = needed.loc[design]
        bottom.plot(np.clip(interval, *sizes), [row, row], color=colour, lw=1.1)
        top.plot(patients, target, "|", color=colour, ms=12, mew=1.5)
        # A hollow marker stands at the end beyond which the answer lies.
        fill = colour if np.isfinite(patients) else "none"
        bottom.plot(np.clip(patients, *sizes), row, color=colour, marker=marker, mfc=fill)
    top.set_ylabel("Power")
    bottom.set_title(f"Patients needed for a power of {target:.0%}", fontsize=10)
    bottom.set_yticks(range(len(needed)), needed.index, parse_math=False)
    bottom.set(xlabel="Sample size n", ylim=(len(needed) - 0.4, -0.6))
    return figure


def _curves(results: pd.DataFrame) -> dict[str, pd.DataFrame]:
    by_design = results[results["statistic"] == "power"].groupby("design", sort=False)
    return {design: rows.dropna(subset="value").sort_values("n") for design, rows in by_design}


def _crossing(n: np.ndarray, power: np.ndarray, target: float) -> float:
    if not len(n):
        return np.nan
    first = np.argmax(power >= target)  # 0 if none reaches it, and then the target is off the right
    around = slice(max(first - 1, 0), first + 1)
    return float(np.interp(target, power[around], n[around], left=-np.inf, right=np.inf))
