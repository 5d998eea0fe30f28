"""`sade reproduce`: run notebooks side by side, the paper's tables first, and write the report."""

from collections.abc import Collection, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from papermill.iorw import local_file_io_cwd

from sade.paper import catalogue
from sade.paper.locations import NOTEBOOKS
from sade.paper.saving import tables_saved_by
from sade.paper.showing.report import write_report
from sade.runner import records
from sade.runner.jupyter import Kernels
from sade.runner.notebooks import find_notebooks, plan, table_of, tables_in_source
from sade.runner.progress import Display, Progress
from sade.simulation.workers import connect, worker_count

_MOST_KERNELS = 4  # each needs its own memory, so further jobs become threads
_WAITS_FOR = {table.notebook: table.waits_for for table in catalogue.TABLES.values()}
_WAITS_FOR["verification"] = tuple(catalogue.TABLES)  # it judges this run's tables


@dataclass(frozen=True)
class Reproduction:
    """Where the report is, and how many seconds each notebook took."""

    report: Path
    seconds: dict[str, float]


def reproduce(
    notebooks: Sequence[str] = (),
    *,
    replications: int | None = None,
    seed: int | None = None,
    parameters: Mapping[str, str] | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    out: Path = Path("results"),
) -> Reproduction:
    """Run the paper's notebooks, and write their tables, figures and a report to `out`.

    Parameters
    ----------
    notebooks
        Paths of any notebooks, or the beginnings of the names of ours. By default all ours run.
    replications, seed
        These replace the default of each notebook that has such a parameter.
    parameters
        Other parameters of the notebooks, each value as text, such as "[60, 120]".
    jobs, scheduler
        The threads that the notebooks share (by default one per core), or the address of a Dask
        scheduler. Neither changes results.

    Returns
    -------
    The path of the report, and each notebook's time. A bad argument raises ValueError before
    anything runs, and a notebook that fails raises NotebookError.

    Examples
    --------
    >>> reproduce(["table3"], parameters={"sample_sizes": "80"}).report.name  # doctest: +SKIP
    'report.html'
    >>> reproduce(["table1"], parameters={"sample_sizes": "[]"})  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    ValueError: table1_four_binary: ...must not be empty
    """
    out = Path(out).expanduser()
    common = {"replications": replications, "seed": seed}
    given = {name: value for name, value in common.items() if value is not None}
    overrides = plan(find_notebooks(notebooks), parameters or {}, given)
    _refuse_to_overwrite(list(overrides), out)
    if scheduler:
        connect(scheduler).close()
    variables = {"SADE_SCHEDULER": scheduler} if scheduler else {}
    seconds = run_notebooks(overrides, out, jobs, variables)
    return Reproduction(write_report(out), seconds)


def _refuse_to_overwrite(notebooks: list[Path], out: Path) -> None:
    if (out / "notebooks").resolve() in {NOTEBOOKS.resolve(), *(p.parent for p in notebooks)}:
        raise ValueError("--out would overwrite the source notebooks: choose another folder")
    writers: dict[str, Path] = {}
    for notebook in notebooks:
        files = [f"tables/{table}.csv" for table in tables_in_source(notebook)]
        for file in [*files, f"notebooks/{notebook.name}"]:
            first = writers.setdefault(file, notebook)
            if first != notebook:
                raise ValueError(
                    f"{first} and {notebook} would overwrite each other's {file}: run each with "
                    "an --out of its own"
                )


def to_start(
    waiting: Collection[Path], running: Mapping[Path, int], jobs: int
) -> list[tuple[Path, int]]:
    """The notebooks that may start now, each with its share of the threads that are free."""
    unfinished = {table_of(notebook) for notebook in (*waiting, *running)}
    ready = [path for path in waiting if unfinished.isdisjoint(_WAITS_FOR.get(path.stem, ()))]
    free = jobs - sum(running.values())
    starting = ready[: min(free, _MOST_KERNELS - len(running))]
    return [(path, (free + k) // len(starting)) for k, path in enumerate(starting)]


def run_notebooks(
    overrides: dict[Path, dict[str, Any]],
    out: Path,
    jobs: int | None = None,
    variables: Mapping[str, str] | None = None,
) -> dict[str, float]:
    """Run each notebook with its parameters, and return the seconds that each took.

    The kernels get these environment `variables`. A failure or Ctrl-C stops them all at once.
    """
    jobs, out = worker_count(jobs), out.resolve()
    for kind in ("notebooks", "tables", "figures", "runs"):
        (out / kind).mkdir(parents=True, exist_ok=True)
    (out / "report.html").unlink(missing_ok=True)  # it would describe the run before this one
    waiting, kernels, seconds = list(overrides), Kernels(), {}
    threads: dict[Path, int] = {}
    running: dict[Future[None], Path] = {}
    tables_to_come = set(filter(table_of, waiting))
    with ExitStack() as stack:  # unwinds in reverse, so the kernels die before threads are awaited
        stack.enter_context(local_file_io_cwd())  # papermill's threads share one working folder
        display = stack.enter_context(closing(Display(len(waiting))))
        common = {
            **(variables or {}),
            "SADE_OUT": str(out),
            "SADE_RUN_OUT": str(out),  # a notebook may choose another SADE_OUT
            "SADE_DEFER_REPORT": "1",
            "SADE_SAVED_TABLES": stack.enter_context(TemporaryDirectory()),
        }
        pool = stack.enter_context(ThreadPoolExecutor(_MOST_KERNELS))
        stack.callback(kernels.stop)
        while waiting or running:
            for notebook, share in to_start(waiting, threads, jobs):
                waiting.remove(notebook)
                threads[notebook] = share
                own = common | {"SADE_JOBS": str(share)}
                progress = display.start(notebook.stem)
                task = pool.submit(_run, kernels, notebook, overrides[notebook], out, own, progress)
                running[task] = notebook

            while not (done := wait(running, timeout=1, return_when=FIRST_COMPLETED).done):
                display.refresh()
            for task in done:
                task.result()
                notebook = running.pop(task)
                del threads[notebook]
                seconds[notebook.stem] = display.finish(notebook.stem)
                if tables_to_come == {notebook} and (waiting or running):
                    report = write_report(out)
                    display.say(f"The tables are ready in {report}. Other notebooks still run.")
                tables_to_come.discard(notebook)
    return seconds


def _run(
    kernels: Kernels,
    notebook: Path,
    parameters: dict[str, Any],
    out: Path,
    variables: dict[str, str],
    progress: Progress,
) -> None:
    """Run one notebook, and record how under `runs/`."""
    replaced = records.replaced(notebook, parameters)
    for name, value in replaced.items():
        progress.write(f"a later cell sets {name} = {value!r}, in place of the value given\n")
    records.own_file(notebook, out).unlink(missing_ok=True)
    kernels.execute(notebook, out / "notebooks" / notebook.name, parameters, variables, progress)
    tables = tables_saved_by(notebook, Path(variables["SADE_SAVED_TABLES"]))
    threads = int(variables["SADE_JOBS"])
    records.write(notebook, parameters | replaced, tables, out, progress.seconds(), threads)
