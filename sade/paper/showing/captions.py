"""What a table says in words: its columns' headings, its caption and its key."""

from typing import Any

import pandas as pd

from sade.checks import listing
from sade.paper.showing.names import spelt_out
from sade.paper.verdicts import BOUNDS, PAPER_REPLICATIONS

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


def key(data: pd.DataFrame) -> str:
    """A line that spells out the rules and scenarios in `data`, and one that explains its marks."""
    is_compared = data["published"].notna().any()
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
        "A run this short has large errors, so it agrees easily.": (
            is_compared and trials(data).min() < PAPER_REPLICATIONS
        ),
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
