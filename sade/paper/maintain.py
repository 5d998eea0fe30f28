"""Regenerate what the repository commits: `make stored`, `notebooks` and `results` call this."""

import json
import shutil
import sys
import tempfile
from pathlib import Path
from typing import Any

import pandas as pd

from sade.designs import design
from sade.paper import case_study
from sade.paper.locations import FIGURES, NOTEBOOKS, ROOT, STORED
from sade.paper.parameters import find_notebooks, plan, table_of
from sade.paper.report import results_page
from sade.paper.runner import environment, run_notebooks
from sade.paper.stored import (
    FORMAT_VERSION,
    SOURCES,
    block_fingerprints,
    cells_of,
    stored_run,
    value_fingerprints,
)
from sade.paper.verdicts import PAPER_REPLICATIONS
from sade.simulation import KEYS


def store_full_run(out: Path) -> None:
    """The tables go first, because the other notebooks read the stored ones."""
    full = {"replications": PAPER_REPLICATIONS}
    tables = [path for path in find_notebooks() if table_of(path)]
    run_notebooks(plan(tables, {}, full), out)
    store_tables(out)
    run_notebooks(plan([path for path in find_notebooks() if path not in tables], {}, full), out)
    store_findings(out)


def store_tables(out: Path) -> None:
    for source in SOURCES:
        shutil.copy(out / "tables" / f"{source}.csv", STORED)
    table = stored_run()
    first = json.loads((out / "runs" / "table1.json").read_text())
    run = {name: first[name] for name in ("replications", "seed", "date", "hardware", "versions")}
    run["format_version"] = FORMAT_VERSION
    run["designs"] = {label: repr(design(label)) for label in table["design"].unique()}
    _write_run(run)
    blocks = block_fingerprints(cells_of(table, run, run["seed"]))
    rows = [(*key, blocks[key], digest) for key, digest in value_fingerprints(table).items()]
    fingerprints = pd.DataFrame(rows, columns=[*KEYS, "block", "values"])
    fingerprints.to_csv(STORED / "fingerprints.csv", index=False, lineterminator="\n")


def store_findings(out: Path) -> None:
    shutil.copytree(out / "findings", STORED, dirs_exist_ok=True)
    shutil.copytree(out / "figures", FIGURES, dirs_exist_ok=True)
    runs = [json.loads(path.read_text()) for path in sorted((out / "runs").glob("*.json"))]
    seconds = {run["notebook"]: run["seconds"] for run in runs}
    run = json.loads((STORED / "run.json").read_text())
    _write_run(run | {"seconds": sum(seconds.values()), "seconds_by_notebook": seconds})
    write_results_page()


def _write_run(run: dict[str, Any]) -> None:
    (STORED / "run.json").write_text(json.dumps(run, indent=1) + "\n")


def write_results_page() -> None:
    (ROOT / "docs" / "results.md").write_text(results_page(), encoding="utf-8", newline="\n")


def refresh_notebooks(out: Path, names: list[str]) -> None:
    notebooks = find_notebooks(names)
    run_notebooks({path: {} for path in notebooks}, out)
    for path in notebooks:
        shutil.copy(out / "notebooks" / path.name, NOTEBOOKS)


def main(task: str, *names: str) -> None:
    if task == "results":
        write_results_page()
        return
    if (file := case_study.find_file()) is None:
        sys.exit("The committed results use the real case study: run `sade download` first.")
    with tempfile.TemporaryDirectory() as scratch:
        if task == "stored":
            # An empty cache makes the recorded time a true one.
            with environment(SADE_UCEC=str(file), SADE_CACHE=str(Path(scratch, "cache"))):
                store_full_run(Path(scratch, "full"))
                refresh_notebooks(Path(scratch, "default"), [])
        else:
            refresh_notebooks(Path(scratch), list(names))


if __name__ == "__main__":
    main(*sys.argv[1:])
