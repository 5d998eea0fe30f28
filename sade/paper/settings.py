"""What a row's own columns say made it: whether that is the paper's, and fits the other rows."""

import pandas as pd

from sade import checks
from sade.designs import design
from sade.designs.readings import READINGS, reading_of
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
    "reading",
    "groups",
    "details",
    "draws",
    "terms",
]
_PAPERS_FUNCTION = "paper"
# Each rule of the paper's tables in each reading, by its label and its identity.
_PAPERS_RULES = {
    (label, identity(design(label, reading=reading))): reading_of(design(label, reading=reading))
    for table in TABLES.values()
    for label in table.designs
    for reading in READINGS
}
_FITTED_RULES = {label: identity(design(label)) for label, _ in _PAPERS_RULES}


def with_reading(rows: pd.DataFrame) -> pd.DataFrame:
    """The rows with their `reading`, which earlier releases did not record.

    The first releases recorded no rule either. There a row with a published value is as fitted.
    """
    known = rows.reindex(columns=["design", "rule", "reading", "published"])
    readings = []
    for label, rule, reading, published in known.itertuples(index=False):
        if pd.isna(rule) and pd.notna(published):
            rule = _FITTED_RULES.get(label)
        readings.append(_PAPERS_RULES.get((label, rule)) if pd.isna(reading) else reading)
    return rows.assign(reading=readings)


def changed_settings(results: pd.DataFrame) -> pd.DataFrame:
    """For each row and each kind of setting, whether it is other than the paper's, or unknown."""
    rows = results.reindex(columns=["scenario", "design", "statistic", *MADE_WITH])
    patients = {label: identity(scenario) for label, scenario in SCENARIOS.items()}
    patients[case_study.REAL] = case_study.DEFAULT_PATIENTS
    is_papers = pd.DataFrame(
        {
            "rule": pd.MultiIndex.from_frame(rows[["design", "rule"]]).isin(_PAPERS_RULES),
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
    refuse_shared_names(rows)
    return with_reading(rows)


def refuse_shared_names(rows: pd.DataFrame) -> None:
    """A name stands for one rule or one scenario, at whatever size it was run."""
    known = rows.reindex(columns=["design", "rule", "scenario", "patients"])
    for column, meaning in (("design", "rule"), ("scenario", "patients")):
        for name, meanings in known.groupby(column)[meaning]:
            if meanings.nunique() > 1:
                raise ValueError(
                    f"the rows called {name} differ in their {meaning} "
                    f"({checks.some(meanings.dropna().unique())}): give each {column} a name of "
                    "its own"
                )
