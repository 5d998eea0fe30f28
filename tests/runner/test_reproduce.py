"""`sade reproduce` and the committed notebooks."""

import re

import nbformat
import pandas as pd
import papermill
import pytest

import sade
from sade import paper
from sade.cli import main
from sade.paper import parameters
from sade.runner import running as runner
from sade.simulation import grid


def test_parameters_reach_the_table_and_the_report(tmp_path):
    tmp_path /= "res{1}"
    options = ["-p", "sample_sizes", "[50, 120]", "--replications", "10", "--out", str(tmp_path)]
    options += ["-p", "scenarios", "M1"]
    assert main(["reproduce", "table1", *options]) == 0
    table = pd.read_csv(tmp_path / "tables" / "table1.csv")
    assert set(table.columns) >= {*pd.read_csv(paper.DATA / "published.csv"), "value", "mcse"}
    assert (set(table.n), set(table.replications)) == ({50, 120}, {10})
    assert (table.verdict.isna() == (table.n == 120)).all()
    report = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert f"{table.value[0]:.3f}" in report
    assert "agrees easily" in report
    assert not re.search(r'(src|href)="(?!#|data:)', report)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["table1", "-p", "sample_size", "[60]"], "Did you mean 'sample_sizes'"),
        (["table1", "-p", "designs", "[PS, XX]"], "Allowed: SADe(1), SADe(50)"),
        (["table3", "-p", "designs", "PS"], "needs categorical"),
        (["table1", "-p", "scenarios", "M8"], "Allowed: M1, M2"),
        (["table1", "-p", "sample_sizes", "[60"], "same kind as its default"),
        (["table1", "-p", "sample_sizes", "[]"], "must not be empty"),
        (["table9"], "table1_four_binary"),
        (["--replications", "0"], "from 1 to 1,000,000"),
        (["--jobs", "0"], "jobs must be"),
    ],
)
def test_a_mistake_stops_at_once_and_says_what_is_allowed(arguments, message, tmp_path, capsys):
    assert main(["reproduce", *arguments, "--out", str(tmp_path / "out")]) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_the_source_notebooks_are_never_overwritten(tmp_path, monkeypatch, sade_command):
    monkeypatch.setattr(runner, "NOTEBOOKS", tmp_path / "notebooks")
    monkeypatch.setattr(runner, "run_notebooks", None)
    code, said = sade_command("reproduce", "table1", "--out", ".")
    assert (code, "would overwrite" in said) == (2, True)


@pytest.mark.parametrize("path", parameters.find_notebooks(), ids=lambda path: path.stem)
def test_notebooks_are_committed_executed_with_their_defaults(path):
    cells = [cell for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    assert [tag for cell in cells for tag in cell.metadata.get("tags", [])].count("parameters") == 1
    assert not [shown for cell in cells for shown in cell.outputs if shown.get("name") == "stderr"]


@pytest.mark.parametrize("path", parameters.find_notebooks(), ids=lambda path: path.stem)
def test_papermill_finds_every_parameter_without_a_warning(path, caplog):
    assert set(papermill.inspect_notebook(str(path))) == set(parameters.defaults(path))
    assert not [record for record in caplog.records if record.levelname == "WARNING"]


def test_a_list_may_be_one_item_or_its_text():
    assert list(grid("[M1, M2]", "PS start=0", "[60]", 0)) == [
        (m, 60, "PS start=0") for m in ("M1", "M2")
    ]
    assert sade.scenario('{"binary": 4}') == sade.scenario("M1")
    assert parameters.plan(parameters.find_notebooks(["choosing"]), {"scenario": "M5"}, {})


def test_the_defaults_cover_every_cell_of_the_paper():
    for source, rows in paper.published().query("source != 'table5'").groupby("source"):
        given = parameters.defaults(
            next(p for p in parameters.find_notebooks() if parameters.table_of(p) == source)
        )
        cells = grid(given["scenarios"], given["designs"], given["sample_sizes"], seed=0)
        assert set(cells) == set(zip(rows.scenario, rows.n, rows.design, strict=True))
        assert given["replications"] == 256
