"""A trial as it stands: its roster, read under its record's settings and compared with it."""

import difflib
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sade import checks
from sade.tabular import cells
from sade.tabular.columns import Reading, read_columns
from sade.tabular.identifiers import id_columns, id_key
from sade.tabular.roster import Roster
from sade.trial.record import format_1
from sade.trial.record.differences import differences
from sade.trial.record.file import Run, damaged
from sade.trial.record.ledger import EXCLUDED, Ledger, Patient
from sade.trial.record.matching import refuse_twins
from sade.trial.record.settings import Settings

_NAMES_OF_ARMS = re.compile(r"(^|[\W_])(arms?|treatment|trt|group|allocation|random\w*)($|[\W_\d])")


class TrialState:
    """Reading it changes no file. With `armed_suffice`, a row that has no arm may be unreadable.

    Attributes
    ----------
    rows : the roster's patients
    written, observed : their covariates as cells, and as read
    ledger : the record's patients, before `differences` are applied
    adopted : those of them whom no run of format 2 has named yet
    """

    def __init__(
        self, path: Path, runs: list[Run], options: dict[str, Any], *, armed_suffice: bool = False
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
            encoding=options.get("encoding"),
            worksheet=options.get("sheet"),
            usual_encoding=recorded.encoding,
            usual_worksheet=recorded.sheet,
        )
        self.id_columns = id_columns(self.roster, [*settings.covariates, settings.arm_column])
        if settings.id is None and self.id_columns:
            settings = replace(settings, id=self.id_columns[0])
        self.settings = settings
        self.changed_settings = list(settings.changes_from(recorded)) if runs else []

        arms = self._arms()
        reading = Reading(
            settings.categorical,
            settings.na,
            settings.not_na,
            decimal=options.get("decimal"),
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
        self.old_format: format_1.Reconstruction | None = None
        if not runs:
            refuse_twins(self.rows)
            self.adopted = [row for row in self.rows if row.has_arm]
        elif runs[-1]["format_version"] == 1:
            self.old_format = format_1.reconstruct(runs, self.rows, self.roster.content)
            self.adopted = self.old_format.patients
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

    def require_arm_column(self) -> None:
        """Without it everyone would be allocated afresh, so any sign of arms stops the run."""
        name = self.settings.arm_column
        if self.roster.has(name):
            return
        labels = set(map(cells.key, self.settings.arms().labels))
        taken = set(map(cells.key, [*self.settings.covariates, self.settings.id]))
        for other in self.roster.names():
            if cells.key(other) in taken:
                continue
            column = self.roster.column(other)
            distinct = {cells.key(cell) for cell in column.unique()}
            found, has_gaps = distinct - {"", EXCLUDED}, "" in distinct
            is_typo = bool(difflib.get_close_matches(cells.key(name), [cells.key(other)], 1, 0.8))
            is_named_so = bool(_NAMES_OF_ARMS.search(cells.key(other)))
            holds_labels = found <= labels and (has_gaps or is_named_so or is_typo)
            holds_arms = len(found) <= len(labels) and is_named_so and is_typo
            if found and (holds_labels or holds_arms):
                raise ValueError(
                    f"there is no column {name!r}, but there is {other!r}. If it holds the arms, "
                    "set --arm-column to it. If nobody has an arm yet, add an empty column "
                    f"{name!r}"
                )
        if self.ledger.present():
            raise ValueError(
                f"the record has {len(self.ledger.present())} patients with an arm, but the roster "
                f"has no column {name!r}. Restore it, or if it was renamed, set --arm-column"
            )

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
            keys = column.map(id_key)
            if (is_twin := keys.duplicated(keep=False) & (keys != "")).any():
                where = checks.some(column.index[is_twin])
                yield f"{name} is repeated in rows {where}. Is a patient entered twice?"
