"""`sade verify` and `sade download`."""

from argparse import Namespace

from sade import checks
from sade.paper import case_study
from sade.paper.locations import STORED
from sade.paper.verify import verify_stored_run


def verify(options: Namespace) -> int:
    found = verify_stored_run(
        options.stored or STORED,
        seed=options.seed,
        reruns=checks.whole("--cells", options.cells, 1),
        jobs=options.jobs,
        progress=print,
    )
    if len(found.gaps):
        print(
            f"  Of {len(found.gaps)} comparisons, the largest gap is {found.gaps['gap'].max():.1f} "
            f"Monte Carlo errors. The limit is {found.gaps['limit'].max():.1f}."
        )
    if found.skipped:
        print(
            f"NOT CHECKED by recomputing: the case study's {found.skipped} simulations. "
            "Run `sade download`."
        )
    for problem in found.problems:
        print(f"MISMATCH {problem}")
    print(f"The stored run {'does NOT verify' if found.problems else 'verifies'}.")
    return 1 if found.problems else 0


def download(_: Namespace) -> None:
    print(f"The case study's data, from the TCGA Research Network, are in {case_study.download()}")
