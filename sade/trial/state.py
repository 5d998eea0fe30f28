"""A trial as it stands: its roster, read under its record's settings and compared with it."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from sade import checks
from sade.tabular import cells
from sade.tabular.columns import Reading, read_columns
from sade.tabular.identifiers import id_columns
from sade.tabular.roster import Roster
from sade.trial.record.differences import differences
from sade.trial.record.file import Run, damaged
from sade.trial.record.format_1 import Format1
from sade.trial.record.ledger import EXCLUDED, Ledger, Patient
from sade.trial.record.matching import refuse_twins
from sade.trial.record.settings import Options, Settings


class TrialState:
    """Reading it changes no file. With `armed_suffice`, a row that has no arm may be unreadable.

    `put_back` has arms, by row number, to read in place of those that the roster shows.

    Attributes
    ----------
    rows : the roster's patients
    written, observed : their covariates as cells, and as read
    ledger : the record's patients, before `differences` are applied
    adopted : those of them whom no run has named yet
    old_format : for a record that is still in format 1, what it implies
    """

    def __init__(
        self,
        path: Path,
        runs: list[Run],
        options: Options,
        *,
        armed_suffice: bool = False,
        put_back: dict[int, str] | None = None,
    ) -> None:
        self.runs = runs
        try:
            recorded = Settings.of(runs[-1]) if runs else Settings()
            self.ledger = Ledger(runs)
        except (KeyError, TypeError, IndexError, AttributeError):
            raise damaged(path) from None
        settings = recorded.with_options(options, is_new=not runs)
        self.roster = Roster(
            path,
            settings.covariates,
            encoding=options.encoding,
            worksheet=options.sheet,
            usual_encoding=recorded.encoding,
            usual_worksheet=recorded.sheet,
        )
        self.id_columns = id_columns(self.roster, [*settings.covariates, settings.arm_column])
        if settings.id is None and self.id_columns:
            settings = replace(settings, id=self.id_columns[0])
        self.settings = settings
        self.changed_settings = list(settings.changes_from(recorded)) if runs else []

        self.put_back = put_back or {}
        arms = self._arms()
        arms.loc[list(self.put_back)] = list(self.put_back.values())
        reading = Reading(
            settings.categorical,
            settings.na,
            settings.not_na,
            decimal=options.decimal,
            usual_decimal=recorded.decimal,
            delimiter=self.roster.sheet.delimiter,
        )
        self.written = self.roster.columns(settings.covariates)[arms != EXCLUDED]
        try:
            self.observed = read_columns(self.written, reading)
        except ValueError:
            if not armed_suffice:
                raise
            self.written = self.written[arms[arms != EXCLUDED].notna()]
            self.observed = read_columns(self.written, reading)
        self.rows = self._patients(arms)

        self.adopted: list[Patient] = []
        self.old_format = Format1.of_roster(runs, self.rows, self.roster.content)
        if self.old_format:
            self.adopted = self.old_format.patients
        elif not runs:
            refuse_twins(self.rows)
            self.adopted = [row for row in self.rows if row.has_arm]
        self.ledger.patients += [replace(each, values=dict(each.values)) for each in self.adopted]
        self.differences = differences(self.ledger.patients, self.rows)

    def _arms(self) -> pd.Series:
        """Each row's arm as it is written, `EXCLUDED`, or None."""
        name = self.settings.arm_column
        if not self.roster.has(name):
            return pd.Series(
                [None] * len(self.roster.places), np.add(self.roster.places, 1), object
            )
        labels = {EXCLUDED: EXCLUDED} | {
            cells.key(each): each for each in self.settings.labels or []
        }
        column = self.roster.column(name)
        meanings = {
            cell: None if cells.is_missing(cell) else labels.get(cells.key(cell), cells.tidy(cell))
            for cell in column.unique()
        }
        return pd.Series([meanings[cell] for cell in column], column.index, object)

    def _patients(self, arms: pd.Series) -> list[Patient]:
        keys = [cells.key(name) for name in self.settings.covariates]
        table = self.observed.astype(object).where(self.observed.notna(), None)
        values = dict(zip(table.index.tolist(), table.to_numpy().tolist(), strict=True))
        ids: list[str | None] = [None] * len(arms)
        if name := self.settings.id:
            if not self.roster.has(name):
                raise ValueError(
                    f"the ID column {name!r} is not there. If it was renamed, set --id"
                )
            ids = [cells.tidy(cell) or None for cell in self.roster.column(name)]
            lacking = [
                row for row, id_ in zip(arms.index, ids, strict=True) if not id_ and row in values
            ]
            if lacking:
                raise ValueError(f"no ID in column {name!r}, row {checks.some(lacking)}")
        return [
            Patient(id_, row, dict(zip(keys, values.get(row, ()), strict=False)), arm)
            for id_, row, arm in zip(ids, arms.index.tolist(), arms, strict=True)
        ]

    def cautions_about_ids(self) -> Iterator[str]:
        if self.settings.id is None:
            yield (
                "no ID column was found, so a patient who is entered twice would go unnoticed. "
                "Name one with --id"
            )
        rows = [row.row for row in self.rows if row.arm != EXCLUDED]
        for name in self.id_columns:
            if cells.key(name) == cells.key(self.settings.id):
                continue
            column = self.roster.column(name)[rows]
            keys = column.map(cells.id_key)
            if (is_twin := keys.duplicated(keep=False) & (keys != "")).any():
                where = checks.some(column.index[is_twin])
                yield f"{name} is repeated in rows {where}. Is a patient entered twice?"
