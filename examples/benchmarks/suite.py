"""Every set of the search's benchmarks, in one command.

    python examples/benchmarks/suite.py                         # all sets
    python examples/benchmarks/suite.py tables plates --by TPE  # some sets, by a peer
    python examples/benchmarks/suite.py --save before.json      # and after a change: --against before.json
    python examples/benchmarks/suite.py rugged --without rivals --against before.json

A regret is a geometric mean over problems, and ± is its standard error. The seeds are enough for an
error of about a tenth or less. Any other figure is a plain mean.
"""

import argparse
import json
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import best_point
import constrained
import fronts
import numpy as np
import risky
import simulations
import sources
import tables
import trees
from ablations import MECHANISMS, without
from reporting import in_parallel, kept, print_table


class Set(NamedTuple):
    run: Callable  # from a problem's key, a contender and a seed to figures by name
    problems: dict  # keys by name
    seeds: int
    is_by_mean: bool = False  # whether a problem's regret is the mean over seeds, or their geometric mean


def numbered(problems):
    return {getattr(problem, "name", None) or problem.__name__: i for i, problem in enumerate(problems)}


def synthetic(name, budgets, seeds):
    return Set(partial(best_point.run, name, budgets), numbered(best_point.SETS[name]), seeds)


def real(run, seeds):
    return Set(run, {name: name for name in tables.MAKERS}, max(seeds, 9 * seeds // len(tables.MAKERS)), True)


def simulated(problems):
    return Set(partial(simulations.run, problems), numbered(problems), 24, True)


SETS = {
    "tables": real(tables.one_at_a_time, 20),
    "plates": real(tables.plates, 20),
    "integers": real(partial(tables.short, None), 30),
    "listed": real(partial(tables.short, "listed"), 30),
    "labels": real(partial(tables.short, "labels"), 30),
    "pruning": real(tables.pruning, 12),
    "yardstick": synthetic("yardstick", (50, 200), 16),
    "exact": synthetic("exact", (50, 200), 12),
    "varied": synthetic("varied", (50, 200), 12),
    "mixed": synthetic("mixed", (50, 200), 16),
    "medium": synthetic("yardstick", (300,), 12),
    "long": synthetic("long", (1000,), 4),
    "rugged": synthetic("rugged", (1000,), 20),
    "risky": Set(risky.run, numbered(risky.PROBLEMS), 12, True),
    "trees": Set(trees.run, numbered(trees.TREES), 20),
    "constrained": Set(constrained.run, numbered(constrained.PROBLEMS), 10),
    "noisy-constraints": Set(partial(constrained.run, noisy=True), numbered(constrained.PROBLEMS), 6),
    "fronts": Set(fronts.run, numbered(fronts.PROBLEMS), 6, True),
    "exact-fronts": Set(partial(fronts.run, exact=True), numbered(fronts.PROBLEMS), 4, True),
    "real-sources": Set(sources.run, sources.REAL, 24, True),
    "sources": Set(sources.run, {name: name for name in sources.SPREADS}, 24, True),
    "simulations": simulated(simulations.OWN),
    "out-of-step": simulated(simulations.OUT_OF_STEP),
    "simopt": simulated(simulations.SIMOPT),
}


def one_run(set_name, problem, contender, seed, mechanism):
    chosen = SETS[set_name]
    name = None if contender.startswith("PBnB") else f"{set_name}-{problem}-{contender}-{seed}"
    with without(mechanism):
        return kept(name, chosen.run, chosen.problems[problem], contender, seed)


def measure(set_name, contender, seeds, mechanism):
    """By figure, a row of values for each problem."""
    problems = SETS[set_name].problems
    runs = in_parallel(
        one_run, [(set_name, p, contender, seed, mechanism) for p in problems for seed in seeds]
    )
    return {key: np.reshape([run[key] for run in runs], (len(problems), -1)).tolist() for key in runs[0]}


def scores(set_name, figure, values):
    """Each problem's, and the set's. Seeds are on the last axis, and problems on the one before."""
    if not figure.startswith("regret"):
        return values.mean(axis=-1), values.mean(axis=(-2, -1))
    each = np.maximum(values.mean(axis=-1), 1e-3) if SETS[set_name].is_by_mean else geometric_mean(values)
    return each, geometric_mean(each)


def geometric_mean(values):
    return np.exp(np.log(values).mean(axis=-1))


def with_error(set_name, figure, values):
    """The set's score and its relative error, by drawing the seeds again."""
    values = np.array(values)
    drawn = np.random.default_rng(0).integers(values.shape[1], size=(400, *values.shape))
    again = scores(set_name, figure, np.take_along_axis(values[None], drawn, axis=2))[1]
    score = scores(set_name, figure, values)[1]
    return score, again.std() / (abs(score) or 1)


def rows(set_name, figures, earlier):
    for figure, values in figures.items():
        (score, error), ratio = with_error(set_name, figure, values), ""
        if figure in earlier:
            old, old_error = with_error(set_name, figure, earlier[figure])
            ratio = f"{score / old:.2f} ± {np.hypot(error, old_error):.0%}" if old else ""
        each = " ".join(f"{one:.2g}" for one in scores(set_name, figure, np.array(values))[0])
        yield [set_name, figure, f"{score:.3g} ± {error:.0%}", ratio, each]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("sets", nargs="*", help=", ".join(SETS))
    parser.add_argument("--by", default="PBnB", help="a contender of contenders.py")
    parser.add_argument("--seeds", type=int, help="in place of each set's own number")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--without", choices=MECHANISMS)
    parser.add_argument("--save", type=Path)
    parser.add_argument("--against", type=Path)
    args = parser.parse_args()
    if unknown := set(args.sets) - set(SETS):
        parser.error(f"no such set: {', '.join(sorted(unknown))}")
    earlier = json.loads(args.against.read_text()) if args.against else {}

    def all_rows():
        for name in args.sets or SETS:
            seeds = range(args.first_seed, args.first_seed + (args.seeds or SETS[name].seeds))
            figures = measure(name, args.by, seeds, args.without)
            if args.save:
                saved = json.loads(args.save.read_text()) if args.save.exists() else {}
                args.save.write_text(json.dumps(saved | {name: figures}))
            yield from rows(name, figures, earlier.get(name, {}))

    print_table(["Set", "Figure", "Score", "Ratio", "By problem"], all_rows())


if __name__ == "__main__":
    main()
