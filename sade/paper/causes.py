"""Why values differ. A cause counts for a value only if it accounts for that very value."""

import pandas as pd

from sade.model.scenarios import scenario
from sade.paper.verdicts import BOUNDS, ROW, VERDICTS, exact_power, published, with_verdicts

UNEXPLAINED = "unexplained"
TRACKS_LOSS = "The published M is near our loss, not our M"
HALF_LEVEL = "The published power fits a test at level 0.025"


def loss_in_place_of_distance(run: pd.DataFrame) -> pd.DataFrame:
    """SADe(1)'s loss, judged as if it were its M."""
    rows = run[run["design"].str.startswith("SADe(1)") & run["statistic"].str.startswith("loss")]
    return rows.assign(statistic=rows["statistic"].str.replace("loss", "mahalanobis"))


def power_at_half_the_level(run: pd.DataFrame) -> pd.DataFrame:
    """CR's power at level 0.025, as its mean loss implies it."""
    rows = run.query("design == 'CR' and statistic == 'loss_mean' and scenario.str.match('M[^4]')")
    ranks = rows["scenario"].map(lambda name: len(scenario(name).model.terms)).astype(int)
    power = exact_power(rows["n"], rows["value"], ranks, level=0.025)
    return rows.assign(statistic="power", value=power, mcse=0.0)


EXPERIMENTS = {TRACKS_LOSS: loss_in_place_of_distance, HALF_LEVEL: power_at_half_the_level}


def explain(run: pd.DataFrame) -> pd.DataFrame:
    """Every `lower` or `higher` value, with its `cause` and what its experiment gave."""
    columns = ["source", *ROW, "published", "value", "verdict"]
    differing = run[run["verdict"].isin(VERDICTS[2:])]
    table = differing[columns].assign(cause=UNEXPLAINED, experiment=float("nan")).set_index(ROW)
    for cause, experiment in EXPERIMENTS.items():
        tried = with_verdicts(experiment(run)[[*ROW, "value", "mcse", "replications"]], published())
        mended = tried[tried["verdict"].isin(VERDICTS[:2])].set_index(ROW)["value"]
        mended = mended[mended.index.isin(table.index)]
        table.loc[mended.index, "cause"] = cause
        table.loc[mended.index, "experiment"] = mended
    for bound in BOUNDS.values():
        if bound.is_proved:
            is_broken = (differing["bound"] == bound.name).to_numpy()
            table.loc[is_broken, "cause"] = (
                f"The published value breaks a proved bound: {bound.name}"
            )
    return table.reset_index()[[*columns, "cause", "experiment"]]


def by_cause(explained: pd.DataFrame) -> pd.DataFrame:
    """One row for each table, design and cause."""

    def listed(column: pd.Series) -> str:
        return ", ".join(map(str, sorted(column.unique())))

    groups = explained.groupby(["source", "design", "cause"], sort=False)
    table = groups.agg(
        scenarios=("scenario", listed),
        n=("n", listed),
        lower=("verdict", lambda verdicts: (verdicts == "lower").sum()),
        higher=("verdict", lambda verdicts: (verdicts == "higher").sum()),
    ).reset_index()
    return table[[*table.columns.drop("cause"), "cause"]]
