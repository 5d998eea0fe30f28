"""The record beside an allocated roster, from which the allocation can be repeated."""

import datetime
import hashlib
import json
from importlib.metadata import version
from pathlib import Path
from typing import Any

from sade import __version__

FORMAT_VERSION = 1


def path_for(roster: Path) -> Path:
    return roster.with_name(f"{roster.name}.audit.json")


def record(source: Path, before: bytes, target: Path, after: bytes, **details: Any) -> bytes:
    """This run's record. `earlier` keeps those of the input and of any file being replaced."""
    earlier: list[Any] = []
    for path in map(path_for, (source, target)):
        if path.exists():
            earlier += [run for run in _runs(path) if run not in earlier]
    entry = {
        "format_version": FORMAT_VERSION,
        "sade_version": __version__,
        "libraries": {name: version(name) for name in ("numpy", "scipy", "numba")},
        "time": datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
        "input": {"name": source.name, "sha256": hashlib.sha256(before).hexdigest()},
        "output": {"name": target.name, "sha256": hashlib.sha256(after).hexdigest()},
        **details,
        "earlier": earlier,
    }
    return (json.dumps(entry, indent=1) + "\n").encode()


def _runs(path: Path) -> list[Any]:
    try:
        latest = json.loads(path.read_bytes())
        return [*latest.pop("earlier"), latest]
    except (ValueError, KeyError, TypeError, AttributeError):
        raise ValueError(f"{path} is not a readable audit record: move it away to go on") from None
