"""Problems on log, integer and categorical spaces, a 0/1 outcome, and two scikit-learn jobs."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from pbnb_core import Categorical, Integer, Real
from pbnb_core.geometry.space import Space


@dataclass(frozen=True)
class MixedProblem:
    """`truth(x)` is the mean of `draw(x, rng)`, and never below `minimum`."""

    name: str
    space: dict
    truth: Callable
    observe: Callable
    minimum: float = 0.0
    reference_size: int = 4000

    @cached_property
    def median(self):
        space = Space(self.space)
        points = space.points(space.cube.uniform(self.reference_size, np.random.default_rng(0)))
        return np.median([self.truth(x) for x in points])

    def regret(self, x):
        return max(float((self.truth(x) - self.minimum) / (self.median - self.minimum)), 1e-4)


def with_noise(truth, sd):
    return lambda x, rng: truth(x) + sd * rng.standard_normal()


def network(x):
    best_rate, penalty = {"sgd": (-1.5, 0.15), "adam": (-3.2, 0.0), "rmsprop": (-2.6, 0.08)}[x["solver"]]
    rate = math.log10(x["rate"]) - best_rate - 0.3 * math.log2(x["batch"] / 64) / 3
    size = 0.03 * (x["layers"] - 4) ** 2 + 0.04 * math.log2(x["batch"] / 64) ** 2
    return penalty + 1 - math.exp(-(rate**2) / 2) + size + 2 * (x["dropout"] - 0.2) ** 2


def boosting(x):
    fit = math.log10(x["rate"] * x["trees"] / 20) + 0.08 * (x["depth"] - 6)
    booster = {"tree": 0.0, "dart": 0.05, "linear": 0.5, "forest": 0.2}[x["booster"]]
    shape = 0.01 * (x["depth"] - 6) ** 2 + 0.05 * math.log10(1000 / x["trees"]) + (x["subsample"] - 0.8) ** 2
    return 0.4 * fit**2 + shape + booster + 0.1 * max(0.0, math.log10(x["l2"]))


def factory(x):
    best_buffer, cost = {"a": (4, 0.6), "b": (14, 0.0), "c": (9, 0.3), "d": (18, 0.9), "e": (7, 0.45)}[
        x["layout"]
    ]
    staffing = 0.25 * abs(x["staff"] - (7 if x["shift"] == "long" else 9)) + 0.2 * (x["shift"] == "short")
    return cost + 0.012 * (x["buffer"] - best_buffer) ** 2 + staffing + 0.3 * math.log(x["lot"] / 40) ** 2


def miss_rate(x):
    distance = (x["a"] - 0.3) ** 2 + (x["b"] - 0.7) ** 2 + (math.log10(x["c"]) + 1) ** 2 / 16
    return 0.9 - 0.8 * math.exp(-6 * distance)


@cache
def _data(name):
    from sklearn import datasets

    features, target = getattr(datasets, f"load_{name}")(return_X_y=True)
    return features[:400], target[:400]


def _split(name, rng):
    features, target = _data(name)
    train, test = np.split(rng.permutation(len(target)), [280])
    return features[train], target[train], features[test], target[test]


def svm_error(x, rng):
    from sklearn.svm import SVC

    train, labels, test, answers = _split("digits", rng)
    return 1 - SVC(**x).fit(train, labels).score(test, answers)


def tree_error(x, rng):
    from sklearn.tree import DecisionTreeRegressor

    train, target, test, answers = _split("diabetes", rng)
    tree = DecisionTreeRegressor(**x, random_state=int(rng.integers(2**31)))
    return 1 - tree.fit(train, target).score(test, answers)


def over_splits(error, count):
    return lambda x: float(np.mean([error(x, np.random.default_rng([7, i])) for i in range(count)]))


NETWORK = {
    "solver": Categorical(["sgd", "adam", "rmsprop"]),
    "rate": Real(1e-6, 1, log=True),
    "batch": Integer(4, 1024, log=True),
    "layers": Integer(1, 10),
    "dropout": Real(0, 0.8),
}
BOOSTING = {
    "booster": Categorical(["dart", "linear", "tree", "forest"]),
    "rate": Real(1e-3, 1, log=True),
    "trees": Integer(10, 1000, log=True),
    "depth": Integer(1, 14),
    "subsample": Real(0.2, 1, step=0.05),
    "l2": Real(1e-4, 1e3, log=True),
    "unused": Categorical([True, False]),
}
FACTORY = {
    "layout": Categorical(list("abcde")),
    "shift": Categorical(["short", "long"]),
    "buffer": Integer(0, 20),
    "staff": Integer(2, 14),
    "lot": Integer(1, 500, log=True),
}
COIN = {"a": Real(0, 1), "b": Real(0, 1), "c": Real(1e-4, 1, log=True)}
SVM = {
    "C": Real(1e-3, 1e3, log=True),
    "gamma": Real(1e-7, 1e-1, log=True),
    "kernel": Categorical(["rbf", "poly", "sigmoid"]),
}
TREE = {
    "max_depth": Integer(1, 16),
    "min_samples_leaf": Integer(1, 120, log=True),
    "max_features": Real(0.1, 1),
    "ccp_alpha": Real(0.1, 3000, log=True),
    "splitter": Categorical(["random", "best"]),
}

MIXED_PROBLEMS = [
    MixedProblem("network", NETWORK, network, with_noise(network, 0.1)),
    MixedProblem("boosting", BOOSTING, boosting, with_noise(boosting, 0.08)),
    MixedProblem("factory", FACTORY, factory, with_noise(factory, 0.3)),
    MixedProblem("coin", COIN, miss_rate, lambda x, rng: float(rng.random() < miss_rate(x)), minimum=0.1),
    # The true minima are unknown, so regret here is the mean error as a share of a median setting's.
    MixedProblem("svm-digits", SVM, over_splits(svm_error, 30), svm_error, reference_size=15),
    MixedProblem("tree-diabetes", TREE, over_splits(tree_error, 100), tree_error, reference_size=15),
]
