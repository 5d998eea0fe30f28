"""The paper's rules as its words describe them, and how far SADe leads under each reading.

Our labels follow the paper's numbers where those disagree with its words. Here they follow the
words. The text gives neither the size of SADe(1)'s start nor the first number of flips, and we
chose 10 for each before we had seen any result.
"""

from collections.abc import Iterable

import pandas as pd

from sade.paper.claims.evidence import Estimate
from sade.paper.claims.status import FAILED, PASSED, UNDECIDED, positive
from sade.paper.stored import read_as_written, stored_run

_SEQUENTIAL_RIVALS = ("PS", "HH", "BSD", "CA-BCD", "DA-BCD", "KER")
# Each form of SADe, with the rules that take their patients in the same way.
RIVALS = {
    "SADe*": ("RR*",),
    "SADe(50)": ("RR(50)",),
    "SADe(1)": (*_SEQUENTIAL_RIVALS, "CR"),
    "SADe(m)": ("RR(m)",),
}
# Each fitted detail, with what to add to a label to undo it.
UNDOING = {
    "the search": dict.fromkeys(RIVALS, "neighbourhood=shrinking"),  # which skips no temperature
    "the forecast": dict.fromkeys(["SADe(50)", "SADe(m)"], "forecast=estimated"),
    "SADe(1)'s start": {"SADe(1)": "start=10 start_rule=block"},
    "the rivals' start": dict.fromkeys(_SEQUENTIAL_RIVALS, "start=0"),
    "RR(m)'s threshold": {"RR(m)": "freedom=rank"},
}
CONTEST = ["design", "scenario", "n"]
LEADS, TIES, TRAILS = "leads", "too close to call", "trails"


def rules(labels: Iterable[str], undone: Iterable[str] = tuple(UNDOING)) -> dict[str, str]:
    """The paper's labels, each with its rule once these details are undone. By default all are."""
    additions = [UNDOING[detail] for detail in undone]
    return {
        label: " ".join([label, *(each[label] for each in additions if label in each)])
        for label in labels
    }


def leads(results: pd.DataFrame) -> pd.DataFrame:
    """For each form of SADe in each setting, its mean loss over that of its best `rival`.

    The ratio is the `value`. The `outcome` is decided only beyond three Monte Carlo errors.
    """
    losses = results.loc[results["statistic"] == "loss_mean", [*CONTEST, "value", "mcse"]]
    parts = []
    for form, rivals in RIVALS.items():
        others = losses[losses["design"].isin(rivals)].rename(columns={"design": "rival"})
        best = others.sort_values("value", kind="stable").drop_duplicates(["scenario", "n"])
        own = losses[losses["design"] == form]
        parts.append(own.merge(best, on=["scenario", "n"], suffixes=("_own", "_rival")))
    pairs = pd.concat(parts, ignore_index=True)

    own_loss = Estimate(pairs["value_own"].to_numpy(), pairs["mcse_own"].to_numpy())
    rival_loss = Estimate(pairs["value_rival"].to_numpy(), pairs["mcse_rival"].to_numpy())
    ratio = own_loss / rival_loss
    words = {PASSED: LEADS, UNDECIDED: TIES, FAILED: TRAILS}
    outcomes = [words[outcome] for outcome in positive(rival_loss - own_loss)]
    table = pairs[[*CONTEST, "rival", "value_own", "value_rival"]]
    return table.assign(value=ratio.value, mcse=ratio.error, outcome=outcomes)


def three_readings(written: pd.DataFrame | None = None) -> pd.DataFrame:
    """`leads` for each `reading`: as published, as fitted and as written.

    The last is from `written`, by default our long run. `claimed` marks the settings in which the
    paper claims a lead: its table shows one, and its text makes no exception.
    """
    fitted = stored_run().query("source != 'section6'")
    readings = {
        "as published": fitted.assign(value=fitted["published"], mcse=0.0),
        "as fitted": fitted,
        "as written": read_as_written() if written is None else written,
    }
    table = pd.concat(leads(rows).assign(reading=name) for name, rows in readings.items())
    claimed = table.query(
        "reading == 'as published' and value < 1 and not (scenario == 'M4' and n < 400)"
    )
    table = table.merge(claimed[CONTEST].assign(claimed=True), how="left")
    return table.assign(claimed=table["claimed"].notna())
