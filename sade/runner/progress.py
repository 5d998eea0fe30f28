"""Show the progress of several notebooks at once, in a terminal or in a log."""

import re
import shutil
import sys
import threading
import time
from functools import partial
from types import SimpleNamespace
from typing import Any, Self

_BAR = re.compile(r"(\d+%)\|.* (\S+ remaining)")  # as simulation/workers.py draws it
_SECONDS_BETWEEN_LOG_LINES = 15


class Progress:
    """A line when a notebook begins or ends, and below those one line for all that now simulate."""

    def __init__(self, total: int) -> None:
        self.total, self.begun = total, 0
        self.states: dict[str, str] = {}
        self.drawn = ""
        self.next_log_line = 0.0
        self.lock = threading.RLock()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._draw("")

    def begin(self, name: str) -> None:
        self.begun += 1
        self.say(f"[{self.begun}/{self.total}] {name}")

    def end(self, name: str, seconds: float) -> None:
        with self.lock:
            self.states.pop(name, None)
            self.say(f"      {name} is done, after {seconds:.0f} s")

    def say(self, line: str, file: Any = None) -> None:
        with self.lock:
            self._draw("")
            print(line, file=file, flush=True)
            self._draw(self._status())

    def stream(self, name: str) -> Any:
        """A file for what the notebook writes to stderr: its progress bars and its warnings."""
        return SimpleNamespace(write=partial(self._hear, name), flush=lambda: None)

    def _hear(self, name: str, text: str) -> None:
        with self.lock:
            for line in text.splitlines():
                if bar := _BAR.search(line):
                    self.states[name] = f"{bar[1]}, {bar[2]}"
                    line = line[bar.end() :]  # a warning may follow on the same line
                elif line.isspace():  # a finished bar rubs itself out
                    self.states.pop(name, None)
                if line.strip():
                    self.say(f"      {name}: {line.strip()}", sys.stderr)
            if sys.stderr.isatty():
                self._draw(self._status())
            elif self.states and time.monotonic() >= self.next_log_line:
                self.next_log_line = time.monotonic() + _SECONDS_BETWEEN_LOG_LINES
                print(f"      {self._status()}", file=sys.stderr, flush=True)

    def _status(self) -> str:
        return " | ".join(f"{name.split('_')[0]} {state}" for name, state in self.states.items())

    def _draw(self, line: str) -> None:
        """Write over the last line of a terminal."""
        if sys.stderr.isatty():
            line = line[: shutil.get_terminal_size().columns - 1]
            print(f"\r{' ' * len(self.drawn)}\r{line}", end="", file=sys.stderr, flush=True)
            self.drawn = line
