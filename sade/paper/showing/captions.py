"""What a table says in words: its columns' headings, its caption and its key."""

from typing import Any

import pandas as pd

from sade.checks import listing
from sade.designs.readings import CHANGED, EITHER
from sade.paper.showing.display import enough_digits
from sade.paper.showing.names import spelt_out
from sade.paper.verdicts import BOUNDS, PAPER_REPLICATIONS
from sade.simulation.provenance import AT_ONCE, NO_DETAILS, SINGLY

STATISTIC_NAMES = {
    "loss_mean": "mean loss",
    "loss_sd": "SD of the loss",
    "mahalanobis_mean": "mean M",
    "mahalanobis_sd": "SD of M",
    "estimate_mean": "mean estimate",
    "estimate_sd": "SD of the estimate",
    "power": "power",
}
# Each column's heading, with what it holds. The columns of a user's measures come after these.
_MEASURES = {
    "ℓ": "the mean loss ℓ",
    "M": "the mean Mahalanobis distance M",
    "power": "the power of the test",
    "type I error": "the type I error of the test",
    "estimate": "the mean estimate of the treatment difference",
}
_SYMBOLS = {"loss": "ℓ", "mahalanobis": "M"}
_READINGS = {
    "fitted": "as fitted to the paper's tables",
    "written": "as written in the paper's text",
    CHANGED: "changed by parameters that follow neither of our two readings",
}


def trials(data: pd.DataFrame) -> pd.Series:
    """For each row, the replications that were asked for. The first release did not record them."""
    if "trials" in data:
        return data["trials"]
    return pd.Series(data["replications"].max(), data.index)


def heading(row: Any) -> str:
    """The heading of a row's column. A mean and its SD share one."""
    if row.statistic == "power":
        uses_effect = getattr(row, "outcome", "paper") == "paper"
        return "type I error" if uses_effect and getattr(row, "effect", None) == 0 else "power"
    name = row.statistic.rpartition("_")[0] or row.statistic
    if name in _MEASURES and name != "estimate":  # a user's measure must not share our column
        return f"own {name}"
    return _SYMBOLS.get(name, name)


def headings(data: pd.DataFrame) -> list[str]:
    present = dict.fromkeys(map(heading, data.itertuples()))
    ours = [name for name in _MEASURES if name in present]
    return ours + [name for name in present if name not in ours]


def contents(data: pd.DataFrame) -> str:
    """What the columns hold, as a part of a sentence."""
    words = listing([_MEASURES.get(name, f"the mean of {name}") for name in headings(data)])
    if data["statistic"].str.endswith("_sd").any():
        words += ", with standard deviations (SD) in brackets"
    return words


def errors(data: pd.DataFrame) -> str:
    """A sentence that gives the largest Monte Carlo error of each statistic."""
    largest = data.groupby("statistic", sort=False)["mcse"].max().dropna()
    names = STATISTIC_NAMES | ({} if "power" in headings(data) else {"power": "type I error"})
    parts = []
    for statistic, error in largest.items():
        measure, _, summary = str(statistic).rpartition("_")
        own_name = f"{'SD' if summary == 'sd' else 'mean'} of {measure}"
        parts.append(f"{enough_digits(error, 2)} for the {names.get(str(statistic), own_name)}")
    return f"The largest Monte Carlo error is {listing(parts)}." if parts else ""


def reading(data: pd.DataFrame) -> str:
    """Sentences that say which reading the rules follow."""
    rules = data.reindex(columns=["design", "reading"]).dropna().drop_duplicates()
    affected = rules[rules["reading"] != EITHER].groupby("reading", sort=False)["design"]
    if len(affected) == 0:
        return "These rules are the same as fitted and as written." if len(rules) else ""
    if len(affected) == 1:
        return f"The paper's rules are {_READINGS[next(iter(affected.groups))]}."
    return " ".join(_about(names, "is", "are", _READINGS[name]) for name, names in affected)


def what_rules_did(data: pd.DataFrame) -> str:
    """Sentences on each rule's groups, on what its name does not imply, and on its draws."""
    rows = data.reindex(columns=["design", "groups", "details", "draws"])
    sentences = []
    for groups, names in rows.groupby("groups", sort=False)["design"]:
        if groups not in (SINGLY, AT_ONCE):
            sentences.append(_about(names, "takes", "take", f"{groups} (the last may be smaller)"))
    for details, names in rows.groupby("details", sort=False)["design"]:
        if details != NO_DETAILS:
            sentences.append(_about(names, "has", "have", details))
    for name, draws in rows[rows["draws"] > 0].groupby("design", sort=False)["draws"]:
        ends = dict.fromkeys(f"{end:,.0f}" for end in (draws.min(), draws.max()))
        sentences.append(f"{name} draws {' to '.join(ends)} allocations in an average trial.")
    return " ".join(sentences)


def _about(names: pd.Series, of_one: str, of_several: str, words: str) -> str:
    verb = of_one if names.nunique() == 1 else of_several
    return f"{listing(list(names.unique()))} {verb} {words}."


def key(data: pd.DataFrame) -> str:
    """A line that spells out the rules and scenarios in `data`, and one that explains its marks."""
    is_compared = data["published"].notna().any()
    is_short = trials(data).min() < PAPER_REPLICATIONS
    proved = {BOUNDS[name].is_proved for name in set(data["bound"]) if name in BOUNDS}
    sentences = {
        "No published value is shown.": not is_compared,
        "For each rule, the upper line is ours and the lower line is the paper's. Our value has no "
        "mark if it agrees with the paper's within rounding and Monte Carlo error, which is the "
        "noise of simulation. Otherwise ≈ means that it is within 10%, ▼ that it is over 10% "
        "lower, and ▲ that it is over 10% higher.": is_compared,
        "The paper calls the SDs standard errors.": (
            is_compared and data["statistic"].str.endswith("_sd").any()
        ),
        "A run this short has large errors, so it agrees easily. Its marks allow at least the "
        "error that our stored run implies.": is_compared and is_short,
        "† marks a published SD that is smaller than the paper's model allows even at perfect "
        "balance, by more than rounding and Monte Carlo error.": True in proved,
        "‡ marks a published distance that is above what its loss allows, or a power above that of "
        "perfect balance. The authors may have computed it in another way than we do.": False
        in proved,
        "§ marks a value that could not be estimated in every trial, and rests on the others. "
        "n/e means that too few trials were left.": (
            (data["replications"] < trials(data)).any() or data["value"].isna().any()
        ),
    }
    marks = " ".join(sentence for sentence, applies in sentences.items() if applies)
    return f"{spelt_out(data)}\n{marks}".strip()
