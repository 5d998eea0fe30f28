"""The options of the commands that rerun the paper."""

from collections.abc import Callable
from pathlib import Path
from typing import Any


def add_commands(command: Callable[[str, str, str], Any]) -> None:
    add = command("reproduce", "sade.cli.paper_reproduce:reproduce", "run all notebooks, or some")
    add(
        "notebooks",
        nargs="*",
        metavar="NOTEBOOK",
        help="a path, or the start of a name",
    )
    add("--replications", type=int, metavar="N", help="256 by default; the paper has 5000")
    add("--seed", type=int, metavar="S", help="2023 by default")
    add("-p", dest="parameters", nargs=2, action="append", default=[], metavar=("NAME", "VALUE"),
        help="set a notebook parameter; write a list as [60, 120]")  # fmt: skip
    add("--jobs", type=int, metavar="J", help="threads in all; by default one per core")
    add("--scheduler", metavar="ADDRESS", help="spread the work over this Dask cluster")
    add("--out", type=Path, default=Path("results"), metavar="DIR", help="results by default")

    add = command("verify", "sade.cli.verify:verify", "check the stored run against the code")
    add("--seed", type=int, metavar="S", help="for the reruns; fresh by default")
    add("--cells", type=int, default=48, metavar="N",
        help="how many pairs of a setting and a rule to rerun; 48 by default")  # fmt: skip
    add("--stored", type=Path, metavar="DIR", help="another copy of the stored run")
    add("--jobs", type=int, metavar="J", help="threads; by default one per core")

    command("download", "sade.cli.verify:download", "fetch the case study's data")
