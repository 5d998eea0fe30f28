"""A Jupyter kernel in which papermill runs one notebook after another.

A new kernel takes seconds to import the libraries and load the compiled code, so we keep it.
`inside_kernel.py` clears it before each notebook.
"""

import logging
import os
import queue
import re
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

import nbformat
import papermill
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import KernelManager
from nbclient.exceptions import DeadKernelError

from sade.paper.saving import write_whole

# Our matrices are small, so a linear algebra library's own threads would only spin.
_ONE_THREAD = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


class NotebookError(Exception):
    """A notebook failed. The message names it."""


class _Manager(KernelManager):
    """It keeps the client that papermill opens, since papermill leaves that open."""

    last_client: Any = None

    def client(self, **settings: Any) -> Any:
        self.last_client = super().client(**settings)
        return self.last_client


class Kernel:
    """It runs from entering a `with` block to leaving it, and keeps its own files in `folder`."""

    def __init__(self, folder: Path, out: Path, jobs: int) -> None:
        folder.mkdir()
        self.share_file, self.share = folder / "threads", 0
        self.allow_threads(1)
        self.variables = dict.fromkeys(_ONE_THREAD, "1") | {
            "SADE_OUT": str(out.resolve()),
            "SADE_JOBS": str(jobs),
            "SADE_DEFER_REPORT": "1",
            "TQDM_NCOLS": "200",  # progress.py reads the bars, so no terminal may cut them short
            "TQDM_NROWS": "20",
            "MPLBACKEND": "module://matplotlib_inline.backend_inline",
        }
        self.manager = _Manager(
            kernel_name="python3",
            # With nowhere to look for other kernels, Jupyter starts the Python that runs us.
            kernel_spec_manager=KernelSpecManager(kernel_dirs=[]),
            client_class="jupyter_client.asynchronous.AsyncKernelClient",
            connection_file=str(folder / "connection.json"),
        )
        if sys.platform != "win32" and len(str(folder)) < 80:  # a socket's path must be short
            # Kernels that start together could otherwise be given the same network port.
            self.manager.transport, self.manager.ip = "ipc", str(folder / "socket")

    def __enter__(self) -> Self:
        for name in ("papermill", "asyncio"):  # each may log a traceback after Ctrl-C
            logging.getLogger(name).setLevel(logging.CRITICAL)
        # Older versions of ipykernel warn about their debugger, here and in the kernel.
        os.environ.setdefault("PYDEVD_DISABLE_FILE_VALIDATION", "1")
        options = ["--log-level=CRITICAL", "--HistoryManager.hist_file=:memory:"]
        self.manager.start_kernel(extra_arguments=options, env=os.environ | self.variables)
        return self

    def __exit__(self, *_: object) -> None:
        self.manager.shutdown_kernel(now=True)

    def allow_threads(self, share: int) -> None:
        """Set how many threads may simulate at once. A running simulation follows the change."""
        if share != self.share:
            with suppress(PermissionError):  # on Windows, while it is read; the runner tries again
                write_whole(self.share_file, str(share))
                self.share = share

    def execute(
        self, notebook: Path, target: Path, parameters: dict[str, Any], stderr: Any
    ) -> None:
        """Run `notebook`, and save it with its outputs as `target`."""
        try:
            self._clear()
            executed = papermill.execute_notebook(
                _as_template(notebook),
                _as_template(target),
                parameters,
                kernel_name="python3",
                km=self.manager,
                progress_bar=False,
                stderr_file=stderr,
                request_save_on_cell_execute=False,
            )
        except papermill.PapermillExecutionError as error:
            if error.ename == "KeyboardInterrupt":
                raise KeyboardInterrupt from None
            raise NotebookError(
                f"{notebook.stem} failed in cell {error.exec_count} with {error.ename}: "
                f"{error.evalue}\nThe traceback is in {target}"
            ) from None
        except RuntimeError:
            if self.manager.is_alive():
                raise
            raise NotebookError(
                f"the kernel of {notebook.stem} died. The same command resumes"
            ) from None
        finally:
            if self.manager.last_client:
                self.manager.last_client.stop_channels()
                self.manager.last_client = None
        write_whole(target, nbformat.writes(_without_noise(executed)) + "\n")

    def _clear(self) -> None:
        client = self.manager.blocking_client()
        code = (
            "from sade.runner.inside_kernel import start_afresh\n"
            f"start_afresh({str(self.share_file)!r})"
        )
        try:
            client.execute(code, silent=True)
            while self.manager.is_alive():
                with suppress(queue.Empty):
                    reply = client.get_shell_msg(timeout=0.5)["content"]
                    if reply["status"] != "ok":
                        raise NotebookError(f"cannot prepare a kernel: {reply.get('evalue')}")
                    return
            raise DeadKernelError("the kernel died")
        finally:
            client.stop_channels()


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
