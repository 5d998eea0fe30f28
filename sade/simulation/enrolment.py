"""What happens on the way to the end of a trial: interim balance, and predictability."""

from typing import Any

import numpy as np
import pandas as pd

from sade.designs.base import TIE
from sade.kernels import compiled
from sade.kernels.projection import expand
from sade.kernels.running_fit import predict, update
from sade.simulation.comparison import KEYS, grid
from sade.simulation.workers import block_count, run_blocks

_STATISTICS = ("loss_mean", "guessed", "guessed_so_far")


def follow_enrolment(
    scenarios: Any,
    designs: Any,
    sample_sizes: Any,
    *,
    replications: int,
    seed: int,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> pd.DataFrame:
    """Follow the trials of `compare` patient by patient.

    The guesser knows the earlier patients, their arms and the new patient's covariates, and names
    the arm that gives the lower loss. A tie scores 1/2.

    Returns
    -------
    One row per `scenario`, `n`, `design`, `patient` and `statistic`, with `value` and `mcse`:
    `loss_mean` if recruitment ends with this patient, the share of trials in which this patient's
    arm is `guessed`, and the share of all arms `guessed_so_far`.
    """
    cells = grid(scenarios, designs, sample_sizes, seed)
    listed, blocks = list(cells.values()), block_count(replications)
    sums = [np.zeros((blocks, 2, cell.n, len(_STATISTICS))) for cell in listed]
    for number, index, block in run_blocks(listed, replications, jobs, scheduler):
        trials = listed[number].patients(index)
        paths = _paths(trials.shifted(), trials.model.terms, np.ascontiguousarray(block.arms))
        sums[number][index] = paths.sum(axis=0), (paths * paths).sum(axis=0)

    tables = []
    for key, cell, by_block in zip(cells, listed, sums, strict=True):
        mean, square = by_block.sum(axis=0).reshape(2, -1) / replications
        mcse = np.sqrt((square - mean * mean).clip(min=0) / ((replications - 1) or np.nan))
        levels = [*([part] for part in key), range(1, cell.n + 1), _STATISTICS]
        rows = pd.MultiIndex.from_product(levels, names=[*KEYS, "patient", "statistic"])
        tables.append(pd.DataFrame({"value": mean, "mcse": mcse}, rows).reset_index())
    return pd.concat(tables, ignore_index=True)


@compiled
def _paths(values: np.ndarray, terms: np.ndarray, arms: np.ndarray) -> np.ndarray:
    trials, n = arms.shape
    paths, size = np.zeros((trials, n, 3)), len(terms)
    for t in range(trials):
        fit, squares, score = np.zeros((size, size + 1)), np.zeros(size), 0.0
        rows = expand(values[t], terms).T
        for i in range(n):
            row, sign = rows[i].copy(), 2.0 * arms[t, i] - 1
            u, inside = predict(fit, squares, row)
            guessed = 0.5 if abs(u) < TIE or not inside else 1.0 if u * sign < 0 else 0.0
            update(fit, squares, row, sign)
            for j in range(size):
                paths[t, i, 0] += fit[j, -1] ** 2
            score += guessed
            paths[t, i, 1], paths[t, i, 2] = guessed, score / (i + 1)
    return paths
