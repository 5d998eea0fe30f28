"""How far does skipping the widest proposals move the mean loss? Writes data/widest.csv.

Each label takes the least bound under which no mean loss moves by more than 2% from that with
every temperature run. No published value enters. SADe(1) with 400 patients is a later check of
the bound so chosen.

    python benchmarks/widest.py                  measures every row
    python benchmarks/widest.py "SADe(1)" 400    measures the rows of one label and size again
"""

import sys

import numpy as np
import pandas as pd

import sade
from sade import paper

SEED = 1
FILE = paper.DATA / "widest.csv"
# (design, bounds tried, scenario, n, replications without a bound, and with one)
PLAN = [
    ("SADe*", [24, 48, 96], "N5", 50, 8192, 8192),
    ("SADe*", [24, 48, 96], "N5", 100, 8192, 8192),
    ("SADe*", [24, 48, 96], "N5", 400, 8192, 8192),
    ("SADe*", [24, 48, 96], "N40", 100, 2048, 2048),
    ("SADe*", [24, 48, 96], "N40", 400, 2048, 2048),
    ("SADe(50)", [12, 24, 36], "M5", 50, 8192, 8192),
    ("SADe(50)", [12, 24, 36], "M5", 200, 8192, 8192),
    ("SADe(50)", [12, 24, 36], "M6", 100, 4096, 4096),
    ("SADe(50)", [12, 24, 36], "M4", 200, 512, 512),
    ("SADe(m)", [12, 24, 36], "M5", 108, 8192, 8192),
    ("SADe(m)", [12, 24, 36], "UCEC", 548, 512, 512),
    ("SADe(1)", [4, 8, 12], "M1", 50, 12288, 12288),
    ("SADe(1)", [4, 8, 12], "M3", 50, 8192, 8192),
    ("SADe(1)", [4, 8, 12], "M6", 50, 8192, 8192),
    ("SADe(1)", [4, 8, 12], "M3", 100, 5120, 5120),
    ("SADe(1) r=0.99", [4, 8, 12], "M2", 100, 2048, 2048),
    ("SADe(1)", [4, 8, 12], "M4", 100, 1024, 1024),
    ("SADe(1)", [4, 8, 12], "M4", 200, 512, 512),
    ("SADe(1)", [8], "M1", 400, 1280, 10240),
    ("SADe(1)", [8], "M6", 400, 384, 3072),
]


def ratio_and_error(cut, whole):
    """The ratio of the mean losses. The first trials of `cut` have the patients of `whole`."""
    ratio = cut.mean() / whole.mean()
    covariance = np.cov(cut[: len(whole)], whole)[0, 1]
    variance = (cut.var() - 2 * ratio * covariance) / len(cut) + ratio**2 * whole.var() / len(whole)
    return ratio, np.sqrt(variance) / whole.mean()


def changes(design, bounds, name, n, replications, replications_bounded):
    scenario = paper.load_cohort() if name == "UCEC" else name

    def losses(widest, count):
        bounded = f"{design} widest={widest}"
        return sade.simulate(scenario, bounded, n, replications=count, seed=SEED).loss

    whole = losses(None, replications)
    for widest in bounds:
        ratio, error = ratio_and_error(losses(widest, replications_bounded), whole)
        yield {
            "design": design,
            "scenario": getattr(scenario, "name", name),
            "n": n,
            "replications": replications,
            "replications_bounded": replications_bounded,
            "widest": widest,
            "loss_unbounded": round(whole.mean(), 5),
            "change": round(ratio - 1, 4),
            "mcse": round(error, 4),
        }


if __name__ == "__main__":
    wanted = [line for line in PLAN if sys.argv[1:] in ([], [line[0], str(line[3])])]
    if not wanted:
        sys.exit(__doc__)
    rows = pd.read_csv(FILE).to_dict("records") if sys.argv[1:] else []
    rows = {(row["design"], row["scenario"], row["n"], row["widest"]): row for row in rows}
    for line in wanted:
        for row in changes(*line):
            print(*row.values(), flush=True)
            rows[row["design"], row["scenario"], row["n"], row["widest"]] = row
    pd.DataFrame(rows.values()).to_csv(FILE, index=False)
