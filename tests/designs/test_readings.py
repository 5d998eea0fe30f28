"""The two readings of the paper's rules, and the limit on rerandomization's draws."""

import numpy as np
import pytest

import sade
from sade.designs.readings import WRITTEN, reading_of
from sade.paper import as_written
from sade.simulation.blocks import identity

RUN = {"replications": 64, "seed": 1}


@pytest.mark.parametrize("label", [*WRITTEN, "SADe(20)", "RR(20)", "Bridge", "SADe(1) r=0.8"])
def test_a_label_as_written_is_the_fitted_one_with_every_departure_undone(label):
    written, fitted = sade.design(label, reading="written"), sade.design(label)
    assert written == sade.design(as_written.rules([label])[label])
    expected = ("either", "either") if written == fitted else ("written", "fitted")
    assert (reading_of(written), reading_of(fitted)) == expected


def test_typed_parameters_win_and_an_object_is_left_alone():
    assert sade.design("PS start=5", reading="written").start == 5
    assert sade.design("SADe(1)", reading="written", start=4).start == 4
    assert sade.design(sade.design("PS"), reading="written").start == 30
    with pytest.raises(ValueError, match="Did you mean 'written'"):
        sade.compare("M1", "CR", 50, reading="writen", **RUN)


def test_a_row_has_the_reading_of_its_own_rule():
    rules = {
        "label": "PS",
        "object": sade.design("PS"),
        "typed": "PS start=30",
        "half": sade.design("SADe(1) start=0"),
        "other": "PS start=5",
        "coin": "CR",
    }
    results = sade.compare("M1", rules, 50, reading="written", **RUN).drop_duplicates("design")
    expected = ["written", "fitted", "fitted", "changed", "changed", "either"]
    assert results["reading"].tolist() == expected


@pytest.mark.parametrize("reading", ["fitted", "written"])
@pytest.mark.parametrize(
    "label", ["SADe(1) forecast=off", "SADe* start=5", "RR(50) freedom=columns", "RR(50) freedom=5"]
)
def test_a_detail_that_neither_reading_gives_this_rule_follows_neither(label, reading):
    assert reading_of(sade.design(label, reading=reading)) == "changed"


def test_the_default_limit_changes_no_seed():
    assert identity(sade.design("RR(50) limit=10")) == "GroupRerandomization()"


def test_draws_are_counted_and_held_to_the_limit(empty_cache):
    # No split of 21 patients can meet a threshold for 1 degree of freedom in 10 covariates.
    rules = [f"RR(21) draws=500 freedom=1 limit={limit}" for limit in (1, 2.5)]
    for _ in ("computed", "cached"):
        results = sade.compare("N10", [*rules, "CR"], 21, replications=70, seed=1)
        assert results.drop_duplicates("design")["draws"].tolist() == [500, 1250, 0]


def test_the_draws_of_a_whole_cohort_are_geometric():
    results = sade.compare("N5", "RR* acceptance=0.05", 400, replications=640, seed=1)
    assert results["draws"][0] == pytest.approx(20, abs=4 * 19.5 / np.sqrt(640))
