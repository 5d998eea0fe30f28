"""Our values beside the published ones: one verdict rule, and the bounds that any result obeys."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from sade.model.scenarios import scenario
from sade.paper.locations import DATA
from sade.simulation import KEYS, compare

VERDICTS = ("agrees", "close", "lower", "higher")
ROW = [*KEYS, "statistic"]
PAPER_REPLICATIONS = 5000
ROUNDING = 0.005
RULE = (
    "agrees: within 0.005 plus three combined Monte Carlo errors. close: not that, but within 10%. "
    "lower, higher: the rest."
)


def published() -> pd.DataFrame:
    """The paper's 1,372 values. `bound` names any mathematical bound that a value breaks."""
    table = pd.read_csv(DATA / "published.csv")
    value, n, statistic = table["published"], table["n"], table["statistic"]
    margin = ROUNDING + 3 * _paper_error(table, table, 1 / np.sqrt(2 * PAPER_REPLICATIONS))
    powers = table[statistic == "power"]
    ranks = powers["scenario"].map(lambda name: len(scenario(name).model.terms))
    most_power = pd.Series(exact_power(powers["n"], 0, ranks), powers.index).reindex(table.index)
    # The two measures describe the same allocations, so only rounding can excuse a breach.
    most_distance = (_sibling(table, table, "loss_mean") + ROUNDING) * (n - 1) / n + ROUNDING
    breaches = {
        "SD under 2σ/√n": (statistic == "estimate_sd") & (value + margin < 2 / np.sqrt(n)),
        "power over that of perfect balance": value - margin > most_power,
        "M over ℓ(n−1)/n": (statistic == "mahalanobis_mean") & (value > most_distance),
    }
    return table.assign(bound=np.select(list(breaches.values()), list(breaches), ""))


def exact_power(n: Any, loss: Any, rank: Any, effect: float = 0.3, level: float = 0.05) -> Any:
    """The Wald test's power given the loss, with σ = 1 estimated: a non-central F tail."""
    shift, critical = effect**2 * (n - loss) / 4, special.ndtri(level / 2) ** 2
    return 1 - special.ncfdtr(1, n - rank - 1, shift, critical)


def with_verdicts(results: pd.DataFrame, reference: pd.DataFrame) -> pd.DataFrame:
    """Add `published`, `bound`, `tolerance` and `verdict`, empty where the paper has no value."""
    reference = reference.drop_duplicates(ROW)[[*ROW, "published", "bound"]]
    table = results.merge(reference, on=ROW, how="left").fillna({"bound": ""})
    ours_at_5000 = table["mcse"] * np.sqrt(table["replications"] / PAPER_REPLICATIONS)
    theirs = _paper_error(table, reference, ours_at_5000 / table["value"]).fillna(ours_at_5000)
    tolerance = ROUNDING + 3 * np.sqrt(table["mcse"].fillna(0) ** 2 + theirs.fillna(0) ** 2)
    gap = table["value"] - table["published"]
    tests = [gap.abs() <= tolerance, gap.abs() <= 0.1 * table["published"], gap < 0, gap > 0]
    return table.assign(
        tolerance=tolerance.where(gap.notna()), verdict=np.select(tests, VERDICTS, "")
    )


def verdict_counts(table: pd.DataFrame, by: str = "source") -> pd.DataFrame:
    judged = table[table["verdict"] != ""]
    counts = pd.crosstab(judged[by], judged["verdict"])
    counts = counts.reindex(index=judged[by].unique(), columns=VERDICTS, fill_value=0)
    counts.loc["all"] = counts.sum()
    share = (counts["agrees"] + counts["close"]) / counts.sum(axis=1)
    counts["agrees or close"] = share.map("{:.0%}".format)
    return counts.rename_axis(index=None, columns=None)


def compare_readings(
    label: str, settings: list[str], scenarios: list[str], sample_sizes: list[int], **run: Any
) -> pd.DataFrame:
    """Mean loss under several readings of one design, each judged on all the cells given."""
    readings = {setting or "ours": f"{label} {setting}" for setting in settings}
    results = compare(scenarios, readings, sample_sizes, **run).query("statistic == 'loss_mean'")
    judged = with_verdicts(results.assign(reading=results["design"], design=label), published())
    table = judged.pivot_table("value", "reading", ["scenario", "n"], sort=False)
    table.loc["paper"] = judged.groupby(["scenario", "n"])["published"].first()
    is_near = judged["verdict"].isin(VERDICTS[:2]).groupby(judged["reading"])
    table["near", ""] = is_near.sum().astype(str) + " of " + is_near.size().astype(str)
    return table.rename_axis(index=label)


def _sibling(table: pd.DataFrame, reference: pd.DataFrame, statistic: Any) -> pd.Series:
    """Another published statistic of each row's cell."""
    values = reference.drop_duplicates(ROW).set_index(ROW)["published"]
    wanted = pd.MultiIndex.from_frame(table.assign(statistic=statistic)[ROW])
    return values.reindex(wanted).set_axis(table.index)


def _paper_error(
    table: pd.DataFrame, reference: pd.DataFrame, relative_error_of_sd: Any
) -> pd.Series:
    """The paper's Monte Carlo error: SD/√R for a mean, binomial for a power, relative for an SD."""
    value, statistic = table["published"], table["statistic"]
    sd = _sibling(table, reference, statistic.str.replace("_mean", "_sd"))
    sd = sd.mask(statistic == "power", np.sqrt((value * (1 - value)).clip(lower=0)))
    error = sd / np.sqrt(PAPER_REPLICATIONS)
    return error.mask(statistic.str.endswith("_sd"), value * relative_error_of_sd)
