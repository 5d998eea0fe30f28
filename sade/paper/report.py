"""One self-contained page for the referee."""

import base64
import json
from pathlib import Path

import jinja2
import pandas as pd

from sade.paper.locations import FIGURES, STORED
from sade.paper.stored import read_tables, stored_run
from sade.paper.tables import Table
from sade.paper.verdicts import PAPER_REPLICATIONS, RULE, verdict_counts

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


def write_report(out: Path) -> Path:
    """Report on what `out` holds. Claims come from the stored run unless `out` has its own."""
    stored, ours = stored_run(), read_tables(out / "tables")
    runs = [json.loads(path.read_text()) for path in sorted((out / "runs").glob("*.json"))]
    findings = out / "findings" if (out / "runs" / "verification.json").exists() else STORED
    claims = pd.read_csv(findings / "claims.csv")
    by_source = [] if ours.empty else ours.groupby("source", sort=False)
    judged = ours if ours.empty else ours[ours["verdict"] != ""]
    templates = jinja2.Environment(loader=jinja2.PackageLoader("sade.paper", "."), autoescape=True)
    page = templates.get_template("report.html").render(
        rule=RULE,
        stored_counts=verdict_counts(stored),
        bounds=stored.loc[stored["bound"] != "", "bound"].value_counts(),
        agreement=_picture(FIGURES / "verification.png"),
        our_counts=None if judged.empty else verdict_counts(judged),
        is_short=not judged.empty and judged["replications"].min() < 0.99 * PAPER_REPLICATIONS,
        tables=[
            (name, _TITLES[name], Table(name, rows), _picture(out / "figures" / f"{name}.png"))
            for name, rows in by_source
        ],
        figures={
            path.stem: _picture(path)
            for path in sorted((out / "figures").glob("*.png"))
            if path.stem not in (*_TITLES, "verification")
        },
        claims=claims,
        headline_claims=_headlines(claims),
        claims_are_stored=findings == STORED,
        causes=pd.read_csv(findings / "causes.csv"),
        runs=runs,
        stored=json.loads((STORED / "run.json").read_text()),
    )
    (out / "report.html").write_text(page, encoding="utf-8")
    return out / "report.html"


def _headlines(claims: pd.DataFrame) -> pd.DataFrame:
    counts = claims["checks passed"].str.split(" of ", expand=True).astype(int)
    is_main = claims["where"].str.startswith("Abstract")
    return pd.concat([claims[is_main], claims[~is_main & (2 * counts[0] < counts[1])]])


def _picture(path: Path) -> str | None:
    if not path.exists():
        return None
    return "data:image/png;base64," + base64.b64encode(path.read_bytes()).decode()
