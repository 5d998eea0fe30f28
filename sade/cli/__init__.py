"""The `sade` command: arguments in, printed text out. Nothing else knows of argparse."""

import argparse
import atexit
import gc
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Any

from sade import __version__
from sade.cli import paper_options, trial_options


def main(arguments: Sequence[str] | None = None) -> int:
    options = _parser().parse_args(_with_codes_attached(arguments))
    gc.set_threshold(100_000)  # Python would keep searching the many objects that imports make
    atexit.register(gc.freeze)  # and would search them all again as it ends
    module, function = options.command.split(":")  # imported late, as Jupyter is slow to load
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace", line_buffering=True)
    with warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = lambda message, *_: print(f"warning: {message}", file=sys.stderr)
        try:
            return getattr(import_module(module), function)(options) or 0
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 141
        except (ValueError, OSError) as error:
            reason = str(error)
            if isinstance(error, OSError) and error.filename:
                reason = f"{error.filename}: {error.strerror}"
            print(f"sade: error: {reason}", file=sys.stderr)
            return 2
        except KeyboardInterrupt:
            print("\nsade: interrupted. The same command resumes.", file=sys.stderr)
            return 130


def _with_codes_attached(arguments: Sequence[str] | None) -> list[str]:
    """argparse would take the codes in `--na -99,999` for an option."""
    words = list(sys.argv[1:] if arguments is None else arguments)
    for k in range(len(words) - 2, -1, -1):
        if words[k] == "--na" and not words[k + 1].startswith("--"):
            words[k : k + 2] = [f"--na={words[k + 1]}"]
    return words


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="sade", description="Simulated annealing designs.")
    parser.add_argument("--version", action="version", version=f"sade {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, target: str, summary: str) -> Any:
        sub = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        sub.set_defaults(command=target)
        return sub.add_argument

    paper_options.add_commands(command)
    trial_options.add_commands(command)
    return parser
