"""Regret under measured constraints, through Optuna, beside its own samplers.

Regret is the recommendation's true gap to the optimum, as a share of a median feasible point's gap,
and 1 if it is not truly feasible. The objective's noise is a tenth of that median gap.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from contenders import new_study, suggest
from scipy import optimize
from yardstick import hartmann

TRIALS = 120


@dataclass(frozen=True)
class Problem:
    """`outputs` maps (n, dim) points of the unit cube to the objective and then each constraint."""

    name: str
    dim: int
    outputs: Callable

    def at(self, x):
        return np.array(self.outputs(np.clip(x, 0, 1)[None]))[:, 0]

    @cached_property
    def reference(self):
        points = np.random.default_rng(0).random((400_000, self.dim))
        outputs = np.array(self.outputs(points))
        return points, outputs, (outputs[1:] <= 0).all(axis=0)

    @cached_property
    def minimum(self):
        points, outputs, feasible = self.reference
        best = outputs[0, feasible].min()
        for start in points[feasible][np.argsort(outputs[0, feasible])[:8]]:
            limits = {"type": "ineq", "fun": lambda x: -self.at(x)[1:]}
            found = optimize.minimize(
                lambda x: self.at(x)[0] / self.spreads[0],
                start,
                bounds=[(0, 1)] * self.dim,
                constraints=limits,
                tol=1e-12,
            )
            best = min(best, self.at(found.x)[0]) if self.at(found.x)[1:].max() < 1e-7 else best
        return best

    @cached_property
    def spreads(self):
        """Of each output, over the feasible set."""
        _, outputs, feasible = self.reference
        return np.subtract(*np.percentile(outputs[:, feasible], [84, 16], axis=1)) / 2

    @cached_property
    def gap(self):
        _, outputs, feasible = self.reference
        return np.median(outputs[0, feasible]) - self.minimum


def gramacy(u):
    x, y = u.T
    return x + y, 1.5 - x - 2 * y - 0.5 * np.sin(2 * np.pi * (x**2 - 2 * y)), x**2 + y**2 - 1.5


def islands(u):
    x, y = 6 * u.T
    return np.sin(x) + y, np.sin(x) * np.sin(y) + 0.95


def spring(u):
    """The weight of a coil spring, under limits on its deflection, stress, surge frequency and diameter."""
    wire, coil, turns = (u * [0.15, 1.05, 13] + [0.05, 0.25, 2]).T
    stress = (4 * coil**2 - wire * coil) / (12566 * (coil * wire**3 - wire**4)) + 1 / (5108 * wire**2)
    deflection, surge = coil**3 * turns / (71785 * wire**4), 140.45 * wire / (coil**2 * turns)
    return (turns + 2) * coil * wire**2, 1 - deflection, stress - 1, 1 - surge, (wire + coil) / 1.5 - 1


def vessel(u):
    """The cost of a pressure vessel, under limits on its two walls and its volume."""
    shell, head, radius, length = (u * [2, 2, 90, 190] + [0.1, 0.1, 10, 10]).T
    cost = 0.6224 * shell * radius * length + 1.7781 * head * radius**2
    cost += 3.1661 * shell**2 * length + 19.84 * shell**2 * radius
    volume = np.pi * radius**2 * (length + 4 * radius / 3)
    return cost, 0.0193 * radius - shell, 0.00954 * radius - head, 1_296_000 - volume


def ball(u):
    return u @ np.linspace(0.5, 1.5, 5), np.linalg.norm(u - 0.65, axis=1) - 0.18


def hartmann_on_a_budget(u):
    return hartmann(u), u.sum(axis=1) - 1.7


def allocation(u):
    """Ten amounts, under a budget, a demand, a limit on risk and a balance."""
    cost = ((u - np.linspace(0.9, 0.4, 10)) ** 2) @ np.linspace(1, 2, 10)
    risk = ((u[:, ::2] - 0.3) ** 2).sum(axis=1) - 0.16
    return cost, u.sum(axis=1) - 4, 1.8 - u[:, 6:].sum(axis=1), risk, u[:, 0] * u[:, 1] - 0.2


PROBLEMS = [
    Problem("gramacy-2", 2, gramacy),
    Problem("islands-2", 2, islands),
    Problem("spring-3", 3, spring),
    Problem("vessel-4", 4, vessel),
    Problem("ball-5", 5, ball),
    Problem("hartmann-6", 6, hartmann_on_a_budget),
    Problem("allocation-10", 10, allocation),
]


def run(index, sampler, seed, noisy=False):
    """With `noisy`, the constraints have noise too."""
    problem, rng, study = PROBLEMS[index], np.random.default_rng([seed, index]), new_study(sampler, seed)
    space = [(0.0, 1.0)] * problem.dim
    sds = 0.1 * np.append(problem.gap, problem.spreads[1:] * noisy)

    def objective(trial):
        value, *constraints = rng.normal(problem.at(suggest(trial, space)), sds).tolist()
        for number, constraint in enumerate(constraints):
            trial.set_constraint(f"c{number}", constraint)
        return value

    start = time.process_time()
    study.optimize(objective, TRIALS)
    milliseconds = 1000 * (time.process_time() - start) / TRIALS
    try:
        x = study.sampler.result(study).x if sampler == "PBnB" else study.best_params
    except ValueError:  # no trial was feasible
        return {f"regret at {TRIALS}": 1.0, "truly feasible": 0.0, "ms a trial": milliseconds}
    value, *constraints = problem.at(np.array([x[name] for name in sorted(x)]))
    is_feasible = bool(max(constraints) <= 0)
    regret = np.clip((value - problem.minimum) / problem.gap, 1e-4, 1) if is_feasible else 1
    return {
        f"regret at {TRIALS}": float(regret),
        "truly feasible": float(is_feasible),
        "ms a trial": milliseconds,
    }
