"""Ordered levels, and numbers that are listed as choices."""

import nevergrad as ng
import numpy as np
import optuna
import pytest
from helpers import noisy
from hypothesis import given
from hypothesis import strategies as st

from pbnb_adapters.nevergrad import PBnBOptimizer
from pbnb_adapters.optuna import PBnBSampler
from pbnb_adapters.skopt import pbnb_minimize
from pbnb_core import Categorical, OperatingWindow, Optimizer, Ordinal, Real, minimize
from pbnb_core.geometry.space import Space
from pbnb_core.plot import plot_pairs, plot_ranges

LEVELS = ["none", "trace", "low", "medium", "high", "excess", "flood"]
SPACE = {"load": Ordinal(LEVELS), "heat": Real(0, 1)}
SHUFFLED = np.random.default_rng(0).permutation(2 ** np.arange(40)).tolist()


def cost(x):
    return (LEVELS.index(x["load"]) - 3) ** 2 / 9 + (x["heat"] - 0.5) ** 2


def is_a_run(levels):
    start = LEVELS.index(levels[0])
    return list(levels) == LEVELS[start : start + len(levels)]


@pytest.mark.parametrize(
    ("levels", "error"), [([], ValueError), ([1, 1], ValueError), ("abc", TypeError), ({1, 2}, TypeError)]
)
def test_bad_levels_are_refused(levels, error):
    with pytest.raises(error, match="levels must"):
        Ordinal(levels)


def test_boxes_ranges_and_windows_are_runs_of_levels():
    result = minimize(noisy(cost, 0.01), SPACE, budget=40, seed=0)
    ranges = {record["name"]: record["good_range"] for record in result.parameters()}
    assert result.x["load"] == "medium" and "load = medium" in result.summary()
    assert all(map(is_a_run, [ranges["load"], result.rules()[0]["limits"]["load"]]))
    assert all(is_a_run(record["choices_load"]) for record in result.region_records())
    window = minimize(cost, SPACE, OperatingWindow(threshold=0.3), noisy=False, seed=0)
    assert window.regions[0].bounds["load"] == ("low", "medium", "high") and window.summary()
    assert plot_pairs(result).size and plot_ranges(window)


def test_levels_are_saved_and_checked_again(tmp_path):
    records = minimize(cost, SPACE, budget=6, checkpoint=tmp_path / "run").evaluation_records()
    assert Optimizer.load(tmp_path / "run").result().evaluation_records() == records
    (again := Optimizer(SPACE)).observe_batch(records)
    assert [r["params_load"] for r in again.result().evaluation_records()] == [
        r["params_load"] for r in records
    ]
    with pytest.raises(ValueError, match=r"levels\[0\]='none', not 'flood'"):
        Optimizer.load(tmp_path / "run", space=SPACE | {"load": Ordinal(LEVELS[::-1])})


@given(st.lists(st.integers() | st.floats(allow_nan=False), min_size=3, max_size=9, unique=True))
def test_listed_numbers_are_ranked_by_size(numbers):
    cube = (space := Space({"n": Categorical(numbers)})).cube
    points = space.encode([{"n": number} for number in sorted(numbers)])
    assert (np.diff(cube.by_rank(points)[:, 0]) > 0).all()
    assert cube.by_rank(cube.by_rank(points), undo=True) == pytest.approx(points)


def in_optuna(objective, budget, seed, declared=None):
    study = optuna.create_study(sampler=PBnBSampler(seed=seed, search_space=declared))
    study.optimize(lambda trial: objective(trial.suggest_categorical("n", SHUFFLED)), budget)
    return study.sampler.result(study)


def in_nevergrad(objective, budget, seed):
    (parameter := ng.p.Choice(SHUFFLED)).random_state = np.random.RandomState(seed)
    return PBnBOptimizer(parameter, budget).minimize(objective).value


DRIVERS = {
    "core": lambda f, n, seed: minimize(
        lambda x: f(x["n"]), {"n": Categorical(SHUFFLED)}, budget=n, seed=seed
    ).x["n"],
    "optuna": lambda f, n, seed: in_optuna(f, n, seed).x["n"],
    "skopt": lambda f, n, seed: pbnb_minimize(lambda x: f(x[0]), [SHUFFLED], n_calls=n, random_state=seed).x[
        0
    ],
    "nevergrad": in_nevergrad,
}


@pytest.mark.parametrize("driver", DRIVERS)
def test_the_best_of_forty_listed_numbers_takes_few_trials(driver):
    found = [DRIVERS[driver](lambda n: (np.log2(n) - 27) ** 2, 15, seed) for seed in range(4)]
    assert found.count(2**27) >= 3  # as labels, 2 of 5


def test_numbers_that_are_labels_are_told_apart():
    effects, space = np.random.default_rng(0).permutation(8), {"id": Categorical(range(8)), "x": Real(0, 1)}
    objective = noisy(lambda x: effects[x["id"]] + 3 * (x["x"] - 0.4) ** 2, 0.05)
    assert (
        sum(effects[minimize(objective, space, budget=30, seed=seed).x["id"]] == 0 for seed in range(5)) >= 4
    )


def test_optuna_keeps_a_declared_order():
    result = in_optuna(SHUFFLED.index, 12, 0, {"n": Ordinal(SHUFFLED)})
    assert SHUFFLED.index(result.x["n"]) <= 1
