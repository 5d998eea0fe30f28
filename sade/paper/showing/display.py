"""Show a notebook's own results, the same on every run and machine, so that nbval checks them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

NOT_ESTIMABLE = "not estimable"


@dataclass(frozen=True, repr=False)
class Shown:
    frame: pd.DataFrame
    digits: int

    def __repr__(self) -> str:
        return self._texts().to_string()

    def _repr_html_(self) -> str:
        with pd.option_context("display.max_colwidth", None):
            return self._texts().to_html(border=0)

    def _texts(self) -> pd.DataFrame:
        return self.frame.astype(object).map(self._text)

    def _text(self, value: object) -> str:
        if pd.isna(value):
            return "–"
        if isinstance(value, float):
            return f"{value:z.{self.digits}f}" if np.isfinite(value) else NOT_ESTIMABLE
        return str(value)


def show(frame: pd.DataFrame, digits: int = 3) -> Shown:
    """Display a whole table."""
    return Shown(frame, digits)


def pivot(
    results: pd.DataFrame, rows: str | list[str], columns: str | list[str], digits: int = 3
) -> Shown:
    """Display tidy results as `value ± mcse`, in their own order."""
    counts = results.get("replications", pd.Series(np.nan, results.index))
    most = results.attrs.get("replications", counts.max())
    texts = []
    for value, error, count in zip(results["value"], results["mcse"], counts, strict=True):
        text = f"{value:z.{digits}f}" if np.isfinite(value) else NOT_ESTIMABLE
        if np.isfinite(value) and np.isfinite(error):
            text += f" ± {error:.{digits}f}"
        if 0 < count < most:
            text += f" (from {count:.0f} of {most:.0f} trials)"
        texts.append(text)
    return show(
        results.assign(cell=texts).pivot_table("cell", rows, columns, aggfunc="first", sort=False)
    )
