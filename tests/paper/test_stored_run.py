import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import sade
from sade import paper
from sade.cli import main
from sade.paper import causes, claims, report, stored, verify
from sade.paper.claims import balance, inference
from sade.paper.locations import ROOT, STORED
from sade.simulation import summarise

RUN = json.loads((STORED / "run.json").read_text(encoding="utf-8"))


def test_it_has_every_published_value_at_the_papers_scale():
    table = paper.stored_run()
    assert len(table) == len(paper.published()) == 1372
    assert table.value.notna().all()
    assert (table.replications == 5000).all()
    assert not verify.check_values(table, verify.read_fingerprints(STORED))


def test_the_code_still_produces_every_first_block(empty_cache):
    cells = stored.cells_of(paper.stored_run(), RUN, RUN["seed"])
    assert not verify.check_blocks(cells, verify.read_fingerprints(STORED), jobs=None)
    assert all(cell.design == sade.design(label) for (_, _, label), cell in cells.items())

    # The same blocks, as a run of 64 replications, must not reverse any claim.
    if "UCEC" in {name for name, _, _ in cells}:
        short = claims.Results(64, RUN["seed"], summarise(cells, 64))
        own_cells = [c for c in balance.CLAIMS + inference.CLAIMS if "beyond" not in c.where]
        both = claims.judge(own_cells, short).data.merge(
            pd.read_csv(STORED / "claims.csv"), on="claim"
        )
        assert len(both) == len(own_cells)
        assert not [
            p
            for p in zip(both.status_x, both.status_y, strict=True)
            if set(p) == {"holds", "does not hold"}
        ]


def test_the_readme_agrees_with_the_results():
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    for name, row in paper.counts_by_family(paper.stored_run()).iterrows():
        assert f"| {name} | {' | '.join(map(str, row))} |" in readme.replace("\\", "")
    for claim in (
        pd.read_csv(STORED / "claims.csv").query("where.str.startswith('Abstract')").itertuples()
    ):
        assert f"| {claim.claim} | {claim.status} |" in readme.replace("\\", "")


def test_the_results_page_is_that_of_the_stored_run():
    assert (ROOT / "docs" / "results.md").read_text(encoding="utf-8") == report.results_page()


def test_a_value_is_explained_only_by_its_own_experiment_or_a_proved_bound():
    run = paper.stored_run()
    explained = causes.explain(run)
    assert len(explained) == run.verdict.isin(["lower", "higher"]).sum()
    assert causes.by_cause(explained).equals(
        pd.read_csv(STORED / "causes.csv", dtype={"n": str}).drop(columns="software")
    )
    assert set(explained[explained.cause.str.contains("bound")].statistic) <= {"estimate_sd"}

    # Once our loss is far from the published M, that cause must go.
    doubled = run.assign(value=run.value.mask(run.statistic.str.startswith("loss"), 3 * run.value))
    assert causes.TRACKS_LOSS in set(explained.cause) - set(causes.explain(doubled).cause)


def test_a_run_of_format_1_opens_and_its_designs_are_still_produced(empty_cache):
    folder = Path(__file__).parents[1] / "released" / "stored"  # a sample of each design, 1.0.0
    table, fingerprints = stored.read_tables(folder), verify.read_fingerprints(folder)
    assert not [p for p in verify.check_values(table, fingerprints) if "is absent" not in p]
    run = json.loads((folder / "run.json").read_text())
    assert not verify.check_blocks(stored.cells_of(table, run, run["seed"]), fingerprints, None)


@pytest.fixture
def copy(tmp_path, monkeypatch):
    """A copy of the stored run, of which only one quick cell is recomputed."""
    cell = ("M1", 50, "PS")
    monkeypatch.setattr(
        verify,
        "cells_of",
        lambda table, run, seed: {cell: stored.cells_of(table[:28], run, seed)[cell]},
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
