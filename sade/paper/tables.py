"""Results in the paper's layout, as HTML, plain text, CSV and LaTeX."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from sade.model import checks
from sade.model.cells import as_text
from sade.paper import case_study
from sade.paper.locations import output
from sade.paper.stored import SOURCES, stored_run
from sade.paper.verdicts import PAPER_REPLICATIONS, ROW, published, with_verdicts
from sade.simulation import KEYS

_MARKS = {"agrees": " =", "close": " ≈", "lower": " ▼", "higher": " ▲", "": ""}
_IMBALANCE = {"ℓ": ["loss_mean", "loss_sd"], "M": ["mahalanobis_mean", "mahalanobis_sd"]}
_INFERENCE = {"power": ["power"], "estimate": ["estimate_mean", "estimate_sd"]}
_LATEX = str.maketrans(
    {character: f"\\{character}" for character in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": "$<$", ">": "$>$", "|": "$|$", "[": "{[}", "*": "{*}", "ℓ": r"$\ell$", "±": r"$\pm$"}
    | {"≈": r"$\approx$", "▼": r"$\downarrow$", "▲": r"$\uparrow$", "†": r"$\dagger$"}
)


@dataclass(frozen=True, repr=False)
class _Shown:
    frame: pd.DataFrame
    digits: int

    def __repr__(self) -> str:
        return self.frame.to_string(float_format=self._number, na_rep="")

    def _repr_html_(self) -> str:
        with pd.option_context("display.max_colwidth", None):
            return self.frame.to_html(float_format=self._number, na_rep="", border=0)

    def _number(self, value: float) -> str:
        return f"{value:z.{self.digits}f}"


def show(frame: pd.DataFrame, digits: int = 3) -> Any:
    """Display a whole table, the same on every run and machine, so that nbval checks all of it."""
    return _Shown(frame, digits)


def pivot(results: pd.DataFrame, rows: Any, columns: Any, digits: int = 3) -> Any:
    """Display tidy results as `value ± mcse`, in their own order."""
    pairs = zip(results["value"], results["mcse"], strict=True)
    cells = results.assign(cell=[f"{v:z.{digits}f} ± {e:.{digits}f}" for v, e in pairs])
    return show(cells.pivot_table("cell", rows, columns, aggfunc="first", sort=False))


@dataclass(frozen=True, repr=False)
class Table:
    """One of the paper's tables. `data` has the columns of its CSV file."""

    source: str
    data: pd.DataFrame

    @classmethod
    def of(cls, source: str, results: pd.DataFrame, *, comparable: bool = True) -> "Table":
        """From the results of `sade.compare`. Unless `comparable`, no published value is shown."""
        checks.one_of("table", source, SOURCES)
        reference = published().query("source == @source")
        kept = results[results["statistic"].isin(reference["statistic"])]
        data = with_verdicts(kept, reference if comparable else reference[:0]).assign(source=source)
        columns = ["published", "value", "mcse", "replications", "tolerance", "verdict", "bound"]
        data = data[["source", *ROW, *columns]]
        if (data["scenario"] == case_study.SYNTHETIC).any():
            data = data.assign(note=case_study.SYNTHETIC_NOTICE)
        return cls(source, data)

    def save(self) -> "Table":
        """Write the CSV and LaTeX files to the results folder."""
        safe = self.data.assign(**{k: self.data[k].map(as_text) for k in ("scenario", "design")})
        safe.to_csv(output("tables", f"{self.source}.csv"), index=False, float_format="%.8g")
        output("tables", f"{self.source}.tex").write_text(self._latex(), encoding="utf-8")
        return self

    def layout(self) -> pd.DataFrame:
        """The paper's rows and columns, with a line each for this run, its error and the others."""
        is_inference = "power" in set(self.data["statistic"])
        down, across = ("n", "scenario") if is_inference else ("scenario", "n")
        stored = stored_run()
        stored = {} if stored.empty else {_row(r): r for r in stored.itertuples()}
        lines: dict[tuple[Any, ...], dict[tuple[str, str], str]] = {}
        for (outer, design, inner), cell in self.data.groupby([down, "design", across], sort=False):
            for heading, statistics in (_INFERENCE if is_inference else _IMBALANCE).items():
                rows = [r for r in cell.itertuples() if r.statistic in statistics]
                known = [r for r in rows if pd.notna(r.published)]
                parts = {
                    "this run": [_judged(r) for r in rows],
                    "MC error": [f"±{r.mcse:.3f}" for r in rows],
                    "stored run": [_judged(stored[_row(r)]) for r in known if _row(r) in stored],
                    "published": [f"{r.published:.2f}{' †' * bool(r.bound)}" for r in known],
                }
                column = (inner if is_inference else f"n = {inner}", heading)
                for line, texts in parts.items():
                    if texts:
                        text = " ".join([texts[0], *(f"({sd})" for sd in texts[1:])])
                        lines.setdefault((outer, design, line), {})[column] = text
        order = list(self.data[down].unique())
        ordered = sorted(lines, key=lambda line: order.index(line[0]))
        frame = pd.DataFrame([lines[line] for line in ordered], pd.MultiIndex.from_tuples(ordered))
        frame.columns = pd.MultiIndex.from_tuples(frame.columns)
        return frame.fillna("").rename_axis([down, "rule", None])

    def legend(self) -> str:
        replications = self.data["replications"].max()
        legend = f"Mean (standard deviation). This run has {replications:,} replications."
        if (self.data["scenario"] == case_study.SYNTHETIC).any():
            return f"{case_study.SYNTHETIC_NOTICE} {legend}"
        if self.data["published"].isna().all():
            return f"{legend} The paper has none of these cells."
        if replications < PAPER_REPLICATIONS:
            legend += (
                " So short a run has a wide tolerance and agrees easily: trust the stored run."
            )
        return (
            f"{legend} The stored run and the paper have {PAPER_REPLICATIONS:,}. Verdicts against "
            "the published value: = agrees (within rounding and three Monte Carlo errors), ≈ close "
            "(within 10%), ▼ lower, ▲ higher. † breaks a mathematical bound."
        )

    def __repr__(self) -> str:
        return f"{self.legend()}\n\n{self.layout().to_string()}"

    def _repr_html_(self) -> str:
        table = (
            self.layout().to_html(border=0).replace("<table", '<table style="white-space:nowrap"')
        )
        return f'<p>{self.legend()}</p>\n<div style="overflow-x:auto">{table}</div>'

    def _latex(self) -> str:
        def escape(cell: Any) -> str:
            return str(cell).translate(_LATEX)

        styler = (
            self.layout().style.format(escape).format_index(escape).format_index(escape, axis=1)
        )
        body = styler.to_latex(
            environment="longtable", hrules=True, multicol_align="c", multirow_align="naive"
        )
        return (
            "% Needs the packages booktabs and longtable, and a landscape page.\n"
            f"{{\\scriptsize\\setlength{{\\tabcolsep}}{{3pt}}\n"
            f"\\noindent {escape(self.legend())}\n{body}}}\n"
        )


def _row(row: Any) -> tuple[Any, ...]:
    return tuple(getattr(row, name) for name in (*KEYS, "statistic"))


def _judged(row: Any) -> str:
    return f"{row.value:z.3f}{_MARKS[row.verdict]}"
