"""A measurement is kept whole on every way in, and bad ones lose nothing."""

import json
import math
import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import METHODS, SQUARE, bowl, bowls, drive
from hypothesis import given, settings
from hypothesis import strategies as st

from pbnb_core import Measurement, Optimizer, maximize, minimize


def measure(x):
    return Measurement(bowl(x), constraints={"left": 0.5 - x[0]}, standard_error=0.01, curve={2: 1, 1: 2})


def measure_many(x):
    return Measurement(bowls(x), constraints={"left": 0.5 - x[:, 0]}, standard_error=0.01, curve={2: 1, 1: 2})


def check_records(result, count):
    records = json.loads(json.dumps(result.evaluation_records(), allow_nan=False))
    assert len(records) == count
    for record in records:
        x = [value for name, value in record.items() if name.startswith("params_")]
        assert (record["value"], record["constraint_left"]) == pytest.approx((bowl(x), 0.5 - x[0]))
        assert (record["standard_error"], record["curve"], record["stopped"]) == (
            0.01,
            [[1, 2], [2, 1]],
            False,
        )


@pytest.mark.parametrize("run", [minimize, maximize])
@pytest.mark.parametrize("in_threads", [False, True])
@pytest.mark.parametrize("vectorized", [False, True])
def test_it_passes_through_the_driver_and_its_checkpoint(run, in_threads, vectorized, tmp_path):
    with ThreadPoolExecutor(2) as pool:
        options = {"vectorized": vectorized, "executor": pool if in_threads else None, "seed": 0}
        objective = measure_many if vectorized else measure
        result = run(objective, SQUARE, budget=12, checkpoint=tmp_path / "run", **options)
    for kept in (result, pickle.loads(pickle.dumps(result)), Optimizer.load(tmp_path / "run").result()):
        check_records(kept, 12)
        assert kept.feasibility == pytest.approx(result.feasibility)


def test_it_passes_through_batches_and_observations():
    optimizer = Optimizer(SQUARE, seed=0)
    optimizer.observe([0.6, 0.6], measure([0.6, 0.6]))
    optimizer.tell_batch(batch := optimizer.ask_batch(3), [measure(x) for x in batch.x])
    optimizer.tell_batch(batch := optimizer.ask_batch(3), measure_many(batch.x))
    check_records(optimizer.result(), 7)


def test_a_resumed_run_is_the_unbroken_one(tmp_path):
    optimizer = Optimizer(SQUARE, seed=0)
    drive(optimizer, measure, 21)
    optimizer.save(tmp_path / "run")
    assert np.array_equal(drive(Optimizer.load(tmp_path / "run"), measure, 9), drive(optimizer, measure, 9))


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Measurement(1, constraints=[0.5]), "dict from names"),
        (lambda: Measurement(1, constraints={1: 0.5}), "name must be a string"),
        (lambda: Measurement(1, constraints={"ok": True}), "feasible at 0 or below"),
        (lambda: Measurement(1, constraints={"c": "high"}), "constraint 'c' must be one real number"),
        (lambda: Measurement(1, constraints={str(i): 0 for i in range(101)}), "limit of 100"),
        (lambda: Measurement(1, curve={"last": 1}), "steps must be finite numbers"),
        (lambda: Measurement(1, standard_error="small"), "standard_error"),
    ],
)
def test_a_bad_one_names_its_cause_and_leaves_the_query_pending(make, cause):
    optimizer = Optimizer(SQUARE)
    query = optimizer.ask()
    with pytest.raises((TypeError, ValueError), match=cause):
        optimizer.tell(query, make())
    optimizer.tell(query, 1.0)
    assert set(optimizer.result().evaluation_records()[0]) >= {"value"} and not optimizer.result().constraints


@pytest.mark.parametrize(
    ("odd", "reading"),
    [
        (Measurement(1, constraints={"c": math.nan}), "NaN, which counts as broken"),
        (Measurement(1, constraints={"c": -1}, standard_error=-1), "is ignored, and its value kept"),
        (1, "lacks the constraint 'c'"),
    ],
)
def test_an_odd_one_is_kept_and_explained_once(odd, reading):
    optimizer = Optimizer(SQUARE, seed=0)
    optimizer.tell(optimizer.ask(), Measurement(2, constraints={"c": -1}))
    with pytest.warns(UserWarning, match=reading) as caught:
        drive(optimizer, lambda x: odd, 3)
    assert len(caught) == 1
    assert [record["value"] for record in optimizer.result().evaluation_records()] == [2, 1, 1, 1]


@pytest.mark.parametrize("name", ["GuidedLevelSet", "PBnB", "Interval"])
def test_a_method_says_once_what_it_cannot_use_and_recommends_nothing_infeasible(name):
    with pytest.warns(UserWarning) as caught:
        result = minimize(measure, SQUARE, METHODS[name], budget=80, seed=0)
    assert sum("cannot model measured constraints" in str(warning.message) for warning in caught) == 1
    assert "cannot model measured constraints" in result.summary()
    assert result.x is None or result.x[0] >= 0.5 or "point broke a measured constraint" in result.summary()
    check_records(result, result.n_evaluations)


numbers = st.one_of(st.none(), st.floats(), st.sampled_from([0.0, 1.0, -1.0]))
measurements = st.builds(
    Measurement,
    numbers,
    constraints=st.dictionaries(st.sampled_from("ab"), numbers),
    standard_error=numbers,
    curve=st.dictionaries(st.integers(0, 3), numbers),
)


@settings(max_examples=10)
@given(st.lists(st.one_of(measurements, numbers), min_size=1, max_size=14))
def test_any_measurements_give_a_result_that_survives_a_pickle(told):
    optimizer = Optimizer(SQUARE, seed=0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        warnings.simplefilter("error", RuntimeWarning)
        for measurement in told * 2:
            optimizer.tell(optimizer.ask(), measurement)
        result = optimizer.result()
    assert result.n_evaluations == 2 * len(told) >= result.n_failed + result.n_stopped
    assert result.feasibility is None or 0 <= result.feasibility <= 1
    assert pickle.loads(pickle.dumps(optimizer)).result().evaluation_records() == result.evaluation_records()


def test_imprecise_values_do_not_widen_the_interval():
    rng = np.random.default_rng(0)

    def objective(x):
        error = rng.choice([0.01, 1.0])
        return Measurement(bowl(x) + error * rng.standard_normal(), standard_error=error)

    result = minimize(objective, SQUARE, budget=80, seed=0)
    low, high = result.value_interval
    assert low <= bowl(result.x) <= high < low + 0.1
