"""Read each covariate of a real table as continuous or categorical, or say why that is unsafe."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sade.model import cells as text
from sade.model import checks
from sade.model.encoding import as_table

MISSING_POLICIES = ("error", "impute", "indicator")
_MOST_UNDECLARED_LEVELS = 50
_QUANTITY = re.compile(
    r"[-+]?inf(inity)?|∞|[$€£] ?-?\d[\d., ]*|\(\d[\d.,]*\)"
    r"|[-+]?\d[\d.,]*( ?[%$€£]| [^\d\s]+|[^\W\d]{2,}|[.,]\d+[^\W\d])"
    r"|\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}.*",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Covariates:
    """Floats and labels, as `observed` (with NaN) and `complete`, and how they were read."""

    observed: pd.DataFrame
    complete: pd.DataFrame
    notes: list[str]


def read_covariates(
    covariates: Any, categorical: Collection[Any] = (), missing: str = "error"
) -> Covariates:
    checks.one_of("missing-value policy", missing, MISSING_POLICIES)
    table = as_table(covariates)
    categorical = [categorical] if isinstance(categorical, str) else list(categorical)
    if not table.shape[1]:
        raise ValueError("name at least one covariate")
    for name in categorical:
        if name not in table.columns:
            raise checks.unknown("categorical covariate", name, table.columns)

    observed = [_read(column, name in categorical) for name, column in table.items()]
    gaps = [
        f"{column.name!r} in row {checks.some(column.index[column.isna()])}"
        for column in observed
        if column.isna().any()
    ]
    if gaps and missing == "error":
        raise ValueError(
            f"missing values: {'; '.join(gaps)}. Fill them in, or set --missing (`missing` in "
            "Python) to impute or indicator"
        )
    complete = [part for column in observed for part in _fill(column, missing)]
    notes = [_describe(column, missing) for column in observed]
    return Covariates(pd.concat(observed, axis=1), pd.concat(complete, axis=1), notes)


def is_continuous(column: pd.Series) -> bool:
    return pd.api.types.is_float_dtype(column)


def _read(column: pd.Series, is_declared: bool) -> pd.Series:
    is_declared |= isinstance(column.dtype, pd.CategoricalDtype) or column.dtype.kind == "b"
    if column.dtype.kind in "iuf" and not is_declared:
        numbers = column.astype(float)
        text.require_numbers(column, np.isinf(numbers.to_numpy()))
        return numbers

    codes, cells = pd.factorize(column)
    labels = [None if text.is_missing(cell) else text.tidy(cell) for cell in cells] + [None]
    is_present = np.array([label is not None for label in labels])[codes]
    if not is_declared:
        parsed = text.as_numbers([label or "" for label in labels], ".")[codes]
        is_quantity = np.array([bool(_QUANTITY.fullmatch(label or "")) for label in labels])[codes]
        if not np.isnan(parsed).all() or is_quantity.sum() > is_present.sum() / 2:
            # Only a roster file has the context to tell a decimal comma from a thousands mark.
            has_comma = np.array(["," in (label or "") for label in labels])[codes]
            text.require_numbers(column, is_present & (has_comma | ~np.isfinite(parsed)))
            return pd.Series(parsed, column.index, name=column.name)

    spellings: dict[str, str] = {}
    levels = [
        label and spellings.setdefault(text.key(label).removesuffix("."), label) for label in labels
    ]
    count = len(spellings)
    if not is_declared and (count > _MOST_UNDECLARED_LEVELS or count > max(20, len(column) / 2)):
        raise ValueError(
            f"covariate {column.name!r} has {count:,} different values "
            f"({checks.some(spellings.values(), 3)}). If they really are levels, name it in "
            "--categorical"
        )
    return pd.Series(np.array(levels, object)[codes], column.index, object, column.name)


def _fill(column: pd.Series, policy: str) -> list[pd.Series]:
    is_gap = column.isna()
    if not is_gap.any():
        return [column]
    if is_gap.all() or (policy == "indicator" and not is_continuous(column)):
        return [column.astype(object).fillna("(missing)")]
    if not is_continuous(column):
        return [column.fillna(column.value_counts(sort=False).idxmax())]
    filled = column.fillna(column.quantile(0.5, interpolation="lower"))
    return [filled, is_gap.rename(f"{column.name} missing")] if policy == "indicator" else [filled]


def _describe(column: pd.Series, policy: str) -> str:
    present = column.dropna()
    distinct = present.nunique()
    if distinct <= 1:
        note = "constant, so there is nothing to balance"
    elif not is_continuous(column):
        note = f"categorical, {distinct} levels ({checks.some(present.unique(), 12)})"
    elif distinct == 2:
        note = f"binary ({present.min():g}, {present.max():g})"
    else:
        note = f"continuous, {present.min():g} to {present.max():g}"
        if distinct <= min(20, len(present) / 2) and (present % 1 == 0).all():
            note += f". Hint: if these {distinct} whole numbers are codes, name it in --categorical"
    if gaps := len(column) - len(present):
        treatment = "imputed" if policy == "impute" else "marked by an indicator"
        note += f"; {gaps} missing, {treatment}"
    return f"{column.name}: {note}"
