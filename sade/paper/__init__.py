"""What concerns this paper alone: its published values, tables, figures and notebooks."""

from sade.paper.case_study import load_cohort
from sade.paper.findings import Causes, Claims
from sade.paper.locations import DATA
from sade.paper.plots import plot_agreement, plot_designs, plot_lines, plot_power, save_figure
from sade.paper.stored import stored_run
from sade.paper.tables import Table, pivot, show
from sade.paper.verdicts import (
    compare_readings,
    exact_power,
    published,
    verdict_counts,
    with_verdicts,
)

__all__ = [
    "DATA",
    "Causes",
    "Claims",
    "Table",
    "compare_readings",
    "exact_power",
    "load_cohort",
    "pivot",
    "plot_agreement",
    "plot_designs",
    "plot_lines",
    "plot_power",
    "published",
    "save_figure",
    "show",
    "stored_run",
    "verdict_counts",
    "with_verdicts",
]
