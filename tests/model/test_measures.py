import re
from types import SimpleNamespace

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


AGES, ARMS = [30.0, 41, 55, 62, 47, 38], np.array([1, 0, 0, 1, 0, 0])
NAMED = np.array(["placebo", "drug"])[ARMS]


@pytest.mark.parametrize(
    ("arms", "ratio"),
    [
        (ARMS, (2, 1)),
        (ARMS == 1, np.array([2, 1])),
        (pd.Categorical(NAMED, ["placebo", "drug"], ordered=True), [2, 1]),
        (NAMED, pd.Series({"drug": 1, "Placebo": 2})),
        (NAMED, (1, 1)),
    ],
)
def test_a_ratio_needs_no_labels_where_the_order_of_the_arms_is_clear(arms, ratio):
    share = min(ratio) / sum(ratio)
    fitted = np.polyval(np.polyfit(AGES, ARMS - share, 1), AGES)
    expected = fitted @ fitted / (share * (1 - share))
    assert sade.loss(AGES, arms, ratio=ratio) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("arms", "ratio", "said"),
    [
        (NAMED, (2, 1), "ratio={'drug': 2, 'placebo': 1}"),
        (pd.Categorical(NAMED), (2, 1), "ratio={'drug': 2, 'placebo': 1}"),
        (ARMS + 1, (2, 1), "ratio={1: 2, 2: 1}"),
        (ARMS, "2:1", "ratio={0: 2, 1: 1}"),
        (NAMED, {"drug": 1, "sham": 1}, "unknown arm 'placebo'"),
    ],
)
def test_a_ratio_that_could_be_matched_wrongly_is_refused(arms, ratio, said):
    with pytest.raises(ValueError, match=re.escape(said)):
        sade.loss(AGES, arms, ratio=ratio)


@pytest.mark.parametrize("measure", [sade.loss, sade.mahalanobis])
@pytest.mark.parametrize("ids", [list("234516"), [2, 3, 4, 5, 1, 66]])
def test_shuffled_arms_are_refused_also_when_their_ids_are_text_or_mistyped(measure, ids):
    table = pd.DataFrame({"age": AGES}, range(1, 7))
    with pytest.raises(ValueError, match="different orders"):
        measure(table, pd.Series(ARMS, ids))
    assert measure(table, pd.Series(ARMS)) == measure(AGES, ARMS)


def test_a_list_of_dictionaries_keeps_its_names_and_categories():
    table = pd.DataFrame({"age": AGES, "site": list("abcabc")})
    rows = table.to_dict("records")
    assert sade.loss(rows, ARMS) == sade.loss(table, ARMS)
    assert sade.Cohort(rows).model == sade.Cohort(table).model


def test_another_librarys_table_is_refused_with_the_way_to_convert_it():
    foreign = SimpleNamespace(columns=["age"], to_pandas=None)
    with pytest.raises(ValueError, match="to_pandas"):
        sade.loss(foreign, ARMS)
    with pytest.raises(ValueError, match="to_pandas"):
        sade.Cohort(foreign)
