"""The plain annealer lives in `sade.reference`. Programs also import it from here."""

from sade.reference import AnnealingRun, Schedule, anneal

__all__ = ["AnnealingRun", "Schedule", "anneal"]
