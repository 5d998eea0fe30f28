"""The options of the commands for a real trial."""

import argparse
import csv
from collections.abc import Callable
from pathlib import Path
from typing import Any

from sade.tabular.covariates import MISSING_POLICIES


def add_commands(command: Callable[[str, str, str], Any]) -> None:
    add = command("allocate", "sade.cli.trial_commands:allocate", "give each new patient an arm")
    _roster_options(add)
    add("--out", type=Path, help="a .csv, .tsv or .xlsx file; by default FILE itself")
    add("--planned", type=int, metavar="N", help="the trial's final size, for SADe and Bridge")
    add("--design", metavar="LABEL", help='Tabu by default; "Bridge", "SADe*", "SADe(1)", ...')
    add("--seed", type=int, metavar="S", help="fresh entropy by default; kept in the audit record")
    add("--amend", metavar="REASON", help="accept changed arms, and record why")
    add("--restore", action="store_true", help="write the recorded arms back into the roster")

    add = command("balance", "sade.cli.trial_commands:balance", "report on balance")
    _roster_options(add)
    add("--plot", type=Path, metavar="FILE", help="write a Love plot: .png, .pdf or .svg")

    add = command(
        "audit", "sade.cli.trial_commands:audit", "check a roster against its audit record"
    )
    _file_options(add)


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
    add("--arms", dest="labels", type=_names, metavar="A,B,C", help="the arms that are open")
    add("--ratio", metavar="2:1:1", help="equal by default; a change begins a new stage")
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


def _names(given: str) -> list[str]:
    names = [name.strip() for name in next(csv.reader([given], skipinitialspace=True), [])]
    if not names or not all(names):
        raise argparse.ArgumentTypeError(f"expected names separated by commas, not {given!r}")
    return names


def _names_or_none(given: str) -> list[str]:
    return _names(given) if given else []
