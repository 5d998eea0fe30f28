"""The results as one page, from one template: report.html for a run, and docs/results.md."""

import base64
import html
import json
import os
import re
from pathlib import Path
from typing import Any

import jinja2
import mistune
import pandas as pd

from sade.paper import claims, covariate_sets, saving
from sade.paper.causes import UNEXPLAINED, by_cause, explain
from sade.paper.locations import FIGURES, STORED
from sade.paper.stored import SOURCES, read_table, stored_run
from sade.paper.tables import Table
from sade.paper.typesetting import markdown_text
from sade.paper.verdicts import RULE, bound_summary, counts_by_family, verdict_counts

_TITLES = {
    "table1": "Table 1. Imbalance with four binary covariates",
    "table2": "Table 2. Imbalance with ten binary covariates",
    "table3": "Table 3. Imbalance with mixed covariates",
    "table4": "Table 4. The fixed design against rerandomization",
    "table5": "Table 5. The case study",
    "table6": "Table 6. Power and estimates with binary covariates",
    "table7": "Table 7. Power and estimates with mixed covariates",
    "section6": "Section 6. Sensitivity to the cooling scheme",
}


def results_page() -> str:
    """The stored run in Markdown, with links that hold from docs/."""

    def picture(path: Path, alt: str) -> str:
        return f'<img src="../figures/{path.name}" width="800" alt="{html.escape(alt)}">'

    return _markdown(
        STORED, FIGURES, STORED, picture=picture, typeset=Table._markdown, is_run=False
    )


def write_report(out: Path) -> Path:
    """Report on what `out` holds. Claims come from the stored run unless `out` has its own."""

    def picture(path: Path, alt: str) -> str:
        if not path.exists():
            return ""
        content = base64.b64encode(path.read_bytes()).decode()
        return f'<div><img src="data:image/png;base64,{content}" alt="{html.escape(alt)}"></div>'

    runs = [
        json.loads(path.read_text(encoding="utf-8")) for path in sorted(out.glob("runs/*.json"))
    ]
    text = _markdown(
        out / "tables",
        out / "figures",
        out / "findings",
        picture=picture,
        typeset=Table._repr_html_,
        is_run=True,
        runs=pd.DataFrame(runs),
    )
    body = mistune.create_markdown(escape=False, plugins=["table"])(text)
    body = re.sub(r"<h([23])>(.*?)</h", _with_anchor, str(body))
    shell = (Path(__file__).parent / "report.html").read_text(encoding="utf-8")
    saving.write_whole(out / "report.html", shell.replace("<!-- body -->", body))
    return out / "report.html"


def _keep_up_to_date(out: Path) -> None:
    """A notebook that is run by hand rewrites an existing report. `sade reproduce` does its own."""
    if (out / "report.html").exists() and not os.environ.get("SADE_DEFER_REPORT"):
        write_report(out)


saving.listeners.append(_keep_up_to_date)


def _with_anchor(heading: re.Match[str]) -> str:
    """The same anchors that GitHub gives the Markdown page."""
    anchor = re.sub(r"[^\w -]", "", html.unescape(heading[2]).lower()).replace(" ", "-")
    return f'<h{heading[1]} id="{anchor}">{heading[2]}</h'


def _markdown(tables: Path, figures: Path, findings: Path, **more: Any) -> str:
    def finding(name: str) -> pd.DataFrame:
        path = findings / f"{name}.csv"
        return pd.read_csv(path if path.exists() else STORED / path.name)

    stored, sets = stored_run(), finding("covariate_sets")
    shown = [Table(s, read_table(path)) for s in SOURCES if (path := tables / f"{s}.csv").exists()]
    own = pd.concat([table.data for table in shown]) if shown else stored[:0]
    explained = explain(stored)
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("sade.paper", "."), trim_blocks=True, keep_trailing_newline=True
    )
    templates.filters.update(text=markdown_text, table=_markdown_table)
    return templates.get_template("report.md").render(
        stored=json.loads((STORED / "run.json").read_text(encoding="utf-8")),
        verdict_rule=RULE,
        claim_rule=claims.RULE,
        statuses=claims.STATUSES,
        counts=counts_by_family(stored),
        own_counts=verdict_counts(own) if (own["verdict"] != "").any() else None,
        bounds=bound_summary(),
        claims=finding("claims"),
        observations=finding("observations"),
        cause_counts=explained["cause"].value_counts().rename_axis(None).to_frame("values"),
        unexplained=by_cause(explained[explained["cause"] == UNEXPLAINED]).drop(columns="cause"),
        sets=sets,
        set_ranges=covariate_sets.ranges(sets),
        set_rankings=covariate_sets.rankings(sets),
        tables=[(_TITLES[table.source], table, figures / f"{table.source}.png") for table in shown],
        agreement=FIGURES / "verification.png",
        figures=[
            p for p in sorted(figures.glob("*.png")) if p.stem not in (*SOURCES, "verification")
        ],
        **more,
    )


def _markdown_table(frame: pd.DataFrame, index: bool = True) -> str:
    def text(value: Any) -> str:
        if isinstance(value, float):
            return "" if pd.isna(value) else f"{value:.0f}" if value % 1 == 0 else f"{value:.2f}"
        return markdown_text("" if value is None or value == {} else value)

    rows = [[*([label] if index else []), *row] for label, *row in frame.itertuples()]
    header = [*([""] if index else []), *frame.columns]
    lines = [
        list(map(text, header)),
        ["---"] * len(header),
        *(list(map(text, row)) for row in rows),
    ]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)
