"""The cost of an operating window, and its volume beside the largest box of the same purity.

    python examples/benchmarks/windows.py

The noise is a tenth of the gap between the best value and the threshold.
"""

import argparse
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from reporting import in_parallel, print_table
from scipy import optimize
from scipy.stats import qmc
from yardstick import branin, hartmann

from pbnb_core import OperatingWindow, minimize

PURITY = 0.95


@dataclass(frozen=True)
class Problem:
    """The threshold is such that `share` of the space is good."""

    name: str
    dim: int
    value: Callable
    share: float

    @cached_property
    def uniform(self):
        return qmc.Sobol(self.dim, rng=0).random(2**13)

    @cached_property
    def threshold(self):
        return float(np.quantile(self.value(self.uniform), self.share))

    def purity(self, lower, upper):
        return np.mean(self.value(lower + self.uniform * (upper - lower)) <= self.threshold)

    @cached_property
    def largest(self):
        """By Nelder-Mead on the true function, from several good points."""
        values = self.value(self.uniform)

        def cost(ends):
            lower, upper = np.sort(np.clip(ends, 0, 1).reshape(2, -1), axis=0)
            return -np.log(upper - lower + 1e-9).sum() + 30 * max(PURITY - self.purity(lower, upper), 0)

        starts = self.uniform[np.argsort(values)[: int(self.share * len(values) / 3) : 40][:5]]
        options = {"maxfev": 400 * self.dim, "adaptive": True}
        best = np.inf
        for centre in starts:
            ends = np.concatenate([centre - 0.08, centre + 0.08])
            for step in (0.15, 0.06):
                simplex = np.vstack([ends, ends + step * np.diag(np.repeat([-1, 1], self.dim))])
                found = optimize.minimize(
                    cost, ends, method="Nelder-Mead", options=options | {"initial_simplex": simplex}
                )
                ends, best = found.x, min(best, found.fun)
        return np.exp(-best)


def ellipse(u):
    x = u - np.linspace(0.35, 0.6, u.shape[1])
    return (x**2 @ np.linspace(1, 3, u.shape[1])) + 1.2 * x[:, 0] * x[:, 1]


def reactor(u):
    """Minus the yield of the middle step of a chain of reactions. The fifth parameter is idle."""
    heat, time, catalyst, acid = u[:, :4].T
    first, second = np.exp(3 * heat - 1) * (0.5 + 2 * catalyst), 0.04 * np.exp(4 * heat - 1)
    hours = 0.3 + 3 * time
    return -100 * (1 - np.exp(-first * hours)) * np.exp(-second * hours) * (1 - 0.8 * (acid - 0.6) ** 2)


PROBLEMS = [
    Problem("ellipse-2", 2, ellipse, 0.15),
    Problem("branin-2", 2, branin, 0.2),
    Problem("ellipse-5", 5, ellipse, 0.1),
    Problem("reactor-5", 5, reactor, 0.2),
    Problem("hartmann-5", 5, lambda u: hartmann(np.column_stack([u, np.full(len(u), 0.65)])), 0.1),
]
CASES = [(i, False) for i in range(len(PROBLEMS))] + [(i, True) for i in (2, 3, 4)]


def run(index, noisy, seed):
    """The evaluations, the window's volume and its true purity."""
    problem, rng = PROBLEMS[index], np.random.default_rng([seed, index])
    sd = noisy * 0.1 * (problem.threshold - problem.value(problem.uniform).min())
    result = minimize(
        lambda x: rng.normal(problem.value(x), sd),
        [(0, 1)] * problem.dim,
        OperatingWindow(problem.threshold, PURITY),
        noisy=noisy,
        vectorized=True,
        seed=seed,
    )
    window = result.regions[0]
    if window.status != "maintained":
        return result.n_evaluations, 0, np.nan
    return result.n_evaluations, window.volume, problem.purity(*window.bounds.T)


def rows(seeds):
    for index, noisy in CASES:
        problem = PROBLEMS[index]
        n, volumes, purities = np.transpose(in_parallel(run, [(index, noisy, seed) for seed in range(seeds)]))
        shares = volumes / problem.largest
        yield [
            problem.name + ", noisy" * noisy,
            int(np.median(n)),
            int(n.max()),
            np.median(shares),
            shares.min(),
            purities.min(),
        ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    print_table(
        ["Problem", "Evaluations", "Most", "Volume", "Least", "Least true purity"],
        rows(parser.parse_args().seeds),
    )
