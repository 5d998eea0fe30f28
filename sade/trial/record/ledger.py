"""The patients as the record knows them, built up run by run, and the waves that allocated them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from sade import checks
from sade.model import Trials
from sade.tabular import cells
from sade.tabular.columns import as_levels, level_key
from sade.trial.allocation import seeded
from sade.trial.arms import Arms
from sade.trial.record.file import Run, has_stages, is_before_format_4, names_patients
from sade.trial.record.formats_2_and_3 import began_a_stage, level_key_before_format_4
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


def table_of(
    patients: Sequence[Patient], covariates: Sequence[str], key: Callable[[str], str] = level_key
) -> pd.DataFrame:
    """Their covariates as `read_columns` gives them."""
    columns = {}
    for name, column in zip(covariates, map(cells.key, covariates), strict=True):
        values = [patient.values[column] for patient in patients]
        is_text = any(isinstance(value, str) for value in values)
        columns[name] = (
            pd.Series(as_levels(values, key), dtype=object)
            if is_text
            else pd.Series(values, dtype=float)
        )
    return pd.DataFrame(columns)


@dataclass(frozen=True)
class Stage:
    """A part of the trial with one set of arms and one ratio. `start` is a place in the ledger."""

    start: int
    arms: Arms


@dataclass(frozen=True)
class Wave:
    """One run's allocation.

    Attributes
    ----------
    members : the ledger's places of those whom the design saw, the new patients last
    arms : their arms as recorded, numbered in the order of this run's labels
    stream : which of the seed's streams of random numbers it used
    """

    run: Run
    settings: Settings
    members: list[int]
    trial: Trials
    arms: np.ndarray
    stream: int

    @classmethod
    def of(
        cls, run: Run, patients: list[Patient], members: list[int], others: list[int], stream: int
    ) -> "Wave":
        settings = Settings.of(run)
        arms = settings.arms().numbers(pd.Series([patients[k].arm for k in members]))
        key = level_key_before_format_4 if is_before_format_4(run) else level_key
        table = table_of([patients[k] for k in [*others, *members]], settings.covariates, key)
        earlier = arms[: len(members) - run["allocated"]]
        trial = settings.procedure().trial(table, earlier, len(others))
        return cls(run, settings, members, trial, arms, stream)

    def replayed(self) -> np.ndarray:
        return self.settings.rule.allocate(self.trial, seeded(self.run["seed"], self.stream))[0]


class Ledger:
    def __init__(self, runs: Sequence[Run] = ()) -> None:
        self.patients: list[Patient] = []
        self.stages: list[Stage] = []
        self.stream = -1  # of the latest wave
        self._highest_stream = -1  # of any wave
        for run in runs:
            self.apply(run)

    def present(self) -> list[int]:
        return [k for k, patient in enumerate(self.patients) if patient.is_present]

    def next_stream(self, kept: int) -> int:
        """The number of patients kept, raised if need be above the stream of every wave."""
        return max(kept, self._highest_stream + 1)

    def divided(self) -> tuple[list[int], list[int]]:
        """The patients present who are outside the latest stage, and those who are in it.

        A patient whom an amendment moved to a closed arm is outside it.
        """
        stage, present = self.stages[-1], self.present()
        if stage.start == 0:
            return [], present
        recent = [k for k in present if k >= stage.start]
        their_arms = {self.patients[k].arm for k in recent}
        open_arms = {arm for arm in their_arms if stage.arms.has(arm)}
        inside = [k for k in recent if self.patients[k].arm in open_arms]
        return sorted(set(present) - set(inside)), inside

    def stage_numbers(self, places: Sequence[int]) -> np.ndarray:
        """The stage, from 0, in which each of these patients was enrolled."""
        return np.searchsorted([stage.start for stage in self.stages], places, side="right") - 1

    def all_arms(self) -> Arms:
        """Every arm that the trial has had, in order of appearance. Their ratio means nothing."""
        labels = {cells.key(name): name for stage in self.stages for name in stage.arms.labels}
        return Arms(tuple(labels.values()), (1,) * len(labels))

    def enter(self, stage: Stage) -> None:
        """Begin a stage, or go on with the one that has the same start."""
        self.stages = [*(each for each in self.stages if each.start < stage.start), stage]

    def apply(self, run: Run) -> None:
        """Take in a run, in the order in which it happened."""
        is_named = names_patients(run)
        if is_named:
            self.patients += patients_in(run, run["adopted"])
            self.amend(run["amendments"])
        self.enter(self._stage_of(run, len(self.patients) if is_named else run["kept"]))
        if run["allocated"]:
            self.stream = run["kept"] if is_before_format_4(run) else self.next_stream(run["kept"])
            self._highest_stream = max(self._highest_stream, self.stream)
        if is_named:
            self.patients += patients_in(run, run["patients"])

    def _stage_of(self, run: Run, enrolled: int) -> Stage:
        arms = Arms.of(run["settings"]["labels"], run["settings"]["ratio"])
        if has_stages(run):
            return Stage(checks.whole("the record's stage_start", run["stage_start"], 0), arms)
        if not (self.stages and enrolled):
            return Stage(0, arms)
        latest = self.stages[-1]
        return Stage(enrolled if began_a_stage(latest.arms, arms) else latest.start, arms)

    def waves(self, runs: Sequence[Run]) -> Iterator[Wave]:
        """Apply these runs, and yield the allocation of each as it stood then."""
        for run in runs:
            self.apply(run)
            if names_patients(run) and run["patients"]:
                others, members = self.divided() if has_stages(run) else ([], self.present())
                yield Wave.of(run, self.patients, members, others, self.stream)

    def amend(self, amendments: Sequence[Amendment]) -> None:
        for amendment in amendments:
            kind = amendment["kind"]
            if kind in ("setting", "put_back"):  # these leave the patients as they are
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
