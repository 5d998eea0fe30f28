"""The record on disk: the latest run, with those before it under `earlier`.

docs/audit-record.md describes the formats. A run of an older format is kept exactly as it was.
"""

import datetime
import hashlib
import io
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from sade import __version__
from sade.trial.files import record_path, true_record
from sade.versions import library_versions

FORMAT_VERSION = 4
Run = dict[str, Any]
_NEEDED = {"seed": int, "settings": dict, "design": str, "kept": int, "allocated": int}


def read_runs(roster: Path) -> list[Run]:
    """Every run that the roster's record holds, oldest first. Empty if there is no record."""
    path = true_record(roster)
    if not path.exists():
        return []
    try:
        latest = json.loads(path.read_bytes())
        runs = [*latest.pop("earlier"), latest]
        newest = max(run["format_version"] for run in runs)
        is_newer = newest > FORMAT_VERSION
    except (ValueError, KeyError, TypeError, AttributeError):
        raise damaged(roster) from None
    if is_newer:
        raise ValueError(f"{path} has format {newest}: it needs a newer sade")
    if not all(isinstance(run.get(name), kind) for run in runs for name, kind in _NEEDED.items()):
        raise damaged(roster)
    return runs


def required_runs(roster: Path) -> list[Run]:
    roster.stat()  # a roster that is not there is the likelier mistake, so it is named first
    if not (runs := read_runs(roster)):
        raise ValueError(f"there is no audit record at {record_path(roster)}")
    return runs


def names_patients(run: Run) -> bool:
    """A run of format 1 has only counts."""
    return run["format_version"] >= 2


def has_stages(run: Run) -> bool:
    """Before format 3, every wave was balanced against all earlier patients."""
    return run["format_version"] >= 3


def is_before_format_4(run: Run) -> bool:
    """Then a wave after a removal could repeat earlier random numbers, and "1,000" was level 1."""
    return run["format_version"] < 4


def damaged(roster: Path) -> ValueError:
    return ValueError(
        f"{record_path(roster)} is not a readable audit record. Restore it from a backup: without "
        "it, the earlier arms cannot be checked"
    )


def stamp(source: Path, before: bytes, target: Path, after: bytes) -> Run:
    return {
        "format_version": FORMAT_VERSION,
        "sade_version": __version__,
        "libraries": library_versions(),
        "time": datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
        "input": {"name": source.name, "sha256": hashlib.sha256(before).hexdigest()},
        "output": {"name": target.name, "sha256": hashlib.sha256(after).hexdigest()},
    }


def other_libraries(run: Run) -> str:
    """In words, the libraries whose version is not the one that made this run. Empty if none."""
    then = run.get("libraries", {})
    return ", ".join(
        f"{name} {then[name]} (now {now})"
        for name, now in library_versions().items()
        if then.get(name, now) != now
    )


def as_bytes(runs: list[Run]) -> bytes:
    content = io.BytesIO()  # filled piece by piece, as a large record's text takes much memory
    content.writelines(piece.encode() for piece in _json(runs[-1] | {"earlier": runs[:-1]}))
    content.write(b"\n")
    return content.getvalue()


def _json(run: Run, indent: str = "") -> Iterator[str]:
    """A line for each of a run's entries, and for each patient or amendment."""
    for number, (name, value) in enumerate(run.items()):
        yield ("," if number else "{") + f"\n{indent} {json.dumps(name)}: "
        if not (isinstance(value, list) and value):
            yield json.dumps(value)
            continue
        for place, item in enumerate(value):
            yield f",\n{indent}  " if place else f"[\n{indent}  "
            if name in ("earlier", "replaced"):
                yield from _json(item, f"{indent}  ")
            else:
                yield json.dumps(item)
        yield f"\n{indent} ]"
    yield f"\n{indent}}}"
