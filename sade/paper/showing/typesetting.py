"""A table in the paper's layout, two lines to a rule, as text, HTML, Markdown and LaTeX."""

import html
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sade.paper.showing.display import enough_digits, scrolling
from sade.paper.showing.markdown import markdown_table, markdown_text
from sade.paper.showing.names import listing, spelt_out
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
_SIGNS = {"close": "≈", "lower": "▼", "higher": "▲"}
_SHADES = {
    "close": "rgba(240,200,60,.25)",
    "lower": "rgba(0,114,178,.25)",
    "higher": "rgba(213,94,0,.3)",
}
_CELL_STYLE = "padding:1px 7px;text-align:left;line-height:1.2;white-space:nowrap"
_TABLE_STYLE = (
    "font-size:12px;border-collapse:collapse;table-layout:auto;margin:0;"
    "display:table;overflow:visible;color:inherit;background:none"
)
_INKS = {"close": "black", "lower": "blue", "higher": "red"}
# Each column's heading, with what it holds. The columns of a user's measures come after these.
_MEASURES = {
    "ℓ": "the mean loss ℓ",
    "M": "the mean Mahalanobis distance M",
    "power": "the power of the test",
    "type I error": "the type I error of the test",
    "estimate": "the mean estimate of the treatment difference",
}
_SYMBOLS = {"loss": "ℓ", "mahalanobis": "M"}
_LATEX = str.maketrans(
    {character: f"\\{character}" for character in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": "$<$", ">": "$>$", "|": "$|$", "[": "{[}", "*": "{*}", "ℓ": r"$\ell$", "§": r"\S{}"}
    | {"≈": r"$\approx$", "▼": r"$\downarrow$", "▲": r"$\uparrow$"}
    | {"†": r"$\dagger$", "‡": r"$\ddagger$"}
)


@dataclass(frozen=True)
class Number:
    text: str
    verdict: str = ""
    tooltip: str = ""


def trials(data: pd.DataFrame) -> pd.Series:
    """For each row, the replications that were asked for. The first release did not record them."""
    if "trials" in data:
        return data["trials"]
    return pd.Series(data["replications"].max(), data.index)


def _measure(row: Any) -> str:
    """The heading of a row's column. A mean and its SD share one."""
    if row.statistic == "power":
        uses_effect = getattr(row, "outcome", "paper") == "paper"
        return "type I error" if uses_effect and getattr(row, "effect", None) == 0 else "power"
    name = row.statistic.rpartition("_")[0] or row.statistic
    if name in _MEASURES and name != "estimate":  # a user's measure must not share our column
        return f"own {name}"
    return _SYMBOLS.get(name, name)


def _measures(data: pd.DataFrame) -> list[str]:
    present = dict.fromkeys(map(_measure, data.itertuples()))
    ours = [name for name in _MEASURES if name in present]
    return ours + [name for name in present if name not in ours]


def contents(data: pd.DataFrame) -> str:
    """What the columns hold, as a part of a sentence."""
    words = listing([_MEASURES.get(name, f"the mean of {name}") for name in _measures(data)])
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


def _ours(row: Any) -> Number:
    estimable = f"estimable in {row.replications} of {row.trials} trials"
    if not np.isfinite(row.value):
        return Number("n/e", tooltip=estimable)
    text = enough_digits(row.value, 3 if abs(row.value) < 1 else 2) + _SIGNS.get(row.verdict, "")
    notes = []
    if np.isfinite(row.mcse):
        notes.append(f"Monte Carlo error {enough_digits(row.mcse, 4)}")
    if row.replications < row.trials:
        text += "§"
        notes.append(estimable)
    if pd.notna(row.published) and hasattr(row, "stored"):
        notes.append(f"stored run {enough_digits(row.stored, 3)}")
    return Number(text, row.verdict if row.verdict in _SIGNS else "", "; ".join(notes))


def _theirs(row: Any) -> Number:
    sign = ""
    if row.bound in BOUNDS:
        sign = "†" if BOUNDS[row.bound].is_proved else "‡"
    return Number(f"{row.published:.2f}{sign}", tooltip=row.bound)


def as_frame(
    data: pd.DataFrame, write: Callable[[Number], str] = lambda number: number.text
) -> pd.DataFrame:
    """A row per group, rule and line, and a column per heading and measure, as in the paper."""
    measures = _measures(data)
    entries = []
    for row in data.assign(trials=trials(data)).itertuples():
        group, heading = row.scenario, f"n = {row.n}"
        if "ℓ" not in measures:  # the paper's tables of power are the other way round
            group, heading = heading, group
        numbers = {"ours": _ours(row)}
        if pd.notna(row.published):
            numbers["paper"] = _theirs(row)
        is_sd = row.statistic.endswith("_sd")
        for line, number in numbers.items():
            text = f"({write(number)})" if is_sd else write(number)
            entries.append((group, row.design, line, heading, _measure(row), is_sd, text))

    down, across = ["group", "rule", "line"], ["heading", "measure"]
    texts = pd.DataFrame(entries, columns=[*down, *across, "is_sd", "text"])
    means_first = texts.sort_values("is_sd", kind="stable")
    cells = means_first.groupby(down + across)["text"].agg(" ".join).unstack(across)
    # Groups, rules and headings keep the order in which they first came.
    rows = pd.concat(part[down] for _, part in texts.groupby("group", sort=False))
    index = pd.MultiIndex.from_frame(rows.drop_duplicates(), names=[None] * 3)
    header = pd.MultiIndex.from_product([texts["heading"].unique(), measures])
    return cells.reindex(index=index, columns=header).fillna("")


def _rules(frame: pd.DataFrame) -> Iterator[tuple[str, str, list[str], list[str]]]:
    """Each rule's group, name, and our line and the paper's. Only a group's first rule names it."""
    for group, part in frame.groupby(level=0, sort=False):
        for k, (rule, lines) in enumerate(part.groupby(level=1, sort=False)):
            theirs = list(lines.iloc[1]) if len(lines) > 1 else [""] * frame.shape[1]
            yield "" if k else str(group), str(rule), list(lines.iloc[0]), theirs


def as_html(data: pd.DataFrame, legend: str) -> str:
    """Styles are inline, since JupyterLab drops a style sheet from a notebook it has not run."""

    def write(number: Number) -> str:
        title = f' title="{html.escape(number.tooltip)}"' if number.tooltip else ""
        shade = (
            f' style="background:{_SHADES[number.verdict]};font-weight:bold"'
            if number.verdict
            else ""
        )
        return f"<span{title}{shade}>{number.text}</span>" if title or shade else number.text

    def cell(tag: str, content: str, more: str = "") -> str:
        return f'<{tag}{more} style="{_CELL_STYLE}">{content}</{tag}>'

    frame = as_frame(data, write)
    span = f' colspan="{len(frame.columns.unique(1))}"'
    top = "".join(cell("th", html.escape(name), span) for name in frame.columns.unique(0))
    second = "".join(cell("th", html.escape(measure)) for _, measure in frame.columns)
    corner = '<th colspan="2"></th>'
    lines = [
        f'<table style="{_TABLE_STYLE}">',
        f"<thead><tr>{corner}{top}</tr><tr>{corner}{second}</tr></thead><tbody>",
    ]
    for group, rule, ours, theirs in _rules(frame):
        cells = [cell("th", html.escape(name)) for name in (group, rule)]
        paper = [text and f'<br><span style="opacity:.7">{text}</span>' for text in theirs]
        cells += [cell("td", upper + lower) for upper, lower in zip(ours, paper, strict=True)]
        style = (
            f"border-top:1px solid {'#888' if group else 'rgba(128,128,128,.2)'};background:none"
        )
        lines.append(f'<tr style="{style}">{"".join(cells)}</tr>')
    below = "".join(
        f'<p style="font-size:12px;margin:6px 0">{html.escape(line)}</p>'
        for line in legend.splitlines()
    )
    return scrolling("\n".join([*lines, "</tbody></table>"])) + below


def as_markdown(data: pd.DataFrame) -> str:
    def write(number: Number) -> str:
        return f"<b>{number.text}</b>" if number.verdict in ("lower", "higher") else number.text

    frame, lines = as_frame(data, write), []
    names = [f"{markdown_text(heading)}<br>{measure}" for heading, measure in frame.columns]
    for group, rule, ours, theirs in _rules(frame):
        pairs = map("<br>".join, zip(ours, theirs, strict=True))
        cells = [pair.replace(" ", "\N{NO-BREAK SPACE}") for pair in pairs]
        lines.append([markdown_text(group), markdown_text(rule), *cells])
    return markdown_table(["", "", *names], lines)


def as_latex(data: pd.DataFrame, legend: str) -> str:
    def write(number: Number) -> str:
        text = number.text.translate(_LATEX)
        return rf"\textcolor{{{_INKS[number.verdict]}}}{{{text}}}" if number.verdict else text

    def line(*cells: str) -> str:
        return " & ".join(cells) + r" \\"

    frame = as_frame(data, write)
    span = len(frame.columns.unique(1))
    headings = [
        rf"\multicolumn{{{span}}}{{l}}{{{heading.translate(_LATEX)}}}"
        for heading in frame.columns.unique(0)
    ]
    measures = [measure.translate(_LATEX) for _, measure in frame.columns]
    lines = [
        "% Needs the packages booktabs and longtable, and a wide page. With xcolor it is in "
        "colour.",
        r"{\scriptsize\setlength{\tabcolsep}{3pt}\providecommand{\textcolor}[2]{#2}",
        rf"\begin{{longtable}}{{{'l' * (2 + len(measures))}}}",
        r"\toprule",
        line("", "", *headings),
        line("", "", *measures),
    ]
    for group, rule, ours, theirs in _rules(frame):
        if group:
            lines.append(r"\midrule")
        lines.append(line(group.translate(_LATEX), rule.translate(_LATEX), *ours) + "*")
        if any(theirs):
            lines.append(line("", "", *(rf"\textit{{{text}}}" for text in theirs)) + "[1pt]")
    below = rf"\noindent {legend.translate(_LATEX)}\par}}"
    return "\n".join([*lines, r"\bottomrule", r"\end{longtable}", below, ""])
