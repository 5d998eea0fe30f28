"""Compiled building blocks.

Everything that decides an allocation runs here or in a design's own compiled function, in strict
IEEE arithmetic with a fixed order of sums. That is why results do not depend on the processor.

The fast annealer for two arms is best read in this order: `lanes.py` (16 trials as one number),
`whitening.py` (from covariates to a basis), `metropolis.py` (the search) and `search.py` (all
three together). `several_arms.py` is the same search for one trial, in ordinary loops.
"""

import hashlib
import os
import pickle
import sys
import tempfile
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cache
from pathlib import Path
from typing import Any, NoReturn

import filelock
import numba.extending
import platformdirs
from tqdm import tqdm

SOURCE_FILES = "[!.]*.py"  # macOS and editors leave files whose names begin with a dot
_LONG_WAIT = 120  # seconds, which is far more than any kernel takes to compile


def _machine_code_folder() -> str | None:
    """A writable folder named after these sources: numba itself misses a changed callee."""
    files = sorted(Path(__file__).parent.glob(SOURCE_FILES))
    sources = b"".join(path.read_bytes() for path in files)
    version = hashlib.sha256(sources).hexdigest()[:16]
    roots = (
        os.environ.get("NUMBA_CACHE_DIR"),
        platformdirs.user_cache_dir("sade"),
        os.environ.get("SADE_CACHE"),
    )
    for root in filter(None, roots):
        folder = Path(root, "compiled", version)
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return str(folder)
    return None


_FOLDER = _machine_code_folder()
# Callers omit an intrinsic's first argument, which a type checker cannot know.
intrinsic: Any = numba.extending.intrinsic


def _refuse_to_interpret(*_: Any) -> NoReturn:
    # Not a ValueError, which an audit would take for a fault in the record.
    raise OSError(
        "NUMBA_DISABLE_JIT is set, but sade's fast code uses vector instructions that exist only "
        "when compiled. Unset it. To step through the method, use sade.reference, which is the "
        "same method in plain NumPy"
    )


def compiled(function: Callable[..., Any]) -> Any:
    """Compile on first use, release the GIL, and keep the machine code where that is possible."""
    config: Any = numba.config
    if config.DISABLE_JIT:
        return _refuse_to_interpret
    users_folder = config.CACHE_DIR
    config.CACHE_DIR = _FOLDER or users_folder
    try:
        kernel: Any = numba.njit(function, nogil=True, error_model="numpy", cache=bool(_FOLDER))
    finally:
        config.CACHE_DIR = users_folder
    if _FOLDER:
        _guard_saved_code(kernel, Path(_FOLDER, f"{function.__module__}.{function.__name__}.lock"))
    return kernel


def _guard_saved_code(kernel: Any, lock_file: Path) -> None:
    """Make processes compile this kernel in turn, and compile it again if its files are damaged.

    numba does not lock its index of saved code, so two processes could mix up their entries. This
    is the one place that uses its private parts, and was tried on numba 0.68. Its own lock must
    be taken before ours, or two threads could block each other. So if that lock is gone, we do
    without ours.
    """
    compile_or_load = kernel.compile
    numbas_lock = getattr(sys.modules.get("numba.core.compiler_lock"), "global_compiler_lock", None)

    def compile_in_turn(signature: Any) -> Any:
        with ExitStack() as held:
            if numbas_lock:
                held.enter_context(numbas_lock)
                with suppress(OSError, NotImplementedError):  # some file systems have no locks
                    held.enter_context(_acquired(lock_file))
            saved = list(Path(kernel.stats.cache_path).glob(f"*.{kernel.__name__}-*.nb[ic]"))
            if not saved:
                say_once("compiling for this computer, which is needed once")
            with suppress(EOFError, pickle.UnpicklingError):  # as after a crash or on a full disk
                return compile_or_load(signature)
            for damaged in saved:
                damaged.unlink(missing_ok=True)
            return compile_or_load(signature)

    kernel.compile = compile_in_turn


def _acquired(lock_file: Path) -> Any:
    with suppress(filelock.Timeout):
        return filelock.FileLock(lock_file).acquire(timeout=_LONG_WAIT)
    say_once("still waiting for another process to compile. If it is suspended, resume or end it")
    return filelock.FileLock(lock_file).acquire()


@cache
def say_once(notice: str) -> None:
    """Write a whole line, which neither a progress bar nor another thread can break."""
    file = sys.stdout if is_an_open_notebook() else sys.stderr  # Jupyter paints stderr red
    tqdm.write(f"sade: {notice}\n", file=file, end="")


def is_an_open_notebook() -> bool:
    """Whether a person is running a notebook. Programs such as papermill allow no input."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    request = getattr(shell, "parent_header", None) or {}
    return bool(request.get("content", {}).get("allow_stdin"))
