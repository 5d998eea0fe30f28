"""A trial as it stands: its roster, read under its record's settings and compared with it."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import pandas as pd

from sade import checks
from sade.tabular import cells
from sade.tabular.columns import Reading, read_columns
from sade.tabular.roster import Roster
from sade.trial.identifiers import id_columns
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
        self.runs, self.put_back = runs, put_back or {}
        try:
            recorded = Settings.of(runs[-1]) if runs else Settings()
            self.ledger = Ledger(runs)
        except (KeyError, TypeError, IndexError, AttributeError):
            raise damaged(path) from None
        self._open_roster(path, recorded, options)
        self._read_patients(recorded.decimal, options.get("decimal"), armed_suffice)
        self._compare_with_record()

    def _open_roster(self, path: Path, recorded: Settings, options: Options) -> None:
        """Find the table and its IDs, and so settle this run's settings."""
        self.settings = settings = recorded.with_options(options, is_new=not self.runs)
        self.roster = Roster(
            path,
            settings.covariates,
            encoding=options.get("encoding"),
            worksheet=options.get("sheet"),
            usual_encoding=recorded.encoding,
            usual_worksheet=recorded.sheet,
        )
        self.id_columns = id_columns(self.roster, [*settings.covariates, settings.arm_column])
        if settings.id is None and self.id_columns:
            self.settings = replace(settings, id=self.id_columns[0])
        self.changed_settings = list(self.settings.changes_from(recorded)) if self.runs else []

    def _read_patients(
        self, usual_decimal: str | None, decimal: str | None, armed_suffice: bool
    ) -> None:
        settings, arms = self.settings, self._arms()
        self.reading = Reading(
            settings.categorical,
            settings.na,
            settings.not_na,
            decimal=decimal,
            usual_decimal=usual_decimal,
            delimiter=self.roster.sheet.delimiter,
        )
        self.written = self.roster.columns(settings.covariates)[arms != EXCLUDED]
        try:
            self.observed = read_columns(self.written, self.reading)
        except ValueError:
            if not armed_suffice:
                raise
            self.written = self.written[arms[arms != EXCLUDED].notna()]
            self.observed = read_columns(self.written, self.reading)
        self.rows = self._patients(arms)

    def _compare_with_record(self) -> None:
        """A record that names no patients yet first adopts those who have an arm."""
        self.old_format = Format1.of_roster(self.runs, self.rows, self.roster.content)
        self.adopted = self.old_format.patients if self.old_format else []
        if not self.runs:
            refuse_twins(self.rows)
            self.adopted = [row for row in self.rows if row.has_arm]
        self.ledger.patients += [replace(each, values=dict(each.values)) for each in self.adopted]
        self.differences = differences(self.ledger.patients, self.rows)

    def _arms(self) -> pd.Series:
        """Each row's arm as it is written or put back, `EXCLUDED`, or None."""
        name, rows = self.settings.arm_column, [place + 1 for place in self.roster.places]
        written = self.roster.column(name).tolist() if self.roster.has(name) else [""] * len(rows)
        labels = {cells.key(each): each for each in [EXCLUDED, *(self.settings.labels or [])]}
        meanings = {
            cell: None if cells.is_missing(cell) else labels.get(cells.key(cell), cells.tidy(cell))
            for cell in set(written)
        }
        by_row = {row: meanings[cell] for row, cell in zip(rows, written, strict=True)}
        return pd.Series(by_row | self.put_back, dtype=object)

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
