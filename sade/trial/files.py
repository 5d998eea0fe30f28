"""Replace a roster and its record together, one run at a time, whatever interrupts it.

Both are first written under pending names. Replacing the roster is the point of no return: before
it the pending files are discarded, and after it the pending record is the true one.
"""

import os
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import filelock

_PATIENCE = 120  # seconds


def require_free(path: Path, overwrite: bool) -> None:
    if path.is_dir():
        raise ValueError(f"{path} is a folder")
    if not path.parent.is_dir():
        raise ValueError(f"the folder {path.parent} does not exist")
    if path.exists() and not overwrite:
        raise ValueError(f"{path} exists already: choose another name, or add --force")


def record_path(roster: Path) -> Path:
    return roster.with_name(f"{roster.name}.audit.json")


def _beside(path: Path, purpose: str) -> Path:
    path = path.resolve()
    return path.with_name(f".{path.name}.{purpose}")


@contextmanager
def locked(roster: Path) -> Iterator[None]:
    """Wait for other runs on this roster. The system frees the lock of a run that dies."""
    if not os.access(roster.resolve().parent, os.W_OK):
        yield  # nothing can be written here, by us or by another run
        return
    path = _beside(roster, "lock")
    lock = filelock.FileLock(path)
    try:
        lock.acquire(timeout=0.5)
    except filelock.Timeout:
        print(f"Another run is using {roster}: waiting for it.", file=sys.stderr)
        try:
            lock.acquire(timeout=_PATIENCE)
        except filelock.Timeout:
            raise ValueError(f"another run is still using {roster}: try again later") from None
    try:
        yield
    finally:
        with suppress(OSError):  # Windows refuses, and there the library removes it
            path.unlink()
        lock.release()


def true_record(roster: Path) -> Path:
    """Where the roster's record is, also after a crash that no run has mended yet."""
    pending = _beside(record_path(roster), "pending")
    was_committed = pending.exists() and not _beside(roster, "pending").exists()
    return pending if was_committed else record_path(roster)


def settle(roster: Path) -> None:
    """Complete or undo an interrupted write."""
    record = record_path(roster)
    if (pending := true_record(roster)) != record:
        try:
            pending.replace(record.resolve())
        except OSError as error:
            raise ValueError(
                f"{roster} has its new arms, but {record} cannot be replaced ({error.strerror}). "
                "Close whatever has it open. The next run completes the write"
            ) from None
    # In this order, or a crash between the two would pass for a committed write.
    _beside(record, "pending").unlink(missing_ok=True)
    _beside(roster, "pending").unlink(missing_ok=True)


def write_trial(roster: Path, content: bytes, record: bytes) -> None:
    try:
        _write_pending(roster, content, like=roster)
        _write_pending(record_path(roster), record, like=roster)
        _beside(roster, "pending").replace(roster.resolve())
    except OSError as error:
        raise ValueError(
            f"cannot write {roster} ({error.strerror}). Is it open in another program? "
            "Nothing was changed, and nobody was allocated"
        ) from None
    finally:
        settle(roster)


def _write_pending(path: Path, content: bytes, like: Path) -> None:
    pending = _beside(path, "pending")
    with pending.open("xb") as file:
        for model in (like, path):  # a concealed allocation stays private
            if model.exists():
                shutil.copymode(model, pending)
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
    with suppress(OSError):  # keeps the order of these steps through a power cut, where it can
        folder = os.open(pending.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
