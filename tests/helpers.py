"""Problems and methods that several test files share."""

import numpy as np
from scipy import stats

from pbnb_core import (
    Categorical,
    ConfirmedSearch,
    GuidedLevelSet,
    GuidedSearch,
    Integer,
    IntervalBranchAndBound,
    OperatingWindow,
    PBnB,
    PBnBWithCI,
    Real,
    StochasticBranchAndBound,
)

SQUARE = [(0.0, 1.0), (0.0, 1.0)]
MIXED = {"rate": Real(1e-5, 1e-1, log=True), "depth": Integer(2, 12), "loss": Categorical(["l1", "l2"])}
CENTRE = np.array([0.3, 0.7])


def coordinates(x):
    return list(x.values()) if isinstance(x, dict) else x


def bowl(x):
    """For one point of any form, numbers or intervals."""
    a, b = coordinates(x)
    return (a - CENTRE[0]) ** 2 + (b - CENTRE[1]) ** 2


def bowls(x):
    return ((x - CENTRE) ** 2).sum(axis=1)


def bowl_bound(box, rng):
    box = np.array(coordinates(box))
    return bowl(np.clip(CENTRE, box[:, 0], box[:, 1]))


def mixed_cost(x):
    return np.log10(x["rate"] / 3e-3) ** 2 + 0.1 * (x["depth"] - 5) ** 2 + (x["loss"] == "l1")


def noisy(function, sd, seed=0):
    rng = np.random.default_rng(seed)

    def objective(x):
        value = function(x)
        return value + sd * rng.standard_normal(np.shape(value))

    return objective


def scenario(x, seed, sd=0.2):
    """The bowl, which a seed raises by about `sd` and tilts by a tenth of that."""
    level, *slopes = np.random.default_rng(seed).normal(0, sd, 3)
    return bowl(x) + level + np.dot(slopes, coordinates(x)) / 10


def most_failures(runs, rate):
    """A count that a true failure rate of `rate` exceeds once in a thousand times."""
    return stats.binom.isf(0.001, runs, rate)


def posterior_of(optimizer):
    return optimizer._engine.settle().answers.at(len(optimizer._ledger.told))


def drive(optimizer, objective, count):
    """Ask and tell up to `count` times, and return the points."""
    points = []
    while len(points) < count and not optimizer.done:
        query = optimizer.ask()
        points.append(query.x)
        optimizer.tell(query, objective(query.x))
    return points


# Each ends within a few hundred evaluations of the noise-free bowl, except the search.
METHODS = {
    "GuidedSearch": GuidedSearch(),
    "ConfirmedSearch": ConfirmedSearch(finalists=2, after=30, tolerance=0.02),
    "GuidedLevelSet": GuidedLevelSet(delta=0.2, epsilon=0.1),
    "OperatingWindow": OperatingWindow(0.1, purity=0.8),
    "PBnB": PBnB(0.2, 0.25, max_iterations=5),
    "PBnBWithCI": PBnBWithCI(0.2, 0.2, 0.2, max_iterations=4, replications=2, max_replications=2),
    "Stochastic": StochasticBranchAndBound(bowl_bound, resolution=0.02, max_splits=40, final_draws=5),
    "Interval": IntervalBranchAndBound(bowl, tolerance=1e-4),
}
