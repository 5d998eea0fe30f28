"""Run each notebook with papermill, in a fresh kernel that has none of the user's settings."""

import logging
import os
import re
import sys
import tempfile
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import nbformat
import papermill
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import KernelManager
from jupyter_core.utils import ensure_event_loop, run_sync
from papermill.translators import PythonTranslator, papermill_translators

from sade.paper.saving import write_whole
from sade.runner.progress import PERCENTAGE

_VARIABLES = {
    # Our matrices are small, so a linear algebra library's own threads would only spin.
    **dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"),
    "MPLBACKEND": "module://matplotlib_inline.backend_inline",
    "SADE_PROGRESS": "percent",
}
_START = Path(__file__).with_name("kernel_start.py")
_OPTIONS = [
    "--log-level=CRITICAL",
    "--HistoryManager.hist_file=:memory:",
    "--IPKernelApp.exec_PYTHONSTARTUP=False",
    f"--IPKernelApp.exec_lines=__import__('runpy').run_path({str(_START)!r}, run_name='__main__')",
]
_LONGEST_SOCKET_FOLDER = 80  # bytes


class NotebookError(Exception):
    """A notebook failed. The message names it."""


class _Manager(KernelManager):
    """It keeps the client that papermill opens, since papermill leaves that open."""

    opened: Any = None

    def client(self, **settings: Any) -> Any:
        self.opened = super().client(**settings)
        return self.opened


class _Translator(PythonTranslator):
    """papermill's own makes text of every key of a dictionary."""

    @classmethod
    def translate_dict(cls, val: dict[Any, Any]) -> str:
        pairs = [f"{cls.translate(key)}: {cls.translate(item)}" for key, item in val.items()]
        return "{" + ", ".join(pairs) + "}"


papermill_translators.register("sade", _Translator)


class Kernels:
    """The kernels of one run. Several threads may `execute` at once, until another calls `stop`."""

    def __init__(self) -> None:
        self.started: list[Any] = []
        self.is_stopped, self.lock = False, threading.Lock()
        for name in ("papermill", "asyncio"):  # each would log the traceback of a stopped kernel
            logging.getLogger(name).setLevel(logging.CRITICAL)
        # Older versions of ipykernel warn about their debugger, here and in the kernel.
        os.environ.setdefault("PYDEVD_DISABLE_FILE_VALIDATION", "1")

    def stop(self) -> None:
        # We only kill them. If a kernel were cleared away too, papermill would start another.
        with self.lock:
            self.is_stopped = True
            for manager in self.started:
                run_sync(manager.provisioner.kill)()

    def execute(
        self,
        notebook: Path,
        target: Path,
        parameters: dict[str, Any],
        variables: Mapping[str, str],
        stderr: Any,
    ) -> None:
        """Run `notebook` with these environment variables, and save it as `target`."""
        ensure_event_loop(prefer_selector_loop=True)  # zmq warns about Windows' usual loop
        try:
            with self._fresh_kernel({**variables, "SADE_NOTEBOOK": str(notebook)}) as manager:
                executed = papermill.execute_notebook(
                    _as_template(notebook),
                    _as_template(target),
                    parameters,
                    kernel_name="python3",
                    language="sade",
                    km=manager,
                    progress_bar=False,
                    stderr_file=stderr,
                    request_save_on_cell_execute=False,
                )
        except papermill.PapermillExecutionError as error:
            raise NotebookError(
                f"{notebook.stem} failed in cell {error.exec_count} with {error.ename}: "
                f"{error.evalue}\nThe traceback is in {target}"
            ) from None
        except RuntimeError as error:
            raise NotebookError(
                f"the kernel of {notebook.stem} died ({error}). The same command resumes"
            ) from None
        write_whole(target, nbformat.writes(_without_noise(executed)) + "\n")

    @contextmanager
    def _fresh_kernel(self, variables: Mapping[str, str]) -> Iterator[KernelManager]:
        with tempfile.TemporaryDirectory() as folder:
            manager = _Manager(
                kernel_name="python3",
                # With nowhere to look for other kernels, Jupyter starts the Python that runs us.
                kernel_spec_manager=KernelSpecManager(kernel_dirs=[]),
                client_class="jupyter_client.asynchronous.AsyncKernelClient",
                connection_file=os.path.join(folder, "connection.json"),
            )
            if sys.platform != "win32" and len(os.fsencode(folder)) < _LONGEST_SOCKET_FOLDER:
                # Kernels that start together could otherwise be given the same network port.
                manager.transport, manager.ip = "ipc", os.path.join(folder, "socket")
            environment = {**os.environ, **_VARIABLES, **variables, "IPYTHONDIR": folder}
            with self.lock:
                if self.is_stopped:
                    raise NotebookError("the run was stopped")
                manager.start_kernel(extra_arguments=_OPTIONS, env=environment)
                self.started.append(manager)
            try:
                yield manager
            finally:
                if manager.opened:
                    manager.opened.stop_channels()
                with self.lock:
                    manager.shutdown_kernel(now=True)


def _as_template(path: Path) -> str:
    """papermill fills in any braces in a path."""
    return str(path).replace("{", "{{").replace("}", "}}")


def _without_noise(notebook: Any) -> Any:
    """Drop times, paths and progress bars, so that equal results give equal files."""
    notebook.metadata.pop("papermill", None)
    notebook.metadata.language_info = {"name": "python"}
    for cell in notebook.cells:
        cell.metadata = {"tags": cell.metadata["tags"]} if cell.metadata.get("tags") else {}
        if cell.cell_type == "code":
            cell.outputs = [
                shown
                for shown in cell.outputs
                if shown.get("name") != "stderr" or re.search(r"\w+Warning", shown.text)
            ]
            for shown in cell.outputs:
                if shown.get("name") == "stderr":
                    shown.text = PERCENTAGE.sub("", shown.text)
    return notebook
