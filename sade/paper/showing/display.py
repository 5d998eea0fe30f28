"""Show a notebook's own results, the same on every run and machine, so that nbval checks them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sade import checks

NOT_ESTIMABLE = "not estimable"
_ROUNDING_NOISE = 1e-12  # what is left of an exact zero, and differs between processors


def enough_digits(value: float, decimals: int) -> str:
    """So many decimals, or more if a small value would have fewer than two significant digits."""
    if _ROUNDING_NOISE < abs(value) < 10 ** (1 - decimals):
        return f"{value:#.2g}"
    return f"{value:z.{decimals}f}"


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
    texts = results.assign(text=_with_errors(results, digits))
    place = [*np.ravel(rows).tolist(), *np.ravel(columns).tolist()]
    distinct = texts.dropna(subset=place).drop_duplicates([*place, "text"])
    repeated = distinct.loc[distinct.duplicated(place), place].drop_duplicates()
    if len(repeated):
        names = (" ".join(map(str, each)) for each in repeated.itertuples(index=False))
        raise ValueError(
            f"several values would share one place in the table: {checks.some(names)}. Keep one of "
            "each, or add the column that tells them apart, such as 'seed', to the rows or columns"
        )
    return show(texts.pivot_table("text", rows, columns, aggfunc="first", sort=False))


def _with_errors(results: pd.DataFrame, digits: int) -> list[str]:
    rows = results.reindex(columns=["value", "mcse", "replications", "trials"])
    rows["trials"] = rows["trials"].fillna(rows["replications"].max())
    texts = []
    for value, error, count, trials in rows.itertuples(index=False):
        if not np.isfinite(value):
            text = NOT_ESTIMABLE
        elif not np.isfinite(error):
            text = f"{value:z.{digits}f}"
        elif max(abs(value), error) < 10**-digits:  # both would look like zero
            text = f"{enough_digits(value, digits)} ± {enough_digits(error, digits)}"
        else:
            text = f"{value:z.{digits}f} ± {error:.{digits}f}"
        if 0 < count < trials:
            text += f" (from {count:.0f} of {trials:.0f} trials)"
        texts.append(text)
    return texts
