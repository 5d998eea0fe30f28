"""The TCGA-UCEC patients of Table 5, or a synthetic cohort when their file is absent."""

import hashlib
import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sade.model.scenarios import Cohort
from sade.paper.locations import DATA
from sade.simulation.cache import cache_folder

FILE_NAME = "nationwidechildrens.org_clinical_patient_ucec.txt"
URL = (
    "https://raw.githubusercontent.com/paulgeeleher/tcgaData/"
    f"cb040a28eb9c9f49a80714701112553727b64a8b/{FILE_NAME}"
)
SHA256 = "af9a4102a46e775408c6261452e60d24d46a6f3040dee5d81bc2c78ae4d1d702"
REAL, SYNTHETIC = "UCEC", "UCEC-synthetic"
SYNTHETIC_NOTICE = (
    "SYNTHETIC patients, not comparable with the paper. `sade download` gets the real file."
)

CONTINUOUS = ("age_at_diagnosis", "weight_kg_at_diagnosis")
CATEGORICAL = (
    "clinical_stage",
    "neoplasm_histologic_grade",
    "histologic_diagnosis",
    "icd_o_3_histology",
    "menopause_status",
    "race",
    "history_other_malignancy",
    "surgical_approach_at_diagnosis",
    "tumor_status",
)


def download(url: str = URL, sha256: str = SHA256) -> Path:
    import pooch  # here, because importing it in a notebook warns about widgets

    pooch.get_logger().setLevel("WARNING")
    try:
        return Path(pooch.retrieve(url, f"sha256:{sha256}", FILE_NAME, cache_folder()))
    except OSError as error:
        raise ValueError(
            f"cannot download {url} ({type(error).__name__}). If you have a copy, set SADE_UCEC "
            "to its path"
        ) from None


def download_command(_: Any) -> None:
    print(f"The case study's data, from the TCGA Research Network, are in {download()}")


def find_file(path: str | None = None) -> Path | None:
    """The real file: `path`, SADE_UCEC or an earlier download. None if there is none."""
    named = path or os.environ.get("SADE_UCEC")
    file = Path(named).expanduser() if named else cache_folder() / FILE_NAME
    if not file.is_file():
        if named:
            raise ValueError(f"the case-study file {named} does not exist: run `sade download`")
        return None
    if hashlib.sha256(file.read_bytes()).hexdigest() != SHA256:
        raise ValueError(
            f"{file} is not the case-study file (its sha256 differs): run `sade download`"
        )
    return file


def read_patients(
    file: Path,
    continuous: Sequence[str] = CONTINUOUS,
    categorical: Sequence[str] = CATEGORICAL,
    merge_substages: bool = True,
) -> pd.DataFrame:
    """By default our eleven covariates, in the file's row order, with NaN for missing values."""
    table = pd.read_csv(file, sep="\t", skiprows=[1, 2], dtype=str)[[*continuous, *categorical]]
    table = table.mask(table.apply(lambda column: column.str.startswith("[")))
    if merge_substages:
        table["clinical_stage"] = table["clinical_stage"].str.extract(r"Stage (IV|I+)")[0]
    return table.astype(dict.fromkeys(continuous, float))


def imputed(table: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """Each gap filled by a draw from its column's observed values, as in the paper."""
    table = table.copy()
    for name, column in table.items():
        table.loc[column.isna(), name] = rng.choice(column.dropna().to_numpy(), column.isna().sum())
    return table


def aggregate(table: pd.DataFrame) -> dict[str, Any]:
    """The counts and moments kept in data/ucec_summary.json."""
    return {
        "patients": len(table),
        "continuous": {c: table[c].agg(["mean", "std"]).round(2).to_dict() for c in CONTINUOUS},
        "categorical": {c: table[c].value_counts().sort_index().to_dict() for c in CATEGORICAL},
    }


def load_cohort(path: str | None = None, *, imputation_seed: int = 0) -> Cohort:
    """The real patients, imputed once from each column's observed values, or synthetic ones."""
    rng, file = np.random.default_rng(imputation_seed), find_file(path)
    if file is None:
        return Cohort(_synthetic(rng), name=SYNTHETIC)
    return Cohort(imputed(read_patients(file), rng), name=REAL)


def _synthetic(rng: np.random.Generator) -> pd.DataFrame:
    """Independent columns with the real counts and moments."""
    summary = json.loads((DATA / "ucec_summary.json").read_text(encoding="utf-8"))
    n, moments = summary["patients"], summary["continuous"]
    columns = {name: rng.normal(m["mean"], m["std"], n) for name, m in moments.items()}
    for name, counts in summary["categorical"].items():
        observed = np.repeat(list(counts), list(counts.values()))
        columns[name] = rng.permutation(np.r_[observed, rng.choice(observed, n - len(observed))])
    return pd.DataFrame(columns)
