"""ECADE, the rule of Baldi Antognini, Frieri, Zagoraiou and Novelli.

Its paper is doi:10.1007/s00362-022-01381-1. Ours is held to the losses of their R package covadap.
"""

from dataclasses import dataclass

from sade.designs.optimum import LossCoin


@dataclass(frozen=True, kw_only=True)
class ECADE(LossCoin):
    """The arm that lowers the loss, with probability `p`."""

    p: float = 0.85
