"""What seeds, sources and lists cost in CPU time, and how well given parameters are followed.

python examples/benchmarks/extras.py seeds sources lists given
"""

import argparse
import time

import numpy as np
import pandas as pd
import simulations
from reporting import in_parallel, print_table
from sources import Bowls

from pbnb_core import Optimizer, Real

SPACE = dict.fromkeys(Bowls.space, Real(0, 1))


def milliseconds(optimizer, evaluate, count, **restriction):
    start = time.process_time()
    for _ in range(count):
        query = optimizer.ask(**restriction)
        optimizer.tell(query, evaluate(query))
    return 1000 * (time.process_time() - start) / count


def along_a_run(noisy):
    problem = simulations.OWN[2]
    optimizer = Optimizer(list(problem.bounds), noisy=noisy, seed=0)
    parts = [
        milliseconds(optimizer, lambda query: problem(query.x, query.seed), n) for n in (200, 3800, 1000)
    ]
    return [str(noisy), parts[0], parts[2]]


def seeds():
    header = ["noisy", "ms an evaluation, in the first 200", "From 4,000 to 5,000"]
    print_table(header, in_parallel(along_a_run, [(True,), ("seeded",)]))


def table_of(task, count, rng):
    points = pd.DataFrame(rng.random((count, len(SPACE))), columns=list(SPACE))
    return points, [task.observe(x, rng) for x in points.to_dict("records")]


def sources():
    rng, optimizer, task = np.random.default_rng(0), Optimizer(SPACE, seed=0), Bowls(0, 0, 0.1)
    tables, start = [table_of(Bowls(0, 1 + i, 0.1), 1000, rng) for i in range(100)], time.process_time()
    for number, table in enumerate(tables):
        optimizer.observe_batch(*table, source=str(number))
    reading = 1000 * (time.process_time() - start)
    parts = [milliseconds(optimizer, lambda query: task.observe(query.x, rng), n) for n in (1, 99)]
    print_table(
        ["ms to read 100 sources of 1,000 rows", "The first trial", "Each of 99 more"], [[reading, *parts]]
    )


def lists():
    def row(n):
        rng, optimizer, task = np.random.default_rng(0), Optimizer(SPACE, seed=0), Bowls(0, 0, 0.1)
        optimizer.observe_batch(*table_of(task, n, rng))
        rows = pd.DataFrame(rng.random((100_000, len(SPACE))), columns=list(SPACE))
        return [n, milliseconds(optimizer, lambda query: task.observe(query.x, rng), 5, among=rows)]

    print_table(["Results", "ms an ask among 100,000 rows"], map(row, (30, 300, 3000)))


def late_regret(free, noise, seed):
    """Of trials 61 to 100, as a share of a random one's. The best setting follows a curve in the context."""
    rng = np.random.default_rng(seed)
    phases, optimizer, regrets = rng.uniform(0, 7, free), Optimizer([(0, 1)] * (1 + free), seed=seed), []

    def regret(x):
        return np.sum((x[..., 1:] - 0.5 - 0.35 * np.sin(3 * x[..., :1] + phases)) ** 2, axis=-1)

    scale = regret(rng.random((2000, 1 + free))).mean()
    for context in rng.random(100):
        query = optimizer.ask(fixed={0: context})
        regrets.append(regret(query.x) / scale)
        optimizer.tell(query, regrets[-1] + context + rng.normal(0, noise))
    return np.mean(regrets[60:])


def given():
    def row(free, noise):
        return [free, noise, np.mean(in_parallel(late_regret, [(free, noise, seed) for seed in range(8)]))]

    print_table(["Free parameters", "Noise", "Late regret"], (row(f, n) for f in (2, 5) for n in (0.02, 0.2)))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    tables = {one.__name__: one for one in (seeds, sources, lists, given)}
    parser.add_argument("tables", nargs="+", choices=tables)
    for name in parser.parse_args().tables:
        tables[name]()
