"""`sade balance`."""

import io
import warnings
from argparse import Namespace

import pandas as pd

from sade import checks
from sade.tabular.covariates import check_gaps
from sade.trial import files
from sade.trial.arms import Arms
from sade.trial.balance import balance_of
from sade.trial.record.differences import in_words
from sade.trial.record.file import read_runs
from sade.trial.state import TrialState

_PICTURES = (".png", ".pdf", ".svg")


def report_balance(options: Namespace) -> None:
    if options.plot:
        checks.one_of("plot format", options.plot.suffix.lower(), _PICTURES)
        files.require_free(options.plot, options.force)
    with files.locked(options.file):
        runs = read_runs(options.file)
        no_ids = {} if runs or options.id else {"id": ""}  # there is nothing to check them against
        state = TrialState(options.file, runs, vars(options) | no_ids, armed_suffice=True)
    settings = state.settings
    state.roster.column(settings.arm_column)  # names the columns if it is absent
    for line in in_words([*state.changed_settings, *state.differences.amendments]):
        warnings.warn(
            f"{line}. This report uses what is given now, and records nothing", stacklevel=1
        )

    arms = pd.Series({row.row: row.arm for row in state.rows if row.has_arm})
    if arms.empty:
        raise ValueError("no patient has an arm yet")
    observed = state.observed.loc[arms.index]
    check_gaps(state.written.loc[arms.index], observed, settings.missing)
    found = Arms.found_in(arms, settings.labels, settings.ratio)
    report = balance_of(observed, arms, found, settings.interactions, settings.missing)
    if len(arms) < len(state.rows):
        print(f"{len(state.rows) - len(arms)} rows with no arm are left out")
    print(*report.notes, "", report, sep="\n")
    if options.plot:
        picture = io.BytesIO()
        report.plot().savefig(picture, format=options.plot.suffix[1:].lower())
        options.plot.write_bytes(picture.getvalue())
        print(f"Wrote {options.plot}.")
