"""The paper's rules as its words describe them, and how far SADe leads under each reading.

Our labels follow the paper's numbers where those disagree with its words. Here they follow the
words. The text gives neither the size of SADe(1)'s start nor the first number of flips, and we
chose 10 for each before we had seen any result.
"""

from collections.abc import Collection, Iterable

import pandas as pd

from sade import checks
from sade.paper.leads import against_best_rival
from sade.paper.showing.names import family
from sade.paper.stored import read_as_written, stored_run

_SEQUENTIAL_RIVALS = ("PS", "HH", "BSD", "CA-BCD", "DA-BCD", "KER")
# Each form of SADe, with the rules that take their patients in the same way.
RIVALS = {
    "SADe*": ("RR*",),
    "SADe(50)": ("RR(50)",),
    "SADe(1)": (*_SEQUENTIAL_RIVALS, "CR"),
    "SADe(m)": ("RR(m)",),
}
# Each fitted detail, with what to add to a label to undo it. Here (m) is any size of group.
UNDOING = {
    "the search": dict.fromkeys(["SADe*", "SADe(m)", "SADe(1)"], "neighbourhood=shrinking"),
    "the forecast": {"SADe(m)": "forecast=estimated"},
    "SADe(1)'s start": {"SADe(1)": "start=10 start_rule=block"},
    "the rivals' start": dict.fromkeys(_SEQUENTIAL_RIVALS, "start=0"),
    "RR(m)'s threshold": {"RR(m)": "freedom=rank"},
}
CONTEST = ["design", "scenario", "n"]


def rules(labels: Iterable[str], undone: Collection[str] = tuple(UNDOING)) -> dict[str, str]:
    """Each label with its rule once these details are undone. By default all are.

    Any parameters that follow a label are kept, and win over ours.
    """
    for detail in undone:
        checks.one_of("detail", detail, UNDOING)
    written = {}
    for label in labels:
        name, *own_parameters = label.split()
        additions = [UNDOING[detail].get(family(name)) for detail in undone]
        written[label] = " ".join([name, *filter(None, additions), *own_parameters])
    return written


def leads(results: pd.DataFrame) -> pd.DataFrame:
    """`against_best_rival` for each form of SADe."""
    parts = [against_best_rival(results, form, rivals) for form, rivals in RIVALS.items()]
    return pd.concat(parts, ignore_index=True)


def three_readings() -> pd.DataFrame:
    """`leads` for each `reading`: as published, as fitted and as written.

    `claimed` marks the settings in which the paper claims a lead: its table shows one, and its
    text makes no exception.
    """
    fitted = stored_run().query("source != 'section6'")
    readings = {
        "as published": fitted.assign(value=fitted["published"], mcse=0.0),
        "as fitted": fitted,
        "as written": read_as_written(),
    }
    table = pd.concat(leads(rows).assign(reading=name) for name, rows in readings.items())
    claimed = table.query(
        "reading == 'as published' and value < 1 and not (scenario == 'M4' and n < 400)"
    )
    table = table.merge(claimed[CONTEST].assign(claimed=True), how="left")
    return table.assign(claimed=table["claimed"].notna())
