"""Balance, speed and memory of allocating one real trial. SADE_PBC names the optional PBC data."""

import io
import itertools
import os
import re
import resource
import subprocess
import sys
import tempfile
import time
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

import numpy as np
import pandas as pd

import sade
from sade.cli import main
from sade.trial.allocation import FOR_SINGLE_PATIENTS


def complete_cohorts(repeats=20):
    print(f"Mean M over {repeats} cohorts of normal covariates")
    rng = np.random.default_rng(0)
    sade.allocate(rng.normal(size=(20, 2)))
    for n, q, target in ((100, 10, 0.03), (400, 10, 0.005), (400, 40, 0.29)):
        cohorts, began = rng.normal(size=(repeats, n, q)), time.perf_counter()
        tabu = pd.Series([sade.allocate(x, rng=rng).mahalanobis for x in cohorts])
        each = (time.perf_counter() - began) / repeats
        linear, shrinking = (
            np.mean([sade.allocate(x, design, rng=rng).mahalanobis for x in cohorts])
            for design in ("SADe*", "SADe* neighbourhood=shrinking")
        )
        print(
            f"  n = {n}, q = {q}: Tabu {tabu.mean():.4f} ± {tabu.sem():.4f} in {each:.2f} s "
            f"(target {target}), SADe* {linear:.4f}, shrinking {shrinking:.4f}"
        )


PBC = ["--covariates", "age,sex,edema,bili,chol,albumin,protime,stage", "--categorical", "stage"]
PBC += ["--missing", "impute", "--planned", "418", "--seed", "0"]


def command(*arguments):
    said = io.StringIO()
    with redirect_stdout(said), redirect_stderr(said):
        status = main([str(argument) for argument in arguments])
    assert status == 0, said.getvalue()
    return said.getvalue()


def pbc(path):
    """Through the command line's own code, so with the record checked at every wave."""
    header, *patients = Path(path).read_text().splitlines(True)
    print("The PBC trial: 418 patients, rank 11")
    for name, design, ends in [
        ("whole", "Tabu", [418]),
        ("three waves", "Tabu", [140, 280, 418]),
        ("singly", "Tabu", range(1, 419)),
        ("singly", FOR_SINGLE_PATIENTS, range(1, 419)),
    ]:
        with tempfile.TemporaryDirectory() as folder:
            roster, certain, began = Path(folder, "trial.csv"), 0, time.perf_counter()
            roster.write_text(header)
            for first, last in itertools.pairwise([0, *ends]):
                with roster.open("a") as file:
                    file.writelines(patients[first:last])
                said = command("allocate", roster, *PBC, "--design", design)
                certain += "certain in advance" in said
            enrolled = time.perf_counter()
            command("audit", roster)
            outcome = re.search(r"Arms: (.*)\nLoss ([\d.]+)", said)
            print(
                f"  {design}, {name}: loss {outcome[2]}, {outcome[1]} {certain} certain, "
                f"{enrolled - began:.1f} s. The audit passes in "
                f"{time.perf_counter() - enrolled:.1f} s, "
                f"on a record of {Path(f'{roster}.audit.json').stat().st_size / 1000:.0f} kB"
            )


def large_roster(n=100_000, q=20):
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(n, q)).round(6)).add_prefix("x")
    with tempfile.TemporaryDirectory() as folder:
        roster = Path(folder, "trial.csv")
        table.to_csv(roster, index_label="id")
        for name, options in [
            ("first wave", ["allocate", roster, "--covariates", ",".join(table)]),
            ("one more patient", ["allocate", roster]),
            ("audit", ["audit", roster]),
        ]:
            began = time.perf_counter()
            subprocess.run(
                [sys.executable, "-m", "sade", *options], check=True, capture_output=True
            )
            peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024
            took = time.perf_counter() - began
            print(f"A CSV file of {n:,} by {q}, {name}: {took:.0f} s, {peak:.0f} MB at most so far")
            with roster.open("a") as file:
                file.write(name + ",0.5" * q + "\n")


if __name__ == "__main__":
    complete_cohorts()
    if path := os.environ.get("SADE_PBC"):
        pbc(path)
    large_roster()
