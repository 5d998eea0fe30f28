import itertools

import numpy as np
import pytest

from sade.model import Model


def model_of(levels, interactions=1):
    return Model(tuple(map(str, range(len(levels)))), levels, interactions)


@pytest.mark.parametrize("levels", [(0, 0, 0), (3, 0, 2, 4), (1, 3, 1, 0)])
@pytest.mark.parametrize("interactions", [1, 2, 3, 9])
def test_the_columns_are_the_products_of_distinct_covariates_order_by_order(levels, interactions):
    rng = np.random.default_rng(0)
    values = [rng.integers(k, size=200) if k else rng.normal(size=200) for k in levels]
    main_effects = [
        (j, x == level if k else x)
        for j, (k, x) in enumerate(zip(levels, values, strict=True))
        for level in (range(1, k) if k else [0])
    ]
    expected = [
        np.prod([column for _, column in chosen], axis=0)
        for order in range(1, interactions + 1)
        for chosen in itertools.combinations(main_effects, order)
        if len({j for j, _ in chosen}) == order
    ]
    found = model_of(levels, interactions).matrix(np.transpose(values))
    assert pytest.approx(np.array(expected, float)) == found.T


def test_the_last_columns_are_each_continuous_covariates_powers():
    x, y = np.random.default_rng(0).normal(size=(2, 10))
    found = Model(("x", "y"), (0, 0), powers=4).matrix(np.c_[x, y])
    assert found == pytest.approx(np.c_[x, y, x**2, x**3, x**4, y**2, y**3, y**4])


def test_a_model_has_at_most_1024_columns():
    assert len(model_of((2,) * 10, 10).terms) == len(model_of((1024, 1)).terms) == 1024
    with pytest.raises(ValueError, match="1,025 columns"):
        model_of((1024, 0))
    with pytest.raises(ValueError, match="1,036 columns"):  # 1 + 45 + 45·44/2
        model_of((0,) * 45, 2)
    with pytest.raises(ValueError, match=r"over 10\^15 columns"):
        model_of((0,) * 60, 60)
    with pytest.raises(ValueError, match="interactions"):
        model_of((0,), 0)
