"""Say how a running notebook is getting on, in lines that suit a terminal and a log alike."""

import sys
import time

_SECONDS_BETWEEN_LINES = 10


class Progress:
    """A file for a notebook's stderr, where its warnings and its progress bar arrive."""

    def __init__(self, name: str) -> None:
        self.name, self.open_line = name, ""
        self.began = self.last_shown = time.monotonic()

    def write(self, text: str) -> None:
        # As on a terminal, a carriage return starts a line again, and a newline finishes it.
        lines = [line.rpartition("\r")[2] for line in (self.open_line + text).split("\n")]
        self.open_line = lines.pop()
        for line in filter(str.strip, lines):
            print(f"      {self.name}: {line.strip()}", file=sys.stderr, flush=True)

    def flush(self) -> None:
        """Every finished line has been passed on already."""

    def seconds(self) -> float:
        return time.monotonic() - self.began

    def show_if_due(self) -> None:
        if time.monotonic() >= self.last_shown + _SECONDS_BETWEEN_LINES:
            self.last_shown = time.monotonic()
            line = f"      {self.name} has run for {self.seconds():.0f} s  {self.open_line}"
            print(line.rstrip(), file=sys.stderr, flush=True)
