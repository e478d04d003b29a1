"""The objectives of the stored runs. Their pickles name this module."""

import numpy as np

rng = np.random.default_rng(1)


def exact(x):
    return float(np.sum(np.square(np.subtract(x, 0.3))))


def noisy(x):
    return rng.normal(exact(x), 0.01)


def formula(x):
    return (x[0] - 0.3) ** 2 + (x[1] - 0.3) ** 2


def lower_bound(box, rng):
    return exact(np.clip(0.3, *box.T))


def trial(trial):
    return exact([trial.suggest_float(name, 0, 1) for name in "ab"])


def allowed(x):
    return x[0] + x[1] < 1.5
