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
            return scrolling(self._texts().to_html(border=0))

    def _texts(self) -> pd.DataFrame:
        return self.frame.astype(object).map(self._text)

    def _text(self, value: object) -> str:
        if pd.isna(value):
            return "–"
        if isinstance(value, float):
            return f"{value:z.{self.digits}f}" if np.isfinite(value) else NOT_ESTIMABLE
        return str(value)


def scrolling(table: str) -> str:
    """Put a table's HTML in a box that scrolls, with a shadow on each side that hides a column.

    The first two layers move with the table, and cover a shadow once its end is in view. Canvas and
    CanvasText are the page's own colours, in a light theme or a dark one.
    """
    layers = [
        "linear-gradient(Canvas,Canvas) left/24px 100% no-repeat local",
        "linear-gradient(Canvas,Canvas) right/24px 100% no-repeat local",
        "linear-gradient(to right,#888c,#8880) left/20px 100% no-repeat",
        "linear-gradient(to left,#888c,#8880) right/20px 100% no-repeat Canvas",
    ]
    style = f"overflow-x:auto;color:CanvasText;background:{','.join(layers)}"
    return f'<div tabindex="0" style="{style}">{table}</div>'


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
