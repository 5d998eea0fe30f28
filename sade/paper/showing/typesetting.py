"""A table in the paper's layout, two lines to a rule, as text, HTML, Markdown and LaTeX."""

import html
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sade.paper.showing.display import scrolling
from sade.paper.showing.markdown import markdown_table, markdown_text
from sade.paper.showing.names import spelt_out
from sade.paper.stored import stored_run
from sade.paper.verdicts import BOUNDS, PAPER_REPLICATIONS, ROW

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
_MEASURES = {"loss": "ℓ", "mahalanobis": "M", "power": "power", "estimate": "estimate"}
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


def key(data: pd.DataFrame) -> str:
    """A line that spells out the rules and scenarios in `data`, and one that explains its marks."""
    trials = data.get("trials", data["replications"])
    is_compared = data["published"].notna().any()
    proved = {BOUNDS[name].is_proved for name in set(data["bound"]) if name in BOUNDS}
    sentences = {
        "The paper has none of these values.": not is_compared,
        "For each rule, the upper line is ours and the lower line is the paper's. Our value has no "
        "mark if it agrees with the paper's within rounding and Monte Carlo error, which is the "
        "noise of simulation. Otherwise ≈ means that it is within 10%, ▼ that it is over 10% "
        "lower, and ▲ that it is over 10% higher.": is_compared,
        "The paper calls the SDs standard errors.": (
            is_compared and data["statistic"].str.endswith("_sd").any()
        ),
        "A run this short has large errors, so it agrees easily.": (
            is_compared and trials.max() < PAPER_REPLICATIONS
        ),
        "† marks a published SD that is smaller than the paper's model allows even at perfect "
        "balance, by more than rounding and Monte Carlo error.": True in proved,
        "‡ marks a published value that would be too large to occur if the authors computed it as "
        "we do: a distance above what its loss allows, or a power above that of perfect balance. "
        "They may have used another method.": False in proved,
        "§ marks a value that could not be estimated in every trial, and rests on the others. "
        "n/e means that too few trials were left.": (
            (data["replications"] < trials).any() or data["value"].isna().any()
        ),
    }
    marks = " ".join(sentence for sentence, applies in sentences.items() if applies)
    return f"{spelt_out(data)}\n{marks}".strip()


def _ours(row: Any, trials: int, stored: pd.Series) -> Number:
    if not np.isfinite(row.value):
        return Number("n/e", tooltip=f"estimable in {row.replications} of {trials} trials")
    text = f"{row.value:z.{3 if abs(row.value) < 1 else 2}f}{_SIGNS.get(row.verdict, '')}"
    notes = [f"Monte Carlo error {row.mcse:.4f}"] if np.isfinite(row.mcse) else []
    if row.replications < trials:
        text += "§"
        notes.append(f"estimable in {row.replications} of {trials} trials")
    at = tuple(getattr(row, name) for name in ROW)
    if pd.notna(row.published) and at in stored.index:
        notes.append(f"stored run {stored[at]:.3f}")
    return Number(text, row.verdict if row.verdict in _SIGNS else "", "; ".join(notes))


def _theirs(row: Any) -> Number:
    sign = ("†" if BOUNDS[row.bound].is_proved else "‡") if row.bound in BOUNDS else ""
    return Number(f"{row.published:.2f}{sign}" if pd.notna(row.published) else "", "", row.bound)


def as_frame(
    data: pd.DataFrame, write: Callable[[Number], str] = lambda number: number.text
) -> pd.DataFrame:
    """A row per group, rule and line, and a column per heading and measure, as in the paper."""
    is_inference = "power" in set(data["statistic"])
    trials = data.get("trials", data["replications"]).max()
    stored = stored_run().set_index(ROW)["value"] if trials < PAPER_REPLICATIONS else pd.Series()
    names = [f"n = {n}" for n in data["n"]], data["scenario"]
    groups, headings = names if is_inference else names[::-1]
    lines: dict[tuple[str, str, str], dict[tuple[str, str], str]] = defaultdict(dict)
    for row, group, heading in zip(data.itertuples(), groups, headings, strict=True):
        measure, _, summary = row.statistic.partition("_")
        for name, number in (("ours", _ours(row, trials, stored)), ("paper", _theirs(row))):
            if number.text:
                line, column = lines[group, row.design, name], (heading, _MEASURES[measure])
                before, text = line.get(column, ""), write(number)
                line[column] = f"{before} ({text})" if summary == "sd" else text + before
    measures = ["power", "estimate"] if is_inference else ["ℓ", "M"]
    header = pd.MultiIndex.from_product([list(dict.fromkeys(headings)), measures])
    rows = sorted(lines, key=lambda line: list(groups).index(line[0]))
    cells = [[lines[row].get(column, "") for column in header] for row in rows]
    return pd.DataFrame(cells, pd.MultiIndex.from_tuples(rows), header)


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
    top = "".join(cell("th", html.escape(name), ' colspan="2"') for name in frame.columns.unique(0))
    second = "".join(cell("th", measure) for _, measure in frame.columns)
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
    headings = [
        rf"\multicolumn{{2}}{{l}}{{{h.translate(_LATEX)}}}" for h in frame.columns.unique(0)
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
