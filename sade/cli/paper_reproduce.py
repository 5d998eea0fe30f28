"""`sade reproduce`."""

import sys
from argparse import Namespace
from pathlib import Path

from sade.paper import case_study
from sade.paper.showing.report import summary_lines
from sade.runner import running
from sade.runner.jupyter import NotebookError


def reproduce(options: Namespace) -> int:
    try:
        result = running.reproduce(
            options.notebooks,
            replications=options.replications,
            seed=options.seed,
            parameters=dict(options.parameters),
            jobs=options.jobs,
            scheduler=options.scheduler,
            out=options.out,
        )
    except NotebookError as error:
        print(f"sade: error: {error}", file=sys.stderr)
        return 1
    out = result.report.parent
    for line in summary_lines(out):
        print(line)
    if _has_synthetic_patients(out / "tables" / "table5.csv"):
        print(f"Table 5 used {case_study.SYNTHETIC_NOTICE}")
    print(f"Open {result.report}")
    return 0


def _has_synthetic_patients(table: Path) -> bool:
    return table.is_file() and case_study.SYNTHETIC.encode() in table.read_bytes()
