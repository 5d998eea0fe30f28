"""How far a computation has got, in the form that suits whoever is watching.

A terminal gets tqdm's bar. In the other cases tqdm writes to one of the small files below.
"""

import os
import sys
from collections.abc import Iterable
from typing import Any

from tqdm import tqdm

from sade.kernels import is_an_open_notebook

_COUNT = "{n:,.0f} of {total:,} {unit}, {elapsed} elapsed"
_BAR = "{percentage:3.0f}%|{bar:16}| " + _COUNT
_SECONDS_BETWEEN_LINES = 30


def run_ticket() -> str | None:
    """In a kernel that `sade reproduce` started, the notebook's name in the run's own folder."""
    return os.environ.get("SADE_RUN_TICKET")


def progress_bar(total: int, items: Iterable[Any] | None, unit: str = "steps") -> Any:
    """A tqdm bar over `items`, or one to `update` by hand. Quick work shows nothing."""
    file: Any = sys.stderr
    layout, seconds = _BAR + "{estimate}", 1
    if run_ticket():  # for the display of `sade reproduce`
        file, layout = _Lines(last="100%"), "{percentage:.0f}%"
    elif is_an_open_notebook():
        file = _NotebookOutput()
    elif not (file and file.isatty()):
        file, layout, seconds = _Lines(), "sade: " + _COUNT + "{estimate}", _SECONDS_BETWEEN_LINES
    pace = {"smoothing": 0, "miniters": 0, "mininterval": seconds, "delay": seconds}
    return _Bar(items, total=total, unit=unit, file=file, bar_format=layout, leave=False, **pace)


class _Bar(tqdm):
    @property
    def format_dict(self) -> dict[str, Any]:
        """tqdm's fields, and the time left once compiling and a slow start no longer rule it."""
        fields = super().format_dict
        share, elapsed = self.n / (self.total or 1), fields["elapsed"]
        is_settled = (share >= 0.25 and elapsed >= 5) or (share >= 0.05 and elapsed >= 60)
        if not is_settled:
            return {**fields, "estimate": ""}
        left = self.format_interval(max(elapsed / share - elapsed, 0))
        return {**fields, "estimate": f", about {left} left"}


class _Lines:
    """Each state of the bar as a whole line on stderr, and then `last` if there was any."""

    def __init__(self, last: str = "") -> None:
        self.last, self.is_shown = last, False

    def write(self, text: str) -> None:
        is_erasing = text.isspace()
        line = self.last if is_erasing and self.is_shown else text.strip()
        if line:
            print(f"{line}\n", end="", file=sys.stderr, flush=True)
            self.is_shown = not is_erasing


class _NotebookOutput:
    """One output of the cell, which is emptied at the end. Jupyter would paint stderr red."""

    encoding = "utf-8"  # so that tqdm draws a solid bar

    def __init__(self) -> None:
        self.output: Any = None

    def write(self, text: str) -> None:
        from IPython.display import display

        content = {"text/plain": text.strip()} if text.strip() else {}
        if self.output and text:
            self.output.update(content, raw=True)
        elif content:
            self.output = display(content, raw=True, display_id=True)
