"""What the randomization test needs of a roster and its audit record."""

import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from sade import checks
from sade.model.encoding import encode
from sade.tabular.covariates import completed
from sade.trial import files
from sade.trial.outcomes import read_outcomes
from sade.trial.record.differences import in_words
from sade.trial.record.file import required_runs
from sade.trial.record.format_1 import Format1
from sade.trial.record.ledger import Ledger, Wave, table_of
from sade.trial.redraws import Redrawer, Step
from sade.trial.state import TrialState


class RecordedTrial:
    """Patients are numbered by their place in the ledger, and arms over all the stages."""

    def __init__(self, roster: Path) -> None:
        with files.locked(roster):
            self.state = TrialState(roster, required_runs(roster), {}, armed_suffice=True)
        if changed := self.state.differences.changed_arms:
            raise ValueError(f"{next(in_words(changed))}: run `sade audit`")
        self.ledger = self.state.ledger
        self.ledger.amend(self.state.differences.amendments)

    def redrawer(self) -> Redrawer:
        waves, all_arms = self._waves(), self.ledger.all_arms()
        steps = []
        for wave in waves:
            open_arms = all_arms.numbers(pd.Series(wave.settings.arms().labels))
            members = np.array(wave.members)
            source = (wave.run["seed"], wave.stream)
            steps.append(Step(wave.settings.rule, wave.trial, members, open_arms, source))

        # Each patient counts in the arm that the first wave to hold them had for them. That is the
        # arm they were drawn for, or for one who came with an arm, the one they came with. A
        # patient whom no wave saw counts in the arm that the record has now.
        arms_now = [each.arm if each.is_present else None for each in self.ledger.patients]
        observed = all_arms.numbers(pd.Series(arms_now, dtype=object))
        for wave, step in zip(waves[::-1], steps[::-1], strict=True):
            observed[step.members] = step.arms[wave.arms]
        return Redrawer(steps, observed)

    def _waves(self) -> list[Wave]:
        runs = self.state.runs
        old = self.state.old_format or Format1.of_history(runs)
        if old and not old.waves:
            raise ValueError("the waves of format 1 do not replay: use `randomization_test`")
        waves = [*(old.waves if old else []), *Ledger().waves(runs)]
        if not waves:
            raise ValueError("the record has no wave to redraw")
        for wave in waves:  # a renaming leaves it with labels that its stage no longer has
            (number,) = self.ledger.stage_numbers([wave.members[-1]])
            if wave.settings.arms().lacking_in(self.ledger.stages[number].arms):
                raise ValueError(
                    "the arms' labels were changed during the trial: use `randomization_test`"
                )
        return waves

    def outcomes(self, column: str) -> pd.Series:
        """Those of the patients who are still in the trial, by their place in the ledger."""
        state, present = self.state, self.ledger.present()
        written = state.roster.column(column)[[state.differences.rows[k] for k in present]]
        # A patient whose arm was emptied has not left, but has a later entry.
        if left := [each.name for each in self.ledger.patients if each.arm and not each.is_present]:
            warnings.warn(
                f"patients were removed or excluded after they had an arm ({len(left)} in all: "
                f"{checks.some(left)}). They are redrawn with the others, but left out of the "
                "statistic. That is valid if the arm has no bearing on who leaves",
                stacklevel=3,
            )
        reading = replace(state.reading, categorical=(), not_na=())
        return read_outcomes(written, reading).set_axis(present)

    def basis(self, patients: np.ndarray) -> np.ndarray:
        """An orthonormal basis of these patients' covariates, and of their stages."""
        settings = self.state.settings
        table = table_of([self.ledger.patients[k] for k in patients], settings.covariates)
        table = completed(table, settings.missing)
        stages = self.ledger.stage_numbers(patients.tolist())
        if len(set(stages)) > 1:
            table = pd.concat([table, pd.Series(stages, dtype="category", name="(stage)")], axis=1)
        values, model = encode(table, settings.interactions)
        return model.basis(values)
