from dataclasses import replace

import numpy as np
import pytest
from helpers import all_allocations, block
from scipy import stats

import sade
from sade import reference
from sade.designs.forecast import with_forecast
from sade.kernels.bits import new_state
from sade.kernels.lanes import LANES
from sade.kernels.metropolis import Chains, acceptance_draws, anneal_lanes
from sade.reference import anneal


def losses(trials, arms):
    matrices = map(trials.model.matrix, trials.values)
    return np.array([reference.loss(x, own) for x, own in zip(matrices, arms, strict=True)])


@pytest.mark.parametrize("psi", ["loss", "mahalanobis"])
@pytest.mark.parametrize("earlier", [0, 3])
def test_annealing_finds_the_brute_force_optimum(psi, earlier):
    trials = block(sade.Scenario(binary=2, normal=2), 5, 9)
    trials = replace(trials, earlier=np.ones((5, earlier), np.int8))
    arms = sade.design("SADe*", psi=psi).allocate(trials, np.random.default_rng(1))
    measure = getattr(reference, psi)
    options = [a for a in all_allocations(9)[1:-1] if a[:earlier].all()]
    for x, found in zip(trials.values, arms, strict=True):
        assert measure(x, found) == pytest.approx(min(measure(x, a) for a in options), abs=1e-5)


def test_a_custom_psi_finds_its_own_optimum():
    def worst_gap(x, arms):
        return np.abs((2 * arms - 1) @ x).max()

    x = np.random.default_rng(0).normal(size=(8, 2))
    found = sade.allocate(x, sade.design("SADe*", psi=worst_gap, iterations=20), rng=0).arms
    best = min(worst_gap(x, arms) for arms in all_allocations(8))
    assert worst_gap(x, found) == pytest.approx(best)


def boltzmann(x, temperature):
    states = all_allocations(len(x))
    weights = np.exp([-reference.loss(x, state) / temperature for state in states])
    return weights / weights.sum()


@pytest.mark.parametrize("flips", [1, 3])
def test_fast_chain_visits_states_in_boltzmann_proportions(flips):
    rng, f32 = np.random.default_rng(0), np.float32
    x = rng.normal(size=(5, 2))
    z = np.zeros((5, 4, LANES), f32)
    z[:, :3] = np.linalg.qr(np.c_[np.ones(5), x])[0][..., None]
    schedule, draws = (np.array([1.5], f32), np.array([flips]), 301), acceptance_draws(rng)
    s, visits = np.ones((5, LANES), f32), np.zeros(32)
    for _ in range(1500):
        v, best, leverage, proposal = (np.zeros((rows, LANES), f32) for rows in (4, 5, 5, 4))
        anneal_lanes(
            Chains(z, s, v, best, leverage, proposal, draws), schedule, 0, False, new_state(rng)
        )
        np.add.at(visits, 2 ** np.arange(4, -1, -1) @ (s > 0), 1)
    assert stats.chisquare(visits, boltzmann(x, 1.5) * visits.sum()).pvalue > 0.001


def test_plain_chain_visits_states_in_boltzmann_proportions():
    rng = np.random.default_rng(0)
    x, powers = rng.normal(size=(4, 1)), 2 ** np.arange(3, -1, -1)
    energy = np.array([reference.loss(x, arms) for arms in all_allocations(4)])
    schedule = (np.array([1.5]), np.array([1]), 40_000)
    path = anneal(lambda arms: energy[arms @ powers], np.zeros(0), 4, schedule, rng).path[::20]
    # A state and its mirror image have one loss, so they are counted together.
    visits = np.isclose(path[:, None], energy[:8]).sum(axis=0)
    assert stats.chisquare(visits, 2 * boltzmann(x, 1.5)[:8] * len(path)).pvalue > 0.001


BRIEF = {"T0": 3, "r": 0.7, "temperatures": 12, "iterations": 10}


@pytest.mark.parametrize("widest", [None, 4])
@pytest.mark.parametrize("label", ["SADe*", "SADe(8)", "SADe(1) start=8"])
def test_each_form_agrees_with_the_reference_in_distribution(label, widest):
    scenario, rng = sade.Scenario(binary=1, normal=2, interactions=2), np.random.default_rng(2)
    settings = BRIEF | {"widest": widest, "order": 2}
    plain_form = {
        "SADe*": lambda x: reference.sade_fixed(x, rng, **settings),
        "SADe(8)": lambda x: reference.sade_in_groups(x, 8, rng, **settings),
        "SADe(1) start=8": lambda x: reference.sade_sequential(
            x, np.arange(3) > 0, rng, 8, **settings
        ),
    }[label]
    many, few = block(scenario, 2048, 24), block(scenario, 800, 24, seed=1)
    ours = sade.design(label, widest=widest, **BRIEF).allocate(many, rng)
    theirs = np.concatenate([plain_form(part) for part in np.split(few.values, 4)])
    assert stats.ks_2samp(losses(many, ours), losses(few, theirs)).pvalue > 0.001


@pytest.mark.parametrize("free", [1, 2, 30, 50, 370])
@pytest.mark.parametrize("widest", [None, 12])
def test_the_linear_schedule_is_the_references(free, widest):
    temperatures, flips, _ = sade.design("SADe(1)", widest=widest).schedule(free)
    expected = reference.schedule(free, 50, 0.9, 100, 200, widest)
    assert temperatures == pytest.approx(expected[0])
    assert flips.tolist() == expected[1].tolist()
    assert flips[-1] == 1
    assert flips[0] == free if widest is None else flips[0] <= widest


@pytest.mark.parametrize("cooling", ["linear", "reciprocal"])
def test_other_forms_of_cooling_join_the_same_ends(cooling):
    temperatures = sade.design("SADe(50)", cooling=cooling, widest=None).schedule(9)[0]
    assert temperatures[[0, -1]] == pytest.approx([50, 50 * 0.9**99])
    steps = np.diff(temperatures.astype(float) ** (1 if cooling == "linear" else -1))
    assert steps == pytest.approx(steps[0], rel=1e-3)


@pytest.mark.parametrize("label", ["SADe*", "SADe(4)", "SADe(4) neighbourhood=shrinking"])
def test_a_users_psi_runs_only_for_the_replications_asked_for(label):
    seen = set()

    def psi(X, arms):
        seen.add(X[0].tobytes())
        return abs((2 * arms - 1) @ X).sum()

    design = sade.design(label, psi=psi, temperatures=2, iterations=2)
    one = sade.simulate("N5", design, 8, replications=1, seed=0)
    assert len(seen) == 1
    assert one.equals(sade.simulate("N5", design, 8, replications=64, seed=0)[:1])


@pytest.mark.parametrize("label", ["SADe* temperatures=60", "SADe(1) start=8 iterations=20"])
@pytest.mark.parametrize("same_patients", [False, True])
def test_replications_within_a_block_are_uncorrelated(label, same_patients):
    scenario = sade.scenario("M5")
    if same_patients:
        scenario = sade.Cohort(scenario.draw(1, 24, np.random.default_rng(0))[0])
    loss = sade.simulate(scenario, label, 24, replications=6400, seed=0).loss.to_numpy()
    assert stats.kruskal(*loss.reshape(-1, LANES)).pvalue > 0.001
    assert stats.kruskal(*loss.reshape(-1, 64)).pvalue > 0.001
    assert abs(stats.spearmanr(loss[:-1], loss[1:]).statistic) < 4 / np.sqrt(len(loss))


def test_schedule_cools_geometrically_and_shrinks_the_neighbourhood():
    temperatures, flips, iterations = sade.design("SADe(1) neighbourhood=shrinking").schedule(70)
    assert temperatures == pytest.approx(50 * 0.9 ** np.arange(100))
    assert (flips[:5].tolist(), flips[-1], iterations) == ([10, 9, 9, 8, 7], 1, 200)
    assert set(sade.design("SADe*", neighbourhood="fixed").schedule(4)[1]) == {4}


def test_forecast_keeps_strata_means_and_variances():
    rng = np.random.default_rng(0)
    binary = np.repeat([[0, 0], [1, 1], [1, 0]], [10, 25, 5], axis=0)
    seen = np.c_[binary, rng.normal(5, 3, 40)]
    unseen = np.full((9, 3), 99.0)
    values, continuous = np.r_[seen, unseen][None], np.array([False, False, True])
    rows = with_forecast(values, slice(38, 40), continuous, 100_000, rng)[0]
    assert (rows[:2] == seen[38:]).all()
    strata = np.bincount((rows[2:, :2] @ [1, 2]).astype(int)) / 100_000
    assert strata == pytest.approx([0.25, 0.125, 0, 0.625], abs=0.006)
    assert rows[2:, 2].mean() == pytest.approx(seen[:, 2].mean(), abs=0.04)
    assert rows[2:, 2].std() == pytest.approx(seen[:, 2].std(), rel=0.01)
    assert len(np.unique(rows[2:, 2])) > 10_000


def test_the_three_starts():
    trials, rng = block(sade.scenario("M1"), 512, 30), np.random.default_rng(0)
    coin, balanced, annealed = (
        sade.design("SADe(1)", start_rule=rule).allocate(trials, rng)
        for rule in ("coin", "block", "annealed")
    )
    assert coin.sum(axis=1).var() == pytest.approx(30 / 4, rel=0.25)
    assert set(balanced.sum(axis=1)) == {15}
    assert losses(trials, annealed).mean() < 0.2 * losses(trials, balanced).mean()


def test_a_known_distribution_forecasts_about_as_well_as_the_estimate():
    known, estimated = (
        sade.simulate("M5", f"SADe(10) forecast={kind}", 60, replications=256, seed=0).loss
        for kind in ("known", "estimated")
    )
    assert known.mean() == pytest.approx(estimated.mean(), rel=0.3)
    with pytest.raises(ValueError, match="no known distribution"):
        sade.allocate(np.arange(9.0), "SADe(3) forecast=known")


def test_the_guard_overrules_the_annealer_at_the_stated_rate():
    trials = block(sade.Scenario(), 4000, 4)
    trials = replace(trials, earlier=np.ones((4000, 3), np.int8))
    last = sade.design("SADe(1) follow=0.8 iterations=2").allocate(trials, np.random.default_rng(0))
    assert stats.binomtest(int(last[:, -1].sum()), 4000, 0.2).pvalue > 0.001
