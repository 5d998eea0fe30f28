import json
import re
import shutil

import pandas as pd
import pytest

from sade import paper
from sade.cli import main
from sade.paper import stored, verify
from sade.paper.locations import ROOT, STORED

RUN = json.loads((STORED / "run.json").read_text())


def test_it_has_every_published_value_at_the_papers_scale():
    table = paper.stored_run()
    assert len(table) == len(paper.published()) == 1372
    assert table.value.notna().all()
    assert (table.replications == 5000).all()
    assert not verify.check_values(table, verify.read_fingerprints(STORED))


def test_the_code_still_produces_every_first_block(empty_cache):
    cells = stored.cells_of(paper.stored_run(), RUN["seed"])
    assert not verify.check_blocks(cells, verify.read_fingerprints(STORED), jobs=None)


def test_the_readme_has_its_counts():
    readme, counts = (ROOT / "README.md").read_text(), paper.verdict_counts(paper.stored_run())
    groups = {
        "Tables 1-3": ["table1", "table2", "table3"],
        "Table 4": ["table4"],
        "Table 5": ["table5"],
        "Tables 6, 7": ["table6", "table7"],
        "Section 6": ["section6"],
        "All": ["all"],
    }
    for name, sources in groups.items():
        row = " \\| ".join(map(str, counts.loc[sources].iloc[:, :4].sum()))
        assert re.search(rf"\| {name}[^|]*\| {row} \|", readme), name


def test_every_differing_value_is_in_the_table_of_causes():
    causes, verdicts = pd.read_csv(STORED / "causes.csv"), paper.stored_run().verdict
    for verdict in ("lower", "higher"):
        assert causes[verdict].sum() == (verdicts == verdict).sum()


@pytest.fixture
def copy(tmp_path, monkeypatch):
    """A copy of the stored run, of which only one quick cell is recomputed."""
    cell = ("M1", 50, "PS")
    monkeypatch.setattr(
        verify, "cells_of", lambda table, seed: {cell: stored.cells_of(table[:28], seed)[cell]}
    )
    return shutil.copytree(STORED, tmp_path / "stored")


def edit(path, column, change, **where):
    table = pd.read_csv(path, dtype=str, keep_default_na=False)
    row = (table[list(where)] == pd.Series(where)).all(axis=1).idxmax()
    table.loc[row, column] = change(table.loc[row, column])
    table.to_csv(path, index=False)


@pytest.mark.parametrize(
    ("file", "column", "change", "design", "message"),
    [
        ("table1.csv", "value", lambda x: x, "PS", "The stored run verifies"),
        ("table1.csv", "value", lambda x: str(float(x) + 1e-4), "HH", "M1, n = 50, HH: its stored"),
        (
            "table1.csv",
            "value",
            lambda x: str(float(x) * 2),
            "PS",
            "M1, n = 50, PS: loss_mean is stored as",
        ),
        ("table1.csv", "verdict", lambda _: "higher", "CR", "CR: loss_mean has another"),
        ("fingerprints.csv", "block", lambda x: x[::-1], "PS", "M1, n = 50, PS: its first block"),
        ("fingerprints.csv", "values", lambda x: x[::-1], "CR", "M1, n = 50, CR: its stored"),
    ],
)
def test_verify_fails_on_any_edit_and_names_the_cell(
    copy, capsys, file, column, change, design, message
):
    edit(copy / file, column, change, design=design)
    code = main(["verify", "--stored", str(copy), "--seed", "1"])
    assert message in capsys.readouterr().out
    assert code == (0 if "verifies" in message else 1)
