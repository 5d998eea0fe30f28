"""Write a result with its provenance, so that nothing beside it can describe an older one."""

from importlib.metadata import version

import pandas as pd

from sade import __version__
from sade.paper.locations import output, results_folder
from sade.tabular.cells import as_text


def software() -> str:
    """What, besides the seed, decides a result."""
    libraries = [f"{name} {version(name)}" for name in ("numpy", "scipy", "numba")]
    return ", ".join([f"sade {__version__}", *libraries])


def save_csv(table: pd.DataFrame, kind: str, name: str) -> None:
    names = {c: table[c].map(as_text) for c in ("scenario", "design") if c in table}
    safe = table.assign(**names, software=software())
    safe.to_csv(output(kind, f"{name}.csv"), index=False, float_format="%.8g", lineterminator="\n")
    # `sade reproduce` writes this again once the notebook has ended.
    made_by = "verification" if name == "claims" else name
    (results_folder() / "runs" / f"{made_by}.json").unlink(missing_ok=True)
    refresh_report()


def refresh_report() -> None:
    """A notebook that is run by hand keeps an existing report up to date."""
    if (results_folder() / "report.html").exists():
        from sade.paper.report import write_report  # which imports this module

        write_report(results_folder())
