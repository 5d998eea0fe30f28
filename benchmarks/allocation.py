"""Balance, speed and memory of allocating one real trial. SADE_PBC names the optional PBC data."""

import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import sade


def complete_cohorts(repeats=20):
    print(f"Mean M over {repeats} cohorts of normal covariates")
    rng = np.random.default_rng(0)
    sade.allocate(rng.normal(size=(20, 2)))
    for n, q, target in ((100, 10, 0.03), (400, 10, 0.005), (400, 40, 0.29)):
        cohorts, began = rng.normal(size=(repeats, n, q)), time.perf_counter()
        tabu = pd.Series([sade.allocate(x, rng=rng).mahalanobis for x in cohorts])
        each = (time.perf_counter() - began) / repeats
        annealed = np.mean([sade.allocate(x, "SADe*", rng=rng).mahalanobis for x in cohorts])
        print(
            f"  n = {n}, q = {q}: Tabu {tabu.mean():.4f} ± {tabu.sem():.4f} in {each:.2f} s "
            f"(target {target}), SADe* {annealed:.4f}"
        )


def pbc(path):
    covariates = ["age", "sex", "edema", "bili", "chol", "albumin", "protime", "stage"]
    table = sade.read_roster(path, covariates, categorical=["stage"], missing="impute")
    print("The PBC trial: 418 patients, rank 11")
    for name, ends in {
        "whole": [418],
        "three waves": [140, 280, 418],
        "singly": range(1, 419),
    }.items():
        arms, certain, began = [], 0, time.perf_counter()
        for end in ends:
            given = arms + [None] * (end - len(arms))
            with warnings.catch_warnings(action="ignore"):
                result = sade.allocate(
                    table[:end], arms=given, planned=418, categorical=["stage"], rng=0
                )
            arms, certain = result.arms.tolist(), certain + len(result.certain)
        print(
            f"  {name}: loss {result.loss:.3f}, arms {sum(arms)}/{418 - sum(arms)}, "
            f"{certain} certain, {time.perf_counter() - began:.1f} s"
        )


def large_roster(n=100_000, q=20):
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(n, q)).round(6)).add_prefix("x")
    with tempfile.TemporaryDirectory() as folder:
        table.to_csv(Path(folder, "in.csv"), index=False)
        options = ["in.csv", "--covariates", ",".join(table), "--out", "out.csv"]
        command, began = [sys.executable, "-m", "sade", "allocate", *options], time.perf_counter()
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024
    print(f"A CSV file of {n:,} by {q}: {time.perf_counter() - began:.0f} s, {peak:.0f} MB")


if __name__ == "__main__":
    complete_cohorts()
    if path := os.environ.get("SADE_PBC"):
        pbc(path)
    large_roster()
