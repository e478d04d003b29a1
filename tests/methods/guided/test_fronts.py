"""Several objectives."""

import itertools
import json
import math
import pickle

import fronts
import numpy as np
import pytest
from helpers import METHODS, SQUARE, bowl, drive
from hypothesis import given
from hypothesis import strategies as st

from pbnb_core import Categorical, Integer, Measurement, Optimizer, minimize
from pbnb_core.methods.guided.search.hypervolume import Hypervolume, is_dominated
from pbnb_core.plot import plot_front, plot_pairs, plot_partition, plot_progress, plot_ranges

MIXED_WAYS = ["minimize", "maximize"]


def pair(x):
    """The front is the line from (0.3, 0.7) to (0.7, 0.3)."""
    return bowl(x), -bowl(x[::-1])


def noisy_pair(seed):
    rng = np.random.default_rng(seed)
    return lambda x: rng.normal(pair(x), 0.01)


def test_the_front_is_the_models_and_its_boxes_hold_the_true_one():
    result = minimize(noisy_pair(0), SQUARE, direction=MIXED_WAYS, budget=60, seed=0)
    points, values = (np.array([getattr(member, name) for member in result.front]) for name in ("x", "value"))
    assert 20 <= len(points) <= 50 and np.abs(points.sum(axis=1) - 1).max() < 0.06
    assert (np.diff(values, axis=0) > 0).all() and np.ptp(points[:, 0]) > 0.3
    assert result.x == pytest.approx([0.5, 0.5], abs=0.05) and result.value == pytest.approx(
        pair(result.x), abs=0.01
    )
    assert np.mean(result.classify(np.linspace([0.3, 0.7], [0.7, 0.3], 20)) == "undecided") >= 0.8
    assert set(result.classify([[0.05, 0.05], [0.95, 0.95]])) == {"pruned"}
    assert "The ends of the front" in result.summary() and "Objective 1, to maximize" in result._repr_html_()
    assert {"front", "evaluations", "95% intervals"} < {
        label.get_text() for label in plot_front(result).get_legend().texts
    }
    for plot in (plot_partition, plot_pairs, plot_ranges):
        plot(result)
    with pytest.raises(ValueError, match="use plot_front"):
        plot_progress(result)
    copy = pickle.loads(pickle.dumps(result))
    assert copy.summary() == result.summary() and copy.front[3].value == result.front[3].value


def test_the_intervals_cover_at_their_stated_rate():
    covered = []
    for seed in range(6):
        front = minimize(noisy_pair(seed), SQUARE, direction=MIXED_WAYS, budget=30, seed=seed).front
        ends = np.array([member.value_interval for member in front])
        truth = np.array([pair(member.x) for member in front])
        covered.append(np.mean((ends[..., 0] <= truth) & (truth <= ends[..., 1])))
    assert np.mean(covered) >= 0.93


@pytest.mark.parametrize(("index", "most"), [(2, 0.08), (3, 0.4)])
def test_broken_and_three_way_fronts_are_found(index, most):
    assert fronts.run(index, "PBnB", 0, True)["regret at 100"] < most


def test_constraints_and_failures_keep_members_out():
    def objective(x):
        return None if x[1] > 0.62 else Measurement(pair(x), constraints={"left": x[0] - 0.6})

    result = minimize(objective, SQUARE, direction=MIXED_WAYS, budget=70, seed=0)
    assert len(result.front) >= 8 and result.n_failed > 0
    assert all(m.x[0] <= 0.6 and m.x[1] <= 0.62 and m.feasibility >= 0.95 for m in result.front)


def test_with_nothing_feasible_the_front_is_empty():
    def objective(x):
        return Measurement(pair(x), constraints={"c": 1 + x[0]})

    result = minimize(objective, SQUARE, direction=MIXED_WAYS, budget=20, seed=0)
    assert result.front == [] and result.x[0] < 0.05 and "No feasible point was found" in result.summary()


def test_a_small_space_without_noise_gives_the_exact_front():
    space = {"n": Integer(0, 5), "kind": Categorical([0, 1, 2])}
    table = np.random.default_rng(0).random((6, 3, 4))
    result = minimize(
        lambda x: table[x["n"], x["kind"]], space, direction=["minimize"] * 4, noisy=False, seed=0
    )
    truth = {tuple(row) for row in fronts.non_dominated(table.reshape(-1, 4))}
    assert {member.value for member in result.front} == truth and result.value_basis == "exact"
    assert result.volumes["undecided"] == pytest.approx(len(truth) / 18)


def test_a_checkpoint_resumes_as_the_unbroken_run(tmp_path):
    options = {"direction": tuple(MIXED_WAYS), "seed": 0}
    for budget in (15, 24):
        resumed = minimize(pair, SQUARE, budget=budget, checkpoint=tmp_path / "run", **options)
    assert resumed.evaluation_records() == minimize(pair, SQUARE, budget=24, **options).evaluation_records()
    with pytest.raises(ValueError, match="its run had direction"):
        minimize(pair, SQUARE, budget=30, checkpoint=tmp_path / "run")


def test_every_form_of_value_is_recorded():
    optimizer = Optimizer(SQUARE, direction=MIXED_WAYS, seed=0)
    optimizer.tell_batch(optimizer.ask_batch(2), np.array([[1, 2], [3, math.nan]]))
    optimizer.tell_batch(optimizer.ask_batch(2), [None, Measurement((5, 6), standard_error=(None, 0.5))])
    result = optimizer.result()
    records = json.loads(json.dumps(result.evaluation_records(), allow_nan=False))
    assert [(row["value_0"], row["value_1"]) for row in records] == [(1, 2), (3, None), (None, None), (5, 6)]
    assert result.n_failed == 2 and records[-1]["standard_error_1"] == 0.5


@pytest.mark.parametrize("value", [1.0, [1.0], [1, 2, 3], {"a": 1, "b": 2}, "12"])
def test_a_value_of_the_wrong_shape_is_refused_and_nothing_is_lost(value):
    optimizer = Optimizer(SQUARE, direction=MIXED_WAYS)
    with pytest.raises(ValueError, match="sequence of 2 numbers"):
        optimizer.tell(optimizer.ask(), value)
    assert len(optimizer.pending) == 1


def test_an_array_for_each_objective_is_not_taken_for_rows():
    optimizer = Optimizer(SQUARE, direction=MIXED_WAYS)
    for values in (columns := (np.zeros(2), np.ones(2)), Measurement(columns)):
        with pytest.raises(ValueError, match="column_stack"):
            optimizer.tell_batch(optimizer.ask_batch(2), values)


@pytest.mark.parametrize("name", METHODS)
def test_too_many_objectives_are_refused(name):
    count, cause = (5, "up to 4 objectives") if name == "GuidedSearch" else (2, "takes one objective")
    with pytest.raises(ValueError, match=cause):
        Optimizer(SQUARE, METHODS[name], direction=["minimize"] * count)


def test_one_objective_has_a_front_of_one():
    drive(optimizer := Optimizer(SQUARE, seed=0), bowl, 3)
    assert [member.value for member in optimizer.result().front] == [optimizer.result().value]


@given(st.integers(2, 3), st.integers(0, 1000))
def test_rays_measure_the_hypervolume_and_dominance_is_as_defined(count, seed):
    values = np.random.default_rng(seed).integers(0, 6, (8, count)) / 6
    volume = Hypervolume(np.zeros(count), np.ones(count), np.zeros(count))
    measured = volume.reach(values).max(axis=0).mean() * {2: math.pi / 4, 3: math.pi / 6}[count]
    assert measured == pytest.approx(fronts.hypervolume(values, np.full(count, 1.15)), rel=0.04)
    beats = [(b <= a).all() and (b < a).any() for a, b in itertools.product(values, repeat=2)]
    assert is_dominated(values, values).tolist() == np.reshape(beats, (8, 8)).any(axis=1).tolist()


@pytest.mark.parametrize("first", [lambda x: x[0], lambda x: 5.0], ids=["tied along an edge", "constant"])
def test_ties_in_one_objective_do_not_stop_the_pruning(first):
    def objective(x):
        return first(x), 1 - x[0] + x[1]

    result = minimize(objective, SQUARE, direction=["minimize"] * 2, noisy=False, budget=40, seed=0)
    assert result.classify([[0.6, 0.9]]) == ["pruned"] and result.parameters()[0]["importance"] > 0.5
