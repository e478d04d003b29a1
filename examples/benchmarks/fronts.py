"""The share of the true front's hypervolume that the recommended settings miss, through Optuna.

Optuna's samplers recommend `study.best_trials`. The noise is a twentieth of the front's extent, and
the reference point lies a tenth of that extent beyond its worst values.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from contenders import new_study, suggest

TRIALS = 100


def non_dominated(values):
    front = np.empty((0, values.shape[1]))
    for row in values[np.lexsort(values.T[::-1])]:
        if not (front <= row).all(axis=1).any():
            front = np.vstack([front, row])
    return front


def hypervolume(values, reference):
    """Exactly, slice by slice along the last objective."""
    values = values[(values < reference).all(axis=1)]
    values = values[np.argsort(values[:, -1])]
    heights = np.diff(values[:, -1], append=reference[-1])
    if values.shape[1] == 2:
        return heights @ (reference[0] - np.minimum.accumulate(values[:, 0]))
    return sum(height * hypervolume(values[: n + 1, :-1], reference[:-1]) for n, height in enumerate(heights))


@dataclass(frozen=True)
class Problem:
    """The first parameters say where on the front a point is, and the others how far behind it."""

    name: str
    dim: int
    n_objectives: int
    shape: Callable

    def values(self, u):
        along, behind = np.split(u, [self.n_objectives - 1], axis=1)
        # The best setting of each other parameter moves along the front.
        best = 0.5 + 0.25 * np.sin(2.4 * np.arange(1, behind.shape[1] + 1) + 2 * along[:, :1])
        return np.column_stack(self.shape(*along.T, 4 * ((behind - best) ** 2).mean(axis=1)))

    @cached_property
    def front(self):
        axes = [np.linspace(0, 1, 2000 if self.n_objectives == 2 else 50)] * (self.n_objectives - 1)
        return non_dominated(np.column_stack(self.shape(*(a.ravel() for a in np.meshgrid(*axes)), 0)))

    @cached_property
    def reference(self):
        return self.front.max(axis=0) + 0.1 * np.ptp(self.front, axis=0)

    def missed(self, points):
        found = hypervolume(self.values(points), self.reference)
        return max(1 - found / hypervolume(self.front, self.reference), 1e-4)


def convex(t, gap):
    return t + gap, (1 - t) ** 2 + 2 * gap


def concave(t, gap):
    return t, (1 + 3 * gap) * (1 - (t / (1 + 3 * gap)) ** 2)


def broken(t, gap):
    return 10 * t, 1 + 3 * gap - t**0.7 - 0.6 * t * np.sin(6 * np.pi * t)


def sphere(s, t, gap):
    s, t = s * np.pi / 2, t * np.pi / 2
    return (1 + gap) * np.cos(s) * np.cos(t), (1 + gap) * np.cos(s) * np.sin(t), (1 + gap) * np.sin(s)


PROBLEMS = [
    Problem("convex-6", 6, 2, convex),
    Problem("concave-4", 4, 2, concave),
    Problem("broken-3", 3, 2, broken),
    Problem("sphere-5", 5, 3, sphere),
]


def run(index, sampler, seed, exact=False):
    """The regret is the missed share."""
    problem, rng = PROBLEMS[index], np.random.default_rng([seed, index])
    study, space = (
        new_study(sampler, seed, directions=["minimize"] * problem.n_objectives),
        [(0.0, 1.0)] * problem.dim,
    )
    sds = 0.05 * np.ptp(problem.front, axis=0) * (not exact)
    start = time.process_time()
    study.optimize(
        lambda trial: rng.normal(problem.values(suggest(trial, space)[None])[0], sds).tolist(), TRIALS
    )
    milliseconds = 1000 * (time.process_time() - start) / TRIALS
    front = study.sampler.result(study).front if sampler == "PBnB" else study.best_trials
    settings = [member.x if sampler == "PBnB" else member.params for member in front]
    points, covered = np.array([[x[name] for name in sorted(x)] for x in settings]), np.nan
    if sampler == "PBnB":
        low, high = np.array([member.value_interval for member in front]).transpose(2, 0, 1)
        covered = np.mean((low - 1e-9 <= problem.values(points)) & (problem.values(points) <= high + 1e-9))
    return {
        f"regret at {TRIALS}": float(problem.missed(points)),
        "covered": float(covered),
        "ms a trial": milliseconds,
    }
