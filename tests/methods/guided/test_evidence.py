"""The guided methods' answers agree with the values that they were told."""

import numpy as np
import pytest
from helpers import SQUARE, bowl, bowls, drive, noisy
from yardstick import rosenbrock

from pbnb_core import Categorical, GuidedLevelSet, Integer, Optimizer, PBnB, Real, minimize

GRID = {"a": Integer(0, 4), "b": Integer(0, 4)}


def grid_cost(x):
    return (x["a"] - 2) ** 2 + 1.1 * (x["b"] - 1) ** 2


def well(width):
    """A narrow well of depth 1 beside a shallow bowl."""
    return lambda x: 0.3 * np.sum((x - 0.6) ** 2) - np.exp(-np.mean((x - 0.3) ** 2) / width**2)


@pytest.mark.parametrize(("dim", "width", "sd"), [(2, 0.002, 0), (4, 0.05, 0.02), (8, 0.01, 0)])
def test_a_good_start_in_a_narrow_well_is_kept_and_improved(dim, width, sd):
    truth, start = well(width), np.full(dim, 0.3 + 0.6 * width)
    optimizer, objective = Optimizer([(0, 1)] * dim, seed=0), noisy(truth, sd)
    optimizer.observe(start, objective(start))
    drive(optimizer, objective, 4)
    assert optimizer.result().x == pytest.approx(start)
    drive(optimizer, objective, 90)
    result = optimizer.result()
    assert truth(result.x) < truth(start) - 0.15 and result.classify([result.x]) == ["undecided"]
    assert result.value_interval[0] - 1e-12 <= truth(result.x) <= result.value_interval[1] + 1e-12


def test_a_lucky_value_is_evaluated_again_and_then_overruled():
    optimizer, objective, lucky = Optimizer(SQUARE, seed=0), noisy(bowl, 0.01), np.array([0.9, 0.1])
    drive(optimizer, objective, 40)
    optimizer.observe(lucky, -3.0)
    repeats = sum(np.allclose(x, lucky) for x in drive(optimizer, objective, 40))
    assert 1 <= repeats <= 2 and bowl(optimizer.result().x) < 0.01


def test_repeats_show_whether_there_is_noise():
    def rugged(x):
        return bowl(x) + 0.2 * np.sin(90 * x).sum()

    optimizer = Optimizer(SQUARE, seed=0)
    points = drive(optimizer, rugged, 55)
    while (result := optimizer.result()).value_basis != "exact" and len(points) < 70:
        points += drive(optimizer, rugged, 1)  # a new best value has yet to be repeated
    assert result.value == min(map(rugged, points)) and result.value_basis == "exact"
    assert 2 <= len(points) - len(np.unique(points, axis=0)) <= 8 and "no noise" in result.summary()
    assert minimize(noisy(rugged, 1e-6), SQUARE, budget=60, seed=0).value_basis == "model"


@pytest.mark.parametrize("trials", [1, 5, 20])
def test_counts_that_agree_by_luck_do_not_pass_for_exact(trials):
    for seed in range(2):
        rng = np.random.default_rng(seed)
        result = minimize(
            lambda x, rng=rng: rng.binomial(trials, 0.1 + 0.8 * bowl(x)), SQUARE, budget=50, seed=seed
        )
        assert result.value_basis == "model"


def test_failed_repeats_do_not_count_against_a_point():
    seen = set()

    def once(x):
        is_new = str(x) not in seen
        seen.add(str(x))
        return grid_cost(x) if is_new else None

    result = minimize(once, GRID, budget=60, seed=0)
    assert result.x == {"a": 2, "b": 1} and result.x in result.sample(200)


@pytest.mark.parametrize("is_noisy", [True, False])
def test_an_outage_closes_no_place(is_noisy):
    for seed in range(3):
        optimizer = Optimizer(GRID, noisy=is_noisy, seed=seed)
        drive(optimizer, lambda x: None, 20)
        drive(optimizer, grid_cost, 30)
        assert optimizer.result().x == {"a": 2, "b": 1}


@pytest.mark.parametrize("method", [None, PBnB()], ids=repr)
def test_what_describes_the_good_set_leaves_out_places_that_fail(method):
    objective = noisy(lambda x: x[0] + (x[1] - 0.5) ** 2, 0.01)
    budget = 3000 if method else 150
    result = minimize(
        lambda x: None if x[0] < 0.25 else objective(x), [(0, 1)] * 3, method, budget=budget, seed=0
    )
    assert np.mean(result.sample(500)[:, 0] < 0.25) < 0.15
    ranges = {record["name"]: record["good_range"] for record in result.parameters()}
    assert ranges["x0"][0] > 0.2 and result.rules()[0]["limits"]["x0"][0] > 0.18


def test_rules_agree_with_exact_values_that_crowd_around_the_optimum():
    result = minimize(lambda x: (x["a"] - 0.6) ** 2, {"a": Real(0, 1)}, budget=60, noisy=False, seed=1)
    assert result.rules()[0]["limits"]["a"] == pytest.approx((0.55, 0.65), abs=0.03)


@pytest.mark.parametrize("is_noisy", [True, False])
def test_a_space_that_is_known_in_full_gets_the_exact_optimum(is_noisy):
    result = minimize(grid_cost, GRID, noisy=is_noisy, budget=40, seed=0)
    assert result.volumes["undecided"] == pytest.approx(1 / 25) and result.sample(3) == [{"a": 2, "b": 1}] * 3
    assert result.rules()[0]["limits"] == {"a": (1, 3), "b": (1, 1)}


@pytest.mark.parametrize(
    ("delta", "kept", "left"),
    [(0.01, [], [0]), (0.2, [0, 1], []), (0.25, [0, 1], [2]), (0.95, range(9), [9])],
)
def test_a_space_that_is_known_in_full_gets_the_exact_level_set(delta, kept, left):
    result = minimize(lambda x: x["a"], {"a": Integer(0, 9)}, GuidedLevelSet(delta), noisy=False, seed=0)
    status = result.classify({"a": np.arange(10)})
    assert np.flatnonzero(status == "maintained").tolist() == list(kept)
    assert np.flatnonzero(status == "undecided").tolist() == left
    assert result.certificate.wrongly_pruned == 0 and result.threshold.low == max([*kept, *left])
    assert result.stop_reason.name == "exhausted" and result.history[-1]["n_evaluations"] == 10


def test_a_level_set_does_not_prune_a_point_that_is_known_to_be_good():
    optimizer, needle = Optimizer(SQUARE, GuidedLevelSet(epsilon=0.05), noisy=False, seed=0), [0.95, 0.05]
    drive(optimizer, bowl, 1000)
    before = optimizer.result()
    optimizer.observe(needle, 0.001)
    assert [result.classify([needle])[0] for result in (before, optimizer.result())] == [
        "pruned",
        "undecided",
    ]
    assert optimizer.result().certificate == before.certificate
    optimizer.observe(needle, 0.5)
    assert optimizer.result().certificate is None and "different values" in optimizer.result().summary()


def test_the_tolerance_follows_delta():
    assert [GuidedLevelSet(delta).epsilon for delta in (0.001, 0.02, 0.1, 0.5)] == [
        0.00025,
        0.005,
        0.025,
        0.025,
    ]
    result = minimize(bowls, SQUARE, GuidedLevelSet(0.05), noisy=False, vectorized=True, seed=0)
    assert result.stop_reason.name == "certified" and result.certificate.wrongly_pruned <= 0.0125
    assert result.volumes["maintained"] > 0.0375


def test_a_bound_that_allows_the_whole_good_set_to_be_lost_is_not_called_certified():
    method = GuidedLevelSet(delta=0.01, epsilon=0.1)
    result = minimize(rosenbrock, SQUARE, method, noisy=False, vectorized=True, seed=0)
    assert result.stop_reason.name == "loose" and "whole good set" in result.summary()


def test_values_that_are_too_large_to_compare_are_pointed_out():
    result = minimize(lambda x: 1e120 * (1 + bowl(x)), SQUARE, budget=20, seed=0)
    assert "1e100" in result.summary() and result.value_interval[1] > 1e121


def test_settings_that_failed_in_an_outage_that_lasted_to_the_end_are_tried_again(tmp_path):
    calls, options = [], {"noisy": False, "seed": 1, "checkpoint": tmp_path / "run"}

    def objective(x):
        calls.append(x)
        return None if 8 < len(calls) <= 26 else (x["a"] - 4) ** 2 + x["b"] ** 2

    result = minimize(objective, GRID, budget=90, **options)
    assert result.x == {"a": 4, "b": 0}
    assert len({tuple(x.values()) for x in calls[:8] + calls[26:]}) == 25


@pytest.mark.parametrize("seed", range(4))
def test_repeats_in_a_branch_without_noise_make_no_value_exact_in_a_noisy_branch(seed):
    rng, space = np.random.default_rng(seed), {"kind": Categorical(["fixed", "random"]), "x": Real(0, 1)}

    def objective(x):
        return (
            0.5 + 0.1 * x["x"] if x["kind"] == "fixed" else rng.normal(0.45 + 4 * (x["x"] - 0.7) ** 2, 0.15)
        )

    result = minimize(objective, space, budget=30, seed=seed)
    assert (result.x["kind"], result.value_basis) != ("random", "exact")


def test_equal_values_are_not_taken_for_a_finding():
    assert "no point is better" in minimize(lambda x: 3.0, SQUARE, budget=20, seed=0).summary()
