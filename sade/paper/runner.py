"""`sade reproduce`: run notebooks with papermill, and end with the report."""

import datetime
import json
import logging
import os
import platform
import re
import sys
import time
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any

import nbformat
import papermill
from nbclient.exceptions import DeadKernelError

from sade import __version__
from sade.paper import case_study
from sade.paper.locations import NOTEBOOKS
from sade.paper.parameters import defaults, find_notebooks, plan, table_of
from sade.paper.report import write_report
from sade.simulation.workers import connect, worker_count

_LIBRARIES = ("numpy", "scipy", "pandas", "numba")
_INLINE = "module://matplotlib_inline.backend_inline"


def reproduce(options: Namespace) -> int:
    common = {name: getattr(options, name) for name in ("replications", "seed")}
    common = {name: value for name, value in common.items() if value is not None}
    overrides = plan(find_notebooks(options.notebooks), dict(options.parameters), common)
    jobs = worker_count(options.jobs)
    if (options.out / "notebooks").resolve() == NOTEBOOKS.resolve():
        raise ValueError("--out would overwrite the source notebooks: choose another folder")
    if options.scheduler:
        connect(options.scheduler).close()
    with environment(SADE_JOBS=str(jobs), SADE_SCHEDULER=options.scheduler):
        try:
            run_notebooks(overrides, options.out)
        except NotebookError as error:
            print(f"sade: error: {error}", file=sys.stderr)
            return 1
    print(f"Open {write_report(options.out)}")
    return 0


class NotebookError(Exception):
    pass


@contextmanager
def environment(**variables: str | None) -> Iterator[None]:
    """Set those variables that have a value, for this process and the kernels it starts."""
    before = dict(os.environ)
    os.environ.update({name: value for name, value in variables.items() if value})
    try:
        yield
    finally:
        os.environ.clear()
        os.environ.update(before)


def run_notebooks(overrides: dict[Path, dict[str, Any]], out: Path) -> None:
    for kind in ("notebooks", "tables", "figures", "runs"):
        (out / kind).mkdir(parents=True, exist_ok=True)
    (out / "report.html").unlink(missing_ok=True)  # it would describe the run before this one
    for name in ("papermill", "asyncio"):  # each may log a traceback after Ctrl-C
        logging.getLogger(name).setLevel(logging.CRITICAL)
    kernels = str(Path(sys.prefix, "share", "jupyter"))  # or another environment's kernel may win
    for number, (notebook, parameters) in enumerate(overrides.items(), 1):
        print(f"[{number}/{len(overrides)}] {notebook.stem}", flush=True)
        source, began = table_of(notebook), time.monotonic()
        if source == "table5" and not case_study.find_file(parameters.get("ucec_file")):
            print(f"      {case_study.SYNTHETIC_NOTICE}")
        record = out / "runs" / f"{source or notebook.stem}.json"
        record.unlink(missing_ok=True)
        with environment(SADE_OUT=str(out.resolve()), JUPYTER_PATH=kernels, MPLBACKEND=_INLINE):
            _execute(notebook, out / "notebooks" / notebook.name, parameters)
        details = _provenance(notebook, parameters, time.monotonic() - began)
        record.write_text(json.dumps(details, indent=1) + "\n", encoding="utf-8")


def _execute(notebook: Path, target: Path, parameters: dict[str, Any]) -> None:
    try:
        executed = papermill.execute_notebook(
            _as_template(notebook),
            _as_template(target),
            parameters,
            kernel_name="python3",
            progress_bar=False,
            stderr_file=sys.stderr,
            request_save_on_cell_execute=False,
            extra_arguments=["--log-level=CRITICAL"],
        )
    except papermill.PapermillExecutionError as error:
        if error.ename == "KeyboardInterrupt":
            raise KeyboardInterrupt from None
        raise NotebookError(
            f"{notebook.stem} failed in cell {error.exec_count} with {error.ename}: "
            f"{error.evalue}\nThe traceback is in {target}"
        ) from None
    except DeadKernelError:
        raise NotebookError(
            f"the kernel of {notebook.stem} died. The same command resumes"
        ) from None
    nbformat.write(_without_noise(executed), target)


def _as_template(path: Path) -> str:
    """papermill fills in any braces in a path."""
    return str(path).replace("{", "{{").replace("}", "}}")


def _without_noise(notebook: Any) -> Any:
    """Drop times, paths and progress bars, so that equal results give equal files."""
    notebook.metadata = {
        "kernelspec": notebook.metadata.kernelspec,
        "language_info": {"name": "python"},
    }
    for cell in notebook.cells:
        cell.metadata = {"tags": cell.metadata["tags"]} if cell.metadata.get("tags") else {}
        if cell.cell_type == "code":
            cell.outputs = [
                shown
                for shown in cell.outputs
                if shown.get("name") != "stderr" or re.search(r"\w+Warning", shown.text)
            ]
    return notebook


def _provenance(notebook: Path, parameters: dict[str, Any], seconds: float) -> dict[str, Any]:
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
        "hardware": f"{model[1] if model else platform.machine()}, {worker_count(None)} threads",
        "versions": ", ".join(
            [
                f"Python {platform.python_version()}",
                f"sade {__version__}",
                *(f"{n} {version(n)}" for n in _LIBRARIES),
            ]
        ),
    }
