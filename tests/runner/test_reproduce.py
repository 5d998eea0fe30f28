"""`sade reproduce` and the committed notebooks."""

import ast
import io
import json
import re
import shutil
from pathlib import Path

import nbformat
import numpy as np
import pandas as pd
import papermill
import pytest

import sade
from sade import paper
from sade.cli import main
from sade.paper import parameters
from sade.paper.locations import NOTEBOOKS, ROOT, STORED
from sade.paper.saving import save_table
from sade.runner import records, running
from sade.runner.notebooks import NAMES, TABLES, find_notebooks, plan, table_of
from sade.simulation import grid

RECIPES = (ROOT / "docs" / "recipes.md").read_text(encoding="utf-8")


def notebook_of(path, *tags_and_sources):
    cells = [
        nbformat.v4.new_code_cell(source, metadata={"tags": tag.split()})
        for tag, source in tags_and_sources
    ]
    nbformat.write(nbformat.v4.new_notebook(cells=cells), path)
    return path


def test_an_edited_copy_runs_with_its_own_rule_and_the_given_parameters(tmp_path):
    notebook = nbformat.read(find_notebooks(["table1"])[0], 4)
    first, imports = [cell for cell in notebook.cells if cell.cell_type == "code"][:2]
    first.source = first.source.replace("seed = 2023", "seed = 777")
    imports.source += "\n" + re.findall(r"```python\n(.*?)```", RECIPES, re.DOTALL)[0]
    nbformat.write(notebook, copy := tmp_path / "table1_four_binary.ipynb")
    tmp_path /= "res{1}"
    options = ["-p", "sample_sizes", "[050, 120]", "--replications", "10", "--out", str(tmp_path)]
    options += ["-p", "scenarios", "M1", "-p", "designs", "[PS, {Renamed: CR}]"]
    assert main(["reproduce", str(copy), *options]) == 0
    table = pd.read_csv(tmp_path / "tables" / "table1.csv")
    assert set(table.columns) >= {*pd.read_csv(paper.DATA / "published.csv"), "value", "mcse"}
    assert set(table.n) == {50, 120}
    assert set(table.replications) == {10}
    assert set(table.seed) == {777}
    assert list(table.design.unique()) == ["PS", "Renamed", "Efron"]
    assert (table.verdict.notna() == ((table.n == 50) & (table.design == "PS"))).all()
    report = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert f"{table.value[0]:.2f}" in report
    assert not re.search(r'(src|href)="(?!#|data:)', report)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["table1", "-p", "sample_size", "[60]"], "Did you mean 'sample_sizes'"),
        (["table1", "-p", "designs", "[PS, XX]"], "Allowed: SADe(1), SADe(50)"),
        (["table3", "-p", "designs", "PS"], "needs categorical"),
        (["table1", "-p", "scenarios", "M8"], "Allowed: M1, M2"),
        (["table1", "-p", "sample_sizes", "[60"], "cannot read"),
        (["table1", "-p", "sample_sizes", "[]"], "must not be empty"),
        (["table1", "-p", "seed", "lucky"], "same kind as its default"),
        (["mine/table3_mixed.ipynb"], "no notebook at mine/table3_mixed.ipynb"),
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
    monkeypatch.setattr(running, "NOTEBOOKS", tmp_path / "notebooks")
    monkeypatch.setattr(running, "run_notebooks", None)
    code, said = sade_command("reproduce", "table1", "--out", ".")
    assert code == 2
    assert "would overwrite" in said


@pytest.mark.parametrize("path", find_notebooks(), ids=lambda path: path.stem)
def test_notebooks_are_committed_executed_with_their_defaults(path):
    cells = [cell for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    assert [tag for cell in cells for tag in cell.metadata.get("tags", [])].count("parameters") == 1
    assert not [shown for cell in cells for shown in cell.outputs if shown.get("name") == "stderr"]


@pytest.mark.parametrize("path", find_notebooks(), ids=lambda path: path.stem)
def test_papermill_finds_every_parameter_without_a_warning(path, caplog):
    caplog.set_level("WARNING", "papermill")  # an earlier run may have silenced it
    assert set(papermill.inspect_notebook(str(path))) == set(parameters.defaults(path))
    assert not [record for record in caplog.records if record.levelname == "WARNING"]


def test_a_list_may_be_one_item_or_its_text():
    assert list(grid("[M1, M2]", "PS start=0", "[60]", 0)) == [
        (m, 60, "PS start=0") for m in ("M1", "M2")
    ]
    assert sade.scenario('{"binary": 4}') == sade.scenario("M1")
    assert plan(find_notebooks(["choosing"]), {"scenario": "M5"}, {})


def test_the_defaults_cover_every_cell_of_the_paper():
    for source, rows in paper.published().query("source != 'table5'").groupby("source"):
        given = parameters.defaults(next(p for p in find_notebooks() if table_of(p) == source))
        cells = grid(given["scenarios"], given["designs"], given["sample_sizes"], seed=0)
        assert set(cells) == set(zip(rows.scenario, rows.n, rows.design, strict=True))
        assert given["replications"] == 256


def test_the_list_has_every_notebook_that_is_shipped():
    shipped = re.findall(r"notebooks/(\w+)\.ipynb", (ROOT / "MANIFEST.txt").read_text())
    assert sorted(NAMES) == shipped


@pytest.fixture
def cluttered(tmp_path, monkeypatch):
    """Our notebooks, beside what JupyterLab leaves behind."""
    folder = shutil.copytree(NOTEBOOKS, tmp_path / "notebooks")
    nbformat.write(nbformat.v4.new_notebook(), folder / "Untitled.ipynb")
    shutil.copy(folder / "table1_four_binary.ipynb", folder / "table1_four_binary-Copy1.ipynb")
    monkeypatch.setattr("sade.runner.notebooks.NOTEBOOKS", folder)
    return folder


def test_other_notebooks_beside_ours_run_only_when_named(cluttered):
    assert [path.stem for path in plan(find_notebooks(), {}, {})] == list(NAMES)
    assert find_notebooks(["table1"]) == [cluttered / "table1_four_binary.ipynb"]
    copy = cluttered / "table1_four_binary-Copy1.ipynb"
    assert find_notebooks([str(copy)]) == [copy]
    assert find_notebooks([copy.stem]) == [copy]


def test_a_table_and_its_copy_may_not_share_a_results_folder(tmp_path, sade_command):
    shutil.copy(NOTEBOOKS / "table1_four_binary.ipynb", tmp_path / "my_table1.ipynb")
    code, said = sade_command("reproduce", "table1", "my_table1.ipynb")
    assert code == 2
    assert "overwrite each other's tables/table1.csv" in said
    assert not (tmp_path / "results").exists()


def test_our_notebooks_visibly_save_the_tables_of_the_catalogue():
    assert {path.stem: table_of(path) for path in find_notebooks() if table_of(path)} == TABLES


@pytest.mark.parametrize(
    ("source", "table"),
    [
        ('%time t = 1\nt = paper.Table.of(\n    "table2", f(1)\n).save()', "table2"),
        ('paper.Table.of("my_study", results).save()', None),
        ('paper.Table.of("table1", results)  # paper.Table.of("table1", results).save()', None),
    ],
)
def test_a_notebooks_table_is_what_it_saves_whatever_its_name(source, table, tmp_path):
    assert table_of(notebook_of(tmp_path / "table1_four_binary.ipynb", ("", source))) == table


def test_a_file_that_is_no_notebook_is_named(tmp_path, sade_command):
    (tmp_path / "empty.ipynb").touch()
    code, said = sade_command("reproduce", "empty.ipynb")
    assert code == 2
    assert "empty.ipynb" in said


@pytest.mark.parametrize(
    ("notebook", "name", "text", "value"),
    [
        ("table1", "sample_sizes", "050", [50]),
        ("table1", "sample_sizes", "[050, 1_000]", [50, 1000]),
        ("table1", "seed", "010", 10),
        ("table1", "scenarios", "{binary: 010}", [{"binary": 10}]),
        ("table6", "level", "1e-2", 0.01),
        ("playground", "ratio", "2:1", [2, 1]),
        ("playground", "table_covariates", "[NO, on, 007, null]", ["NO", "on", "007", "null"]),
        ("playground", "table_covariates", "010", ["010"]),
        ("playground", "table_file", "010", "010"),
    ],
)
def test_a_typed_value_means_what_it_says(notebook, name, text, value):
    (chosen,) = plan(find_notebooks([notebook]), {name: text}, {}).values()
    assert chosen == {name: value}


def test_a_users_parameters_may_be_computed_and_are_not_held_to_our_rules(tmp_path):
    sources = {
        "parameters": "a = %pwd\nimport math\nlevel = 'low'\nn: int = math.factorial(3)\nseed = 1",
        "injected-parameters": "seed = 777",
    }
    path = notebook_of(tmp_path / "mine.ipynb", *sources.items())
    chosen = plan([path], {"level": "high", "n": "0"}, {"replications": 5})
    assert chosen == {path: {"level": "high", "n": 0, "seed": 777}}


def test_a_given_value_replaces_the_one_that_an_earlier_run_injected(tmp_path):
    sources = {"parameters": "n = 1\nseed = 1", "injected-parameters": "n = 2\nseed = 2"}
    path = notebook_of(tmp_path / "mine.ipynb", *sources.items())
    assert plan([path], {"n": "3"}, {"seed": 4}) == {path: {"n": 3, "seed": 4}}


@pytest.mark.parametrize(
    ("cells", "options", "way_out"),
    [
        ([("", "seed = 2023")], ["--seed", 7], "the tag `parameters`"),
        ([("", "n = 10")], ["-p", "n", 99], "the tag `parameters`"),
        ([("parameters", "seed = 1"), ("parameters", "n = 10")], ["-p", "n", 99], "the first of"),
    ],
)
def test_a_parameter_that_would_be_ignored_is_refused(cells, options, way_out, sade_command):
    code, said = sade_command("reproduce", notebook_of(Path("copy.ipynb"), *cells), *options)
    assert code == 2
    assert way_out in said


def test_a_notebook_without_a_seed_is_not_given_one(tmp_path):
    path = notebook_of(tmp_path / "mine.ipynb", ("", "n = 10"))
    assert plan([path], {}, {"seed": 7}) == {path: {}}


def test_a_users_notebook_runs_as_given_and_is_recorded_as_it_ran(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("mine").mkdir()
    Path("mine/my_rules.py").write_text("where = 'beside the notebook'")
    Path("my_rules.py").write_text("where = 'in the working folder'")
    Path("sade.py").write_text("raise ImportError('another copy of sade')")
    monkeypatch.delenv("PYTHONPATH", raising=False)  # it would come before that copy
    Path("dose.txt").write_text("5 mg")
    monkeypatch.setattr(running, "connect", lambda address: io.StringIO())
    monkeypatch.setattr(running, "write_report", lambda out: out / "report.html")
    first = "here = %pwd\nseed = 0\nreplications = 8\nn = 1\ndoses = {}\nsizes = []\nfile = ''"
    work = """
import os, warnings, pandas, my_rules, sade.paper.saving
print(repr([my_rules.where, sade.__file__, open(file).read(), doses, sizes, seed]))
print(repr(os.environ["SADE_SCHEDULER"]))
for name, seeds in {"my_study": [3, 3], "joined": [4, 2**70]}.items():
    sade.paper.saving.save_table(name, pandas.DataFrame({"trials": 64, "seed": seeds}), "")
os.environ["SADE_OUT"] = "elsewhere"
sade.paper.saving.save_table("private", pandas.DataFrame({"seed": [5]}), "")
seed = 1
n = 10
print("50%", file=os.sys.stderr)
warnings.warn("take care")
"""
    saves = notebook_of(Path("mine/table1_four_binary.ipynb"), ("parameters", first), ("", work))
    plain = notebook_of(Path("plain.ipynb"), ("parameters", "seed = 0"), ("", "seed = 1"))
    given = {"doses": "{1: 0.7}", "sizes": np.array([5, 6]), "file": "dose.txt", "n": "99"}
    paths = [str(saves), str(plain)]
    running.reproduce(paths, seed=np.int64(7), parameters=given, scheduler="unused", out="out")

    outputs = nbformat.read("out/notebooks/table1_four_binary.ipynb", 4).cells[-1].outputs
    streams = ("stdout", "stderr")
    text = {name: "".join(o.text for o in outputs if o.name == name) for name in streams}
    seen, scheduler = map(ast.literal_eval, text["stdout"].splitlines())
    assert seen == ["beside the notebook", sade.__file__, "5 mg", {1: 0.7}, [5, 6], 7]
    assert scheduler == "unused"
    assert "take care" in text["stderr"]
    assert "50%" not in text["stderr"]
    runs = {path.stem: json.loads(path.read_text()) for path in Path("out/runs").iterdir()}
    used = {name: (record["seed"], record["replications"]) for name, record in runs.items()}
    assert used == {"my_study": (3, 64), "joined": ([4, 2**70], 64), "plain": (1, None)}
    assert runs["my_study"]["changed"]["n"] == 10
    assert "plain: a later cell sets seed = 1" in capsys.readouterr().err


def test_one_notebook_of_a_run_may_save_a_table_and_its_old_record_goes(tmp_path, monkeypatch):
    for folder in ("runs", "notes"):
        (tmp_path / folder).mkdir()
    (tmp_path / "runs" / "table1.json").write_text("{}")
    monkeypatch.setenv("SADE_OUT", str(tmp_path))
    monkeypatch.setenv("SADE_RUN_OUT", str(tmp_path))
    monkeypatch.setenv("SADE_SAVED_TABLES", str(tmp_path / "notes"))
    monkeypatch.setenv("SADE_NOTEBOOK", "a.ipynb")
    for latex in ("draft", "a's"):
        save_table("table1", pd.DataFrame({"value": [1]}), latex)
    assert not (tmp_path / "runs" / "table1.json").exists()
    monkeypatch.setenv("SADE_NOTEBOOK", "b.ipynb")
    with pytest.raises(ValueError, match=r"a\.ipynb has already saved table1"):
        save_table("table1", pd.DataFrame({"value": [2]}), "b's")
    assert (tmp_path / "tables" / "table1.tex").read_text() == "a's"
    assert list(pd.read_csv(tmp_path / "tables" / "table1.csv").value) == [1]
    with pytest.raises(ValueError, match="slash"):
        save_table("../table1", pd.DataFrame({"value": [2]}), "")


@pytest.mark.parametrize(("later", "seed"), [("pass", 7), ("seed += 1", None)])
def test_a_record_has_the_given_seed_unless_a_later_cell_computes_another(later, seed, tmp_path):
    first = "seed = 0\nreplications = 8"
    path = notebook_of(tmp_path / "mine.ipynb", ("parameters", first), ("", later))
    (tmp_path / "runs").mkdir()
    records.write(path, {"seed": 7}, [], tmp_path, seconds=1, threads=1)
    record = json.loads((tmp_path / "runs" / "mine.json").read_text())
    assert (record["seed"], record["replications"]) == (seed, 8)


def test_a_notebook_named_like_a_table_leaves_that_tables_record_alone(tmp_path):
    (tmp_path / "tables").mkdir()
    (tmp_path / "tables" / "table1.csv").touch()
    assert records.own_file(Path("table1.ipynb"), tmp_path).stem != "table1"


def test_a_spreadsheet_runs_no_text_of_any_column(tmp_path, monkeypatch):
    monkeypatch.setenv("SADE_OUT", str(tmp_path))
    save_table("mine", pd.DataFrame({"statistic": ["=1+1"], "note": [None], "value": [-1.5]}), "")
    row = (tmp_path / "tables" / "mine.csv").read_text().splitlines()[1]
    assert row.startswith("'=1+1,,-1.5,")


@pytest.mark.parametrize("patients", ["UCEC", "UCEC-synthetic"])
def test_the_last_lines_give_the_answer(patients, monkeypatch, sade_command):
    Path("results/tables").mkdir(parents=True)
    table = pd.read_csv(STORED / "table5.csv").assign(scenario=patients)
    if patients != "UCEC":
        table = table.assign(published=None, verdict=None)
    table.to_csv("results/tables/table5.csv", index=False)
    monkeypatch.setattr(running, "run_notebooks", lambda *_: {})
    monkeypatch.setattr(running, "write_report", lambda out: out / "report.html")
    code, said = sade_command("reproduce", "table5")
    assert code == 0
    assert ("agrees with our stored run" in said) == (patients == "UCEC")
    assert said.count("SYNTHETIC") == (patients != "UCEC")
    assert said.splitlines()[-1].endswith("report.html")
