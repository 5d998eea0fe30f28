"""Categories from Arrow and polars, neither of which sade needs."""

import pandas as pd
import pytest

import sade

SITES = list("123312")


def test_arrows_dictionaries_are_categorical():
    pa = pytest.importorskip("pyarrow")
    for labels in (SITES, [*map(int, SITES)]):
        column = pa.array(labels).dictionary_encode()
        table = pa.table({"site": column}).to_pandas(types_mapper=pd.ArrowDtype)
        for given in (column, {"site": column}, table, table["site"]):
            assert sade.Cohort(given).model.levels == (3,)


class Categorical:
    """Stands in for the type of a polars column, of which sade reads only the name."""


class Series(list):
    dtype = Categorical()


def test_polars_categories_are_categorical():
    for given in (Series(SITES), {"site": Series(SITES)}):
        assert sade.Cohort(given).model.levels == (3,)
