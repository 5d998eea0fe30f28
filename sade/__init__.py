"""Simulated annealing designs for balancing covariates, their rivals, and tools to compare them.

The method is from Baldi Antognini, Novelli and Zagoraiou (2023), doi:10.1002/sim.9672.
"""

__version__ = "1.2.0"

from sade.designs import design
from sade.designs.custom import Rule
from sade.model.measures import loss, mahalanobis
from sade.model.scenarios import Cohort, Scenario, scenario
from sade.simulation import compare, simulate
from sade.simulation.adaptive import compare_adaptive
from sade.simulation.enrolment import follow_enrolment
from sade.simulation.outcomes import simulated_trials
from sade.simulation.validity import rejection_rates
from sade.tabular.roster import read_roster
from sade.trial.allocation import Allocation, allocate
from sade.trial.balance import balance
from sade.trial.randomization import randomization_test, randomization_test_of

__all__ = [
    "Allocation",
    "Cohort",
    "Rule",
    "Scenario",
    "allocate",
    "balance",
    "compare",
    "compare_adaptive",
    "design",
    "follow_enrolment",
    "loss",
    "mahalanobis",
    "randomization_test",
    "randomization_test_of",
    "read_roster",
    "rejection_rates",
    "scenario",
    "simulate",
    "simulated_trials",
]
