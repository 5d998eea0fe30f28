"""A table in the paper's layout, two lines to a rule, as text, HTML, Markdown and LaTeX."""

import html
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sade.paper.showing import captions
from sade.paper.showing.display import enough_digits, scrolling
from sade.paper.showing.markdown import markdown_table, markdown_text
from sade.paper.verdicts import BOUNDS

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
    measures = captions.headings(data)
    entries = []
    for row in data.assign(trials=captions.trials(data)).itertuples():
        group, heading = row.scenario, f"n = {row.n}"
        if "ℓ" not in measures:  # the paper's tables of power are the other way round
            group, heading = heading, group
        numbers = {"ours": _ours(row)}
        if pd.notna(row.published):
            numbers["paper"] = _theirs(row)
        is_sd = row.statistic.endswith("_sd")
        for line, number in numbers.items():
            text = f"({write(number)})" if is_sd else write(number)
            entries.append((group, row.design, line, heading, captions.heading(row), is_sd, text))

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
