"""GuidedSearch's regions: do they hold the optimum, and do its rules beat a decision tree?"""

import argparse

import numpy as np
from mixed import SVM, over_splits, svm_error
from reporting import in_parallel, print_table
from sklearn.tree import DecisionTreeRegressor
from yardstick import OPTIMUM_PROBLEMS, _off_centre

from pbnb_core import Categorical, GuidedLevelSet, minimize
from pbnb_core.geometry.space import Space

BRANIN = [(0.123894, 0.818333), (0.542773, 0.151667), (0.961652, 0.165)]


def optima(problem):
    """Points that attain the minimum. Idle parameters are set to the middle."""
    known = {
        "branin-2": BRANIN,
        "branin-in-10": [[0.5, 0.5, a, 0.5, 0.5, 0.5, 0.5, b, 0.5, 0.5] for a, b in BRANIN],
        "rosenbrock-4": [[0.75] * 4],
        "styblinski-5": [[0.2096466] * 5],
        "hartmann-6": [[0.20169, 0.150011, 0.476874, 0.275332, 0.311652, 0.657301]],
    }
    return np.array(known.get(problem.name, -_off_centre(np.zeros((1, problem.dim)))))


def holds_optimum(index, seed):
    problem, rng = OPTIMUM_PROBLEMS[index], np.random.default_rng([seed, index])
    result = minimize(lambda x: problem.observe(x, rng), [(0, 1)] * problem.dim, budget=1000, seed=seed)
    return (result.classify(optima(problem)) == "undecided").any(), result.volumes["undecided"]


def true_svm_error(x):
    return over_splits(svm_error, 5)(x)


def inside(rule, columns, space):
    mask = np.ones(len(next(iter(columns.values()))), dtype=bool)
    for name, limit in rule["limits"].items():
        is_choice = isinstance(space.dimensions[name], Categorical)
        mask &= (
            np.isin(columns[name], limit)
            if is_choice
            else (limit[0] <= columns[name]) & (columns[name] <= limit[1])
        )
    return mask


def one_hot(space, unit):
    codes = [
        np.eye(int(n))[(unit[:, i] * n).astype(int)]
        for i, n in enumerate(space.cube.count)
        if space.cube.categorical[i]
    ]
    return np.hstack([unit[:, ~space.cube.categorical], *codes])


def scores(chosen, good):
    """Where ties make more than a tenth good, any tenth of it is full coverage."""
    coverage, purity = min(1.0, (chosen & good).mean() / 0.1), good[chosen].mean() if chosen.any() else 0.0
    return coverage, purity, 2 * coverage * purity / max(coverage + purity, 1e-12)


def describe(job, level_set, budget, seed, unit, good):
    """Coverage, purity and F1 of our four boxes, and of the best four leaves of the best tree."""
    rng, hartmann = np.random.default_rng(seed), OPTIMUM_PROBLEMS[5]
    definition, observe = (SVM, svm_error) if job == "svm-digits" else ([(0, 1)] * 6, hartmann.observe)
    result = minimize(
        lambda x: observe(x, rng),
        definition,
        GuidedLevelSet() if level_set else None,
        budget=budget,
        seed=seed,
    )
    space = Space(definition)
    columns = space.named_columns(space.cube.to_numbers(unit))
    ours = np.any([inside(rule, columns, space) for rule in result.rules(4)], axis=0)
    records = result.evaluation_records()
    points = one_hot(
        space, space.encode([[record[f"params_{name}"] for name in space.dimensions] for record in records])
    )
    values, trees, with_hindsight = np.array([record["value"] for record in records]), [], []
    # A tree's boxes are its leaves of lowest mean. Its depth, target and leaf count are tuned on the truth.
    for depth in range(3, 9):
        for target in (values, values > np.quantile(values, 0.5), values > np.quantile(values, 0.75)):
            tree = DecisionTreeRegressor(max_depth=depth, min_samples_leaf=3, random_state=0).fit(
                points, target
            )
            leaves = tree.apply(one_hot(space, unit))
            best = sorted(np.unique(leaves), key=lambda leaf: tree.tree_.value[leaf].item())
            trees += [scores(np.isin(leaves, best[:count]), good) for count in range(1, 5)]
            purest = sorted(
                best, key=lambda leaf: 0.8 * (~good[leaves == leaf]).sum() - good[leaves == leaf].sum()
            )
            with_hindsight += [scores(np.isin(leaves, purest[:count]), good)[2] for count in range(1, 5)]
    return *scores(ours, good), *max(trees, key=lambda s: s[2]), max(with_hindsight)


def rules(seeds):
    rows = []
    for job, budget in (("hartmann-6", 1000), ("svm-digits", 200)):
        space = Space(SVM if job == "svm-digits" else [(0, 1)] * 6)
        unit = space.cube.uniform(1000 if job == "svm-digits" else 50_000, np.random.default_rng(0))
        values = (
            OPTIMUM_PROBLEMS[5].true_value(unit)
            if job == "hartmann-6"
            else np.array(in_parallel(true_svm_error, [(x,) for x in space.points(unit)]))
        )
        for level_set in (False, True):
            runs = in_parallel(
                describe,
                [
                    (job, level_set, budget, seed, unit, values <= np.quantile(values, 0.1))
                    for seed in range(seeds)
                ],
            )
            rows.append(
                [
                    job,
                    "GuidedLevelSet" if level_set else "GuidedSearch",
                    budget,
                    *(f"{s:.2f}" for s in np.mean(runs, axis=0)),
                ]
            )
    print_table(
        [
            "Problem",
            "Method",
            "Evaluations",
            "Coverage",
            "Purity",
            "F1",
            "Tree: coverage",
            "Purity",
            "F1",
            "F1, leaves chosen on the truth",
        ],
        rows,
    )


def undecided(seeds):
    rows = []
    for index, problem in enumerate(OPTIMUM_PROBLEMS):
        held, volume = np.array(in_parallel(holds_optimum, [(index, seed) for seed in range(seeds)])).T
        rows.append(
            [problem.name, f"{held.sum():.0f} of {seeds}", float(np.median(volume)), float(volume.max())]
        )
    print_table(["Problem", "Holds an optimum", "Median volume", "Largest"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["undecided", "rules"])
    parser.add_argument("--seeds", type=int, default=10)
    args = parser.parse_args()
    globals()[args.part](args.seeds)
