"""`sade verify`: does this code still produce the stored run?"""

import json
import secrets
import tempfile
from argparse import Namespace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special

from sade import checks
from sade.paper.locations import STORED
from sade.paper.runner import environment
from sade.paper.stored import Key, block_fingerprints, cells_of, read_tables, value_fingerprints
from sade.paper.verdicts import ROW, published, with_verdicts
from sade.simulation import KEYS, summarise
from sade.simulation.blocks import Cell

REPLICATIONS = 512
FALSE_ALARM = 0.001  # for all comparisons together


def verify(options: Namespace) -> int:
    folder = options.stored or STORED
    seed = secrets.randbits(32) if options.seed is None else checks.whole("seed", options.seed, 0)
    count = checks.whole("--cells", options.cells, 1)
    try:
        run = json.loads((folder / "run.json").read_text(encoding="utf-8"))
        table, fingerprints = read_tables(folder), read_fingerprints(folder)
        print(
            f"Checking {len(table):,} stored values against their digests and the paper", flush=True
        )
        problems = check_values(table, fingerprints)
        cells, fresh = cells_of(table, run, run["seed"]), cells_of(table, run, seed)
    except (KeyError, TypeError) as error:
        raise ValueError(f"the stored run in {folder} is damaged ({error!r})") from None

    with tempfile.TemporaryDirectory() as empty:
        sample = np.random.default_rng(seed).permutation(len(fresh))[:count]
        chosen = dict(list(fresh.items())[k] for k in sample)
        with environment(SADE_CACHE=empty):  # a cached block would prove nothing
            print(f"Recomputing the first block of {len(cells)} cells", flush=True)
            problems += check_blocks(cells, fingerprints, options.jobs)
            print(
                f"Rerunning {len(chosen)} cells, {REPLICATIONS} times each, on seed {seed}",
                flush=True,
            )
            problems += check_reruns(chosen, table, options.jobs)

    if skipped := len(table[KEYS].drop_duplicates()) - len(cells):
        print(f"NOT CHECKED by recomputing: the case study's {skipped} cells. Run `sade download`.")
    for problem in problems:
        print(f"MISMATCH {problem}")
    print(f"The stored run {'does NOT verify' if problems else 'verifies'}.")
    return 1 if problems else 0


def read_fingerprints(folder: Path) -> pd.DataFrame:
    return pd.read_csv(folder / "fingerprints.csv", dtype={"block": str, "values": str}).set_index(
        KEYS
    )


def check_values(table: pd.DataFrame, fingerprints: pd.DataFrame) -> list[str]:
    digests, reference = value_fingerprints(table), published()
    problems = [
        f"{_name(key)}: its stored values do not match their digest"
        for key in dict.fromkeys([*fingerprints.index, *digests])
        if digests.get(key) != fingerprints["values"].get(key)
    ]
    again = with_verdicts(table[[*ROW, "value", "mcse", "replications"]], reference)
    compared = ["published", "verdict", "bound"]
    wrong = table[(again[compared] != table[compared]).any(axis=1)]
    absent = reference.merge(table[ROW], how="left", indicator=True).query("_merge == 'left_only'")
    for rows, problem in ((wrong, "has another published value or verdict"), (absent, "is absent")):
        problems += [
            f"{_name(row[:3])}: {row[3]} {problem}" for row in rows[ROW].to_numpy().tolist()
        ]
    return problems


def check_blocks(cells: dict[Key, Cell], fingerprints: pd.DataFrame, jobs: int | None) -> list[str]:
    return [
        f"{_name(key)}: its first block does not match the stored fingerprint"
        for key, digest in sorted(block_fingerprints(cells, jobs).items())
        if digest != fingerprints["block"].get(key)
    ]


def check_reruns(cells: dict[Key, Cell], table: pd.DataFrame, jobs: int | None) -> list[str]:
    both = summarise(cells, REPLICATIONS, jobs=jobs).merge(table, on=ROW, suffixes=("", "_stored"))
    # A short run of a skewed measure tends to understate its own error.
    expected = both["mcse_stored"] * np.sqrt(both["replications_stored"] / both["replications"])
    error = np.hypot(np.maximum(both["mcse"], expected), both["mcse_stored"])
    limit = -special.ndtri(FALSE_ALARM / 2 / len(both))
    z = (both["value"] - both["value_stored"]).abs() / error
    print(
        f"  {len(both)} comparisons: the largest gap is {z.max():.1f} errors, the limit {limit:.1f}"
    )
    return [
        f"{_name((row.scenario, row.n, row.design))}: {row.statistic} is stored as "
        f"{row.value_stored:.4g}, but reruns as {row.value:.4g} ± {row.mcse:.2g}"
        for row in both[~(z <= limit)].itertuples()
    ]


def _name(key: Key) -> str:
    return f"{key[0]}, n = {key[1]}, {key[2]}"
