"""Measured constraints, and cheap ones whose feasible set is thin."""

import constrained
import numpy as np
import pytest
from helpers import SQUARE, bowl, drive, most_failures

from pbnb_core import Categorical, Integer, Measurement, Optimizer, minimize
from pbnb_core.plot import plot_pairs, plot_partition, plot_progress, plot_ranges


def fenced(sd=0.0, seed=0):
    """The optimum is (0.5, 0.7), on the first constraint."""
    rng = np.random.default_rng(seed)

    def objective(x):
        value, left, top = rng.normal([bowl(x), 0.5 - x[0], x[1] - 0.95], [0.005, sd, sd])
        return Measurement(value, constraints={"left": left, "top": top})

    return objective


def test_the_result_describes_feasible_settings_and_names_what_binds():
    result = minimize(fenced(), SQUARE, budget=60, seed=0)
    assert 0.5 <= result.x[0] < 0.505 and abs(result.x[1] - 0.7) < 0.05 and result.feasibility >= 0.95
    assert {name: facts["binds"] for name, facts in result.constraints.items()} == {
        "left": True,
        "top": False,
    }
    assert "(binds)" in result.summary() and "of the feasible settings" in result.summary()
    assert result.classify([[0.3, 0.7], result.x]).tolist() == ["pruned", "undecided"]
    assert result.sample(200)[:, 0].min() > 0.49
    assert all(next(iter(rule["limits"].values()))[0] > 0.48 for rule in result.rules())
    assert "likely infeasible" in [label.get_text() for label in plot_partition(result).get_legend().texts]
    for plot in (plot_pairs, plot_progress, plot_ranges):
        plot(result)


def test_under_noise_the_recommendation_is_feasible_as_often_as_it_says():
    results = [minimize(fenced(0.03, seed), SQUARE, budget=40, seed=seed) for seed in range(4)]
    assert min(result.feasibility for result in results) >= 0.95
    assert sum(result.x[0] < 0.5 for result in results) <= most_failures(4, 0.05)
    assert np.median([result.x[0] for result in results]) < 0.54


def test_a_feasible_thousandth_is_found_and_its_boundary_reached():
    figures = constrained.run(4, "PBnB", 0)
    assert figures["truly feasible"] and figures["regret at 120"] < 0.01


def test_if_nothing_is_feasible_it_says_so_and_names_the_closest_point():
    result = minimize(lambda x: Measurement(x[0], constraints={"c": 1 + bowl(x)}), SQUARE, budget=40, seed=0)
    assert result.feasibility < 0.05 and bowl(result.x) < 0.005
    assert "No feasible point was found" in result.summary()
    with pytest.raises(ValueError, match="nothing to sample"):
        result.sample(1)


def test_a_constraint_may_come_late_or_without_a_value():
    optimizer = Optimizer(SQUARE, seed=0)
    drive(optimizer, bowl, 15)
    drive(
        optimizer, lambda x: Measurement(bowl(x) if x[0] > 0.4 else None, constraints={"c": 0.5 - x[0]}), 40
    )
    result = optimizer.result()
    assert 0.5 <= result.x[0] < 0.52 and result.n_failed == 0
    assert "The constraint 'c' is unknown for 15 evaluations." in result.remarks


def test_a_small_space_without_noise_is_solved_exactly():
    def objective(x):
        return Measurement(
            -x["n"] - (x["kind"] == "b"), constraints={"size": x["n"] * (1 + (x["kind"] == "b")) - 6}
        )

    space = {"n": Integer(1, 8), "kind": Categorical(["a", "b"])}
    result = minimize(objective, space, noisy=False, budget=50, seed=0)
    assert (result.x, result.feasibility, result.volumes["undecided"]) == ({"n": 6, "kind": "a"}, 1, 1 / 16)


def test_one_feasible_point_opens_a_thin_set_at_a_bounded_cost():
    calls, target = [], np.linspace(0.6, 0.65, 8)

    def is_near(x):
        calls.append(None)
        return np.abs(x - 0.63).sum() <= 0.15

    optimizer = Optimizer([(0, 1)] * 8, constraint=is_near, noisy=False, seed=0)
    optimizer.observe(start := np.full(8, 0.64), np.sum((start - target) ** 2))
    points = drive(optimizer, lambda x: np.sum((x - target) ** 2), 60)
    result = optimizer.result()
    assert result.summary() and len(calls) < 600_000
    assert all(map(is_near, [*points, *result.sample(20)]))
    assert result.value < 0.1 * np.sum((start - target) ** 2)


def test_ten_weights_that_sum_to_at_most_one():
    returns = np.linspace(1, 2, 10)
    result = minimize(
        lambda w: (w**2).sum() - returns @ w,
        [(0, 1)] * 10,
        constraint=lambda w: w.sum() <= 1,
        budget=80,
        seed=0,
    )
    assert result.x.sum() <= 1 and (result.x**2).sum() - returns @ result.x < -1.55


def test_a_parameter_matters_even_if_it_cannot_move_alone():
    result = minimize(
        lambda w: -w[0], [(0, 1)] * 3, constraint=lambda w: abs(w.sum() - 1) < 0.002, budget=15, seed=0
    )
    assert result.parameters()[0]["name"] == "x0" and result.parameters()[0]["importance"] > 0.5


def test_a_violation_that_is_clipped_at_zero_still_marks_the_inside_as_feasible():
    def objective(x):
        return Measurement(bowl(x), constraints={"over": max(x[0] - 0.5, 0)})

    result = minimize(objective, SQUARE, budget=40, seed=0)
    assert result.feasibility > 0.95 and bowl(result.x) < 0.002 and (result.sample(50)[:, 0] < 0.52).all()
    inside, outside = result.predict([[0.2, 0.7], [0.8, 0.7]]).constraints["over"].value
    assert inside == pytest.approx(0, abs=0.02) and outside == pytest.approx(0.3, abs=0.15)
