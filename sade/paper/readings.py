"""Compare readings of the paper with its published values, to choose between them."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from sade.paper.settings import changed_settings
from sade.paper.verdicts import VERDICTS, published, with_verdicts
from sade.simulation import compare
from sade.simulation.comparison import Scenarios, Sizes


def compare_readings(
    label: str,
    settings: Sequence[str],
    scenarios: Scenarios,
    sample_sizes: Sizes,
    statistic: str = "loss_mean",
    **run: Any,
) -> pd.DataFrame:
    """One statistic under several readings of a design. `near` counts agreeing or close cells."""
    readings = {setting or "ours": f"{label} {setting}" for setting in settings}
    results = compare(scenarios, readings, sample_sizes, **run)
    results = results[results["statistic"] == statistic]
    results = results.assign(reading=results["design"], design=label)
    changed = changed_settings(results).drop(columns="rule").any()
    if changed.any():
        raise ValueError(
            "readings can be compared with the published values only in the paper's settings, but "
            f"this run changed the {' and '.join(changed.index[changed])}"
        )
    judged = with_verdicts(results, published())
    table = judged.pivot_table("value", "reading", ["scenario", "n"], sort=False)
    table.loc["paper"] = judged.groupby(["scenario", "n"])["published"].first()
    is_near = judged["verdict"].isin(VERDICTS[:2]).groupby(judged["reading"])
    table["near", ""] = is_near.sum().astype(str) + " of " + is_near.size().astype(str)
    return table.rename_axis(index=label)
