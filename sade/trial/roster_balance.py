"""`sade balance`: the balance of a roster, stage by stage."""

import warnings
from pathlib import Path

import pandas as pd

from sade.tabular.covariates import check_gaps, describe
from sade.trial import files
from sade.trial.arms import Arms
from sade.trial.balance import Balance, balance_of
from sade.trial.record.differences import in_words
from sade.trial.record.file import read_runs
from sade.trial.record.settings import Options
from sade.trial.state import TrialState


def balance_roster(roster: Path, options: Options) -> tuple[list[str], dict[str, Balance]]:
    """Notes, and a report for each stage with patients, by its title. A lone stage has no title."""
    with files.locked(roster):
        runs = read_runs(roster)
        if not (runs or options.get("id")):  # there is nothing to check the IDs against
            options = options | {"id": ""}
        state = TrialState(roster, runs, options, armed_suffice=True)
    settings = state.settings
    state.roster.column(settings.arm_column)  # names the columns if it is absent
    for line in in_words([*state.changed_settings, *state.differences.amendments]):
        warnings.warn(
            f"{line}. This report uses what is given now, and records nothing", stacklevel=2
        )
    arms = pd.Series({row.row: row.arm for row in state.rows if row.has_arm})
    if arms.empty:
        raise ValueError("no patient has an arm yet")
    observed = state.observed.loc[arms.index]
    check_gaps(state.written.loc[arms.index], observed, settings.missing)
    notes = describe(observed, settings.missing)
    if len(arms) < len(state.rows):
        notes.insert(0, f"{len(state.rows) - len(arms)} rows with no arm are left out")

    def report(given: pd.Series, trial_arms: Arms) -> Balance:
        patients = observed.loc[given.index]
        return balance_of(patients, given, trial_arms, settings.interactions, settings.missing)

    stages = state.ledger.stages
    # Arms or a ratio that are not the record's ask for the whole roster to be measured by them.
    if len(stages) <= 1 or settings.arms().parts != stages[-1].arms.parts:
        return notes, {"": report(arms, Arms.found_in(arms, settings.labels, settings.ratio))}

    reports = {}
    rows = state.differences.rows
    stage_of = pd.Series(state.ledger.stage_numbers(list(rows)), list(rows.values()))
    stage_of = stage_of.reindex(arms.index, fill_value=len(stages) - 1)
    for number, stage in enumerate(stages):
        title = f"Stage {number + 1}: {stage.arms}"
        enrolled = arms[stage_of == number]
        open_arms = [arm for arm in enrolled.unique() if stage.arms.has(arm)]
        in_its_arms = enrolled[enrolled.isin(open_arms)]
        if moved := len(enrolled) - len(in_its_arms):
            notes.append(
                f"{moved} patients of stage {number + 1} are in none of its arms: left out"
            )
        if len(in_its_arms):
            reports[title] = report(in_its_arms, stage.arms)
    if not reports:
        raise ValueError("no patient is in an arm of their stage: run `sade audit`")
    return notes, reports
