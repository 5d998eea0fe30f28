"""`loss`, `mahalanobis`, `Cohort`, `allocate` and `balance` agree on what a column is."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

import sade
from sade import reference

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
N = 24
AGES = np.random.default_rng(0).permutation(np.arange(40, 40 + N))
CODES = np.random.default_rng(1).permutation(np.arange(N) % 3)
ARMS = (np.random.default_rng(2).random(N) < (CODES + 1) / 4).astype(int)  # out of balance


def spelt(*levels, dtype=None):
    return pd.Series(np.array(levels, object)[CODES], dtype=dtype)


def indicators(codes):
    return np.eye(max(codes) + 1)[codes][:, 1:]


@pytest.mark.parametrize(
    ("column", "meaning"),
    [
        (spelt("Male", " male", "female"), CODES[:, None] == 2),
        (spelt("Male", "MALE.", "female", dtype="category"), CODES[:, None] == 2),
        (spelt("Forlì", "Forli\u0300", "Rimini", dtype="string"), CODES[:, None] == 2),
        (spelt("1", "1.0", 0), CODES[:, None] == 2),
        (spelt(True, True, False), CODES[:, None] == 2),
        (spelt("None", "mild", "severe"), indicators(CODES)),
        (spelt("1", "2", "7", dtype="category"), indicators(CODES)),
        (spelt(1, 2, 7, dtype="category"), indicators(CODES)),
        (pd.Series([f" {age}" for age in AGES]), AGES[:, None]),
        (pd.Series([Decimal(int(age)) / 10 for age in AGES]), AGES[:, None]),
    ],
    ids=range(10),
)
def test_all_five_see_the_same_column(column, meaning):
    table, x = column.to_frame("x"), meaning.astype(float)
    loss, distance = reference.loss(x, ARMS), float(reference.mahalanobis(x, ARMS))
    report, cohort = sade.balance(table, ARMS), sade.Cohort(table)
    losses = [sade.loss(table, ARMS), report.loss, sade.allocate(table, "CR", arms=ARMS).loss]
    losses.append(np.square(cohort.model.basis(cohort.values) @ (2 * ARMS - 1)).sum())
    assert losses == pytest.approx([loss] * 4)
    assert [sade.mahalanobis(table, ARMS), report.mahalanobis] == pytest.approx([distance] * 2)


@pytest.mark.parametrize(
    ("column", "said"),
    [
        (spelt("NA", "EU", "APAC"), "has 'NA', which was taken as a level"),
        (spelt("", "yes", "no"), "has '', which was taken as a level"),
        (spelt("1", "2", "n/a"), "has 'n/a'"),
        (spelt("10 mg", "20 mg", "40 mg"), "was taken as 3 levels"),
        (spelt("1", "2", "2b"), "was taken as 3 levels"),
        (spelt("2024-01", "2024-02", "2024-03"), "was taken as 3 levels"),
        (pd.Series([f"{k % 12} mg" for k in range(N)]), "was taken as 12 levels"),
        (pd.Series([f"site {k % 21}" for k in range(N)]), "was taken as 21 levels"),
    ],
    ids=range(8),
)
def test_levels_that_balance_would_question_still_work_with_a_warning(column, said):
    with pytest.raises(ValueError):
        sade.balance(column, ARMS)
    expected = reference.loss(indicators(pd.factorize(column)[0]), ARMS)
    with pytest.warns(UserWarning, match=said):
        assert sade.loss(column, ARMS) == pytest.approx(expected)
    assert sade.loss(column.astype("category"), ARMS) == pytest.approx(expected)


def test_five_doses_in_a_small_table_are_levels():
    with pytest.warns(UserWarning, match="5 levels"):
        assert sade.Cohort([f"{k} mg" for k in range(5)]).model.levels == (5,)


def test_codes_as_text_are_a_quantity_with_a_warning():
    with pytest.warns(UserWarning, match='taken as a quantity.*astype."category"'):
        loss = sade.loss(spelt("0", "1", "2"), ARMS)
    assert loss == pytest.approx(sade.balance(spelt("0", "1", "2"), ARMS).loss)
    assert loss == pytest.approx(reference.loss(1.0 * CODES[:, None], ARMS))


@pytest.mark.parametrize(
    ("cells", "said"),
    [
        (["NA", *map(str, AGES[1:])], r"missing in rows 0 \('NA'\)"),
        (["<40", *map(str, AGES[1:])], "'<40' is not a plain finite number"),
        ([f"{k % 13} kg" for k in range(N)], "'0 kg' is not a plain finite number"),
        ([f"19{age}-01-01" for age in AGES], "is a date"),
        (pd.to_datetime([f"19{age}-01-01" for age in AGES]), "date"),
    ],
    ids=range(5),
)
def test_a_measurement_is_never_taken_for_levels(cells, said):
    table = pd.DataFrame({"x": cells})
    with pytest.raises(ValueError):
        sade.balance(table, ARMS)
    with pytest.raises(ValueError, match=said):
        sade.loss(table, ARMS)
    with pytest.raises(ValueError, match=said):
        sade.Cohort(table)


def test_what_was_said_of_a_roster_holds_for_its_cohort(tmp_path):
    table = pd.DataFrame({"site": CODES, "region": spelt("NA", "EU", "AP"), "age": AGES})
    table.to_csv(tmp_path / "in.csv")
    table = sade.read_roster(tmp_path / "in.csv", list(table), categorical=["site"], not_na=["NA"])
    assert sade.Cohort(table).model.levels == (3, 3, 0)


def test_a_table_that_was_read_is_not_read_again():
    column = spelt("(Missing)", None, "yes")
    report = sade.balance(column, ARMS, missing="indicator")
    assert report.loss == pytest.approx(reference.loss(indicators(CODES), ARMS))
