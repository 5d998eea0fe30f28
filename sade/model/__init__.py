"""Scenarios, the linear model, the two measures of imbalance, and the test."""

from sade.model.linear import Model
from sade.model.trials import Trials

__all__ = ["Model", "Trials"]
