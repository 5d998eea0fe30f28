"""`sade reproduce`."""

import sys
from argparse import Namespace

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
    print(f"Open {result.report}")
    return 0
