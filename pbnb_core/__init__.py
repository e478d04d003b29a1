"""Probabilistic branch and bound for noisy black boxes.

The names below are the public interface. The submodules are internal unless the reference lists them.
"""

from pbnb_core.checkpoint import CheckpointError
from pbnb_core.dimensions import Categorical, Integer, Real
from pbnb_core.driver import maximize, minimize
from pbnb_core.methods.guided_level_set import GuidedLevelSet
from pbnb_core.methods.guided_search import GuidedSearch
from pbnb_core.methods.interval_bnb import IntervalBranchAndBound
from pbnb_core.methods.pbnb import PBnB
from pbnb_core.methods.pbnb_with_ci import PBnBWithCI
from pbnb_core.methods.stochastic_bnb import StochasticBranchAndBound
from pbnb_core.optimizer import Optimizer
from pbnb_core.outcomes import Certificate, Guarantee, StopReason, Threshold
from pbnb_core.queries import Batch, NoMoreQueries, Query
from pbnb_core.result import Region, Result

__all__ = [
    "Batch",
    "Categorical",
    "Certificate",
    "CheckpointError",
    "Guarantee",
    "GuidedLevelSet",
    "GuidedSearch",
    "Integer",
    "IntervalBranchAndBound",
    "NoMoreQueries",
    "Optimizer",
    "PBnB",
    "PBnBWithCI",
    "Query",
    "Real",
    "Region",
    "Result",
    "StochasticBranchAndBound",
    "StopReason",
    "Threshold",
    "maximize",
    "minimize",
]
