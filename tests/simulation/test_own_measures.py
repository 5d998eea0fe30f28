import numba
import numpy as np
import pytest

import sade

RUN = {"replications": 70, "seed": 3}


def gap(X, arms):
    return np.abs(X[arms == 1].sum(axis=0) - X[arms == 0].sum(axis=0)).max()


def test_a_measure_agrees_with_a_calculation_from_the_simulated_trials():
    patients = sade.Scenario(binary=1, normal=1, interactions=2, correlation=0.5)
    expected = []
    for trial in sade.simulated_trials(patients, "DA-BCD start=0", 20, **RUN):
        sums = trial.assign(product=trial.binary1 * trial.normal2).groupby("arm").sum()
        expected.append((sums.loc[1] - sums.loc[0]).abs().max())
    arguments = (patients, "DA-BCD start=0", 20)
    each = sade.simulate(*arguments, measures={"gap": gap}, **RUN)
    np.testing.assert_allclose(each.pop("gap"), expected)
    assert each.equals(sade.simulate(*arguments, **RUN))

    summary = sade.compare(*arguments, measures={"gap": gap}, **RUN).set_index("statistic")
    sd = np.std(expected, ddof=1)
    found = summary.loc["gap_mean", ["value", "mcse"]].tolist()
    assert found == pytest.approx([np.mean(expected), sd / np.sqrt(70)])
    assert summary.loc["gap_sd", "value"] == pytest.approx(sd)


def test_measures_reuse_cached_arms_and_cannot_spoil_each_other(empty_cache):
    def vandal(X, arms):
        X[:], arms[:] = 0, 0
        return True

    alone = sade.simulate("M5", "CR", 20, measures={"gap": gap}, **RUN)
    written = {path: path.stat().st_ino for path in empty_cache.rglob("*.block")}
    measures = {"vandal": vandal, "gap": gap, "size": numba.njit(lambda X, arms: len(arms))}
    together = sade.simulate("M5", "CR", 20, measures=measures, **RUN)
    assert together[alone.columns].equals(alone)
    assert set(together["size"]) == {20}
    assert len(written) == 2
    assert written == {path: path.stat().st_ino for path in empty_cache.rglob("*.block")}


def test_a_measure_that_fails_in_a_later_block_names_that_replication():
    values = iter([0.0] * 66 + [np.nan])
    with pytest.raises(ValueError, match="failed in replication 66"):
        sade.simulate("M1", "CR", 20, measures={"gap": lambda X, arms: next(values)}, **RUN)


@pytest.mark.parametrize(
    ("measures", "message"),
    [
        ({"gap": lambda X, arms: 1 / 0}, "measure 'gap' failed in replication 0.*ZeroDivision"),
        ({"gap": numba.njit(lambda X, arms: X.nothing)}, "measure 'gap' failed.*TypingError"),
        ({"gap": lambda X, arms: np.nan}, "'gap'.*finite number, not nan"),
        ({"gap": lambda X, arms: X[0]}, "'gap'.*finite number, not array"),
        ({"gap": lambda X, arms: "1"}, "'gap'.*finite number, not '1'"),
        ({"gap": lambda X, arms: np.ma.masked}, "'gap'.*finite number"),
        ({"gap": 3}, "'gap' must be a function"),
        ({"loss": gap}, "already use the name 'loss'"),
        ({1: gap}, "must be text"),
        (gap, "must be a dictionary"),
    ],
)
def test_a_bad_measure_is_named(measures, message):
    with pytest.raises(ValueError, match=message):
        sade.compare("M1", "CR", 20, measures=measures, **RUN)
