"""How many patients each rule needs, read from its power at several sample sizes."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from sade.paper.showing.plots import design_styles, subplots

PowerOfLoss: TypeAlias = Callable[[np.ndarray, np.ndarray], np.ndarray]


def smooth_power(results: pd.DataFrame, exact: PowerOfLoss | None = None) -> pd.DataFrame:
    """Each rule's power at every size within those simulated, with less noise than a count has.

    `results` is from `sade.compare`, for one scenario. `exact(n, loss)` is the power of a trial
    with that loss. Without such a formula we fit a probit curve in √n, which needs two powers other
    than 0 and 1. A rule that lacks them keeps its counts, in rows that are marked `only_counted`.
    """
    n = np.arange(results["n"].min(), results["n"].max() + 1)
    curves = []
    for design, rows in results.sort_values("n", kind="stable").groupby("design", sort=False):
        curve = _from_loss(rows, n, exact) if exact else _fitted(rows, n)
        curves.append(curve.assign(design=design, statistic="power"))
    return pd.concat(curves, ignore_index=True)


def _from_loss(rows: pd.DataFrame, n: np.ndarray, exact: PowerOfLoss) -> pd.DataFrame:
    means = rows[rows["statistic"] == "loss_mean"]
    sds = rows[rows["statistic"] == "loss_sd"]
    # A loss is about constant or falls like 1/n, so it is nearly linear in 1/n.
    between_sizes: Any = partial(np.interp, -1 / n, -1 / means["n"])
    mean, error = between_sizes(means["value"]), between_sizes(means["mcse"])
    sd = between_sizes(sds["value"].fillna(0))
    # The power is nearly linear in the loss, so two points suffice for its mean over the trials.
    power = (exact(n, mean - sd) + exact(n, np.minimum(mean + sd, n))) / 2
    mcse = exact(n, mean - error) - exact(n, mean)
    return pd.DataFrame({"n": n, "value": power, "mcse": mcse, "only_counted": False})


def _fitted(rows: pd.DataFrame, n: np.ndarray) -> pd.DataFrame:
    import statsmodels.api as sm  # slow to import

    counted = rows[rows["statistic"] == "power"]
    if counted["value"].between(0, 1, inclusive="neither").sum() < 2:
        # Agresti and Coull's error, since the usual one is 0 for a power of 0 or 1.
        trials = counted["replications"] + 4
        share = (counted["value"] * counted["replications"] + 2) / trials
        mcse = np.sqrt(share * (1 - share) / trials)
        return counted[["n", "value"]].assign(mcse=mcse, only_counted=True)
    counted = counted.dropna(subset="value")
    n = n[(n >= counted["n"].min()) & (n <= counted["n"].max())]
    # Each size has a row for the trials that rejected, and a row for the others.
    rejected = np.repeat([1, 0], len(counted))
    sizes = np.tile(counted["n"], 2)
    shares = np.concatenate([counted["value"], 1 - counted["value"]])
    trials = shares * np.tile(counted["replications"], 2)
    probit = sm.families.Binomial(sm.families.links.Probit())
    fit = sm.GLM(rejected, np.vander(np.sqrt(sizes), 2), probit, freq_weights=trials).fit()
    curve = fit.get_prediction(np.vander(np.sqrt(n), 2))
    return pd.DataFrame({"n": n, "value": curve.predicted, "mcse": curve.se, "only_counted": False})


def patients_needed(results: pd.DataFrame, target: float = 0.8) -> pd.DataFrame:
    """Where each rule's power first reaches the target, on straight lines between the sizes.

    `results` is from `smooth_power` or `sade.compare`. `low` and `high` are where the power plus
    and minus two Monte Carlo errors reaches the target. Each number is -inf if that happens before
    the smallest size, inf if not by the largest, and NaN if no power is defined. Between sizes that
    were `only_counted` the power is unknown, so `patients` is NaN, and `low` and `high` are sizes.

    >>> results = pd.DataFrame({"n": [100, 200], "value": [0.7, 0.9], "mcse": 0.01})
    >>> patients_needed(results.assign(design="CR", statistic="power")).round().loc["CR"].tolist()
    [150.0, 140.0, 160.0]
    """
    needed = {}
    for design, rows in _curves(results).items():
        n, power, margin = rows["n"].to_numpy(float), rows["value"], 2 * rows["mcse"]
        patients = _crossing(n, power, target)
        low = _crossing(n, power + margin, target)
        high = _crossing(n, power - margin, target)
        if _is_only_counted(rows):
            patients = np.nan if np.isfinite(patients) else patients
            low = n[n <= low].max() if np.isfinite(low) else low
            high = n[n >= high].min() if np.isfinite(high) else high
        needed[design] = patients, low, high
    return pd.DataFrame.from_dict(needed, orient="index", columns=["patients", "low", "high"])


def describe_patients_needed(results: pd.DataFrame, target: float = 0.8) -> pd.DataFrame:
    """`patients_needed` rounded up, as a table of text that says where a size is out of range."""
    needed, table = patients_needed(results, target), {}
    for design, rows in _curves(results).items():
        patients, low, high = (_in_words(n, rows["n"]) for n in needed.loc[design])
        if len(rows) and np.isnan(needed["patients"][design]):
            is_enclosed = np.isfinite(needed.loc[design, ["low", "high"]]).all()
            between = f"between {low} and {high}" if is_enclosed else "unclear"
            patients = f"{between}: add sample sizes or replications"
        table[design] = patients, low, high
    names = ["patients needed", "could be as few as", "or as many as"]
    return pd.DataFrame.from_dict(table, orient="index", columns=names)


def _in_words(n: float, sizes: pd.Series) -> str:
    if np.isnan(n):
        return "not estimable"
    if n == -np.inf:
        return f"{sizes.min()} or fewer"
    return f"more than {sizes.max()}" if n == np.inf else f"{np.ceil(n - 1e-9):.0f}"


def plot_power_curves(results: pd.DataFrame, target: float = 0.8) -> Any:
    """Each rule's power against n, and below it the size at which the power reaches the target."""
    needed, styles = patients_needed(results, target), design_styles(results)
    heights = [3.2, 0.4 + 0.24 * len(needed)]
    figure, (top, bottom) = subplots(2, 1, (7.1, sum(heights)), height_ratios=heights, sharex=True)
    sizes = results["n"].min(), results["n"].max()
    top.axhline(target, color="black", lw=0.8, ls="--")
    for row, (design, curve) in enumerate(_curves(results).items()):
        colour, marker = styles[design]
        if len(curve) == 1 or _is_only_counted(curve):
            top.errorbar(curve["n"], curve["value"], 2 * curve["mcse"], fmt=marker, color=colour)
        else:
            top.plot(curve["n"], curve["value"], color=colour, lw=1.1)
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


def _is_only_counted(curve: pd.DataFrame) -> bool:
    return any(curve.get("only_counted", []))


def _crossing(n: np.ndarray, power: pd.Series, target: float) -> float:
    if power.isna().all():
        return np.nan
    first = np.argmax(power >= target)  # 0 if none reaches it, and then the target is off the right
    around = slice(max(first - 1, 0), first + 1)
    return float(np.interp(target, power.iloc[around], n[around], left=-np.inf, right=np.inf))
