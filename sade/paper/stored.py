"""The stored run at the paper's 5,000 replications: reading it, and its fingerprints."""

import hashlib
from pathlib import Path

import numpy as np
import pandas as pd

from sade.designs import design
from sade.model.scenarios import scenario
from sade.paper import case_study
from sade.paper.locations import STORED
from sade.simulation import KEYS
from sade.simulation.blocks import BLOCK, Cell
from sade.simulation.workers import run_blocks

SOURCES = (*(f"table{k}" for k in range(1, 8)), "section6")
Key = tuple[str, int, str]


def read_tables(folder: Path) -> pd.DataFrame:
    """Those of the paper's tables that the folder has, as one."""
    paths = [path for source in SOURCES if (path := folder / f"{source}.csv").exists()]
    if not paths:
        return pd.DataFrame()
    table = pd.concat(map(pd.read_csv, paths), ignore_index=True)
    return table.assign(
        **{name: table[name].astype(object).fillna("") for name in ("verdict", "bound")}
    )


def stored_run() -> pd.DataFrame:
    """Every published value with ours at 5,000 replications, its Monte Carlo error and verdict."""
    return read_tables(STORED)


def cells_of(table: pd.DataFrame, seed: int) -> dict[Key, Cell]:
    """The simulations behind a table, less the case study if its file is absent."""
    cohort = case_study.load_cohort()
    return {
        (name, n, label): Cell(
            cohort if name == cohort.name else scenario(name), design(label), n, seed
        )
        for name, n, label in table[KEYS].drop_duplicates().itertuples(index=False)
        if name != case_study.REAL or cohort.name == case_study.REAL
    }


def block_fingerprints(cells: dict[Key, Cell], jobs: int | None = None) -> dict[Key, str]:
    """A digest of each cell's first block: every arm, and the sum of each measure."""
    keys, fingerprints = list(cells), {}
    for number, _, block in run_blocks(list(cells.values()), BLOCK, jobs):
        sums = " ".join(f"{total:z.6f}" for total in np.nansum(block.fits, axis=0))
        fingerprints[keys[number]] = _digest(block.arms.tobytes() + sums.encode())
    return fingerprints


def value_fingerprints(table: pd.DataFrame) -> dict[Key, str]:
    """A digest of each cell's stored rows, which shows an edit too small for any rerun to see."""
    return {
        key: _digest(rows.to_csv(index=False, float_format="%.10g", lineterminator="\n").encode())
        for key, rows in table.groupby(KEYS, sort=False)
    }


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]
