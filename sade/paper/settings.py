"""What a row's own columns say made it: whether that is the paper's, and fits the other rows."""

import pandas as pd

from sade import checks
from sade.designs import design
from sade.model.scenarios import LABELS as SCENARIOS
from sade.paper import case_study
from sade.paper.catalogue import EFFECT, INFERENCE, LEVEL, RATIO, TABLES
from sade.paper.verdicts import ROW
from sade.simulation import KEYS
from sade.simulation.blocks import identity

RESULT = [*ROW, "value", "mcse", "replications"]
# The columns in which `sade.compare` says what made a row.
MADE_WITH = [
    "trials",
    "seed",
    "rule",
    "patients",
    "effect",
    "level",
    "ratio",
    "outcome",
    "analysis",
]
_PAPERS_FUNCTION = "paper"


def changed_settings(results: pd.DataFrame) -> pd.DataFrame:
    """For each row and each kind of setting, whether it is other than the paper's, or unknown."""
    rows = results.reindex(columns=["scenario", "design", "statistic", *MADE_WITH])
    rules = {label: identity(design(label)) for table in TABLES.values() for label in table.designs}
    patients = {label: identity(scenario) for label, scenario in SCENARIOS.items()}
    patients[case_study.REAL] = case_study.DEFAULT_PATIENTS
    is_papers = pd.DataFrame(
        {
            "rule": rows["rule"] == rows["design"].map(rules),
            "patients": rows["patients"] == rows["scenario"].map(patients),
            "effect": rows["effect"] == EFFECT,
            "level": rows["level"] == LEVEL,
            "ratio": rows["ratio"] == RATIO,
            "outcome": rows["outcome"] == _PAPERS_FUNCTION,
            "analysis": rows["analysis"] == _PAPERS_FUNCTION,
        }
    )
    # The effect and the level cannot change the balance.
    is_papers.loc[~rows["statistic"].isin(INFERENCE), ["effect", "level"]] = True
    return ~is_papers.fillna(False).astype(bool)


def why_not_compared(results: pd.DataFrame) -> list[str]:
    """For each row, a sentence on why no published value applies, or "" if one may."""
    changed = changed_settings(results)
    is_unknown = results.reindex(columns=changed.columns).isna().any(axis=1)
    reasons = []
    for is_changed, lacks_settings in zip(changed.to_numpy(), is_unknown, strict=True):
        if lacks_settings:
            reasons.append(
                "A value has no published one beside it if its row does not say what made it. "
                "Keep all the columns that sade.compare gives."
            )
        elif is_changed.any():
            settings = " and ".join(changed.columns[is_changed])
            reasons.append(
                f"A value has no published one beside it where this run changed the {settings}."
            )
        else:
            reasons.append("")
    return reasons


def distinct_rows(results: pd.DataFrame) -> pd.DataFrame:
    """The results with one row for each value, and with every column that says what made it."""
    rows = results.reindex(columns=[*RESULT, *MADE_WITH]).drop_duplicates(ignore_index=True)
    repeated = rows.loc[rows.duplicated(ROW), KEYS].drop_duplicates()
    if len(repeated):
        names = [f"{r.design} under {r.scenario} at n = {r.n}" for r in repeated.itertuples()]
        raise ValueError(
            f"there is one place for each value, but these come more than once: "
            f"{checks.some(names)}. Keep one run of each, or give the designs different names"
        )
    refuse_mixed(rows, "patients")
    return rows


def refuse_mixed(rows: pd.DataFrame, column: str) -> None:
    """The rules of one setting are compared with each other, so they must share this column."""
    for (scenario, n), values in rows.groupby(["scenario", "n"])[column]:
        if values.nunique() > 1:
            raise ValueError(
                f"the rules under {scenario} at n = {n} differ in their {column} "
                f"({checks.some(values.dropna().unique())}): give each scenario a name of its own"
            )
