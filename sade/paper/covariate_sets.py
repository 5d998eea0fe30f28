"""How much does Table 5 depend on the covariates, which the paper does not name?

Other sets are drawn at random, and kept if they fit the published CR row. No other row is used.
"""

import itertools
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from sade.designs import DesignLike
from sade.model.scenarios import Cohort
from sade.paper import case_study
from sade.paper.claims.evidence import Estimate
from sade.paper.claims.status import FAILED, PASSED, UNDECIDED, positive
from sade.paper.verdicts import PAPER_REPLICATIONS, ROUNDING, published
from sade.simulation import compare

# The clinical columns that are at least four fifths complete and have at most 16 levels.
CONTINUOUS = (*case_study.CONTINUOUS, "height_cm_at_diagnosis", "tumor_invasion_percent")
CATEGORICAL = (
    *case_study.CATEGORICAL,
    "history_neoadjuvant_treatment",
    "icd_10",
    "icd_o_3_site",
    "method_initial_path_dx",
    "residual_tumor",
    "tumor_tissue_site",
    "vital_status",
)
_MOST_DRAWS = 20_000


def loss_under_cr(cohort: Cohort) -> tuple[int, float]:
    """Its exact mean, the rank, and its exact SD, the root of 2(rank - Σh²) for leverages h."""
    basis = cohort.model.basis(cohort.values)
    leverages = np.square(basis).sum(axis=0)
    return len(basis), float(np.sqrt(2 * (len(basis) - np.square(leverages).sum())))


def fitting_sets(file: Path, seed: int) -> Iterator[Cohort]:
    """Distinct sets of two continuous and nine categorical covariates, as the paper describes."""
    row = published().query("source == 'table5' and design == 'CR'").set_index("statistic")
    mean, sd = row["published"]["loss_mean"], row["published"]["loss_sd"]
    error = sd / np.sqrt(PAPER_REPLICATIONS)
    rng = np.random.default_rng(seed)
    tables = [
        case_study.imputed(case_study.read_patients(file, CONTINUOUS, CATEGORICAL, merge), rng)
        for merge in (True, False)  # the stage as I to IV, or with its substages
    ]
    seen: set[str] = set()
    for _ in range(_MOST_DRAWS):
        which = rng.integers(2)
        names = [
            *sorted(rng.choice(CONTINUOUS, 2, False)),
            *sorted(rng.choice(CATEGORICAL, 9, False)),
        ]
        cohort = Cohort(tables[which][names], name=f"set {len(seen) + 1}")
        if len(cohort.model.terms) < mean - 1 or repr(cohort) in seen:
            continue
        rank, spread = loss_under_cr(cohort)
        if abs(rank - mean) <= ROUNDING + 3 * error and abs(
            spread - sd
        ) <= ROUNDING + 3 * error / np.sqrt(2):
            seen.add(repr(cohort))
            yield cohort


def compare_sets(
    file: Path, count: int, designs: Sequence[DesignLike], *, replications: int, seed: int
) -> pd.DataFrame:
    """The mean loss of each design on each of `count` sets."""
    cohorts = list(itertools.islice(fitting_sets(file, seed), count))
    results = compare(
        cohorts, designs, len(cohorts[0].values), replications=replications, seed=seed
    )
    names = {cohort.name: " ".join(cohort.model.names) for cohort in cohorts}
    losses = results[results["statistic"] == "loss_mean"]
    return losses.assign(covariates=losses["scenario"].map(names), seed=seed)


def ranges(losses: pd.DataFrame) -> pd.DataFrame:
    table = losses.groupby("design", sort=False)["value"].agg(["min", "median", "max"])
    table["largest error"] = losses.groupby("design")["mcse"].max()
    return table.assign(published=_published_losses()).rename_axis(None)


def rankings(losses: pd.DataFrame) -> pd.DataFrame:
    """For each step of the published order, in how many sets it holds beyond Monte Carlo error."""
    groups = dict(iter(losses.groupby("design")))
    estimates = {
        d: Estimate(g["value"].to_numpy(), g["mcse"].to_numpy()) for d, g in groups.items()
    }
    order = [design for design in _published_losses().sort_values().index if design in groups]
    rows = {}
    for better, worse in itertools.pairwise(order):
        checks = positive(estimates[worse] - estimates[better])
        gain = (1 - estimates[better] / estimates[worse]).shown(0, 100)
        counts = [(checks == outcome).sum() for outcome in (PASSED, UNDECIDED, FAILED)]
        rows[f"{better} below {worse}"] = [*counts, gain]
    columns = ["holds", "undecided", "reversed", "lower by, %"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns)


def _published_losses() -> pd.Series:
    rows = published().query("source == 'table5' and statistic == 'loss_mean'")
    return rows.set_index("design")["published"]
