"""The `sade` command."""

import argparse
import csv
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from typing import Any

from sade import __version__
from sade.model.covariates import MISSING_POLICIES


def main(arguments: Sequence[str] | None = None) -> int:
    options = _parser().parse_args(_with_codes_attached(arguments))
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


def _names(given: str) -> list[str]:
    names = [name.strip() for name in next(csv.reader([given], skipinitialspace=True), [])]
    if not names or not all(names):
        raise argparse.ArgumentTypeError(f"expected names separated by commas, not {given!r}")
    return names


def _names_or_none(given: str) -> list[str]:
    return _names(given) if given else []


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="sade", description="Simulated annealing designs.")
    parser.add_argument("--version", action="version", version=f"sade {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, target: str, summary: str) -> Any:
        sub = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        sub.set_defaults(command=target)
        return sub.add_argument

    add = command("reproduce", "sade.paper.runner:reproduce", "run the paper's notebooks")
    add("notebooks", nargs="*", metavar="NOTEBOOK", help="a name or its prefix; by default all")
    add("--replications", type=int, metavar="N", help="256 by default; the paper has 5000")
    add("--seed", type=int, metavar="S", help="2023 by default")
    add("-p", dest="parameters", nargs=2, action="append", default=[], metavar=("NAME", "VALUE"),
        help="set a notebook parameter; VALUE is YAML")  # fmt: skip
    add("--jobs", type=int, metavar="J", help="threads; by default one per core")
    add("--scheduler", metavar="ADDRESS", help="spread the work over this Dask cluster")
    add("--out", type=Path, default=Path("results"), metavar="DIR", help="results by default")

    add = command("verify", "sade.paper.verify:verify", "check the stored run against the code")
    add("--seed", type=int, metavar="S", help="for the reruns; fresh by default")
    add("--cells", type=int, default=48, metavar="N", help="cells to rerun; 48 by default")
    add("--stored", type=Path, metavar="DIR", help="another copy of the stored run")
    add("--jobs", type=int, metavar="J", help="threads; by default one per core")

    command("download", "sade.paper.case_study:download_command", "fetch the case study's data")

    add = command("allocate", "sade.trial.enrol:allocate_roster", "give each new patient an arm")
    _roster_options(add)
    add("--out", type=Path, help="a .csv, .tsv or .xlsx file; by default FILE itself")
    add("--planned", type=int, metavar="N", help="the trial's final size: forecast those to come")
    add("--design", metavar="LABEL", help='Tabu by default; "Bridge", "SADe*", "SADe(1)", ...')
    add("--seed", type=int, metavar="S", help="fresh entropy by default; kept in the audit record")
    add("--amend", metavar="REASON", help="accept changed arms, and record why")

    add = command("balance", "sade.trial.balance_command:report_balance", "report on balance")
    _roster_options(add)
    add("--plot", type=Path, metavar="FILE", help="write a Love plot: .png, .pdf or .svg")

    add = command("audit", "sade.trial.audit:audit", "check a roster against its audit record")
    _file_options(add)
    return parser


def _file_options(add: Any) -> None:
    add("file", type=Path, metavar="FILE", help="the roster: CSV, TSV or xlsx")
    add("--encoding", help="such as cp1250, if it is not detected")
    add("--decimal", choices=[".", ","], metavar="MARK", help=". or , if the file is ambiguous")
    add("--sheet", help="the worksheet, if several have the covariates")


def _roster_options(add: Any) -> None:
    """None has a default here, since the audit record supplies whatever is not given."""
    _file_options(add)
    add("--covariates", type=_names, metavar="COLS", help="such as age,sex,site; needed only once")
    add("--id", metavar="COL", help="must be unique; by default a column with a usual name for it")
    add("--arm-column", metavar="COL", help="arm by default")
    add("--arms", dest="labels", type=_names, metavar="A,B,C", help="the arms' labels")
    add("--ratio", metavar="2:1:1", help="equal by default")
    add("--categorical", type=_names_or_none, metavar="COLS", help="numbers that are codes")
    add("--interactions", type=int, metavar="K", help="highest order; 1 by default")
    add("--missing", choices=MISSING_POLICIES, help="error by default")
    add(
        "--na", type=_names_or_none, metavar="CODES", help="also missing, such as 999,-99 or age=99"
    )
    add(
        "--not-na",
        type=_names_or_none,
        metavar="CODES",
        help="real values that look missing, such as NA",
    )
    add("--force", action="store_true", help="replace an existing output file")
