"""Probabilistic branch and bound for noisy black boxes.

The names below are the public interface. The submodules are internal unless the reference lists them.
"""

from pbnb_core import compat  # noqa: F401 - installs itself
from pbnb_core.common import versions
from pbnb_core.common.outcomes import Certificate, Finalist, Guarantee, StopReason, Threshold
from pbnb_core.common.outputs import ByName  # noqa: F401 - pickles name it
from pbnb_core.driver import maximize, minimize
from pbnb_core.explain.answer import FrontPoint
from pbnb_core.explain.findings import Region
from pbnb_core.explain.predictions import Prediction
from pbnb_core.geometry.dimensions import Categorical, Integer, Ordinal, Real
from pbnb_core.interface.measurements import Measurement
from pbnb_core.interface.optimizer import Optimizer
from pbnb_core.interface.queries import Batch, NoMoreQueries, Query
from pbnb_core.interface.result import Result
from pbnb_core.methods.guided.confirmed.method import ConfirmedSearch
from pbnb_core.methods.guided.level_set.method import GuidedLevelSet
from pbnb_core.methods.guided.search.method import GuidedSearch
from pbnb_core.methods.guided.window.method import OperatingWindow
from pbnb_core.methods.published.interval_bnb import IntervalBranchAndBound
from pbnb_core.methods.published.pbnb.method import PBnB
from pbnb_core.methods.published.pbnb_with_ci import PBnBWithCI
from pbnb_core.methods.published.stochastic_bnb.method import StochasticBranchAndBound
from pbnb_core.storage.checkpoint import CheckpointError

__all__ = [
    "Batch",
    "Categorical",
    "Certificate",
    "CheckpointError",
    "ConfirmedSearch",
    "Finalist",
    "FrontPoint",
    "Guarantee",
    "GuidedLevelSet",
    "GuidedSearch",
    "Integer",
    "IntervalBranchAndBound",
    "Measurement",
    "NoMoreQueries",
    "OperatingWindow",
    "Optimizer",
    "Ordinal",
    "PBnB",
    "PBnBWithCI",
    "Prediction",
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

versions.publish(globals(), *__all__, "ByName")
