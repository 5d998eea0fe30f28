"""What `sade reproduce` does inside a kernel before each notebook."""

import gc
import os
import threading
import warnings
from collections.abc import Callable
from contextlib import ExitStack, chdir
from functools import cache, partial
from pathlib import Path
from typing import Any

import joblib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from IPython.core.interactiveshell import InteractiveShell
from joblib.parallel import ThreadingBackend

_settings = ExitStack()


def start_afresh(share_file: str) -> None:
    """Forget the last notebook's variables, figures and settings."""
    _prepare(Path(share_file))
    InteractiveShell.instance().reset()
    plt.close("all")
    gc.collect()
    _settings.close()
    for setting in (plt.rc_context(), np.printoptions(), warnings.catch_warnings(), chdir(".")):
        _settings.enter_context(setting)
    _settings.callback(pd.reset_option, "^display")
    _settings.callback(_restore_environment, dict(os.environ))


def _restore_environment(variables: dict[str, str]) -> None:
    os.environ.clear()
    os.environ.update(variables)


@cache
def _prepare(share_file: Path) -> None:
    joblib.register_parallel_backend("threading", partial(SharedThreads, share_file))
    plt.close(plt.figure())  # the first figure sets up the display, which must outlast a notebook
    # Compiling and drawing make many small objects, and Python would keep searching them all.
    gc.freeze()
    gc.set_threshold(100_000)


class SharedThreads(ThreadingBackend):
    """joblib's threads, of which only as many work at once as the runner has written in a file."""

    def __init__(self, share_file: Path, **settings: Any) -> None:
        super().__init__(**settings)
        self.share_file, self.working = share_file, 0
        self.turn = threading.Condition()

    def submit(self, func: Callable[[], Any], callback: Any = None) -> Any:
        return super().submit(partial(self._in_turn, func), callback)

    def _in_turn(self, task: Callable[[], Any]) -> Any:
        with self.turn:
            while self.working >= self._share():
                self.turn.wait(timeout=0.2)
            self.working += 1
        try:
            return task()
        finally:
            with self.turn:
                self.working -= 1
                self.turn.notify()

    def _share(self) -> int:
        try:
            return int(self.share_file.read_text())
        except OSError:  # on Windows, while the runner replaces the file
            return 1
