from dataclasses import replace

import numpy as np
import pytest
import reference
from scipy import stats

import sade
from sade.designs.forecast import with_forecast
from sade.designs.plain_annealer import anneal
from sade.kernels.bits import new_state
from sade.kernels.lanes import LANES
from sade.kernels.metropolis import acceptance_draws, anneal_lanes


def losses(trials, arms):
    matrices = map(trials.model.matrix, trials.values)
    return np.array([reference.loss(x, own) for x, own in zip(matrices, arms, strict=True)])


def quick_loss(x, arms):
    f = np.c_[np.ones(len(x)), x]
    b = f.T @ (2 * arms - 1)
    return b @ np.linalg.solve(f.T @ f, b)


@pytest.mark.parametrize("psi", ["loss", "mahalanobis"])
@pytest.mark.parametrize("earlier", [0, 3])
def test_annealing_finds_the_brute_force_optimum(psi, earlier):
    trials = reference.block(sade.Scenario(binary=2, normal=2), 5, 9)
    trials = replace(trials, earlier=np.ones((5, earlier), np.int8))
    arms = sade.design("SADe*", psi=psi).allocate(trials, np.random.default_rng(1))
    measure = getattr(reference, psi)
    options = [a for a in reference.all_allocations(9)[1:-1] if a[:earlier].all()]
    for x, found in zip(trials.values, arms, strict=True):
        assert measure(x, found) == pytest.approx(min(measure(x, a) for a in options), abs=1e-5)


def test_a_custom_psi_finds_its_own_optimum():
    def worst_gap(x, arms):
        return np.abs((2 * arms - 1) @ x).max()

    x = np.random.default_rng(0).normal(size=(8, 2))
    found = sade.allocate(x, sade.design("SADe*", psi=worst_gap, iterations=20), rng=0).arms
    best = min(worst_gap(x, arms) for arms in reference.all_allocations(8))
    assert worst_gap(x, found) == pytest.approx(best)


def boltzmann(x, temperature):
    states = reference.all_allocations(len(x))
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
        v, best, scratch = (np.zeros((rows, LANES), f32) for rows in (4, 5, 9))
        anneal_lanes(z, s, v, best, scratch, schedule, 0, draws, new_state(rng))
        np.add.at(visits, 2 ** np.arange(4, -1, -1) @ (s > 0), 1)
    assert stats.chisquare(visits, boltzmann(x, 1.5) * visits.sum()).pvalue > 0.001


def test_plain_chain_visits_states_in_boltzmann_proportions():
    rng = np.random.default_rng(0)
    x, powers = rng.normal(size=(4, 1)), 2 ** np.arange(3, -1, -1)
    energy = np.array([reference.loss(x, arms) for arms in reference.all_allocations(4)])
    schedule = (np.array([1.5]), np.array([1]), 40_000)
    path = anneal(lambda arms: energy[arms @ powers], np.zeros(0), 4, schedule, rng).path[::20]
    # A state and its mirror image have one loss, so they are counted together.
    visits = np.isclose(path[:, None], energy[:8]).sum(axis=0)
    assert stats.chisquare(visits, 2 * boltzmann(x, 1.5)[:8] * len(path)).pvalue > 0.001


@pytest.mark.parametrize("settings", [{}, {"group_size": 8}])
def test_fast_and_plain_annealers_agree_in_distribution(settings):
    scenario = sade.Scenario(binary=1, normal=2)
    fast = sade.design("SADe*", T0=3, r=0.7, temperatures=12, iterations=10, **settings)
    plain = sade.design(fast, psi=lambda x, arms: quick_loss(x + 1e-6 * np.eye(*x.shape), arms))
    many, few = reference.block(scenario, 2048, 24), reference.block(scenario, 200, 24, seed=1)
    ours = losses(many, fast.allocate(many, np.random.default_rng(2)))
    theirs = losses(few, plain.allocate(few, np.random.default_rng(3)))
    assert stats.ks_2samp(ours, theirs).pvalue > 0.001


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
    temperatures, flips, iterations = sade.design("SADe(1)").schedule(70)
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
    trials, rng = reference.block(sade.scenario("M1"), 512, 30), np.random.default_rng(0)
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
    trials = reference.block(sade.Scenario(), 4000, 4)
    trials = replace(trials, earlier=np.ones((4000, 3), np.int8))
    last = sade.design("SADe(1) follow=0.8 iterations=2").allocate(trials, np.random.default_rng(0))
    assert stats.binomtest(int(last[:, -1].sum()), 4000, 0.2).pvalue > 0.001
