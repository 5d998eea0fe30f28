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

from sade import __version__
from sade.paper import causes, claims, covariate_sets, saving
from sade.paper.claims import case_study, inference, observations, own_run
from sade.paper.claims.judging import with_status_here
from sade.paper.locations import FIGURES, STORED, results_folder
from sade.paper.showing.markdown import markdown_table, markdown_text
from sade.paper.showing.tables import Table
from sade.paper.showing.typesetting import STATISTIC_NAMES
from sade.paper.stored import SOURCES, read_covariate_sets, read_table, stored_run
from sade.paper.verdicts import RULE, bound_summary, counts_by_family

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
        **_of_stored_run(),
        tables=_tables(STORED, FIGURES),
        sets=read_covariate_sets(STORED),
        picture=picture,
        typeset=Table._markdown,
        is_run=False,
    )


def write_report(out: Path) -> Path:
    """Write `report.html` on whatever results the folder `out` holds, and return its path.

    The report opens with that run, and judges it against the paper and against our stored run.
    """

    def picture(path: Path, alt: str) -> str:
        if not path.exists():
            return ""
        content = base64.b64encode(path.read_bytes()).decode()
        return f'<div><img src="data:image/png;base64,{content}" alt="{html.escape(alt)}"></div>'

    context = _of_stored_run()
    context |= _of_own_run(out, context["claims"], context["observations"])
    text = _markdown(**context, picture=picture, typeset=Table._repr_html_, is_run=True)
    body = mistune.create_markdown(escape=False, plugins=["table"])(text)
    body = re.sub(r"<h([23])>(.*?)</h", _with_anchor, str(body))
    shell = (Path(__file__).parent / "report.html").read_text(encoding="utf-8")
    saving.write_whole(out / "report.html", shell.replace("<!-- body -->", body))
    return out / "report.html"


def update_report() -> None:
    """Rewrite the results folder's report, if it has one. `sade reproduce` does that itself."""
    if (results_folder() / "report.html").exists() and not os.environ.get("SADE_DEFER_REPORT"):
        write_report(results_folder())


def _with_anchor(heading: re.Match[str]) -> str:
    """The same anchors that GitHub gives the Markdown page."""
    anchor = re.sub(r"[^\w -]", "", html.unescape(heading[2]).lower()).replace(" ", "-")
    return f'<h{heading[1]} id="{anchor}">{heading[2]}</h'


def _tables(folder: Path, figures: Path) -> list[tuple[str, Table, Path]]:
    """The title, values and figure of each of the paper's tables that the folder has."""
    return [
        (_TITLES[source], Table(source, read_table(path)), figures / f"{source}.png")
        for source in SOURCES
        if (path := folder / f"{source}.csv").exists()
    ]


def _of_stored_run() -> dict[str, Any]:
    stored = stored_run()
    run = json.loads((STORED / "run.json").read_text(encoding="utf-8"))
    results = claims.Results(run["replications"], run["seed"], stored)
    explained = causes.explain(stored)
    annealed, rerandomized = case_study.paired(results.covariate_sets, "SADe(m)", "RR(m)")
    return {
        "stored": run,
        "counts": counts_by_family(stored),
        "claims": pd.read_csv(STORED / "claims.csv"),
        "observations": pd.read_csv(STORED / "observations.csv"),
        "counted_first": inference.counted_leads(results, "power")[0],
        "counted_settings": len(inference.TESTED),
        "power_gains": observations.power_gains(results),
        "case_study_gains": 1 - annealed.value / rerandomized.value,
        "groups": causes.by_group(explained),
        "cause_counts": explained["cause"].value_counts(),
        "unexplained": causes.by_cause(explained[explained["cause"] == causes.UNEXPLAINED]),
        "bounds": bound_summary(),
        "agreement_figure": FIGURES / "verification.png",
    }


def _of_own_run(out: Path, judged: pd.DataFrame, observed: pd.DataFrame) -> dict[str, Any]:
    tables = _tables(out / "tables", out / "figures")
    stored = stored_run()
    values = pd.concat([table.data for _, table, _ in tables] or [stored[:0]], ignore_index=True)
    with_verdict = values[values["verdict"] != ""]
    own = own_run.OwnResults(out)
    versions = values.reindex(columns=["software"])["software"].astype(str)
    records = [path.read_text(encoding="utf-8") for path in sorted(out.glob("runs/*.json"))]
    figures = sorted(out.glob("figures/*.png"))
    return {
        "tables": tables,
        "own_counts": counts_by_family(with_verdict) if len(with_verdict) else None,
        "fewest_replications": values.get("trials", values["replications"]).min(),
        "agreement": own_run.agreement(own_run.comparable_values(out), stored),
        "is_of_another_version": not all(
            str(made_with).startswith(f"sade {__version__},") for made_with in versions
        ),
        "claims": with_status_here(judged, claims.CLAIMS, own),
        "observations": with_status_here(observed, claims.OBSERVATIONS, own),
        "other_claims": _other_claims(out, known=set(judged["claim"]) | set(observed["claim"])),
        "has_own_sets": len(own.covariate_sets) > 0,
        "sets": own.covariate_sets if len(own.covariate_sets) else read_covariate_sets(STORED),
        "runs": pd.DataFrame(map(json.loads, records)),
        "figures": [path for path in figures if path.stem not in (*SOURCES, "verification")],
    }


def _other_claims(out: Path, known: set[str]) -> list[dict[Any, Any]]:
    """What an earlier version, or a user's own notebook, has recorded in the folder."""
    paths = [out / "findings" / name for name in ("claims.csv", "observations.csv")]
    tables = [pd.read_csv(path, keep_default_na=False) for path in paths if path.exists()]
    rows = [row for table in tables for row in table.to_dict("records")]
    return [row for row in rows if "name" not in row or row["claim"] not in known]


def _markdown(**context: Any) -> str:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("sade.paper.showing", "."),
        trim_blocks=True,
        keep_trailing_newline=True,
        undefined=jinja2.StrictUndefined,
    )
    templates.filters.update(
        text=markdown_text,
        table=_markdown_table,
        number="{:,}".format,
        table_name=own_run.table_name,
        statistic=STATISTIC_NAMES.get,
    )
    return templates.get_template("report.md").render(
        verdict_rule=RULE,
        claim_rule=claims.RULE,
        statuses=claims.STATUSES,
        false_alarm=own_run.FALSE_ALARM,
        covariate_sets=covariate_sets,
        **context,
    )


def _markdown_table(frame: pd.DataFrame, index: bool = True) -> str:
    def text(value: Any) -> str:
        if isinstance(value, float):
            return "" if pd.isna(value) else f"{value:.0f}" if value % 1 == 0 else f"{value:.2f}"
        return markdown_text("" if value is None or value == {} else value)

    rows = [[*([label] if index else []), *row] for label, *row in frame.itertuples()]
    header = [*([""] if index else []), *frame.columns]
    return markdown_table(list(map(text, header)), (map(text, row) for row in rows))
