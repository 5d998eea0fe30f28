"""Regenerate what the repository commits: `make stored` and `make notebooks` call this."""

import json
import shutil
import sys
import tempfile
from pathlib import Path

import pandas as pd

from sade.paper import case_study
from sade.paper.locations import FIGURES, NOTEBOOKS, STORED
from sade.paper.parameters import find_notebooks, plan
from sade.paper.runner import environment, run_notebooks
from sade.paper.stored import SOURCES, block_fingerprints, cells_of, stored_run, value_fingerprints
from sade.paper.verdicts import PAPER_REPLICATIONS
from sade.simulation import KEYS


def store_full_run(out: Path) -> None:
    """The tables go first, because the other notebooks read the stored ones."""
    full, tables = {"replications": PAPER_REPLICATIONS}, find_notebooks(SOURCES)
    STORED.mkdir(exist_ok=True)
    run_notebooks(plan(tables, {}, full), out)
    for source in SOURCES:
        shutil.copy(out / "tables" / f"{source}.csv", STORED)
    first = json.loads((out / "runs" / "table1.json").read_text())
    table = stored_run()
    blocks = block_fingerprints(cells_of(table, first["seed"]))
    rows = [(*key, blocks[key], digest) for key, digest in value_fingerprints(table).items()]
    pd.DataFrame(rows, columns=[*KEYS, "block", "values"]).to_csv(
        STORED / "fingerprints.csv", index=False
    )

    run_notebooks(plan([path for path in find_notebooks() if path not in tables], {}, full), out)
    shutil.copytree(out / "findings", STORED, dirs_exist_ok=True)
    shutil.copytree(out / "figures", FIGURES, dirs_exist_ok=True)
    runs = [json.loads(path.read_text()) for path in sorted((out / "runs").glob("*.json"))]
    seconds = {run["notebook"]: run["seconds"] for run in runs}
    summary = {
        name: first[name] for name in ("replications", "seed", "date", "hardware", "versions")
    }
    summary |= {
        "format_version": 1,
        "seconds": sum(seconds.values()),
        "seconds_by_notebook": seconds,
    }
    (STORED / "run.json").write_text(json.dumps(summary, indent=1) + "\n")


def refresh_notebooks(out: Path, names: list[str]) -> None:
    notebooks = find_notebooks(names)
    run_notebooks({path: {} for path in notebooks}, out)
    for path in notebooks:
        shutil.copy(out / "notebooks" / path.name, NOTEBOOKS)


def main(task: str, *names: str) -> None:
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
