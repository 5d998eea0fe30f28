"""A user's own run: what its results folder holds, and whether it agrees with the stored run."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special

from sade.paper.claims.evidence import FEWEST_REPLICATIONS, Results
from sade.paper.stored import read_covariate_sets, read_tables, stored_run
from sade.paper.verdicts import ROW
from sade.simulation.comparison import listed

FALSE_ALARM = 0.01  # the chance that a sound run has any value called at odds with the stored run
_CSV_PRECISION = 1e-6  # relative, and well above the rounding of our files


class NotInRun(LookupError):
    """The run lacks a result. The message is for the reader of the report."""


def table_name(source: str) -> str:
    return "the runs of Section 6" if source == "section6" else source.replace("table", "Table ")


def comparable_values(folder: Path) -> pd.DataFrame:
    """The rows of the folder's tables that were simulated as the paper's were."""
    tables = read_tables(folder / "tables")
    if tables.empty:
        return stored_run()[:0]
    # A changed scenario, size, rule, effect or level has left its rows with no published value.
    changed = [source for source in tables["source"].unique() if _hides_a_change(folder, source)]
    is_usable = tables["published"].notna() & tables["value"].notna()
    return tables[is_usable & ~tables["source"].isin(changed)]


def _hides_a_change(folder: Path, source: str) -> bool:
    """Whether the notebook had a parameter that alters the results but not the rows' labels."""
    record = folder / "runs" / f"{source}.json"
    if not record.exists():
        return False
    changed = json.loads(record.read_text(encoding="utf-8")).get("changed", {})
    names_its_rules = any(isinstance(each, Mapping) for each in listed(changed.get("designs", [])))
    return names_its_rules or bool(changed.get("imputation_seed"))


class OwnResults(Results):
    """What a results folder holds. It neither simulates nor falls back on the stored run."""

    def __init__(self, folder: Path) -> None:
        values = comparable_values(folder)
        super().__init__(replications=0, seed=0, tables=values)
        sets = read_covariate_sets(folder / "findings")
        self.covariate_sets = sets[:0] if _hides_a_change(folder, "table5") else sets
        if (path := folder / "findings" / "experiments.csv").exists():
            experiments = pd.read_csv(path)
            self._learn(experiments)
            self.seed = int(experiments["seed"].max()) if len(experiments) else 0
        self._sources = stored_run().set_index(ROW)["source"].to_dict()

    def lookup(self, name: str, n: int, design: str, statistic: str) -> tuple[float, float]:
        key = (name, n, design, statistic)
        if key in self.known:
            return self.known[key]
        if key in self._sources:
            table = table_name(self._sources[key])
            raise NotInRun(f"It needs {table}, which this run lacks or changed.")
        raise NotInRun("It needs the experiments of the verification notebook.")


@dataclass(frozen=True)
class Agreement:
    """A run's values beside the stored run's.

    `values` has a row for each value that both have, with the Monte Carlo `error` of their
    difference, and whether it `is_beyond` `limit` such errors. `too_short` more were left out.
    """

    values: pd.DataFrame
    limit: float
    too_short: int

    @property
    def at_odds(self) -> pd.DataFrame:
        return self.values[self.values["is_beyond"]]

    @property
    def resolution(self) -> float:
        """The least relative change in a typical mean loss that this run would notice."""
        losses = self.values[self.values["statistic"] == "loss_mean"]
        return float((self.limit * losses["error"] / losses["value_stored"]).median())


def agreement(own: pd.DataFrame, stored: pd.DataFrame) -> Agreement:
    """Compare each value, with Bonferroni's limit for their number."""
    columns = [*ROW, "value", "mcse", "replications", "seed"]
    own = own.reindex(columns=["source", *columns])  # the first release did not record the seed
    every = own.merge(stored[columns], on=ROW, suffixes=("", "_stored"))
    both = every[every["replications"] >= FEWEST_REPLICATIONS]
    count, stored_count = both["replications"], both["replications_stored"]

    # The SD of one replication. A short run of a skewed measure tends to understate it.
    spread = np.fmax(both["mcse"] * np.sqrt(count), both["mcse_stored"] * np.sqrt(stored_count))
    # On one seed the shorter run is the start of the longer, so the two differ less than by chance.
    shares_seed = both["seed"] == both["seed_stored"]
    variance = np.where(
        shares_seed, abs(1 / count - 1 / stored_count), 1 / count + 1 / stored_count
    )
    error = spread * np.sqrt(variance)

    limit = float(-special.ndtri(FALSE_ALARM / 2 / max(len(both), 1)))
    gap = abs(both["value"] - both["value_stored"])
    is_beyond = gap > limit * error + _CSV_PRECISION * abs(both["value_stored"])
    values = both.assign(error=error, shares_seed=shares_seed, is_beyond=is_beyond)
    return Agreement(values, limit, too_short=len(every) - len(both))
