"""How many patients each rule needs, read from its power at several sample sizes."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from sade.paper.showing.plots import design_styles


def patients_needed(results: pd.DataFrame, target: float = 0.8) -> pd.DataFrame:
    """Where each rule's power first reaches the target, on straight lines between the sizes.

    Parameters
    ----------
    results : DataFrame
        From `sade.compare`, for one scenario.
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
    """`patients_needed` as a table of text, which says so where a size is out of range."""

    def in_words(n: float) -> str:
        if np.isnan(n):
            return "not estimable"
        if n == -np.inf:
            return f"{results['n'].min()} or fewer"
        return f"more than {results['n'].max()}" if n == np.inf else f"{n:.0f}"

    names = {"patients": "patients needed", "low": "could be as few as", "high": "or as many as"}
    return patients_needed(results, target).map(in_words).rename(columns=names)


def plot_power_curves(results: pd.DataFrame, target: float = 0.8) -> Any:
    """Each rule's power against n, and below it the size at which the power reaches the target."""
    needed, styles = patients_needed(results, target), design_styles(results)
    heights = [3.2, 0.4 + 0.24 * len(needed)]
    figure, (top, bottom) = plt.subplots(
        2, figsize=(7.1, sum(heights)), height_ratios=heights, sharex=True, layout="constrained"
    )
    sizes = results["n"].min(), results["n"].max()
    top.axhline(target, color="black", lw=0.8, ls="--")
    for row, (design, curve) in enumerate(_curves(results).items()):
        colour, marker = styles[design]
        top.plot(curve["n"], curve["value"], color=colour, marker=marker, ms=4, lw=1.1)
        patients, *interval = needed.loc[design]
        bottom.plot(np.clip(interval, *sizes), [row, row], color=colour, lw=1.1)
        if np.isfinite(patients):
            top.plot(patients, target, "|", color=colour, ms=12, mew=1.5)
            bottom.plot(patients, row, color=colour, marker=marker)
        elif np.isinf(patients):  # the marker stands at the end beyond which the answer lies
            bottom.plot(np.clip(patients, *sizes), row, color=colour, marker=marker, mfc="none")
    top.set_ylabel("Power")
    bottom.set_title(f"Patients needed for a power of {target:.0%}", fontsize=10)
    bottom.set_yticks(range(len(needed)), needed.index, parse_math=False)
    bottom.set(xlabel="Sample size n", ylim=(len(needed) - 0.4, -0.6))
    for axes in (top, bottom):
        axes.grid(color="0.92")
        axes.spines[["top", "right"]].set_visible(False)
    return figure


def _curves(results: pd.DataFrame) -> dict[str, pd.DataFrame]:
    by_design = results[results["statistic"] == "power"].groupby("design", sort=False)
    return {design: rows.dropna(subset="value").sort_values("n") for design, rows in by_design}


def _crossing(n: np.ndarray, power: np.ndarray, target: float) -> float:
    if not len(n):
        return np.nan
    if power.max() < target:
        return np.inf
    first = np.argmax(power >= target)
    if first == 0:
        return -np.inf
    return float(np.interp(target, power[[first - 1, first]], n[[first - 1, first]]))
