"""Regenerate what the repository commits: `make stored` and its parts call this."""

import json
import shutil
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import pandas as pd

from sade import checks
from sade.paper import case_study
from sade.paper.locations import FIGURES, NOTEBOOKS, ROOT, STORED, environment
from sade.paper.parameters import find_notebooks, plan, table_of
from sade.paper.showing.report import results_page
from sade.paper.stored import (
    SOURCES,
    block_fingerprints,
    cells_of,
    definitions,
    stored_run,
    value_fingerprints,
)
from sade.paper.verdicts import PAPER_REPLICATIONS
from sade.runner.running import run_notebooks
from sade.simulation import KEYS

# `make stored` leaves its results and its cache here, and `make findings` continues from them.
WORKSHOP = ROOT / ".stored_cache"
_FULL = {"replications": PAPER_REPLICATIONS}


def run_tables(out: Path) -> None:
    """The first half of the stored run. The other notebooks read the tables that it stores."""
    began = time.monotonic()
    run_notebooks(plan([path for path in find_notebooks() if table_of(path)], {}, _FULL), out)
    clock = {"seconds": time.monotonic() - began, "has_finished": False}
    store_tables(out)
    (out / "clock.json").write_text(json.dumps(clock))


def run_findings(out: Path) -> None:
    """The second half. The clock stops when it first succeeds, since a repeat has a warm cache."""
    if not (out / "clock.json").exists():
        sys.exit("There are no tables to continue from: run `make stored` first.")
    clock, began = json.loads((out / "clock.json").read_text()), time.monotonic()
    others = [path for path in find_notebooks() if not table_of(path)]
    succeeded = False
    try:
        run_notebooks(plan(others, {}, _FULL), out)
        succeeded = True
    finally:
        if not clock["has_finished"]:
            clock["seconds"] += time.monotonic() - began
            clock["has_finished"] = succeeded
            runs = [json.loads(path.read_text()) for path in sorted(out.glob("runs/*.json"))]
            clock["by_notebook"] = {run["notebook"]: run["seconds"] for run in runs}
            (out / "clock.json").write_text(json.dumps(clock))
    store_findings(out, clock["seconds"], clock["by_notebook"])


def store_tables(out: Path) -> None:
    for source in SOURCES:
        shutil.copy(out / "tables" / f"{source}.csv", STORED)
    table = stored_run()
    first = json.loads((out / "runs" / "table1.json").read_text())
    run = {name: first[name] for name in ("replications", "seed", "date", "hardware", "versions")}
    run |= definitions(table)
    _write_run(run)
    blocks = block_fingerprints(cells_of(table, run, run["seed"]))
    rows = [(*key, blocks[key], digest) for key, digest in value_fingerprints(table).items()]
    fingerprints = pd.DataFrame(rows, columns=[*KEYS, "block", "values"])
    fingerprints.to_csv(STORED / "fingerprints.csv", index=False, lineterminator="\n")


def store_findings(out: Path, seconds: float, by_notebook: dict[str, int]) -> None:
    """The notebooks overlap, so their times add up to more than the run's `seconds`."""
    shutil.copytree(out / "findings", STORED, dirs_exist_ok=True)
    shutil.copytree(out / "figures", FIGURES, dirs_exist_ok=True)
    run = json.loads((STORED / "run.json").read_text())
    _write_run(run | {"seconds": round(seconds), "seconds_by_notebook": by_notebook})
    write_results_page()


def _write_run(run: dict[str, Any]) -> None:
    (STORED / "run.json").write_text(json.dumps(run, indent=1) + "\n")


def write_results_page() -> None:
    (ROOT / "docs" / "results.md").write_text(results_page(), encoding="utf-8", newline="\n")


def refresh_notebooks(names: list[str]) -> None:
    """Execute the notebooks with their defaults, and put them in place of the committed ones."""
    notebooks = find_notebooks(names)
    # nbval runs `verification` where there are no tables to judge, so we do the same.
    apart = [path for path in notebooks if path.stem == "verification"]
    for group in ([path for path in notebooks if path not in apart], apart):
        with tempfile.TemporaryDirectory() as out:
            run_notebooks({path: {} for path in group}, Path(out))
            for path in group:
                shutil.copy(Path(out, "notebooks", path.name), NOTEBOOKS)


def main(task: str, *names: str) -> None:
    checks.one_of("task", task, ("stored", "findings", "notebooks", "results"))
    if task == "results":
        write_results_page()
        return
    if (file := case_study.find_file()) is None:
        sys.exit("The committed results use the real case study: run `sade download` first.")
    if task == "notebooks":
        refresh_notebooks(list(names))
        return
    with environment(SADE_UCEC=str(file), SADE_CACHE=str(WORKSHOP / "cache")):
        if task == "stored":
            if WORKSHOP.exists():
                shutil.rmtree(WORKSHOP)  # an empty cache makes the recorded time a true one
            run_tables(WORKSHOP / "results")
        run_findings(WORKSHOP / "results")
        refresh_notebooks([])


if __name__ == "__main__":
    main(*sys.argv[1:])
