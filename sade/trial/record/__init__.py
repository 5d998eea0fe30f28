"""The audit record, which governs a trial: its file, its patients, and the checks against it."""

from importlib import import_module
from typing import Any

from sade.trial.record.differences import in_words
from sade.trial.record.file import (
    Run,
    as_bytes,
    damaged,
    has_stages,
    names_patients,
    other_libraries,
    read_runs,
    required_runs,
    stamp,
)
from sade.trial.record.ledger import EXCLUDED, Amendment, Ledger, Patient, Stage, Wave, table_of
from sade.trial.record.matching import UnclearId, match, refuse_twins, same_value
from sade.trial.record.settings import Options, Settings

__all__ = [
    "EXCLUDED",
    "Amendment",
    "Ledger",
    "Options",
    "Patient",
    "Run",
    "Settings",
    "Stage",
    "UnclearId",
    "Wave",
    "as_bytes",
    "damaged",
    "has_stages",
    "in_words",
    "match",
    "names_patients",
    "other_libraries",
    "read_runs",
    "refuse_twins",
    "required_runs",
    "same_value",
    "stamp",
    "table_of",
]


def __getattr__(name: str) -> Any:
    if name not in ("Format1", "UNKNOWN_ARM"):
        raise AttributeError(f"module 'sade.trial.record' has no attribute {name!r}")
    return getattr(import_module("sade.earlier_releases.record_format_1"), name)
