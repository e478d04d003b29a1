"""Problems whose mean and typical value disagree: rare losses, skewed noise and wins."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from contenders import CONTENDERS

BUDGET = 300


@dataclass(frozen=True)
class Problem:
    """`mean` takes the coordinates of one point or of many."""

    name: str
    dim: int
    mean: Callable
    observe: Callable

    @cached_property
    def best_and_median(self):
        return np.quantile(self.mean(np.random.default_rng(0).random((self.dim, 400_000))), [0, 0.5])


def with_losses(name, dim, usual, sd, chance, size):
    return Problem(
        name,
        dim,
        lambda x: usual(x) + size * chance(x),
        lambda x, rng: rng.normal(usual(x), sd) + size * (rng.random() < chance(x)),
    )


def bowl(x):
    return sum((x[i] - 0.3 - 0.1 * i) ** 2 for i in range(len(x)))


def win_rate(x):
    return 0.1 + 0.7 * np.exp(-12 * bowl(x))


PROBLEMS = [
    with_losses("scrap-2", 2, lambda x: 5 - 2 * x[0] + 9 * bowl(x[1:]), 0.2, lambda x: 0.15 * x[0] ** 3, 40),
    with_losses("idle-risk-4", 4, lambda x: 8 * bowl(x[:3]), 0.2, lambda x: 0.2 * (x[3] > 0.35), 15),
    with_losses("even-risk-3", 3, lambda x: 8 * bowl(x), 0.2, lambda x: 0.05 + 0 * x[0], 30),
    Problem(
        "stock-1",
        1,
        lambda x: 5 * x[0] + 6 * np.exp(-5 * x[0]),
        lambda x, rng: 5 * x[0] + 6 * max(rng.exponential() - 5 * x[0], 0),
    ),
    Problem(
        "lognormal-3",
        3,
        lambda x: (0.5 + 4 * bowl(x[1:])) * np.exp(-0.5 * x[0] + (0.2 + 1.3 * x[0]) ** 2 / 2),
        lambda x, rng: (0.5 + 4 * bowl(x[1:])) * rng.lognormal(-0.5 * x[0], 0.2 + 1.3 * x[0]),
    ),
    Problem("wins-2", 2, lambda x: -win_rate(x), lambda x, rng: -float(rng.random() < win_rate(x))),
]


def run(index, contender, seed):
    """The bias of `value` is in the units of the regret."""
    problem, rng = PROBLEMS[index], np.random.default_rng([seed, index])
    (answer,) = CONTENDERS[contender](problem, lambda x: problem.observe(x, rng), [BUDGET], seed, True)
    (best, median), truth = problem.best_and_median, problem.mean(answer["x"])
    figures = {f"regret at {BUDGET}": float(max(truth - best, 0) / (median - best))}
    if result := answer.get("result"):
        figures["bias"] = float((result.value - truth) / (median - best))
        figures["covered"] = float(result.value_interval[0] <= truth <= result.value_interval[1])
    return figures
