import shutil
from pathlib import Path

import pandas as pd
import pytest

ROSTERS = Path(__file__).parents[1] / "rosters"


class Trial:
    """A trial in `trial.csv`, with 24 patients for its first wave and 12 for each later one."""

    path, record = Path("trial.csv"), Path("trial.csv.audit.json")

    def __init__(self, sade_command):
        self.command = sade_command

    def begin(self, *options):
        shutil.copy(ROSTERS / "wave1.csv", self.path)
        code, said = self.run("--covariates", "age,sex", *options)
        assert code == 0, said
        return said

    def run(self, *options):
        return self.command("allocate", self.path, "--seed", 1, *options)

    def audit(self):
        return self.command("audit", self.path)

    def read(self):
        return pd.read_csv(self.path, dtype=str, keep_default_na=False)

    def write(self, table):
        table.to_csv(self.path, index=False)

    def set_arms(self, rows, arms):
        table = self.read()
        table.loc[rows, "arm"] = arms
        self.write(table)

    def add(self, count=12):
        table, new = self.read(), pd.read_csv(ROSTERS / "wave2.csv")[:count]
        self.write(pd.concat([table, new.assign(id=[f"P{len(table) + k + 1}" for k in new.index])]))

    def wave(self, *options, count=12):
        """Add patients and allocate them. Returns how many each arm got, and what was said."""
        self.add(count)
        code, said = self.run(*options)
        assert code == 0, said
        return self.read().arm[-count:].value_counts().to_dict(), said

    def files(self):
        return self.path.read_bytes(), self.record.read_bytes()


@pytest.fixture
def trial(sade_command):
    return Trial(sade_command)


@pytest.fixture
def released_trial(trial):
    """Fourteen single patients under Tabu, with the ratio changed to 2:1 for the ninth.

    Version 1.1.0 wrote it, in format 2.
    """
    released = ROSTERS.parent / "released"
    shutil.copy(released / "changed_ratio.csv", trial.path)
    shutil.copy(released / "changed_ratio.csv.audit.json", trial.record)
    return trial
