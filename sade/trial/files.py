"""Replace a roster and its record together, one run at a time, whatever interrupts it.

Both are first written under pending names. Replacing the roster is the point of no return: before
it the pending files are discarded, and after it the pending record is the true one. Each step is
synced before the next, but on macOS, and on some drives, a power cut can still undo a sync.

The record belongs beside the real roster. Earlier versions put it beside a symbolic link to the
roster: such a record is read where it is, until `settle` moves it.
"""

import errno
import itertools
import json
import os
import stat
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import filelock

from sade.trial import permissions

_PATIENCE = 120  # seconds
_RECORD_SUFFIX = ".audit.json"
_WRITABLE = stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH


def require_free(path: Path, overwrite: bool) -> None:
    if path.is_dir():
        raise ValueError(f"{path} is a folder")
    if not path.parent.is_dir():
        raise ValueError(f"the folder {path.parent} does not exist")
    if path.exists() and not overwrite:
        raise ValueError(f"{path} exists already: choose another name, or add --force")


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
    lock = filelock.FileLock(path, mode=0o666)  # it is empty, and every colleague must open it
    try:
        with suppress(filelock.Timeout):
            lock.acquire(timeout=0.5)
        if not lock.is_locked:
            print(f"Another run is using {roster}: waiting for it.", file=sys.stderr)
            lock.acquire(timeout=_PATIENCE)
    except filelock.Timeout:
        raise ValueError(f"another run is still using {roster}: try again later") from None
    except PermissionError as error:
        raise ValueError(
            f"cannot use the lock file {path} ({error.strerror}). If nobody is running sade on "
            "this roster, delete that file"
        ) from None
    try:
        yield
    finally:
        with suppress(OSError):  # Windows refuses, and there the library removes it
            path.unlink()
        lock.release()


def record_path(roster: Path) -> Path:
    """The roster's record, or where it will be. Of several, the one with the latest run."""
    records = _records(roster)
    if len(records) > 1:
        return max(records, key=lambda record: _last_used(_committed(record, roster)))
    return records[0] if records else _home(roster)


def true_record(roster: Path) -> Path:
    """Where the roster's record is, also after a crash that no run has mended yet."""
    return _committed(record_path(roster), roster)


def _committed(record: Path, roster: Path) -> Path:
    pending = _beside(record, "pending")
    was_committed = pending.exists() and not _beside(roster, "pending").exists()
    return pending if was_committed else record


def _home(roster: Path) -> Path:
    real = roster.resolve() if roster.is_symlink() else roster
    return real.with_name(real.name + _RECORD_SUFFIX)


def _places(roster: Path) -> list[Path]:
    """The record's home, then its name beside this link and beside those in the roster's folder."""
    home = _home(roster)
    nearby = sorted(home.parent.glob(f"*?{_RECORD_SUFFIX}"))
    places = {home.resolve(): home}
    for record in (roster.with_name(roster.name + _RECORD_SUFFIX), *nearby):
        link = record.with_name(record.name.removesuffix(_RECORD_SUFFIX))
        if link.is_symlink() and os.path.realpath(link) == os.path.realpath(roster):
            places.setdefault(record.resolve(), record)
    return list(places.values())


def _records(roster: Path) -> list[Path]:
    return [place for place in _places(roster) if _committed(place, roster).exists()]


def _last_used(record: Path) -> tuple[str, int]:
    """The time of its latest run, which is given in seconds, and then that of the file."""
    try:
        return str(json.loads(record.read_bytes())["time"]), record.stat().st_mtime_ns
    except (ValueError, KeyError, TypeError):
        raise ValueError(
            f"{record} is not a readable audit record, and the roster has another. Restore it "
            "from a backup, or move it away"
        ) from None


def settle(roster: Path) -> None:
    """Complete or undo an interrupted write, and leave one record, beside the real roster."""
    _complete_or_undo(roster)
    home, latest = _home(roster), record_path(roster)
    try:
        for record in _records(roster):
            if record != latest:
                _set_aside(record, latest)
        if latest != home:
            _move_home(latest, home, roster)
    except OSError as error:
        raise ValueError(
            f"the audit record belongs at {home}, beside the real roster, but the records of its "
            f"links cannot be moved ({error.filename}: {error.strerror}). Move {latest} there, "
            "and keep any other under a new name"
        ) from None


def _complete_or_undo(roster: Path) -> None:
    for record in _places(roster):
        pending = _beside(record, "pending")
        if _committed(record, roster) == pending:
            try:
                _rename(pending, record.resolve())
            except OSError as error:
                raise ValueError(
                    f"{roster} has its new arms, but {record} cannot be replaced "
                    f"({error.strerror}). Close whatever has it open. The next run completes the "
                    "write"
                ) from None
        _discard(pending)
    _discard(_beside(roster, "pending"))  # last, or a crash would pass for a committed write


def _set_aside(record: Path, latest: Path) -> None:
    stem = record.name.removesuffix(_RECORD_SUFFIX)
    names = (record.with_name(f"{stem}.older-{k}{_RECORD_SUFFIX}") for k in itertools.count(1))
    aside = next(name for name in names if not os.path.lexists(name))
    _rename(record, aside)
    warnings.warn(
        f"the roster had two audit records, because of a symbolic link. The trial goes on with "
        f"the later one, {latest}. The other is now {aside}: keep it, as it may hold the seeds of "
        "earlier waves",
        stacklevel=2,
    )


def _move_home(record: Path, home: Path, roster: Path) -> None:
    """By way of a copy, as the two may lie on different disks."""
    if record.is_symlink():  # someone keeps the record elsewhere on purpose
        home.symlink_to(record.resolve())
        _sync(home.parent)
    else:
        copy = _beside(home, "moving")
        _discard(copy)
        limit = permissions.access_of(roster) if roster.exists() else None
        _write(copy, record.read_bytes(), permissions.for_record(record, limit), home)
        _rename(copy, home)
    _discard(record)
    warnings.warn(f"{record} was moved to {home}, beside the real roster", stacklevel=2)


def write_trial(roster: Path, content: bytes, record: bytes, source: Path | None = None) -> None:
    """Write both files, neither of them more readable than `source`, the file that was read."""
    for path in (roster, record_path(roster)):
        # Replacing a file needs no right to write it, so the system would not stop us.
        if path.exists() and not path.stat().st_mode & _WRITABLE:
            raise ValueError(
                f"{path} is read-only, so nothing was changed and nobody was allocated. Make it "
                "writable, or name a new file with --out"
            )
    settle(roster)
    home, source = _home(roster), source or roster
    access = permissions.for_roster(roster, source) if source.exists() else None
    try:
        _write(_beside(roster, "pending"), content, access, roster)
        _write(_beside(home, "pending"), record, permissions.for_record(home, access), home)
        _rename(_beside(roster, "pending"), roster.resolve())
    except OSError as error:
        raise ValueError(
            f"cannot write {roster} ({error.strerror}). {_cause(error, roster)}"
            "Nothing was changed, and nobody was allocated"
        ) from None
    finally:
        _complete_or_undo(roster)


def _cause(error: OSError, roster: Path) -> str:
    """A sentence on why a write failed, where the system's own words would mislead."""
    if error.errno not in (errno.EACCES, errno.EPERM, errno.EROFS, errno.EBUSY):
        return ""
    folder = Path(error.filename or roster).absolute().parent
    if not os.path.lexists(error.filename or roster):  # it was never created
        return f"You may not create files in the folder {folder}. "
    if error.errno == errno.EPERM and folder.stat().st_mode & stat.S_ISVTX:
        return f"The folder {folder} lets only a file's owner replace it. "
    return "Is it open in another program? "


def _write(path: Path, content: bytes, access: permissions.Access | None, name: Path) -> None:
    """A new file, which is private until it has its access, and is synced when this returns."""
    mode = 0o600 if access else 0o666
    with open(path, "xb", opener=lambda file, flags: os.open(file, flags, mode)) as file:
        if access:
            permissions.grant(access, path, name)
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
    _sync(path.parent)


def _rename(old: Path, new: Path) -> None:
    old.replace(new)
    _sync(new.parent)


def _discard(path: Path) -> None:
    if path.exists():
        path.unlink()
        _sync(path.parent)


def _sync(folder: Path) -> None:
    """Ask the system to store the folder's changes now, so that they keep their order."""
    with suppress(OSError):  # Windows and some network disks cannot
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
