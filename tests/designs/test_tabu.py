import numpy as np
import pytest
from helpers import block

import sade

QUICK = "Tabu effort=0.0002"


@pytest.mark.parametrize(("n", "q", "most"), [(100, 10, 0.03), (400, 10, 0.005), (400, 40, 0.29)])
def test_balance_on_normal_covariates(n, q, most):
    tables = np.random.default_rng(0).normal(size=(5, n, q))
    assert np.mean([sade.allocate(x, rng=k).mahalanobis for k, x in enumerate(tables)]) <= most


@pytest.mark.parametrize("seed", range(30))
def test_sizes_are_the_quotas_to_within_one_and_the_measures_are_right(seed):
    rng = np.random.default_rng(seed)
    n, ratio = rng.integers(1, 80), rng.integers(1, 5, size=rng.integers(2, 5))
    x = rng.normal(size=(n, 2))
    result = sade.allocate(x, QUICK, ratio=ratio, rng=seed)
    assert (
        np.abs(np.bincount(result.arms, minlength=len(ratio)) - n * ratio / ratio.sum()).max() < 1
    )
    assert result.loss == pytest.approx(sade.loss(x, result.arms, ratio=dict(enumerate(ratio))))


@pytest.mark.parametrize("ratio", [(1, 1, 1), (3, 1), (2, 1, 1)])
def test_even_an_outlier_has_the_nominal_probabilities(ratio):
    trials = block(sade.Scenario(normal=2), 1500, 22, same_patients=True)
    trials.values[:, 0] = 9
    trials = type(trials)(trials.values, trials.model, trials.earlier, 22, ratio)
    arms = sade.design(QUICK).allocate(trials, np.random.default_rng(0))
    for arm, share in enumerate(np.divide(ratio, sum(ratio))):
        assert np.abs((arms == arm).mean(axis=0) - share).max() < 4.2 * np.sqrt(0.25 / 1500)


@pytest.mark.parametrize(("n", "q"), [(20, 3), (30, 10), (50, 40), (100, 10)])
def test_different_seeds_give_different_allocations(n, q):
    x = np.random.default_rng(0).normal(size=(n, q))
    allocations = [sade.allocate(x, rng=seed).arms for seed in range(8)]
    assert len({tuple(arms ^ arms[0]) for arms in allocations}) >= 5


@pytest.mark.filterwarnings("ignore:the arm in row")
@pytest.mark.parametrize("seed", range(15))
def test_a_later_wave_evens_the_arms_as_far_as_it_can(seed):
    rng = np.random.default_rng(seed)
    earlier, new = rng.choice(3, size=20, p=[0.6, 0.3, 0.1]), rng.integers(1, 30)
    given = [*earlier, *[None] * new]
    arms = sade.allocate(rng.normal(size=20 + new), QUICK, arms=given, ratio=[1, 1, 1], rng=0).arms
    sizes = np.bincount(earlier, minlength=3)
    for _ in range(new):
        sizes[sizes.argmin()] += 1
    assert (arms[:20] == earlier).all()
    assert sorted(np.bincount(arms, minlength=3)) == sorted(sizes)


def test_a_table_larger_than_one_pool_is_balanced():
    result = sade.allocate(np.random.default_rng(0).normal(size=(3001, 5)), rng=0)
    assert sorted(np.bincount(result.arms)) == [1500, 1501]
    assert result.mahalanobis < 0.001
