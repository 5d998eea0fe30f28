"""From a complete table of covariates to numbers and their model."""

import numpy as np
import pandas as pd

from sade import checks
from sade.model.linear import Model
from sade.tabular.columns import kind
from sade.tabular.covariates import TableLike, as_table, read_without_options

MAX_TRIAL_ENTRIES = 20_000_000  # patients × columns


def encode(covariates: TableLike, interactions: int = 1) -> tuple[np.ndarray, Model]:
    """Each covariate as numbers, or as codes from 0. Text means what `sade.tabular` says."""
    table = as_table(covariates)
    encoded = [_encode_column(column) for _, column in table.items()]
    levels = tuple(count for _, count in encoded)
    model = Model(tuple(map(str, table.columns)), levels, interactions)
    check_size(len(table), model)
    values = np.empty(table.shape)
    for j, (column, _) in enumerate(encoded):
        values[:, j] = column
    return values, model


def check_size(n: int, model: Model) -> None:
    if n * len(model.terms) > MAX_TRIAL_ENTRIES:
        raise ValueError(
            f"{n:,} patients by {len(model.terms):,} columns is over the limit of "
            f"{MAX_TRIAL_ENTRIES:,}"
        )


def _encode_column(column: pd.Series) -> tuple[np.ndarray, int]:
    is_number = pd.api.types.is_numeric_dtype(column)
    bad = ~np.isfinite(column.astype(float)) if is_number else column.isna()
    if bad.any():
        rows = checks.some(column.index[bad.to_numpy()])
        raise ValueError(f"covariate {column.name!r} is missing or infinite in rows {rows}")
    if column.dtype.kind in "mM":
        raise ValueError(f"covariate {column.name!r} holds dates: convert them to numbers")
    if not is_number:
        column = read_without_options(column)
    found_kind = kind(column)
    if found_kind == "categorical":
        codes, found = pd.factorize(column)  # in order of arrival, so that names cannot matter
        return codes, len(found)
    numbers = column.to_numpy(float)
    low, high = numbers.min(), numbers.max()
    if found_kind == "constant":
        return np.zeros(len(numbers)), 1
    if found_kind == "binary":
        return numbers == high, 2
    if not 1e-30 < high - low < 1e30:  # products of such values would leave float64's range
        numbers = np.ldexp(numbers, -np.frexp(high - low)[1])
    return numbers, 0
