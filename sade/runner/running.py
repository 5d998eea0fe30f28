"""`sade reproduce`: run notebooks side by side, the paper's tables first, and write the report."""

import datetime
import json
import platform
import re
import tempfile
import time
from collections.abc import Callable, Collection, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

from sade import __version__
from sade.paper import case_study
from sade.paper.locations import NOTEBOOKS, environment
from sade.paper.parameters import defaults, find_notebooks, plan, table_of
from sade.paper.saving import write_whole
from sade.paper.showing.report import write_report
from sade.paper.stored import SOURCES
from sade.runner.jupyter import Kernel
from sade.runner.progress import Progress
from sade.simulation.workers import connect, worker_count

_LIBRARIES = ("numpy", "scipy", "pandas", "numba")
_MOST_KERNELS = 4  # each needs its own memory, so further jobs become threads
# Tables 6 and 7 would otherwise simulate again what Tables 1 to 3 are about to cache.
_WAITS_FOR = {
    "table6_power_binary": ("table1", "table2"),
    "table7_power_mixed": ("table3",),
    "verification": SOURCES,  # it judges this run's tables
}
# These start early, so that the run does not end with one long notebook on its own.
_SLOW = ("section6_extensions", "choosing_a_design", "inferred_choices", "verification")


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
        Names of notebooks, or the beginnings of names. By default all notebooks run.
    replications, seed
        These replace the default of each notebook that has such a parameter.
    parameters
        Other parameters of the notebooks, each value as YAML text.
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
    common = {"replications": replications, "seed": seed}
    given = {name: value for name, value in common.items() if value is not None}
    overrides = plan(find_notebooks(notebooks), dict(parameters or {}), given)
    if (out / "notebooks").resolve() == NOTEBOOKS.resolve():
        raise ValueError("--out would overwrite the source notebooks: choose another folder")
    jobs = worker_count(jobs)
    if scheduler:
        connect(scheduler).close()

    def report_early() -> str:
        return f"The paper's tables are ready in {write_report(out)}. Other notebooks still run."

    with environment(SADE_SCHEDULER=scheduler):
        seconds = run_notebooks(overrides, out, jobs, after_tables=report_early)
    return Reproduction(write_report(out), seconds)


def ready(waiting: Collection[Path], running: Collection[Path]) -> list[Path]:
    """Those of the waiting notebooks that may start now, the most urgent first."""
    unfinished = {table_of(notebook) for notebook in (*waiting, *running)}
    free = [path for path in waiting if unfinished.isdisjoint(_WAITS_FOR.get(path.stem, ()))]
    return sorted(free, key=lambda path: (table_of(path) is None, path.stem not in _SLOW))


def shares(jobs: int, notebooks: int) -> list[int]:
    """The threads of each running notebook: 8 jobs among 3 notebooks give 3, 3 and 2."""
    return [len(range(k, jobs, notebooks)) for k in range(notebooks)]


def run_notebooks(
    overrides: dict[Path, dict[str, Any]],
    out: Path,
    jobs: int | None = None,
    after_tables: Callable[[], str] | None = None,
) -> dict[str, float]:
    """Run each notebook with its parameters, and return the seconds that each took.

    If other notebooks remain when the last table is done, `after_tables` is called, and its
    message is shown. A failure or Ctrl-C stops every kernel at once.
    """
    jobs = worker_count(jobs)
    for kind in ("notebooks", "tables", "figures", "runs"):
        (out / kind).mkdir(parents=True, exist_ok=True)
    (out / "report.html").unlink(missing_ok=True)  # it would describe the run before this one
    waiting = list(overrides)
    running: dict[Future[float], tuple[Path, Kernel]] = {}
    seconds = {}
    tables_left = {notebook for notebook in overrides if table_of(notebook)}
    is_report_due = bool(tables_left)
    with ExitStack() as stack:  # unwinds in reverse, so the kernels die before threads are awaited
        progress = stack.enter_context(Progress(len(overrides)))
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        threads = stack.enter_context(ThreadPoolExecutor(_MOST_KERNELS))
        count = min(jobs, len(overrides), _MOST_KERNELS)
        idle = [stack.enter_context(Kernel(scratch / str(k), out, jobs)) for k in range(count)]
        while waiting or running:
            for notebook in ready(waiting, [path for path, _ in running.values()])[: len(idle)]:
                waiting.remove(notebook)
                kernel, parameters = idle.pop(), overrides[notebook]
                progress.begin(notebook.stem)
                future = threads.submit(_run, kernel, notebook, parameters, out, jobs, progress)
                running[future] = notebook, kernel
            for (_, kernel), share in zip(
                running.values(), shares(jobs, len(running)), strict=True
            ):
                kernel.allow_threads(share)
            if after_tables and is_report_due and not tables_left:
                is_report_due = False
                progress.say(after_tables())
            # Without a timeout, Windows would not notice Ctrl-C.
            for future in wait(running, timeout=1, return_when=FIRST_COMPLETED).done:
                notebook, kernel = running.pop(future)
                seconds[notebook.stem] = future.result()
                progress.end(notebook.stem, seconds[notebook.stem])
                tables_left.discard(notebook)
                idle.append(kernel)
    return seconds


def _run(
    kernel: Kernel,
    notebook: Path,
    parameters: dict[str, Any],
    out: Path,
    jobs: int,
    progress: Progress,
) -> float:
    source, began = table_of(notebook), time.monotonic()
    if source == "table5" and not case_study.find_file(parameters.get("ucec_file")):
        progress.say(f"      {notebook.stem}: {case_study.SYNTHETIC_NOTICE}")
    record = out / "runs" / f"{source or notebook.stem}.json"
    record.unlink(missing_ok=True)
    target = out / "notebooks" / notebook.name
    kernel.execute(notebook, target, parameters, progress.stream(notebook.stem))
    seconds = time.monotonic() - began
    details = _provenance(notebook, parameters, seconds, jobs)
    write_whole(record, json.dumps(details, indent=1) + "\n")
    return seconds


def _provenance(
    notebook: Path, parameters: dict[str, Any], seconds: float, jobs: int
) -> dict[str, Any]:
    cpu = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", cpu.read_text()) if cpu.exists() else None
    settings = defaults(notebook) | parameters
    return {
        "notebook": notebook.stem,
        "replications": settings.get("replications"),
        "seed": settings.get("seed"),
        "changed": {k: v for k, v in parameters.items() if k not in ("replications", "seed")},
        "date": datetime.date.today().isoformat(),
        "seconds": round(seconds),
        "hardware": f"{model[1] if model else platform.machine()}, {jobs} threads",
        "versions": ", ".join(
            [
                f"Python {platform.python_version()}",
                f"sade {__version__}",
                *(f"{n} {version(n)}" for n in _LIBRARIES),
            ]
        ),
    }
