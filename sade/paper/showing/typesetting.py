"""A table in the paper's layout, two lines to a rule, as text, HTML, Markdown and LaTeX."""

import html
from collections.abc import Callable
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
_IMBALANCE = {"ℓ": ["loss_mean", "loss_sd"], "M": ["mahalanobis_mean", "mahalanobis_sd"]}
_INFERENCE = {"power": ["power"], "estimate": ["estimate_mean", "estimate_sd"]}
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


@dataclass(frozen=True)
class Row:
    """`group` is empty but in its first row. Each line has a mean, and maybe an SD, per column."""

    group: str
    rule: str
    ours: list[list[Number]]
    theirs: list[list[Number]]


@dataclass(frozen=True)
class Layout:
    headings: list[str]
    measures: list[str]  # under each heading
    rows: list[Row]

    @classmethod
    def of(cls, data: pd.DataFrame) -> "Layout":
        is_inference = "power" in set(data["statistic"])
        measures = _INFERENCE if is_inference else _IMBALANCE
        data = data.assign(size="n = " + data["n"].astype(str))
        down, across = ("size", "scenario") if is_inference else ("scenario", "size")
        trials = data.get("trials", data["replications"]).max()
        stored = (
            stored_run().set_index(ROW)["value"] if trials < PAPER_REPLICATIONS else pd.Series()
        )
        found = {
            (getattr(row, down), row.design, getattr(row, across), row.statistic): row
            for row in data.itertuples()
        }
        headings, rows = list(data[across].unique()), []
        for group, part in data.groupby(down, sort=False):
            for k, rule in enumerate(part["design"].unique()):
                columns = [
                    [found[at] for name in names if (at := (group, rule, heading, name)) in found]
                    for heading in headings
                    for names in measures.values()
                ]
                ours = [[_ours(row, trials, stored) for row in column] for column in columns]
                theirs = [
                    [_theirs(row) for row in column if pd.notna(row.published)]
                    for column in columns
                ]
                rows.append(Row("" if k else str(group), rule, ours, theirs))
        return cls(headings, list(measures), rows)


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
    sign = ""
    if row.bound in BOUNDS:
        sign = "†" if BOUNDS[row.bound].is_proved else "‡"
    return Number(f"{row.published:.2f}{sign}", tooltip=row.bound)


def _line(
    numbers: list[Number], write: Callable[[Number], str] = lambda number: number.text
) -> str:
    texts = list(map(write, numbers))
    return " ".join([*texts[:1], *(f"({sd})" for sd in texts[1:])])


def as_frame(layout: Layout) -> pd.DataFrame:
    index, lines, group = [], [], ""
    for row in layout.rows:
        group = row.group or group
        for name, columns in (("ours", row.ours), ("paper", row.theirs)):
            if any(columns):
                index.append((group, row.rule, name))
                lines.append([_line(column) for column in columns])
    header = pd.MultiIndex.from_product([layout.headings, layout.measures])
    return pd.DataFrame(lines, pd.MultiIndex.from_tuples(index), header)


def as_html(layout: Layout, legend: str) -> str:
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

    span = f' colspan="{len(layout.measures)}"'
    top = "".join(cell("th", html.escape(heading), span) for heading in layout.headings)
    second = "".join(cell("th", measure) for measure in layout.measures) * len(layout.headings)
    corner = '<th colspan="2"></th>'
    lines = [
        f'<table style="{_TABLE_STYLE}">',
        f"<thead><tr>{corner}{top}</tr><tr>{corner}{second}</tr></thead><tbody>",
    ]
    for row in layout.rows:
        cells = [cell("th", html.escape(name)) for name in (row.group, row.rule)]
        for ours, theirs in zip(row.ours, row.theirs, strict=True):
            below = f'<br><span style="opacity:.7">{_line(theirs, write)}</span>' if theirs else ""
            cells.append(cell("td", _line(ours, write) + below))
        rule = "#888" if row.group else "rgba(128,128,128,.2)"
        lines.append(
            f'<tr style="border-top:1px solid {rule};background:none">{"".join(cells)}</tr>'
        )
    below = "".join(
        f'<p style="font-size:12px;margin:6px 0">{html.escape(line)}</p>'
        for line in legend.splitlines()
    )
    return scrolling("\n".join([*lines, "</tbody></table>"])) + below


def as_markdown(layout: Layout) -> str:
    def write(number: Number) -> str:
        return f"<b>{number.text}</b>" if number.verdict in ("lower", "higher") else number.text

    names = [f"{markdown_text(h)}<br>{m}" for h in layout.headings for m in layout.measures]
    lines = []
    for row in layout.rows:
        cells = [
            f"{_line(ours, write)}<br>{_line(theirs)}".replace(" ", "\N{NO-BREAK SPACE}")
            for ours, theirs in zip(row.ours, row.theirs, strict=True)
        ]
        lines.append([markdown_text(row.group), markdown_text(row.rule), *cells])
    return markdown_table(["", "", *names], lines)


def as_latex(layout: Layout, legend: str) -> str:
    def write(number: Number) -> str:
        text = number.text.translate(_LATEX)
        return rf"\textcolor{{{_INKS[number.verdict]}}}{{{text}}}" if number.verdict else text

    def line(*cells: str) -> str:
        return " & ".join(cells) + r" \\"

    count = len(layout.measures)
    headings = [rf"\multicolumn{{{count}}}{{l}}{{{h.translate(_LATEX)}}}" for h in layout.headings]
    measures = [measure.translate(_LATEX) for measure in layout.measures] * len(headings)
    lines = [
        "% Needs the packages booktabs and longtable, and a wide page. With xcolor it is in "
        "colour.",
        r"{\scriptsize\setlength{\tabcolsep}{3pt}\providecommand{\textcolor}[2]{#2}",
        rf"\begin{{longtable}}{{{'l' * (2 + len(measures))}}}",
        r"\toprule",
        line("", "", *headings),
        line("", "", *measures),
    ]
    for row in layout.rows:
        if row.group:
            lines.append(r"\midrule")
        names = (name.translate(_LATEX) for name in (row.group, row.rule))
        lines.append(line(*names, *(_line(column, write) for column in row.ours)) + "*")
        if any(row.theirs):
            lines.append(
                line("", "", *(rf"\textit{{{_line(c, write)}}}" for c in row.theirs)) + "[1pt]"
            )
    below = rf"\noindent {legend.translate(_LATEX)}\par}}"
    return "\n".join([*lines, r"\bottomrule", r"\end{longtable}", below, ""])
