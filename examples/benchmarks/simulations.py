"""Simulations that take a seed, for `suite.py`: the same search with and without `noisy="seeded"`.

Those of SimOpt (Eckman, Henderson, Shashaani and others) need `pip install simoptlib==1.2.4`, and are
also run `--by TPE` and `--by ASTRO-DF`, which is SimOpt's own solver. Their boxes are our choice.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
from contenders import new_study, suggest
from reporting import kept
from scipy import optimize

from pbnb_core import minimize

BUDGET = 200
JUDGES, JUDGING = 400, 2**31  # replications that give a true mean, on a seed that no run is given


def draws(method, seed, count, *shape):
    return getattr(np.random.default_rng([seed, *method.encode()]), method)(size=(*shape, count))


def inventory(x, seed, count=1):
    """A store's daily cost when it orders up to `x[0] + x[1]` at `x[0]`. Unmet demand waits."""
    stock, on_the_way, cost = np.full(count, 40.0), [0.0, 0.0], 0.0
    for demand in 10 * draws("exponential", seed, count, 60):
        stock = stock + on_the_way.pop(0) - demand
        position = stock + on_the_way[0]
        on_the_way.append(np.where(position <= x[0], x[0] + x[1] - position, 0))
        cost = cost + 30 * (on_the_way[1] > 0) + np.maximum(0.4 * stock, -5 * stock)
    return cost / 60


def queue(x, seed, count=1):
    """The mean stay of 80 jobs at three stations in a row, plus the price of the stations' rates `x`."""
    gaps, *works = draws("exponential", seed, count, 4, 80)
    times = arrivals = gaps.cumsum(axis=0)
    for work, rate in zip(works, np.divide(x, [1, 1.3, 0.7]), strict=True):
        done = (work / rate).cumsum(axis=0)
        times = done + np.maximum.accumulate(times - done + work / rate)
    return (times - arrivals).mean(axis=0) + np.dot(x, [1, 0.6, 1.5])


ARCS = [(0, 1), (0, 2), (1, 2), (1, 3), (2, 4), (3, 4), (3, 5), (4, 5)]


def network(x, seed, count=1):
    """The length of a project whose eight tasks have the mean times `x`, plus the price of haste."""
    reached = np.zeros((6, count))
    for (start, end), time_taken in zip(ARCS, np.c_[x] * draws("exponential", seed, count, 8), strict=True):
        reached[end] = np.maximum(reached[end], reached[start] + time_taken)
    return reached[5] + np.sum(2 / np.asarray(x))


def out_of_step(model, x, seed, count=1):
    """Each setting uses its random numbers in another order, so a seed has nothing to share."""
    return model(x, hash((seed, *x)) % 2**31, count)


@dataclass(frozen=True)
class Simulation:
    name: str
    replicate: Callable  # from a point, a seed and a count to so many values
    bounds: tuple
    judge: Callable | None = None
    judges: int = JUDGES
    known: tuple | None = None  # its `scale`, where that takes long to find

    def __call__(self, x, seed):
        return float(self.replicate(x, int(seed))[0])

    def true(self, x):
        return float(np.mean((self.judge or self.replicate)(x, JUDGING, self.judges)))


@cache
def scale(problem):
    """The least true mean, and a median point's."""
    return problem.known or kept(f"scale-{problem.name}", _scale, problem)


def _scale(problem):
    points = np.random.default_rng(0).uniform(*np.transpose(problem.bounds), (101, len(problem.bounds)))
    means = [problem.true(point) for point in points]
    found = optimize.minimize(
        problem.true,
        points[np.argmin(means)],
        method="Powell",
        bounds=problem.bounds,
        options={"ftol": 1e-3, "xtol": 1e-2},
    )
    return min(found.fun, *means), np.median(means)


def regret(problem, x):
    least, median = scale(problem)
    return max(problem.true(x) - least, 0) / (median - least)


OWN = [
    Simulation("inventory-2", inventory, ((0, 150), (1, 200)), judges=4000),
    Simulation("queue-3", queue, ((1.0, 8.0),) * 3, judges=2000),
    Simulation("network-8", network, ((0.3, 6.0),) * 8, judges=20_000),
]
OUT_OF_STEP = [
    Simulation(one.name, partial(out_of_step, one.replicate), one.bounds, one.replicate, one.judges)
    for one in OWN
]


@cache
def simopt_problem(name):
    from simopt.directory import problem_directory

    return problem_directory[name]()


def in_simopt(name, x, seed, count=1):
    from mrg32k3a.mrg32k3a import MRG32k3a
    from simopt.base import Solution

    problem = simopt_problem(name)
    solution = Solution(tuple(float(number) for number in x), problem)
    stream, start = (0, 0) if seed == JUDGING else (1, seed)
    streams = [MRG32k3a(s_ss_sss_index=[stream, part, start]) for part in range(problem.model.n_rngs)]
    solution.attach_rngs(streams, copy=False)
    try:
        problem.simulate(solution, count)
    except OverflowError:  # on rare draws of the likelihood
        return np.full(count, np.nan)
    return -problem.minmax[0] * solution.objectives[:count, 0]


def simopt(name, bounds, known, judges=JUDGES):
    return Simulation(name, partial(in_simopt, name), bounds, judges=judges, known=known)


SIMOPT = [
    simopt("SAN-1", ((0.1, 10),) * 13, (18.03, 42.6)),
    simopt("PARAMESTI-1", ((0.1, 10),) * 2, (4.6318, 17.6), 4000),
    simopt("CNTNEWS-1", ((0, 1),), (-0.46719, 0.55), 4000),
    simopt("SSCONT-1", ((0, 2000),) * 2, (517.6, 1277.0)),
]


def by_tpe(problem, objective, seed):
    study = new_study("TPE", seed)
    study.optimize(lambda trial: objective(suggest(trial, list(problem.bounds))), BUDGET)
    return list(study.best_params.values())


def by_astro_df(problem, _, seed):
    """From a random point of the same box, without gradients. It chooses its own common random numbers."""
    from simopt.directory import solver_directory
    from simopt.experiment.run_solver import _run_mrep

    low, high = zip(*problem.bounds, strict=True)
    limits = {"lower_bounds": low, "upper_bounds": high, "gradient_available": False}
    kind = type("InTheBox", (type(simopt_problem(problem.name)),), limits)
    factors = {
        "budget": BUDGET,
        "initial_solution": tuple(np.random.default_rng(seed).uniform(low, high).tolist()),
    }
    steps = _run_mrep(solver_directory["ASTRODF"](), kind(fixed_factors=factors), seed)[0]
    return np.clip(steps["solution"].iloc[-1], low, high)


PEERS = {"TPE": by_tpe, "ASTRO-DF": by_astro_df}


def run(problems, index, contender, seed):
    """The contender "PBnB-unseeded" gets a fresh seed each time."""
    problem, rng, start = problems[index], np.random.default_rng(seed), time.process_time()

    def unseeded(x):
        return problem(x, rng.integers(2**31))

    if contender in PEERS:
        return {"regret": regret(problem, PEERS[contender](problem, unseeded, seed))}
    objective, noisy = (unseeded, True) if contender == "PBnB-unseeded" else (problem, "seeded")
    result = minimize(objective, list(problem.bounds), noisy=noisy, budget=BUDGET, seed=seed, progress=False)
    spent, (low, high) = time.process_time() - start, result.value_interval
    return {
        "regret": regret(problem, result.x),
        "interval covers": bool(low <= problem.true(result.x) <= high),
        "seeds": len({record["seed"] for record in result.evaluation_records()}),
        "ms an evaluation": 1000 * spent / BUDGET,
    }
