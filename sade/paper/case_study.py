"""The TCGA-UCEC patients of Table 5, or a synthetic cohort when their file is absent."""

import json
import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from sade import checks
from sade.model.scenarios import Cohort
from sade.paper.download import FILE_NAME, SHA256, URL, download, has_checksum  # noqa: F401
from sade.paper.locations import DATA
from sade.simulation.cache import cache_folder

# A table's `scenario` column says whose values it holds: the real patients with our default
# covariates, the same patients with other covariates, or made-up patients.
REAL, OTHER, SYNTHETIC = "UCEC", "UCEC-other", "UCEC-synthetic"
SYNTHETIC_NOTICE = (
    "SYNTHETIC patients, not comparable with the paper. `sade download` gets the real file."
)

# The file's clinical columns that are at least four fifths complete and have at most 16 levels.
CONTINUOUS_CANDIDATES = (
    "age_at_diagnosis",
    "weight_kg_at_diagnosis",
    "height_cm_at_diagnosis",
    "tumor_invasion_percent",
)
CATEGORICAL_CANDIDATES = (
    "clinical_stage",
    "neoplasm_histologic_grade",
    "histologic_diagnosis",
    "icd_o_3_histology",
    "menopause_status",
    "race",
    "history_other_malignancy",
    "surgical_approach_at_diagnosis",
    "tumor_status",
    "history_neoadjuvant_treatment",
    "icd_10",
    "icd_o_3_site",
    "method_initial_path_dx",
    "residual_tumor",
    "tumor_tissue_site",
    "vital_status",
)
CANDIDATES = (*CONTINUOUS_CANDIDATES, *CATEGORICAL_CANDIDATES)

# The default set is the first that the rule in covariate_sets.py picks.
CONTINUOUS = ("age_at_diagnosis", "weight_kg_at_diagnosis")
CATEGORICAL = (
    "clinical_stage",
    "neoplasm_histologic_grade",
    "icd_o_3_histology",
    "menopause_status",
    "race",
    "history_neoadjuvant_treatment",
    "icd_10",
    "icd_o_3_site",
    "tumor_tissue_site",
)
# How the cohort prints with that set and imputation seed 0. Table 5 is compared only on that one.
DEFAULT_PATIENTS = "Cohort(e79af7b96ec21c70, resample=False, interactions=1)"
NAMED_SETS = {
    "default": (*CONTINUOUS, *CATEGORICAL),
    # Stored runs of formats 1 and 2 were made with this set. It fits only CR's mean loss.
    "earlier": (
        "age_at_diagnosis",
        "weight_kg_at_diagnosis",
        "clinical_stage",
        "neoplasm_histologic_grade",
        "histologic_diagnosis",
        "icd_o_3_histology",
        "menopause_status",
        "race",
        "history_other_malignancy",
        "surgical_approach_at_diagnosis",
        "tumor_status",
    ),
}


def find_file(path: Path | str | None = None) -> Path | None:
    """The real file: `path`, SADE_UCEC or an earlier download. None if there is none."""
    named = path or os.environ.get("SADE_UCEC")
    file = Path(named).expanduser() if named else cache_folder() / FILE_NAME
    remedy = "run `sade download`"
    if named:
        setting = "the path" if path else "SADE_UCEC"
        remedy = f"correct {setting}, or remove that setting and {remedy}"
    if not file.is_file():
        if named:
            raise ValueError(f"the case-study file {named} does not exist: {remedy}")
        return None
    if not has_checksum(file.read_bytes(), SHA256):
        raise ValueError(f"{file} is not the case-study file (its sha256 differs): {remedy}")
    return file


def read_patients(
    file: Path,
    continuous: Sequence[str] = CONTINUOUS,
    categorical: Sequence[str] = CATEGORICAL,
) -> pd.DataFrame:
    """By default our eleven covariates, in the file's row order, with NaN for missing values."""
    table = pd.read_csv(file, sep="\t", skiprows=[1, 2], dtype=str)[[*continuous, *categorical]]
    table = table.mask(table.apply(lambda column: column.str.startswith("[")))
    if "clinical_stage" in table:
        table["clinical_stage"] = table["clinical_stage"].str.extract(r"Stage (IV|I+)")[0]
    return table.astype(dict.fromkeys(continuous, float))


def imputed(table: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """Each gap filled by a draw from its column's observed values, as in the paper."""
    table = table.copy()
    for name, column in table.items():
        table.loc[column.isna(), name] = rng.choice(column.dropna().to_numpy(), column.isna().sum())
    return table


def columns_of(covariates: str | Sequence[str]) -> tuple[str, ...]:
    """The columns of a named set, or of a list of candidates, always in the candidates' order."""
    if isinstance(covariates, str):
        checks.one_of("set of covariates, or column,", covariates, [*NAMED_SETS, *CANDIDATES])
        return NAMED_SETS.get(covariates, (covariates,))
    if not isinstance(covariates, list | tuple) or not covariates:
        raise ValueError(
            f"covariates must be 'default', 'earlier' or a list of columns, not {covariates!r}"
        )
    for name in covariates:
        checks.one_of("column among the covariates", name, CANDIDATES)
    return tuple(name for name in CANDIDATES if name in covariates)


def load_cohort(
    path: str | None = None,
    *,
    imputation_seed: int = 0,
    covariates: str | Sequence[str] = "default",
) -> Cohort:
    """The 548 patients of the case study, or synthetic ones if their file is absent.

    The paper does not name its covariates. We chose the default set with Table 5 in view, by the
    rule in `sade.paper.covariate_sets`.

    Parameters
    ----------
    path : str, optional
        A copy of the file. By default it is SADE_UCEC, or what `sade download` fetched.
    imputation_seed : int
        Each missing value is filled once, by a draw from its column's observed values.
    covariates : "default", "earlier", a column or a list of columns
        "earlier" is the set we used before. A list may name any of `CANDIDATES`. Only the default
        set has a synthetic stand-in.

    Returns
    -------
    Cohort
        It is named "UCEC", or "UCEC-other" with other covariates, or "UCEC-synthetic".

    Examples
    --------
    >>> load_cohort().values.shape
    (548, 11)
    """
    columns = columns_of(covariates)
    is_default = columns == NAMED_SETS["default"]
    rng, file = np.random.default_rng(imputation_seed), find_file(path)
    if file is None:
        if not is_default:
            raise ValueError(
                "covariates other than the default need the real patients: run `sade download`"
            )
        return Cohort(_synthetic(rng), name=SYNTHETIC)
    patients = read_patients(file, CONTINUOUS_CANDIDATES, CATEGORICAL_CANDIDATES)
    return Cohort(imputed(patients[list(columns)], rng), name=REAL if is_default else OTHER)


def _synthetic(rng: np.random.Generator) -> pd.DataFrame:
    """Independent columns with the real counts and moments."""
    summary = json.loads((DATA / "ucec_summary.json").read_text(encoding="utf-8"))
    n, moments = summary["patients"], summary["continuous"]
    columns = {name: rng.normal(m["mean"], m["std"], n) for name, m in moments.items()}
    for name, counts in summary["categorical"].items():
        observed = np.repeat(list(counts), list(counts.values()))
        columns[name] = rng.permutation(np.r_[observed, rng.choice(observed, n - len(observed))])
    return pd.DataFrame(columns)
