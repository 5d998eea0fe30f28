"""A column of outcomes, as numbers."""

import warnings

import pandas as pd

from sade import checks
from sade.tabular.columns import BadColumn, Reading, kind, level_key, read_columns


def read_outcomes(written: pd.Series, reading: Reading) -> pd.Series:
    """Numbers stay, two labels such as no and yes become 0 and 1, and a gap becomes NaN."""
    name = written.name
    table = written.astype(object).infer_objects().to_frame()
    try:
        y = read_columns(table, reading)[name]
    except BadColumn as error:
        raise ValueError(
            f"the outcome {error.where}: {error.cause}. Leave a missing outcome empty"
        ) from None
    if y.isna().all():
        raise ValueError(f"no patient has an outcome in {name!r}")
    if kind(y) == "categorical":
        levels = sorted(y.dropna().unique(), key=level_key)
        if getattr(written.dtype, "ordered", False):
            lowest_first = y.iloc[written.cat.codes.argsort()]
            levels = list(lowest_first.dropna().unique())
        if len(levels) > 2:
            raise ValueError(
                f"the outcome {name!r} must be a number, or have two values such as yes and no, "
                f"but it has {checks.some(levels)}. Leave a missing outcome empty"
            )
        y = y.map({level: number for number, level in enumerate(levels)})
    if y.isna().any():
        warnings.warn(
            f"{y.isna().sum()} of {len(y)} patients have a missing outcome (row "
            f"{checks.some(y.index[y.isna()])}). They are redrawn with the others, but left out of "
            "the statistic. That is valid if the arm has no bearing on whose outcome is missing",
            stacklevel=3,
        )
    return y.astype(float)
