"""The stored run as three pages of docs/, and a user's run as report.html, from templates/."""

import base64
import html
import json
import os
from pathlib import Path
from typing import Any

import jinja2
import mistune
import pandas as pd

from sade import __version__
from sade.paper import causes, claims, covariate_sets, saving
from sade.paper.agreement import FALSE_ALARM, agreement
from sade.paper.claims import judging
from sade.paper.claims.own_run import OwnRun
from sade.paper.claims.status import listing
from sade.paper.locations import FIGURES, STORED, results_folder
from sade.paper.showing.markdown import markdown_table, markdown_text
from sade.paper.showing.tables import Table
from sade.paper.showing.typesetting import STATISTIC_NAMES, as_markdown, key
from sade.paper.stored import stored_run
from sade.paper.verdicts import RULE, bound_summary, counts_by_family

_TEMPLATES = Path(__file__).parent / "templates"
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


def pages() -> dict[str, str]:
    """The text of each generated page, by the name of its file in docs/."""
    stored, results = stored_run(), claims.stored_results()
    explained = causes.explain(stored)
    context = {
        "stored": stored,
        "key": key(stored),
        "results": results,
        "sets": results.covariate_sets,
        "judged": claims.judge(claims.CLAIMS, results).data,
        "observed": claims.judge(claims.OBSERVATIONS, results).data,
        "gain": claims.case_study.gain,
        "mean_powers": claims.observations.mean_powers,
        "explained": explained,
        "groups": causes.by_group(explained),
        "unexplained": causes.by_cause(explained[explained["cause"] == causes.UNEXPLAINED]),
        "bounds": bound_summary(),
        "too_small": stored[stored["bound"].str.startswith("SD")],
    }
    return {name: _filled(name, **context) for name in ("results.md", "tables.md", "claims.md")}


def write_report(out: Path) -> Path:
    """Write `report.html` on whatever results the folder `out` holds, and return its path.

    The report judges that run against the paper and against our stored run. It names any file that
    it cannot read, and leaves it out.
    """
    own, stored, results = OwnRun(out), stored_run(), claims.stored_results()
    others = {
        "the experiments of the verification notebook": own.experiments,
        "the case study's sets of covariates": own.sets,
    }
    ours = {claim.name for claim in claims.CLAIMS + claims.OBSERVATIONS}
    recorded = [row for rows in own.recorded_claims.values() for row in rows.to_dict("records")]
    text = _filled(
        "report.md",
        out=out,
        own=own,
        values=pd.concat(own.tables.values() or [stored[:0]], ignore_index=True),
        agreement=agreement(own.values, stored),
        judged=claims.judge(claims.CLAIMS, results, here=own).data,
        observed=claims.judge(claims.OBSERVATIONS, results, here=own).data,
        lacking=[
            *map(_table_name, own.incomplete_tables()),
            *(name for name, rows in others.items() if rows.empty),
        ],
        other_claims=pd.DataFrame(row for row in recorded if row.get("name") not in ours),
        records=pd.DataFrame(own.records.values()),
    )
    body = mistune.create_markdown(escape=False, plugins=["table"])(text)
    shell = (_TEMPLATES / "report.html").read_text(encoding="utf-8")
    saving.write_whole(out / "report.html", shell.replace("<!-- body -->", str(body)))
    return out / "report.html"


def update_report() -> None:
    """Rewrite the results folder's report, if it has one. `sade reproduce` does that itself."""
    if (results_folder() / "report.html").exists() and not os.environ.get("SADE_DEFER_REPORT"):
        write_report(results_folder())


def _table_name(source: str) -> str:
    return _TITLES[source].partition(".")[0]


def _picture(path: Path, caption: str) -> str:
    if not path.is_file():
        return ""
    content, text = base64.b64encode(path.read_bytes()).decode(), html.escape(caption)
    image = f'<img src="data:image/png;base64,{content}" alt="{text}">'
    return f"<figure>{image}<figcaption>{text}</figcaption></figure>"


def _filled(template: str, **context: Any) -> str:
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_TEMPLATES),
        trim_blocks=True,
        keep_trailing_newline=True,
        undefined=jinja2.StrictUndefined,
    )
    templates.filters.update(
        counts=counts_by_family,
        listing=listing,
        number="{:,}".format,
        statistic=STATISTIC_NAMES.get,
        table=_markdown_table,
        table_name=_table_name,
        text=markdown_text,
        typeset=as_markdown,
    )
    return templates.get_template(template).render(
        run=json.loads((STORED / "run.json").read_text(encoding="utf-8")),
        titles=_TITLES,
        version=__version__,
        verdict_rule=RULE,
        false_alarm=FALSE_ALARM,
        stored_figure=FIGURES / "verification.png",
        picture=_picture,
        claims=claims,
        judging=judging,
        covariate_sets=covariate_sets,
        Table=Table,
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
