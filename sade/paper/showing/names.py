"""What a rule or a scenario is called in words, and how a rule looks in every figure."""

import re
from typing import Any

import pandas as pd

from sade.designs import design
from sade.designs.readings import READINGS
from sade.model.scenarios import LABELS as SCENARIOS
from sade.paper.case_study import OTHER, REAL
from sade.simulation.blocks import identity

# Each family's name, colour and marker. The warm colours are SADe's.
FAMILIES = {
    "SADe(1)": ("simulated annealing for one patient at a time", "#D55E00", "o"),
    "SADe(m)": ("simulated annealing for groups", "#99112A", "s"),
    "SADe*": ("simulated annealing for a whole cohort", "#E69F00", "D"),
    "PS": ("Pocock and Simon's minimization", "#0072B2", "s"),
    "HH": ("Hu and Hu's minimization", "#56B4E9", "<"),
    "BSD": ("the big stick design", "#999933", "v"),
    "CA-BCD": ("the covariate-adaptive biased coin", "#CC79A7", "D"),
    "DA-BCD": ("Atkinson's optimum biased coin", "#009E73", "^"),
    "KER": ("Ma and Hu's kernel density rule", "#332288", "p"),
    "RR(m)": ("rerandomization of groups", "#22B8CF", "v"),
    "RR*": ("rerandomization of a whole cohort", "#00667A", ">"),
    "CR": ("complete randomization", "#707070", "X"),
    "Bridge": ("a biased coin that imitates SADe(1)", "#8E44AD", "h"),
    "Coin": ("a biased coin that favours the lower loss", "#8C564B", "d"),
    "ECADE": ("the efficient covariate-adaptive design", "#C49A6C", "P"),
    "ARM": ("adaptive randomization of pairs", "#7CB518", ">"),
    "Blocks": ("permuted blocks within strata", "#7F93B8", "P"),
    "Tabu": ("a search by swaps", "#14532D", "H"),
}
_SETTINGS = r"(,|\s+\w+=).*"  # what follows the label in "PS start=0" or "PS, no start"


def family(design: str) -> str:
    """A rule's label without its settings or its group size: "RR(50) draws=99" gives "RR(m)"."""
    return re.sub(r"^(?!SADe\(1\))(SADe|RR)\(\d+\)", r"\1(m)", re.sub(_SETTINGS, "", design))


def scenario_in_words(name: str) -> str:
    """What one of the paper's scenarios holds. Any other has a name that says so itself."""
    if (scenario := SCENARIOS.get(name)) is None:
        return "real patients with cancer of the uterus" if name in (REAL, OTHER) else ""
    counts = {"binary": scenario.binary, "normal": scenario.normal}
    covariates = " and ".join(f"{count} {kind}" for kind, count in counts.items() if count)
    products = {1: "", 2: " with pairwise interactions"}
    return f"{covariates} covariates{products.get(scenario.interactions, ' with all interactions')}"


def spelt_out(data: pd.DataFrame) -> str:
    """Sentences that say what the labels of the rules and scenarios in `data` stand for."""
    sentences = []
    for row in data.drop_duplicates("design").itertuples():
        if _is_as_named(row):
            label = re.sub(_SETTINGS, "", row.design)
            sentences.append(f"{label} is {FAMILIES[family(label)][0]}.")
        elif pd.notna(getattr(row, "rule", None)) and row.rule != row.design:
            sentences.append(f"{row.design} is {row.rule}.")
    known = data["scenario"][list(map(_has_papers_patients, data.itertuples()))].unique()
    sentences += [f"{name} has {scenario_in_words(name)}." for name in known]
    return " ".join(dict.fromkeys(sentences))


def _is_as_named(row: Any) -> bool:
    """Whether a row's name is a label, and means its rule in one reading. A user may rename any."""
    try:
        meanings = [identity(design(row.design, reading=reading)) for reading in READINGS]
    except ValueError:
        return False
    rule = getattr(row, "rule", None)
    return family(row.design) in FAMILIES and (pd.isna(rule) or rule in meanings)


def _has_papers_patients(row: Any) -> bool:
    """Whether a row has one of the paper's scenarios, under its own label."""
    if row.scenario not in SCENARIOS:
        return False
    patients = getattr(row, "patients", None)
    return pd.isna(patients) or patients == identity(SCENARIOS[row.scenario])
