"""A Nevergrad script with only the optimizer changed."""

import sys

import nevergrad as ng
import numpy as np

from pbnb_adapters.nevergrad import PBnBOptimizer

rng = np.random.default_rng(0)


def training_loss(rate, depth, activation):
    penalty = {"relu": 0.0, "tanh": 0.1, "sigmoid": 0.6}[activation]
    return np.log10(rate / 0.008) ** 2 + 0.05 * (depth - 5) ** 2 + penalty + rng.normal(0, 0.1)


parametrization = ng.p.Instrumentation(
    rate=ng.p.Log(lower=1e-5, upper=1),
    depth=ng.p.Scalar(lower=1, upper=12).set_integer_casting(),
    activation=ng.p.Choice(["relu", "tanh", "sigmoid"]),
)
parametrization.random_state.seed(0)
optimizer = PBnBOptimizer(parametrization, budget=int(sys.argv[1]) if len(sys.argv) > 1 else 200)  # was NGOpt
print(optimizer.minimize(training_loss).kwargs)
print(optimizer.result().summary())
