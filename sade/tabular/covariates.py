"""A real table's covariates: what was observed, how gaps are filled, and a note on each."""

from collections.abc import Collection, Iterator
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sade import checks
from sade.tabular import cells
from sade.tabular.columns import Reading, kind, read_columns
from sade.tabular.doubts import may_be_codes

MISSING_POLICIES = ("error", "impute", "indicator")
TableLike: TypeAlias = pd.DataFrame | pd.Series | ArrayLike


def as_table(covariates: TableLike) -> pd.DataFrame:
    if isinstance(covariates, pd.DataFrame):
        table = covariates
    elif isinstance(covariates, pd.Series):
        table = covariates.to_frame()
    elif np.ndim(covariates) in (1, 2):
        table = pd.DataFrame(covariates).rename(columns=lambda j: f"x{j + 1}")
    else:
        raise ValueError("covariates must be a table with one row per patient")
    if not len(table):
        raise ValueError("there are no patients")
    return table.infer_objects()


def read_covariates(
    covariates: TableLike, categorical: Collection[Any] = (), missing: str = "error"
) -> pd.DataFrame:
    """A user's DataFrame or array as floats and labels, with gaps where `missing` allows them."""
    table = as_table(covariates)
    if not table.shape[1]:
        raise ValueError("name at least one covariate")
    names = [categorical] if isinstance(categorical, str) else list(categorical)
    observed = read_columns(table, Reading(names))
    check_gaps(table, observed, missing)
    return observed


def check_gaps(written: pd.DataFrame, observed: pd.DataFrame, policy: str) -> None:
    """Refuse missing values, unless there is a policy for them. `written` has the raw cells."""
    checks.one_of("missing-value policy", policy, MISSING_POLICIES)
    if policy != "error" or not observed.isna().any(axis=None):
        return
    gaps = []
    for j, (name, column) in enumerate(observed.items()):
        if column.isna().any():
            marks = _marks(written.iloc[:, j], column)
            quoted = f" (written {checks.some(map(repr, marks))})" if marks else ""
            gaps.append(f"{name!r} in row {checks.some(column.index[column.isna()])}{quoted}")
    advice = "Fill them in, or set --missing (`missing` in Python) to impute or indicator"
    if observed.isna().all(axis=1).any() and observed.shape[1] > 1:
        advice = f"Some rows have no covariate at all: remove any that is no patient. {advice}"
    if any(levels_taken_for_gaps(written, observed)):
        advice = f"If NA is a real level, add --not-na NA. Otherwise: {advice}"
    raise ValueError(f"missing values: {'; '.join(gaps)}. {advice}")


def levels_taken_for_gaps(written: pd.DataFrame, observed: pd.DataFrame) -> Iterator[str]:
    """The columns in which NA may be a level, since others are abbreviations too."""
    for j, (name, column) in enumerate(observed.items()):
        if kind(column) == "categorical" and "NA" in _marks(written.iloc[:, j], column):
            levels = column.dropna().unique()
            if not len(levels) or any(len(level) > 1 and level.isupper() for level in levels):
                yield str(name)


def _marks(written: pd.Series, observed: pd.Series) -> list[str]:
    found = written[observed.isna().to_numpy()].dropna().unique()
    return list(dict.fromkeys(filter(None, map(cells.tidy, found))))


def completed(observed: pd.DataFrame, policy: str) -> pd.DataFrame:
    """The table without gaps."""
    parts = [part for _, column in observed.items() for part in _fill(column, policy)]
    return pd.concat(parts, axis=1)


def _fill(column: pd.Series, policy: str) -> list[pd.Series]:
    is_gap = column.isna()
    is_categorical = kind(column) == "categorical"
    if not is_gap.any():
        return [column]
    if is_gap.all() or (policy == "indicator" and is_categorical):
        return [column.astype(object).fillna("(missing)")]
    if is_categorical:
        return [column.fillna(column.value_counts(sort=False).idxmax())]
    filled = column.fillna(column.quantile(0.5, interpolation="lower"))
    return [filled, is_gap.rename(f"{column.name} missing")] if policy == "indicator" else [filled]


def describe(observed: pd.DataFrame, policy: str) -> list[str]:
    """How each covariate was read."""
    return [f"{name}: {_describe(column, policy)}" for name, column in observed.items()]


def _describe(column: pd.Series, policy: str) -> str:
    present = column.dropna()
    distinct = present.nunique()
    if distinct <= 1 or kind(column) == "constant":
        note = "constant, so there is nothing to balance"
    elif kind(column) == "categorical":
        note = f"categorical, {distinct} levels ({checks.some(present.unique(), 12)})"
    elif kind(column) == "binary":
        note = f"binary ({present.min():g}, {present.max():g})"
    else:
        note = f"continuous, {present.min():g} to {present.max():g}"
        if may_be_codes(column):
            note += f". Hint: if these {distinct} whole numbers are codes, name it in --categorical"
    if gaps := len(column) - len(present):
        treatment = "imputed" if policy == "impute" else "marked by an indicator"
        note += f"; {gaps} missing, {treatment}"
    return note
