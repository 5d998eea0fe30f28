import numpy as np
import pandas as pd
import pytest

import sade
from sade import reference


@pytest.mark.parametrize("seed", range(20))
def test_measures_equal_the_papers_formulas(seed):
    rng = np.random.default_rng(seed)
    n, p = rng.integers(8, 60), rng.integers(1, 12)
    x = rng.normal(size=(n, p)) if seed % 2 else rng.integers(2, size=(n, p)).astype(float)
    x = np.c_[x, x[:, 0] - x[:, -1], np.ones(n)]
    arms = np.r_[0, 1, rng.integers(2, size=n - 2)]
    F = np.c_[np.ones(n), x]
    b = F.T @ (2 * arms - 1)
    assert reference.loss(x, arms) == pytest.approx(b @ np.linalg.pinv(F.T @ F, rtol=1e-11) @ b)
    assert sade.loss(x, arms) == pytest.approx(reference.loss(x, arms))
    assert sade.mahalanobis(x, arms) == pytest.approx(reference.mahalanobis(x, arms))
    assert sade.mahalanobis(x, arms) <= sade.loss(x, arms) * (n - 1) / n + 1e-9


@pytest.mark.parametrize("measure", [sade.loss, sade.mahalanobis])
def test_units_coding_and_labels_do_not_matter(measure):
    rng = np.random.default_rng(1)
    table = pd.DataFrame(rng.normal(size=(50, 2)), columns=["a", "b"])
    table["site"], arms = rng.choice(list("wxyz"), 50), rng.integers(2, size=50)
    others = [
        table.assign(a=table.a * 1e-12, b=table.b * 1e200),
        table.assign(a=table.a + 1e7, twin=table.b * 2.2, flat=[0.3, 0.1 + 0.2] * 25),
        pd.get_dummies(table),
        pd.get_dummies(table, drop_first=True, dtype=int).to_numpy(),
    ]
    for other in others:
        assert measure(other, np.array(["drug", "placebo"])[arms]) == pytest.approx(
            measure(table, arms)
        )


def test_several_arms_follow_the_closed_forms():
    rng = np.random.default_rng(2)
    x, arms = rng.normal(size=(40, 3)), rng.integers(3, size=40)
    gaps = [x[arms == a].mean(axis=0) - x.mean(axis=0) for a in range(3)]
    terms = [(arms == a).sum() * d @ np.linalg.solve(np.cov(x.T), d) for a, d in enumerate(gaps)]
    assert sade.mahalanobis(x, arms) == pytest.approx(sum(terms))
    quotas = 40 * np.array([0.5, 0.25, 0.25])
    pearson = ((np.bincount(arms) - quotas) ** 2 / quotas).sum()
    assert sade.loss(np.ones(40), arms, ratio={0: 2, 1: 1, 2: 1}) == pytest.approx(pearson)


def test_an_empty_arm_loses_everything_and_has_no_distance():
    x = np.arange(6.0)
    assert sade.loss(x, [1] * 6) == pytest.approx(6)
    assert np.isnan(sade.mahalanobis(x, [1] * 6))


@pytest.mark.parametrize(
    ("x", "arms", "message"),
    [
        ([1, np.nan, 3], [0, 1, 0], "missing or infinite in rows 1"),
        ([1, np.inf, 3], [0, 1, 0], "missing or infinite"),
        ([1, 2, 3], [0, 1], "each of the 3"),
        ([1, 2, 3], [0, None, 1], "no arm"),
        (pd.Series([1, 2, 3]), pd.Series([0, 1, 1], [2, 1, 0]), "different orders"),
    ],
)
def test_bad_input_is_named(x, arms, message):
    with pytest.raises(ValueError, match=message):
        sade.loss(x, arms)


def test_two_spellings_of_an_arm_are_one_arm_as_in_the_balance_report():
    ages, arms = [[30.0], [41.0], [55.0], [62.0], [47.0]], ["A", "a ", "B", "B", "A"]
    expected = sade.loss(ages, [0, 0, 1, 1, 0])
    assert sade.loss(ages, arms) == expected
    assert sade.loss(ages, arms, ratio={"A": 1, "B": 1}) == expected
    assert sade.balance(ages, arms).loss == pytest.approx(expected)
