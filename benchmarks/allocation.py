"""Balance, power, speed and memory of allocating one real trial.

Name parts to run only those: `python benchmarks/allocation.py small_trials pbc`. SADE_PBC names
the optional PBC data.
"""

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
from sade.model import Model, Trials
from sade.model.inference import between_arms, p_value
from sade.model.measures import imbalance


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


def neighbourhoods(replications=128):
    designs = ["SADe*", "SADe* neighbourhood=shrinking"]
    scenarios, sizes = ["N5", "N10", "N20", "N40"], [50, 100, 200, 400]
    results = sade.compare(scenarios, designs, sizes, replications=replications, seed=0)
    losses = results[results["statistic"] == "loss_mean"]
    linear, shrinking = (losses.loc[losses["design"] == d, "value"].to_numpy() for d in designs)
    ratios = linear / shrinking
    print(
        f"In the settings of Table 4, SADe*'s mean loss is {ratios.min():.1f} to "
        f"{ratios.max():.1f} times the shrinking neighbourhood's"
    )


# Patients, and how many of them come in each wave.
SMALL_TRIALS = [(n, n) for n in (8, 10, 12, 16, 20, 30)]
SMALL_TRIALS += [(12, 1), (20, 1), (40, 1), (40, 2), (42, 3), (16, 4), (20, 4), (40, 4)]
SMALL_TRIALS += [(20, 5), (40, 5)]


def one_small_trial(design, n, wave, ratio, rng, redraws=199, tested=40):
    """Power, mean loss and share of certain arms, for one set of three normal covariates.

    Each of `tested` allocations gets an effect of 100 SD in arm 1, and is tested against the
    same redraws with the default statistic of `sade.randomization_test`.
    """
    x = rng.normal(size=(n, 3))
    rule, model = sade.design(design), Model(("x1", "x2", "x3"), (0, 0, 0))

    def next_wave(earlier):
        end = min(earlier.shape[1] + wave, n)
        values = np.tile(x[:end], (len(earlier), 1, 1))
        return rule.allocate(Trials(values, model, earlier, end, ratio), rng)

    drawn, certain = np.zeros((tested + redraws, 0), np.int8), 0
    while (first := drawn.shape[1]) < n:
        if first:  # an arm is certain if 128 draws after the same earlier arms all give it
            again = next_wave(drawn[:1].repeat(16, axis=0))[:, first:]
            if (again == again[0]).all(axis=0).any():
                again = np.r_[again, next_wave(drawn[:1].repeat(112, axis=0))[:, first:]]
            certain += (again == again[0]).all(axis=0).sum()
        drawn = next_wave(drawn)

    basis = model.basis(x)
    rejected = []
    for arms in drawn[:tested]:
        y = x.sum(axis=1) + 100 * (arms == 1) + rng.normal(size=n)
        residuals = y - y @ basis.T @ basis
        found, null = between_arms(residuals, arms[None]), between_arms(residuals, drawn[tested:])
        rejected.append(p_value(found[0], null) <= 0.05)
    losses = [imbalance(basis, arms, ratio)[0] for arms in drawn[:tested]]
    return np.mean(rejected), np.mean(losses), certain / n


def small_trials(design="Tabu", cohorts=5):
    print(f"{design}: power at 100 SD, mean loss and share of certain arms, over {cohorts} cohorts")
    print("Complete randomization has a mean loss of 4 with two arms, and 8 with three")
    for n, wave in SMALL_TRIALS:
        columns = []
        for ratio in (1, 1), (1, 1, 1), (2, 1):
            rng = np.random.default_rng([n, wave, *ratio])
            results = [one_small_trial(design, n, wave, ratio, rng) for _ in range(cohorts)]
            power, loss, certain = np.mean(results, axis=0)
            columns.append(f"{':'.join(map(str, ratio))} {power:.2f} {loss:.2f} {certain:.0%}")
        print(f"  {n:2} in waves of {wave:2}", *columns, sep="   |   ", flush=True)


def trend(n=40, trials=20_000):
    """The outcome rises by 2 SD from the first patient to the last, and the arm has no effect."""
    print(f"Bias in SD of the difference between two arms' means, for {n} single patients under M1")
    scenario, outcomes = sade.scenario("M1"), np.linspace(0, 2, n)
    for design in ("Bridge b=1 cap=0.9 horizon=5", "Blocks", "CR"):  # the first is Tabu's coin
        for ratio in (1, 1), (2, 1), (3, 1):
            rng = np.random.default_rng(ratio)
            patients, nobody = scenario.draw(trials, n, rng), np.zeros((trials, 0), np.int8)
            arms = sade.design(design).allocate(
                Trials(patients, scenario.model, nobody, n, ratio), rng
            )
            arms = arms[arms.min(axis=1) < arms.max(axis=1)]  # both arms have a patient
            first, second = ((arms == k) @ outcomes / (arms == k).sum(axis=1) for k in (0, 1))
            bias = pd.Series(second - first)
            print(f"  {design}, {ratio[0]}:{ratio[1]}: {bias.mean():.3f} ± {bias.sem():.3f}")


PBC = ["--covariates", "age,sex,edema,bili,chol,albumin,protime,stage", "--categorical", "stage"]
PBC += ["--missing", "impute", "--planned", "418", "--seed", "0"]


def command(*arguments):
    said = io.StringIO()
    with redirect_stdout(said), redirect_stderr(said):
        status = main([str(argument) for argument in arguments])
    assert status == 0, said.getvalue()
    return said.getvalue()


def pbc():
    """Through the command line's own code, so with the record checked at every wave."""
    if not (path := os.environ.get("SADE_PBC")):
        return
    # The empty column says that the arms are ours to draw, although the study had its own.
    header, *patients = pd.read_csv(path).assign(arm="").to_csv(index=False).splitlines(True)
    print("The PBC trial: 418 patients, rank 11")
    for name, design, ends in [
        ("whole", "Tabu", [418]),
        ("three waves", "Tabu", [140, 280, 418]),
        ("singly", "Tabu", range(1, 419)),
        ("singly", "Bridge cap=0.9", range(1, 419)),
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


PARTS = (complete_cohorts, neighbourhoods, small_trials, trend, pbc, large_roster)

if __name__ == "__main__":
    parts = {part.__name__: part for part in PARTS}
    if unknown := set(sys.argv[1:]) - set(parts):
        sys.exit(f"no part is called {', '.join(unknown)}. The parts are {', '.join(parts)}")
    for name in sys.argv[1:] or parts:
        parts[name]()
