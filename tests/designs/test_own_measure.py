from dataclasses import replace
from functools import partial

import numba
import numpy as np
import pytest
from helpers import all_allocations, block
from scipy import stats

import sade
from sade import kernels, reference

BRIEF = {"T0": 3, "r": 0.7, "temperatures": 12, "iterations": 10}


@numba.njit
def compiled_loss(X, arms):
    """b'(F'F)⁻¹b, by sweeping F out of the cross-products of [F, s]."""
    last = X.shape[1] + 1
    row = np.empty(last + 1)
    products = np.zeros((last + 1, last + 1))
    for i in range(len(arms)):
        row[0], row[last] = 1, 2 * arms[i] - 1
        for j in range(1, last):
            row[j] = X[i, j - 1]
        for j in range(last + 1):
            for k in range(last + 1):
                products[j, k] += row[j] * row[k]
    for pivot in range(last):
        for j in range(pivot + 1, last + 1):
            for k in range(pivot + 1, last + 1):
                products[j, k] -= products[j, pivot] * products[pivot, k] / products[pivot, pivot]
    return len(arms) - products[last, last]


@numba.njit
def gap_from_two_to_one_to_one(X, arms):
    """It is undefined while the last arm is empty, and it scribbles on its argument."""
    total = 0.0
    is_defined = False
    for arm, share in enumerate((0.5, 0.25, 0.25)):
        excess = 0.0
        for i in range(len(arms)):
            excess += ((arms[i] == arm) - share) * (1 + X[i, 0])
            is_defined |= arms[i] == 2
        total += abs(excess)
    arms[-1] = 7
    return total if is_defined else np.nan


def losses(trials, arms):
    return reference.loss(trials.values, arms)


@pytest.mark.parametrize("earlier", [0, 2])
@pytest.mark.parametrize(
    ("psi", "ratio"), [(compiled_loss, (1, 1)), (gap_from_two_to_one_to_one, (2, 1, 1))]
)
def test_a_compiled_measure_finds_the_brute_force_optimum(psi, ratio, earlier):
    trials = block(sade.Scenario(normal=2), 3, 7, ratio=ratio)
    trials = replace(trials, earlier=np.ones((3, earlier), np.int8))
    arms = sade.design("SADe*", psi=psi).allocate(trials, np.random.default_rng(0))
    options = [a for a in all_allocations(7, len(ratio)) if (a[:earlier] == 1).all()]
    for X, found in zip(map(trials.model.matrix, trials.values), arms, strict=True):
        least = np.nanmin([psi(X, option.copy()) for option in options])
        assert psi(X, found.astype(int)) == pytest.approx(least)


@pytest.mark.parametrize("T0", [0.05, 5])
def test_a_compiled_search_agrees_with_the_reference_in_distribution(T0):
    trials, rng = block(sade.Scenario(normal=2), 1500, 16), np.random.default_rng(0)
    settings = {"T0": T0, "r": 0.9, "temperatures": 2, "iterations": 40, "flips": 1}
    design = sade.design("SADe*", psi=compiled_loss, **settings)
    psi = reference.loss_function(trials.values)
    plain = reference.anneal(psi, trials.earlier, 16, design.schedule(16), rng).arms
    ours = design.allocate(trials, rng)
    assert stats.ks_2samp(losses(trials, ours), losses(trials, plain)).pvalue > 0.001


def test_a_compiled_search_cools_as_the_reference_does():
    # It wanders and then descends. Either temperature throughout would give other losses.
    trials, rng = block(sade.Scenario(normal=2), 1000, 40), np.random.default_rng(0)
    settings = {"T0": 5, "r": 0.01, "temperatures": 2, "iterations": 20, "flips": 1}
    design = sade.design("SADe*", psi=compiled_loss, neighbourhood="fixed", **settings)
    psi = reference.loss_function(trials.values)
    plain = reference.anneal(psi, trials.earlier, 40, design.schedule(40), rng).arms
    ours = design.allocate(trials, rng)
    assert stats.ks_2samp(losses(trials, ours), losses(trials, plain)).pvalue > 0.001


@pytest.mark.parametrize("label", ["SADe*", "SADe(6) forecast=estimated", "SADe(1) start=6"])
def test_a_compiled_copy_of_the_loss_gives_the_built_in_mean(label):
    trials, rng = block(sade.Scenario(normal=2), 256, 12), np.random.default_rng(0)
    copy, built_in = (
        losses(trials, sade.design(label, psi=psi, **BRIEF).allocate(trials, rng))
        for psi in (compiled_loss, "loss")
    )
    assert stats.ttest_rel(copy, built_in).pvalue > 0.001


@pytest.mark.parametrize("neighbourhood", ["linear", "shrinking"])
def test_neither_threads_nor_length_change_a_compiled_run(neighbourhood, capsys):
    design = sade.design("SADe(1) start=6", psi=compiled_loss, neighbourhood=neighbourhood, **BRIEF)
    short, long = (
        sade.simulate({"normal": 2}, design, 9, replications=replications, seed=0, jobs=jobs)
        for replications, jobs in ((70, 1), (130, 2))
    )
    assert short.equals(long[:70])
    assert not design.holds_the_gil
    assert "plain" not in capsys.readouterr().err


def undefined_for_one_arm(X, arms):
    if arms.min() == arms.max():
        return np.nan
    return abs(X[arms == 1, 0].mean() - X[arms == 0, 0].mean())


def undefined_at_first(X, arms):
    return np.inf if len(arms) < 6 else undefined_for_one_arm(X, arms)


@pytest.mark.parametrize(
    ("psi", "settings", "released"),
    [
        (undefined_for_one_arm, "", "10000001101000111010"),
        (undefined_for_one_arm, "neighbourhood=shrinking", "10000001101000111010"),
        (undefined_at_first, "neighbourhood=shrinking", "11001111111101000000"),
    ],
)
def test_a_plain_measure_that_is_sometimes_undefined_keeps_its_arms(psi, settings, released):
    label = f"SADe(1) start=0 forecast=off temperatures=2 iterations=2 {settings}"
    trials = replace(block(sade.Scenario(normal=1), 4, 10), wanted=2)
    arms = sade.design(label, psi=psi).allocate(trials, np.random.default_rng(0))
    assert "".join(map(str, arms[:2].ravel())) == released


def test_a_plain_measure_gives_its_notices_once_and_reports_each_step(capsys):
    kernels.say_once.cache_clear()
    work = []
    trials = replace(block(sade.Scenario(normal=1), 4, 8), wanted=3, report_progress=work.append)
    design = sade.design("SADe(4)", psi=undefined_at_first, temperatures=1, iterations=5)
    for _ in range(2):
        design.allocate(trials, np.random.default_rng(0))
    slow, undefined = (line for line in capsys.readouterr().err.splitlines() if "at_first" in line)
    assert "numba.njit" in slow
    assert "chance alone" in undefined
    assert list(filter(None, work)) == [0.5] * 12
    assert design.holds_the_gil


@pytest.mark.parametrize(("fewest", "is_noticed"), [(4, False), (5, True)])
def test_a_measure_may_be_undefined_until_each_arm_can_have_two(fewest, is_noticed, capsys):
    def psi(X, arms):
        return np.nan if len(arms) < fewest else 0.0

    kernels.say_once.cache_clear()
    design = sade.design("SADe(1) start=0 forecast=off temperatures=1 iterations=2", psi=psi)
    design.allocate(block(sade.Scenario(normal=1), 1, 6), np.random.default_rng(0))
    assert ("chance alone" in capsys.readouterr().err) == is_noticed


def test_a_rule_has_its_functions_name_and_reports_each_trial():
    def coin(past, arms, new, p):
        return p

    work = []
    trials = replace(block(sade.Scenario(), 4, 8), wanted=3, report_progress=work.append)
    rule = sade.Rule(partial(coin, p=0.5))
    rule.allocate(trials, np.random.default_rng(0))
    assert (rule.name, work, rule.holds_the_gil) == ("coin(p=0.5)", [1, 1, 1], True)


def always_nan(X, arms):
    return np.nan


def nothing(X, arms):
    pass


def an_array(X, arms):
    return arms


def divides_by_an_empty_arm(X, arms):
    return 1 / int(arms.sum())


def calls_python(X, arms):
    return sade.loss(X, arms)


@pytest.mark.parametrize(
    ("psi", "message"),
    [
        (always_nan, "was NaN or infinite for every allocation"),
        (nothing, "must return one number, not None"),
        (an_array, "must return one number, not array"),
        (divides_by_an_empty_arm, "raised ZeroDivisionError"),
        (numba.njit(always_nan), "was NaN or infinite for every allocation"),
        (numba.njit(an_array), "must return one number, not array"),
        (numba.njit(divides_by_an_empty_arm), "raised ZeroDivisionError"),
        (numba.njit(calls_python), "cannot be compiled"),
    ],
)
def test_a_faulty_measure_is_named(psi, message):
    design = sade.design("SADe(1) start=0", psi=psi, **BRIEF)
    with pytest.raises(ValueError, match=f"'{psi.__name__}' {message}"):
        design.allocate(block(sade.Scenario(normal=2), 1, 4), np.random.default_rng(0))
