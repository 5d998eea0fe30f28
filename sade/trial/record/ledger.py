"""The patients as the record knows them, built up run by run, and the waves that allocated them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from sade.model import Trials
from sade.tabular import cells
from sade.tabular.columns import as_levels
from sade.trial.allocation import seeded
from sade.trial.record.file import Run
from sade.trial.record.settings import Settings

EXCLUDED = "excluded"  # written as the arm of a patient who must not be allocated
Value = float | str | None
Amendment = dict[str, Any]


@dataclass(slots=True)
class Patient:
    """A row of the roster, or an entry of the record. `values` go by their column's key."""

    id: str | None
    row: int
    values: dict[str, Value]
    arm: str | None
    other_ids: list[str] = field(default_factory=list)
    is_present: bool = True

    @property
    def name(self) -> str:
        return f"row {self.row}" if self.id is None else self.id

    @property
    def has_arm(self) -> bool:
        return self.arm not in (None, EXCLUDED)

    def entry(self) -> dict[str, Any]:
        return {"id": self.id, "row": self.row, "values": [*self.values.values()], "arm": self.arm}


def table_of(patients: Sequence[Patient], covariates: Sequence[str]) -> pd.DataFrame:
    """Their covariates as `read_columns` gives them."""
    columns = {}
    for name in covariates:
        key = cells.key(name)
        values: list[Any] = [patient.values[key] for patient in patients]
        if any(isinstance(value, str) for value in values):
            codes, labels = pd.factorize(np.array(values, object))
            columns[name] = pd.Series(
                np.array([*as_levels(list(labels)), None])[codes], dtype=object
            )
        else:
            columns[name] = pd.Series(values, dtype=float)
    return pd.DataFrame(columns)


@dataclass(frozen=True)
class Wave:
    """One run's allocation. `members` are places in the ledger: the earlier ones, then the new."""

    run: Run
    members: list[int]
    trial: Trials
    arms: np.ndarray  # as recorded

    @classmethod
    def of(cls, run: Run, patients: list[Patient], members: list[int]) -> "Wave":
        settings = Settings.of(run)
        listed = [patients[k] for k in members]
        arms = settings.arms().numbers(pd.Series([patient.arm for patient in listed]))
        table = table_of(listed, settings.covariates)
        trial = settings.procedure().trial(table, arms[: len(members) - run["allocated"]])
        return cls(run, members, trial, arms)

    @property
    def first(self) -> int:
        return self.trial.earlier.shape[1]

    def replayed(self) -> np.ndarray:
        rule = Settings.of(self.run).rule
        return rule.allocate(self.trial, seeded(self.run["seed"], self.first))[0]


class Ledger:
    def __init__(self, runs: Sequence[Run] = ()) -> None:
        self.patients: list[Patient] = []
        for run in runs:
            self.apply(run)

    def present(self) -> list[int]:
        return [k for k, patient in enumerate(self.patients) if patient.is_present]

    def apply(self, run: Run) -> None:
        """Take in a run, in the order in which it happened. One of format 1 names no patient."""
        if run["format_version"] == 1:
            return
        self.patients += patients_in(run, run["adopted"])
        self.amend(run["amendments"])
        self.patients += patients_in(run, run["patients"])

    def waves(self, runs: Sequence[Run]) -> Iterator[Wave]:
        """Apply these runs, and yield the allocation of each as it stood then."""
        for run in runs:
            self.apply(run)
            if run["format_version"] > 1 and run["patients"]:
                yield Wave.of(run, self.patients, self.present())

    def amend(self, amendments: Sequence[Amendment]) -> None:
        for amendment in amendments:
            kind = amendment["kind"]
            if kind == "setting":
                continue
            if kind == "arm" and amendment["patient"] is None:  # an arm that no run gave
                values = dict(amendment["values"])
                self.patients.append(
                    Patient(amendment["id"], amendment["row"], values, amendment["to"])
                )
                continue
            patient = self.patients[amendment["patient"]]
            if kind == "arm":
                patient.arm = amendment["to"]
                patient.is_present = patient.has_arm
            elif kind in ("covariate", "value"):
                patient.values[amendment["column"]] = amendment["to"]
            elif kind == "id":
                patient.other_ids.append(amendment["to"])
                patient.id = patient.id or amendment["to"]
            else:
                patient.is_present = {"removed": False, "restored": True}[kind]


def patients_in(run: Run, entries: list[dict[str, Any]]) -> list[Patient]:
    keys = [cells.key(name) for name in run["settings"]["covariates"]]
    return [
        Patient(
            entry["id"], entry["row"], dict(zip(keys, entry["values"], strict=True)), entry["arm"]
        )
        for entry in entries
    ]
