"""Regret of the recommended point on the synthetic problems."""

from dataclasses import replace

import numpy as np
from contenders import CONTENDERS
from mixed import MIXED_PROBLEMS
from rugged import RUGGED_PROBLEMS
from varied import VARIED_PROBLEMS
from yardstick import OPTIMUM_PROBLEMS

SETS = {
    "yardstick": OPTIMUM_PROBLEMS,
    "exact": [replace(problem, noise_sd=0.0, relative_noise=0.0) for problem in OPTIMUM_PROBLEMS],
    "varied": VARIED_PROBLEMS,
    "mixed": MIXED_PROBLEMS,
    "long": [*OPTIMUM_PROBLEMS, *VARIED_PROBLEMS],
    "rugged": [*RUGGED_PROBLEMS, OPTIMUM_PROBLEMS[5]],
}


def true_value(problem, x):
    return problem.truth(x) if isinstance(x, dict) else problem.true_value(x[None])[0]


def run(set_name, budgets, index, contender, seed):
    problem, rng, figures = SETS[set_name][index], np.random.default_rng([seed, index]), {}
    answers = CONTENDERS[contender](
        problem, lambda x: problem.observe(x, rng), budgets, seed, set_name != "exact"
    )
    for budget, answer in zip(budgets, answers, strict=True):
        figures[f"regret at {budget}"] = problem.regret(answer["x"])
        if "result" in answer:
            low, high = answer["result"].value_interval
            figures[f"covered at {budget}"] = float(
                low - 1e-9 <= true_value(problem, answer["x"]) <= high + 1e-9
            )
    return figures
