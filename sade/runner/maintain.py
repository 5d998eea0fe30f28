"""Regenerate what the repository commits: `make stored` and its parts call this."""

import json
import shutil
import sys
import tempfile
from pathlib import Path

import pandas as pd

from sade import checks
from sade.paper import case_study
from sade.paper.locations import FIGURES, NOTEBOOKS, ROOT, STORED
from sade.paper.showing.report import pages
from sade.paper.stored import (
    SOURCES,
    block_fingerprints,
    cells_of,
    definitions,
    stored_run,
    value_fingerprints,
)
from sade.paper.verdicts import PAPER_REPLICATIONS
from sade.runner.notebooks import find_notebooks, plan, table_of
from sade.runner.running import run_notebooks
from sade.simulation import KEYS

# `make stored` leaves its cache here, so that `make findings` need not simulate the tables again.
CACHE = ROOT / ".stored_cache"


def run_in_full(notebooks: list[Path], out: Path, case_study_file: Path) -> None:
    overrides = plan(notebooks, {}, {"replications": PAPER_REPLICATIONS})
    variables = {"SADE_UCEC": str(case_study_file), "SADE_CACHE": str(CACHE)}
    run_notebooks(overrides, out, variables=variables)


def store_tables(out: Path) -> None:
    for source in SOURCES:
        shutil.copy(out / "tables" / f"{source}.csv", STORED)
    table = stored_run()
    first = json.loads((out / "runs" / "table1.json").read_text())
    run = {name: first[name] for name in ("replications", "seed", "date", "hardware", "versions")}
    run |= definitions(table)
    (STORED / "run.json").write_text(json.dumps(run, indent=1) + "\n")
    blocks = block_fingerprints(cells_of(table, run, run["seed"]))
    rows = [(*key, blocks[key], digest) for key, digest in value_fingerprints(table).items()]
    fingerprints = pd.DataFrame(rows, columns=[*KEYS, "block", "values"])
    fingerprints.to_csv(STORED / "fingerprints.csv", index=False, lineterminator="\n")


def write_pages() -> None:
    for name, text in pages().items():
        (ROOT / "docs" / name).write_text(text, encoding="utf-8", newline="\n")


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
        write_pages()
        return
    if (file := case_study.find_file()) is None:
        sys.exit("The committed results use the real case study: run `sade download` first.")
    if task == "notebooks":
        refresh_notebooks(list(names))
        return
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder)
        if task == "stored":  # the other notebooks read the stored tables, so those come first
            run_in_full(list(filter(table_of, find_notebooks())), out, file)
            store_tables(out)
        # `verification` judges the stored experiments, so it runs again once they are stored.
        for notebooks in (find_notebooks(), find_notebooks(["verification"])):
            run_in_full(notebooks, out, file)
            shutil.copytree(out / "findings", STORED, dirs_exist_ok=True)
        shutil.copytree(out / "figures", FIGURES, dirs_exist_ok=True)
    write_pages()
    refresh_notebooks([])


if __name__ == "__main__":
    main(*sys.argv[1:])
