"""Notebooks side by side: their order, their share of the jobs, a failure and Ctrl-C."""

import json
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import nbformat
import pytest
from nbformat.v4 import new_code_cell, new_notebook

from sade.paper import parameters
from sade.runner import maintain
from sade.runner import running as runner
from sade.runner.inside_kernel import SharedThreads
from sade.runner.progress import Progress

ALL = parameters.find_notebooks()
TABLES = [path for path in ALL if parameters.table_of(path)]
# A notebook that says which process runs it, and then does not end until it is allowed to.
BUSY = """
import os, pathlib, time
pathlib.Path("{0}.pid").write_text(str(os.getpid()))
while not os.path.exists("go"):
    time.sleep(0.05)
"""


def named(*prefixes):
    return parameters.find_notebooks(prefixes)


def write_notebooks(folder, **sources):
    for name, source in sources.items():
        cells = [new_code_cell("seed = 1", metadata={"tags": ["parameters"]})]
        notebook = new_notebook(cells=[*cells, new_code_cell(source)])
        notebook.metadata.kernelspec = {"name": "python3", "display_name": "", "language": "python"}
        nbformat.write(notebook, folder / f"{name}.ipynb")


def wait_until(condition):
    deadline = time.monotonic() + 180
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def assert_has_ended(pid_file):
    with pytest.raises(ProcessLookupError):
        os.kill(int(pid_file.read_text()), 0)


def test_the_tables_go_first_but_wait_for_the_blocks_that_they_reuse():
    assert runner.ready(ALL, [])[:6] == [p for p in TABLES if "power" not in p.stem]
    assert runner.ready(named("table6", "table7"), named("table2")) == named("table7")
    assert runner.ready(named("table6", "table7"), named("table3")) == named("table6")
    assert {*runner._WAITS_FOR, *runner._SLOW} <= {path.stem for path in ALL}


@pytest.mark.parametrize("table", TABLES, ids=lambda path: path.stem)
def test_verification_waits_for_every_table_of_the_run(table):
    verification = named("verification")
    assert runner.ready(verification, [table]) == []
    assert runner.ready([*verification, table], []) == [table]
    assert runner.ready(verification, named("section6_extensions")) == verification


def test_notebooks_share_the_jobs_and_the_last_one_gets_them_all(tmp_path, monkeypatch):
    ended, both_began = [], threading.Barrier(2, timeout=60)

    class Pretend(runner.Kernel):
        def __enter__(self):
            return self

        def __exit__(self, *_):
            pass

        def execute(self, notebook, *_):
            if notebook.stem.startswith("table1"):
                wait_until(lambda: self.share_file.read_text() == "3")
            both_began.wait()
            if notebook.stem == "playground":
                wait_until(lambda: self.share_file.read_text() == "5")
            ended.append(notebook.stem)

    monkeypatch.setattr(runner, "Kernel", Pretend)
    seconds = runner.run_notebooks({path: {} for path in named("table1", "play")}, tmp_path, 5)
    assert list(seconds) == ended == ["table1_four_binary", "playground"]
    assert "5 threads" in (tmp_path / "runs" / "table1.json").read_text()


def test_a_kernel_uses_only_its_share_of_threads_and_follows_a_change(tmp_path):
    assert (runner.shares(8, 3), runner.shares(8, 1)) == ([3, 3, 2], [8])
    (tmp_path / "share").write_text("1")
    backend, began, end = SharedThreads(tmp_path / "share"), [], threading.Event()
    with ThreadPoolExecutor(3) as pool:
        try:
            for _ in range(3):
                pool.submit(backend._in_turn, lambda: (began.append(1), end.wait()))
            for share in (1, 2):
                runner.write_whole(tmp_path / "share", str(share))
                wait_until(lambda share=share: len(began) >= share)
                time.sleep(0.25)
                assert len(began) == share
        finally:
            end.set()
    assert len(began) == 3


def test_progress_names_the_notebook_and_keeps_a_log_short(capsys):
    progress = Progress(2)
    for percent in (10, 20):
        bar = f"\r {percent}%|##  | 1/10, 00:01 elapsed, 00:09 remaining"
        progress.stream("table1_four_binary").write(bar)
    progress.stream("playground").write(bar + "UserWarning: careful\n")
    lines = [line.strip() for line in capsys.readouterr().err.splitlines()]
    assert lines == ["table1 10%, 00:09 remaining", "playground: UserWarning: careful"]


def test_a_notebook_sees_nothing_of_the_one_before(tmp_path, monkeypatch, sade_command):
    look = """
import os, warnings, joblib, matplotlib.pyplot as plt, numpy as np, pandas as pd
print("left" in dir(), len(In), plt.get_fignums(), plt.rcParams["font.size"], np.array([1 / 3]))
print(pd.options.display.precision, os.environ.get("LEFT"), os.getcwd(), len(warnings.filters))
print(type(joblib.Parallel(2, backend="threading")._backend).__name__, flush=True)
"""
    meddle = """
left = os.environ["LEFT"] = "behind"
plt.rcParams["font.size"] = pd.options.display.precision = 3
np.set_printoptions(precision=2), warnings.simplefilter("ignore"), os.chdir("..");
"""
    write_notebooks(tmp_path, a=look + meddle, b=look, c="import os; os._exit(1)")
    monkeypatch.setattr(parameters, "NOTEBOOKS", tmp_path)
    code, said = sade_command("reproduce", "--jobs", 1)
    assert (code, "the kernel of c died" in said) == (1, True)
    a, b = (nbformat.read(f"results/notebooks/{name}.ipynb", 4).cells[1] for name in "ab")
    assert (a.execution_count, a.outputs) == (2, b.outputs)
    assert (b.execution_count, b.outputs[-1].text.split()[-1]) == (2, "SharedThreads")


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_a_failure_names_its_notebook_and_stops_the_others(tmp_path, monkeypatch, sade_command):
    # This fails only once the report is there, and while the other notebook runs beside it.
    failing = """
import os, time
while not (os.path.exists("results/report.html") and os.path.exists("busy.pid")):
    time.sleep(0.05)
1 / 0
"""
    write_notebooks(tmp_path, table1_x="", broken=failing, busy=BUSY.format("busy"), later="")
    monkeypatch.setattr(parameters, "NOTEBOOKS", tmp_path)
    code, said = sade_command("reproduce", "--jobs", 2)
    assert code == 1
    assert "broken failed in cell 2 with ZeroDivisionError: division by zero" in said
    assert "[1/4] table1_x" in said
    assert said.count("tables are ready") == 1
    assert [path.name for path in Path("results/runs").iterdir()] == ["table1.json"]
    assert_has_ended(tmp_path / "busy.pid")


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize(("send", "jobs"), [("kill", 2), ("killpg", 1)])
def test_ctrl_c_leaves_no_kernel_running(tmp_path, send, jobs):
    write_notebooks(tmp_path, a=BUSY.format("a"), b=BUSY.format("b"))
    code = """
import pathlib, signal, sys
from sade import cli, paper
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
paper.parameters.NOTEBOOKS = pathlib.Path.cwd()
sys.exit(cli.main(["reproduce", "--jobs", sys.argv[1]]))
"""
    options = {"cwd": tmp_path, "stderr": subprocess.PIPE, "text": True, "start_new_session": True}
    run = subprocess.Popen([sys.executable, "-c", code, str(jobs)], **options)
    try:
        wait_until(lambda: sum(bool(path.read_text()) for path in tmp_path.glob("*.pid")) == jobs)
        getattr(os, send)(run.pid, signal.SIGINT)
        said = run.communicate(timeout=120)[1]
    finally:
        run.kill()
    assert (run.returncode, said.strip()) == (130, "sade: interrupted. The same command resumes.")
    for path in tmp_path.glob("*.pid"):
        assert_has_ended(path)


def test_the_stored_time_counts_a_failed_attempt_but_no_repeat(tmp_path, monkeypatch):
    now, ran, stored = [0], [], []

    def run_notebooks(overrides, out):
        now[0] += 100
        ran.append([*overrides])
        if len(ran) == 2:
            raise KeyboardInterrupt

    monkeypatch.setattr(maintain, "run_notebooks", run_notebooks)
    monkeypatch.setattr(maintain, "time", type("Clock", (), {"monotonic": lambda: now[0]}))
    monkeypatch.setattr(maintain, "store_tables", lambda out: None)
    monkeypatch.setattr(maintain, "store_findings", lambda out, *times: stored.append(times))
    (tmp_path / "runs").mkdir()
    (tmp_path / "runs" / "a.json").write_text(json.dumps({"notebook": "a", "seconds": 7}))
    with pytest.raises(SystemExit, match="make stored"):
        maintain.run_findings(tmp_path)
    maintain.run_tables(tmp_path)
    with pytest.raises(KeyboardInterrupt):
        maintain.run_findings(tmp_path)
    maintain.run_findings(tmp_path)
    maintain.run_findings(tmp_path)
    assert stored == [(300, {"a": 7})] * 2
    assert (ran[0], sorted(ran[0] + ran[-1])) == (TABLES, sorted(ALL))
