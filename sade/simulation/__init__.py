"""Running many trials, and what is measured on them."""

from sade.simulation.comparison import KEYS, compare, grid, simulate, summarise

__all__ = ["KEYS", "compare", "grid", "simulate", "summarise"]
