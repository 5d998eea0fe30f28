"""A real table's covariates: what was observed, how gaps are filled, and a note on each."""

import warnings
from collections.abc import Collection, Iterator, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sade import checks
from sade.tabular import cells
from sade.tabular.columns import Reading, as_levels, is_quantity, kind, read_columns
from sade.tabular.doubts import may_be_codes

MISSING_POLICIES = ("error", "impute", "indicator")
TableLike: TypeAlias = pd.DataFrame | pd.Series | ArrayLike


def as_table(covariates: TableLike) -> pd.DataFrame:
    if hasattr(covariates, "to_pandas") and hasattr(covariates, "columns"):  # polars or Arrow
        raise ValueError("covariates must be a pandas table: convert yours with .to_pandas()")
    if not isinstance(covariates, Mapping) and np.ndim(covariates) not in (1, 2):
        raise ValueError("covariates must be a table with one row per patient")
    if isinstance(covariates, Mapping):
        covariates = {name: _keeping_categories(column) for name, column in covariates.items()}
    table = pd.DataFrame(_keeping_categories(covariates))
    has_names = isinstance(covariates, pd.DataFrame | pd.Series)
    if not has_names and table.columns.equals(pd.RangeIndex(table.shape[1])):
        table = table.rename(columns=lambda j: f"x{j + 1}")
    if not len(table):
        raise ValueError("there are no patients")
    table = table.infer_objects()
    for j, (_, column) in enumerate(table.items()):
        if isinstance(column.dtype, pd.ArrowDtype):
            table.isetitem(j, _keeping_categories(column))
    return table


def _keeping_categories(column: Any) -> Any:
    """Arrow's dictionaries and polars' categories as pandas', which would take them for values."""
    dtype = getattr(column, "dtype", getattr(column, "type", None))
    arrow_type = getattr(dtype, "pyarrow_dtype", dtype)
    if type(arrow_type).__name__ not in ("DictionaryType", "Categorical", "Enum"):
        return column
    labels = column.to_pylist() if hasattr(column, "to_pylist") else list(column)
    if isinstance(column, pd.Series):
        return pd.Series(labels, column.index, "category", column.name)
    return pd.Categorical(labels)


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


def read_without_options(column: pd.Series) -> pd.Series:
    """A complete column of text, for `loss`, `mahalanobis` and `Cohort`, which take no options.

    It means what it means to `allocate` and `balance`. Where those would ask for an option, the
    column is categorical, with a warning, unless it is plainly a measurement.
    """
    codes, distinct = pd.factorize(column)
    tidied = np.array([cells.tidy(cell) for cell in distinct], object)[codes]
    labels = pd.Series(as_levels(tidied.tolist()), column.index, object, column.name)
    if isinstance(column.dtype, pd.CategoricalDtype):
        return labels
    try:
        observed = read_columns(column.to_frame(column.name), Reading()).iloc[:, 0]
    except ValueError:
        levels = labels.unique()
        are_quantities = sum(map(is_quantity, levels)) > len(levels) / 2
        if are_quantities and len(levels) > max(5, len(column) / 2):
            raise
        _warn(column, f"was taken as {len(levels):,} levels ({checks.some(levels, 3)})")
        return labels
    if not observed.hasnans:
        if observed.dtype == float and may_be_codes(observed):
            _warn(column, "holds numbers as text, and was taken as a quantity")
        return observed
    marks = checks.some(map(repr, _marks(column, observed) or [""]))
    if kind(observed) == "continuous" and not may_be_codes(observed):
        rows = checks.some(column.index[observed.isna()])
        raise ValueError(f"covariate {column.name!r} is missing in rows {rows} ({marks})")
    _warn(column, f"has {marks}, which was taken as a level and not as a missing value")
    return labels


def _warn(column: pd.Series, doubt: str) -> None:
    warnings.warn(
        f"covariate {column.name!r} {doubt}. If each of its values is a level, say so with "
        '.astype("category")',
        stacklevel=2,
    )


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
    if any(cautions_about_gaps(written, observed)):
        advice = f"If NA is a real level, add --not-na NA. Otherwise: {advice}"
    raise ValueError(f"missing values: {'; '.join(gaps)}. {advice}")


def cautions_about_gaps(written: pd.DataFrame, observed: pd.DataFrame) -> Iterator[str]:
    """One for each column in which NA may be a level, since others are abbreviations too."""
    for j, (name, column) in enumerate(observed.items()):
        if kind(column) == "categorical" and "NA" in _marks(written.iloc[:, j], column):
            levels = column.dropna().unique()
            if not len(levels) or any(len(level) > 1 and level.isupper() for level in levels):
                yield f"{name}: NA was read as missing. If it is a level, add --not-na NA"


def _marks(written: pd.Series, observed: pd.Series) -> list[str]:
    found = written[observed.isna().to_numpy()].dropna().unique()
    return list(dict.fromkeys(filter(None, map(cells.tidy, found))))


def filled(observed: pd.DataFrame, policy: str) -> pd.DataFrame:
    """The table without gaps."""
    parts = [part for _, column in observed.items() for part in _fill(column, policy)]
    return pd.concat(parts, axis=1)


def completed(observed: pd.DataFrame, policy: str) -> pd.DataFrame:
    """The table without gaps, for the model. Levels become codes, so no text is read twice."""
    table = filled(observed, policy)
    for j, (_, column) in enumerate(table.items()):
        if not pd.api.types.is_numeric_dtype(column):
            table.isetitem(j, pd.Categorical(pd.factorize(column)[0]))
    return table


def _fill(column: pd.Series, policy: str) -> list[pd.Series]:
    is_gap = column.isna()
    is_categorical = kind(column) == "categorical"
    if not is_gap.any():
        return [column]
    if is_gap.all() or (policy == "indicator" and is_categorical):
        return [column.astype(object).fillna("(missing)")]
    if is_categorical:
        return [column.fillna(column.value_counts(sort=False).idxmax())]
    imputed = column.fillna(column.quantile(0.5, interpolation="lower"))
    return (
        [imputed, is_gap.rename(f"{column.name} missing")] if policy == "indicator" else [imputed]
    )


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
