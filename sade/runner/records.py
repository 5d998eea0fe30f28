"""The files under `runs/`, which say how each notebook was run."""

import datetime
import json
import platform
import re
from pathlib import Path
from typing import Any

import pandas as pd

from sade import checks
from sade.paper.locations import NOTEBOOKS
from sade.paper.notebook_source import COMPUTED
from sade.paper.parameters import defaults
from sade.paper.saving import write_whole
from sade.runner.notebooks import is_ours, set_after_parameters
from sade.versions import software

_COLUMNS = {"replications": "trials", "seed": "seed"}  # where a saved table has these parameters


def replaced(notebook: Path, parameters: dict[str, Any]) -> dict[str, Any]:
    """Those of the given parameters that a later cell of a user's notebook sets to a constant."""
    later = {} if is_ours(notebook) else set_after_parameters(notebook)
    return {name: later[name] for name in parameters if later.get(name, COMPUTED) is not COMPUTED}


def own_file(notebook: Path, out: Path) -> Path:
    """The record of a notebook that saves no table. It must not pass for the record of a table."""
    is_taken = (out / "tables" / f"{notebook.stem}.csv").exists()
    return out / "runs" / f"{notebook.name if is_taken else notebook.stem}.json"


def write(
    notebook: Path,
    parameters: dict[str, Any],
    tables: list[str],
    out: Path,
    seconds: float,
    threads: int,
) -> None:
    """Write one record for each of the tables that the notebook saved, or else one of its own."""
    used = {out / "runs" / f"{t}.json": _of_table(out / "tables" / f"{t}.csv") for t in tables}
    if not tables:
        used = {own_file(notebook, out): _of_source(notebook, parameters)}
    for file, seed_and_replications in used.items():
        record = {
            "notebook": notebook.stem if notebook.parent == NOTEBOOKS else str(notebook),
            **seed_and_replications,
            "changed": {name: value for name, value in parameters.items() if name not in _COLUMNS},
            "date": datetime.date.today().isoformat(),
            "seconds": round(seconds),
            "hardware": f"{_processor()}, {threads} threads",
            "versions": f"Python {platform.python_version()}, {software()}",
        }
        write_whole(file, json.dumps(record, indent=1, default=str) + "\n")


def _of_table(path: Path) -> dict[str, Any]:
    """The table's own replications and seed. Each is a list if the rows differ in it."""
    table = pd.read_csv(path, dtype=str).reindex(columns=list(_COLUMNS.values()))
    used = {}
    for name, column in _COLUMNS.items():
        values = [checks.from_text(text) for text in table[column].dropna().unique()]
        used[name] = values[0] if len(values) == 1 else values or None
    return used


def _of_source(notebook: Path, parameters: dict[str, Any]) -> dict[str, Any]:
    """The replications and seed that the cells end with. Each is None if a cell computes it."""
    values = defaults(notebook) | parameters | set_after_parameters(notebook)
    return {name: None if values.get(name) is COMPUTED else values.get(name) for name in _COLUMNS}


def _processor() -> str:
    cpu = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", cpu.read_text()) if cpu.exists() else None
    return model[1] if model else platform.machine()
