"""`sade reproduce`, the committed notebooks and the packaging."""

import os
import re
import shutil
import subprocess
import sys
import tomllib
import zipfile

import nbformat
import pandas as pd
import pytest
import yaml
from packaging.requirements import Requirement

import sade
from sade import paper
from sade.cli import main
from sade.paper import parameters
from sade.paper.locations import ROOT
from sade.simulation import grid


def test_parameters_reach_the_table_and_the_report(tmp_path):
    options = ["-p", "sample_sizes", "[50, 120]", "--replications", "10", "--out", str(tmp_path)]
    assert main(["reproduce", "table1", *options]) == 0
    table = pd.read_csv(tmp_path / "tables" / "table1.csv")
    assert set(table.columns) >= {*pd.read_csv(paper.DATA / "published.csv"), "value", "mcse"}
    assert (set(table.n), set(table.replications)) == ({50, 120}, {10})
    assert (table.verdict.isna() == (table.n == 120)).all()
    report = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert f"{table.value[0]:.3f}" in report
    assert "wide tolerance" in report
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


def test_a_failing_notebook_gives_its_real_error(tmp_path, monkeypatch, capsys):
    notebook = nbformat.read(parameters.find_notebooks(["section2"])[0], 4)
    notebook.cells[2].source = "1 / 0"
    nbformat.write(notebook, tmp_path / "broken.ipynb")
    monkeypatch.setattr(parameters, "NOTEBOOKS", tmp_path)
    assert main(["reproduce", "--out", str(tmp_path / "out")]) == 1
    assert "ZeroDivisionError: division by zero" in capsys.readouterr().err


@pytest.mark.parametrize("path", parameters.find_notebooks(), ids=lambda path: path.stem)
def test_notebooks_are_committed_executed_with_their_defaults(path):
    cells = [cell for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    assert [tag for cell in cells for tag in cell.metadata.get("tags", [])] == ["parameters"]
    assert not [shown for cell in cells for shown in cell.outputs if shown.get("name") == "stderr"]
    index = parameters.find_notebooks(["section1"])[0]
    assert path == index or path.name in index.read_text(encoding="utf-8")


def test_the_defaults_cover_every_cell_of_the_paper():
    for source, rows in paper.published().query("source != 'table5'").groupby("source"):
        given = parameters.defaults(parameters.find_notebooks([source])[0])
        cells = grid(given["scenarios"], given["designs"], given["sample_sizes"], seed=0)
        assert set(cells) == set(zip(rows.scenario, rows.n, rows.design, strict=True))
        assert given["replications"] == 256


def test_the_wheel_reproduces_a_table_outside_the_checkout(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(tmp_path / "site")
    shutil.rmtree(tmp_path / "site" / "sade" / "paper" / "bundled" / "figures")
    (tmp_path / "empty").mkdir()
    run = [sys.executable, "-m", "sade", "reproduce", "table1", "-p", "designs", "CR"]
    env = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    subprocess.run(run, cwd=tmp_path / "empty", env=env, check=True, capture_output=True)
    # Only the wheel's copy lacks the stored figures, which shows that it was the one that ran.
    report = (tmp_path / "empty" / "results" / "report.html").read_text(encoding="utf-8")
    assert report.count("<img") == 1


def test_pins_ranges_and_the_conda_environment_are_consistent():
    lines = (ROOT / "requirements.txt").read_text().lower().splitlines()
    pins = dict(line.split("==") for line in lines if not line.startswith("#"))
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    for group in (project["dependencies"], *project["optional-dependencies"].values()):
        for wanted in map(Requirement, group):
            assert pins[wanted.name.lower()] in wanted.specifier
    python, _, pip = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    assert python.replace("python", ">") == project["requires-python"]
    assert set(pip["pip"]) - set(lines) == {"-r requirements.txt", "-e ."}
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == sade.__version__
