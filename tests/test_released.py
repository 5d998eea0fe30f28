"""Programs written against version 1.0.0 keep working, and its designs stay within reach."""

import json
from pathlib import Path

import numpy as np
import pytest

import sade
from sade import paper
from sade.designs.plain_annealer import anneal
from sade.paper import parameters
from sade.paper.case_study import SYNTHETIC, SYNTHETIC_NOTICE
from sade.runner.notebooks import find_notebooks

ROSTER = paper.DATA / "roster.csv"


def test_what_its_notebooks_call():
    schedule = sade.design("SADe*", T0=5, r=0.5, temperatures=3, iterations=4).schedule(6)
    run = anneal(
        lambda arms: abs(arms.sum() - 3), np.zeros(0), 6, schedule, np.random.default_rng(0)
    )
    assert (run.arms.sum(), len(run.path)) == (3, 12)
    assert paper.load_cohort("", imputation_seed=1).name in ("UCEC", SYNTHETIC)
    assert "sade download" in SYNTHETIC_NOTICE

    stored = paper.stored_run()
    causes = paper.Causes(stored)
    causes.explain("design == 'CR'", "a cause")
    assert "a cause" in set(causes.save().cause)
    assert set(stored[stored.bound != ""].statistic) == {"power", "estimate_sd", "mahalanobis_mean"}
    readings = paper.compare_readings("PS", ["", "start=0"], ["M1"], [50], replications=64, seed=0)
    assert list(readings.index) == ["ours", "start=0", "paper"]


def test_its_notebook_parameters_all_exist():
    released = json.loads((Path(__file__).parent / "released" / "parameters.json").read_text())
    assert len(released) == 17
    for name, known in released.items():
        assert set(known) <= set(parameters.defaults(find_notebooks([name])[0]))


@pytest.mark.parametrize(
    ("settings", "flips"),
    [
        ("flips=1", {1}),
        ("neighbourhood=fixed flips=60", {60}),
        ("neighbourhood=shrinking", {*range(1, 11)}),
    ],
)
def test_its_settings_keep_their_meaning(settings, flips):
    _, found, _ = sade.design(f"SADe* {settings}").schedule(100)
    assert (set(found), len(found)) == (flips, 200)
    assert sade.design("SADe(20) horizon=5").forecast == "estimated"


def test_its_documented_commands(sade_command):
    covariates = ["--covariates", "age,sex,site,bmi"]
    assert sade_command("allocate", ROSTER, *covariates, "--out", "allocated.csv")[0] == 0
    assert sade_command("balance", "allocated.csv", *covariates, "--plot", "love.png")[0] == 0
    for k, design in enumerate(["SADe(1) follow=0.8", "DA-BCD start=0"]):
        with open("allocated.csv", "a", encoding="utf-8") as file:
            file.write(f"10{k},60,male,Rimini,25.0,1.0,no,\n")
        again = ["--out", "allocated.csv", "--force", "--design", design]
        assert "Allocated 1" in sade_command("allocate", "allocated.csv", *covariates, *again)[1]


def test_a_users_psi_need_not_be_hashable():
    class Psi:  # like any dataclass that is not frozen
        __hash__ = None

        def __call__(self, X, arms):
            return sade.loss(X, arms)

    def arms_under(psi):
        design = sade.design("SADe*", psi=psi, temperatures=3, iterations=5)
        return list(sade.allocate([[k * k] for k in range(8)], design, rng=0).arms)

    assert arms_under(Psi()) == arms_under(sade.loss)
