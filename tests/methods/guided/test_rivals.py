"""Basins other than the leader's, and plateaus."""

import numpy as np
import pytest
import regions
from helpers import SQUARE, bowl, drive, noisy, posterior_of
from yardstick import OPTIMUM_PROBLEMS

from pbnb_core import Categorical, Optimizer, Real, minimize
from pbnb_core.common.ledger import NEW
from pbnb_core.methods.guided.search import rivals
from pbnb_core.model import tuning


def told(space, points, values):
    """An optimizer that takes these for its own work, its cube and its posterior."""
    (optimizer := Optimizer(space, seed=0)).observe_batch(points, values)
    optimizer._ledger.reason.data[:] = NEW
    return optimizer, optimizer._space.cube, posterior_of(optimizer)


def test_a_rival_basin_gets_effort_of_its_own():
    def two_basins(x):
        return -np.maximum(0.7 * np.exp(-8 * bowl(x)), np.exp(-60 * ((x - [0.85, 0.15]) ** 2).sum()))

    rng = np.random.default_rng(0)
    points = np.vstack([rng.normal([0.3, 0.7], 0.15, (300, 2)).clip(0, 1), [[0.75, 0.22]]])
    optimizer, cube, posterior = told(SQUARE, points, list(map(two_basins, points)))
    assert rivals.Rivals(cube, posterior).centres[0] == pytest.approx([0.75, 0.22])
    drive(optimizer, noisy(two_basins, 0.02), 80)
    assert two_basins(optimizer.result().x) < -0.95


def test_a_plateau_gives_up_more_of_its_picks_and_sooner_than_a_bowl():
    def share(objective):
        drive(optimizer := Optimizer(SQUARE, seed=0), noisy(objective, 0.005), 140)
        return rivals.share_of_picks(optimizer._space.cube, posterior_of(optimizer), 140)

    assert share(lambda x: max(x[0], 0.5)) > tuning.RIVAL_SHARE and share(bowl) < 0.15


def test_a_rivals_picks_keep_out_of_the_leaders_branch():
    rng = np.random.default_rng(0)
    space = {"kind": Categorical(["leader", "rival"]), "x": Real(0, 1)}
    points = [{"kind": "rival" if i < 4 else "leader", "x": x} for i, x in enumerate(rng.random(300))]
    values = [(p["x"] - 0.5) ** 2 + 0.2 * (p["kind"] == "rival") + rng.normal(0, 0.05) for p in points]
    _, cube, posterior = told(space, points, values)
    assert (rivals.Rivals(cube, posterior).around(0, rng)[:, 0] > 0.5).mean() > 0.9


def test_rivals_along_idle_axes_spoil_neither_the_answer_nor_the_boxes():
    problem, rng = OPTIMUM_PROBLEMS[6], np.random.default_rng([3, 6])
    result = minimize(lambda x: problem.observe(x, rng), [(0, 1)] * problem.dim, budget=500, seed=3)
    assert problem.regret(result.x) < 0.01 and result.volumes["pruned"] > 0.8


def test_a_long_run_keeps_an_optimum_whatever_its_idle_parameters_are():
    assert any(regions.holds_optimum(6, seed)[0] for seed in range(2))  # two of its ten parameters matter
