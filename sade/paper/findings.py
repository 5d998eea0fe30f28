"""What the verification notebook concludes: the paper's claims, and causes of differences."""

from typing import Any

import numpy as np
import pandas as pd

from sade.paper.locations import output
from sade.paper.verdicts import ROW


class Claims:
    """A claim holds if all its checks pass, holds in part if some do, and else does not hold."""

    def __init__(self) -> None:
        self.rows: dict[str, tuple[str, ...]] = {}

    def test(self, where: str, claim: str, checks: Any, evidence: str) -> None:
        passed = np.ravel(np.asarray(checks, bool))
        if not len(passed):
            raise ValueError("a claim needs at least one check")
        status = "holds" if passed.all() else "holds in part" if passed.any() else "does not hold"
        count = f"{passed.sum()} of {len(passed)}"
        self.rows[claim] = (where, claim, status, count, evidence)
        print(f"{status.upper()} ({count} checks): {claim}\n    {evidence}")

    def save(self) -> pd.DataFrame:
        columns = ["where", "claim", "status", "checks passed", "evidence"]
        table = pd.DataFrame(list(self.rows.values()), columns=columns)
        table.to_csv(output("findings", "claims.csv"), index=False)
        return table


class Causes:
    """Every `lower` and `higher` value of a run, which is unexplained until it is given a cause."""

    def __init__(self, run: pd.DataFrame) -> None:
        self.values = run[run["verdict"].isin(["lower", "higher"])].assign(cause="unexplained")

    def explain(self, which: str | pd.DataFrame, cause: str) -> None:
        """Give a cause to the values that match a query, or to the rows of a table."""
        if isinstance(which, str):
            chosen = self.values.query(which).index
        else:
            chosen = self.values.reset_index().merge(which[ROW])["index"]
        self.values.loc[chosen, "cause"] = cause
        print(f"{len(chosen)} values: {cause}")

    def save(self) -> pd.DataFrame:
        def listed(column: pd.Series) -> str:
            return ", ".join(map(str, column.unique()))

        groups = self.values.groupby(["source", "design", "cause"], sort=False)
        table = groups.agg(
            scenarios=("scenario", listed),
            n=("n", lambda sizes: listed(sizes.sort_values())),
            lower=("verdict", lambda verdicts: (verdicts == "lower").sum()),
            higher=("verdict", lambda verdicts: (verdicts == "higher").sum()),
        ).reset_index()
        table = table[[*table.columns.drop("cause"), "cause"]]
        table.to_csv(output("findings", "causes.csv"), index=False)
        return table
