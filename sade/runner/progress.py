"""Say how a run is getting on: in one changing line on a terminal, and in whole lines in a log.

There is no estimate of the time left, because the notebooks differ a hundredfold in length.
"""

import re
import sys
import time

from tqdm import tqdm

PERCENTAGE = re.compile(r"(?m)^\d+%$\n?")  # how a kernel reports on its current simulation
_SECONDS_BETWEEN_LINES = 30


class Display:
    """All that a run says while its notebooks are running."""

    def __init__(self, notebooks: int) -> None:
        self.notebooks, self.finished = notebooks, 0
        self.running: dict[str, Progress] = {}
        self.notices: set[str] = set()
        self.began = self.last_said = time.monotonic()
        self.is_log = not (sys.stdout.isatty() and sys.stderr.isatty())
        self.line = tqdm(bar_format="{desc}", leave=False, dynamic_ncols=True, disable=self.is_log)

    def start(self, name: str) -> "Progress":
        self.running[name] = Progress(name, self)
        if self.is_log:
            self.say(f"[{self.finished + len(self.running)}/{self.notebooks}] {name}")
        return self.running[name]

    def finish(self, name: str) -> None:
        seconds = self.running.pop(name).seconds()
        self.finished += 1
        if self.is_log:
            self.say(f"      {name} is done, after {seconds:.0f} s")

    def refresh(self) -> None:
        elapsed = tqdm.format_interval(time.monotonic() - self.began)
        running = ", ".join(progress.status() for progress in self.running.values())
        status = f"{elapsed}  {self.finished} of {self.notebooks} done. Running {running}"
        if not self.is_log:
            self.line.set_description_str(status)
        elif time.monotonic() >= self.last_said + _SECONDS_BETWEEN_LINES:
            self.say(f"      {status}")

    def say(self, text: str) -> None:
        self.last_said = time.monotonic()
        with tqdm.external_write_mode():
            print(text, flush=True)

    def notice(self, text: str) -> None:
        """Each is shown once, except that a cluster may lose its workers again and again."""
        with tqdm.external_write_mode():  # which also keeps the notebooks' threads apart
            if text not in self.notices or "worker" in text:
                print(text, file=sys.stderr, flush=True)
            self.notices.add(text)

    def close(self) -> None:
        self.line.close()


class Progress:
    """A file for a running notebook's stderr, where its notices and its percentages arrive."""

    def __init__(self, name: str, display: Display) -> None:
        self.name, self.display, self.began = name, display, time.monotonic()
        self.open_line, self.percentage = "", "100%"
        self.step = 0  # a notebook may simulate several times, and each time counts from 0%

    def write(self, text: str) -> None:
        # As on a terminal, a carriage return starts a line again, and a newline finishes it.
        lines = [line.rpartition("\r")[2] for line in re.split("\r?\n", self.open_line + text)]
        self.open_line = lines.pop()
        for line in filter(None, map(str.strip, lines)):
            if PERCENTAGE.fullmatch(line):
                if self.percentage == "100%" and line != "100%":
                    self.step += 1
                self.percentage = line
            elif line.startswith("sade: "):  # it concerns the whole run
                self.display.notice(line)
            else:
                self.display.notice(f"{self.name}: {line}")

    def flush(self) -> None:
        """Every finished line has been passed on already."""

    def status(self) -> str:
        return f"{self.name} (step {self.step}: {self.percentage})" if self.step else self.name

    def seconds(self) -> float:
        return time.monotonic() - self.began
