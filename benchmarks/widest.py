"""How far does skipping the widest proposals move the mean loss? Writes data/widest.csv.

Each label takes the least bound under which no mean loss moves by more than 2% from that with
every temperature run. No published value enters.
"""

import numpy as np
import pandas as pd

import sade
from sade import paper

SEED = 1
# label: (bounds tried, [(scenario, n, further settings, replications)])
PLAN = {
    "SADe*": (
        [24, 48, 96],
        [
            ("N5", 50, "", 8192),
            ("N5", 100, "", 8192),
            ("N5", 400, "", 8192),
            ("N40", 100, "", 2048),
            ("N40", 400, "", 2048),
        ],
    ),
    "SADe(50)": (
        [12, 24, 36],
        [("M5", 50, "", 8192), ("M5", 200, "", 8192), ("M6", 100, "", 4096), ("M4", 200, "", 512)],
    ),
    "SADe(m)": ([12, 24, 36], [("M5", 108, "", 8192), ("UCEC", 548, "", 512)]),
    "SADe(1)": (
        [4, 8, 12],
        [
            ("M1", 50, "", 12288),
            ("M3", 50, "", 8192),
            ("M6", 50, "", 8192),
            ("M3", 100, "", 5120),
            ("M2", 100, "r=0.99", 2048),
            ("M4", 100, "", 1024),
            ("M4", 200, "", 512),
        ],
    ),
}


def changes(label, bounds, name, n, settings, replications):
    scenario = paper.load_cohort() if name == "UCEC" else name

    def losses(widest):
        design = f"{label} {settings} widest={widest}"
        return sade.simulate(scenario, design, n, replications=replications, seed=SEED).loss

    whole = losses(None)
    for widest in bounds:
        cut = losses(widest)
        ratio = cut.mean() / whole.mean()
        error = (cut - ratio * whole).std() / np.sqrt(replications) / whole.mean()
        yield {
            "design": f"{label} {settings}".strip(),
            "scenario": getattr(scenario, "name", name),
            "n": n,
            "replications": replications,
            "widest": widest,
            "loss_unbounded": round(whole.mean(), 5),
            "change": round(ratio - 1, 4),
            "mcse": round(error, 4),
        }


if __name__ == "__main__":
    rows = []
    for label, (bounds, cells) in PLAN.items():
        for cell in cells:
            for row in changes(label, bounds, *cell):
                print(*row.values(), flush=True)
                rows.append(row)
    pd.DataFrame(rows).to_csv(paper.DATA / "widest.csv", index=False)
