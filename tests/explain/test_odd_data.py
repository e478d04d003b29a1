"""Slipped decimal points, an objective that changes, and workers that share their noise."""

import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from helpers import SQUARE, bowl, bowls, drive, noisy

from pbnb_core import Integer, OperatingWindow, Optimizer, minimize

RNG = np.random.default_rng(0)


def observed(points, values, method=None, **options):
    (optimizer := Optimizer(SQUARE, method, seed=0, **options)).observe_batch(points, values)
    return optimizer


@pytest.mark.parametrize(
    ("direction", "factor", "count", "method"),
    [
        ("maximize", 10, 12, None),
        ("minimize", 0.1, 30, None),
        ("minimize", 10, 12, None),
        ("maximize", 0.1, 30, None),
        ("maximize", 100, 30, OperatingWindow(80)),
    ],
)
def test_a_slipped_decimal_point_is_named_and_is_not_the_answer(direction, factor, count, method):
    points = (rng := np.random.default_rng(0)).random((count, 2))
    points[5] = 0.35, 0.65
    values = 96 + (1 if direction == "minimize" else -1) * 40 * bowls(points) + rng.normal(0, 0.5, count)
    values[5] *= factor
    result = observed(points, values, method, direction=direction).result()
    assert result.summary().count(f"{values[5]:.6g} of evaluation 5 ") == 1
    assert 75 < result.value_interval[0] < result.value_interval[1] < 117


def test_a_far_better_value_counts_once_a_second_bears_it_out():
    points = np.random.default_rng(0).random((20, 2))
    (optimizer := observed(points, 10 + bowls(points))).observe([0.9, 0.1], 1.0)
    assert optimizer.result().value > 9
    optimizer.observe([0.9, 0.1], 1.01)
    assert optimizer.result().value < 2 and "decimal" not in optimizer.result().summary()


def test_an_answer_that_rests_on_one_value_says_so():
    points = np.random.default_rng(0).random((30, 2))
    (optimizer := observed(points, noisy(bowls, 0.01)(points))).observe([0.9, 0.1], -5.0)
    assert "rests on evaluation 30 alone" in optimizer.result().summary()


@pytest.mark.parametrize("sd", [0, 0.02])
def test_an_objective_that_changed_gets_a_remark(sd):
    before, after, optimizer = (
        noisy(bowl, sd),
        noisy(lambda x: bowl(x[::-1]) + 0.1, sd),
        Optimizer(SQUARE, seed=0),
    )
    drive(optimizer, before, 40)
    assert len(optimizer.result().remarks) <= 2 and "changed" not in optimizer.result().summary()
    drive(optimizer, after, 40)
    assert "seems to have changed near evaluation" in optimizer.result().summary()


def test_a_table_that_is_sorted_by_its_values_has_not_changed():
    points = np.random.default_rng(0).random((100, 2))
    order = np.argsort(values := noisy(bowls, 0.3)(points))
    assert "changed" not in observed(points[order], values[order]).result().summary()


@pytest.mark.parametrize("is_shared", [True, False])
def test_workers_in_step_that_return_the_same_noise_get_a_remark(is_shared):
    points = (rng := np.random.default_rng(0)).random((160, 2))
    noise = rng.normal(0, 0.05, 40).repeat(4) if is_shared else rng.normal(0, 0.05, 160)
    assert ("very same noise" in observed(points, bowls(points) + noise).result().summary()) == is_shared


def from_the_module(x):
    time.sleep(0.01)  # so that both workers get jobs
    return bowl(x) + RNG.normal(0, 0.01)


def from_a_fresh_generator(x):
    time.sleep(0.01)
    np.random.seed(0)  # noqa: NPY002 - as for a fixed set-up
    return bowl(x) + np.random.default_rng().normal(0, 0.01)


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="it is quick only by fork")
@pytest.mark.parametrize("objective", [from_the_module, from_a_fresh_generator])
def test_a_process_pool_that_copies_a_generator_proves_nothing(objective, recwarn):
    with ProcessPoolExecutor(2, multiprocessing.get_context("fork")) as executor:
        result = minimize(objective, SQUARE, OperatingWindow(0.2, purity=0.6), executor=executor, seed=0)
    is_copied = objective is from_the_module
    assert any("very same noise" in str(one.message) for one in recwarn) == is_copied
    assert ("very same noise" in result.summary()) == (result.certificate is None) == is_copied


@pytest.mark.parametrize("factors", [(0.1, 0.1), (-1,)])
def test_several_slips_and_a_slipped_sign_are_set_aside_too(factors):
    points = np.vstack([[0.1, 0.1], [0.9, 0.9], np.random.default_rng(0).random((40, 2))])
    values = 96 + 40 * bowls(points)
    values[: len(factors)] *= factors
    result = observed(points, values, noisy=False).result()
    assert result.value > 96 and result.summary().count("had slipped") == len(factors)


def test_a_needle_that_was_asked_for_on_an_exact_grid_stands():
    result = minimize(lambda x: 0.1 if x["a"] == 7 else 1 + x["a"] / 100, {"a": Integer(0, 11)}, noisy=False)
    assert result.value == 0.1


def test_remarks_are_those_of_the_moment_of_the_result():
    points = np.random.default_rng(0).random((40, 2))
    batch = (optimizer := observed(points, bowls(points))).ask_batch(40)
    result = optimizer.result()
    optimizer.tell_batch(batch, 5 + bowls(batch.x))
    assert "changed" not in result.summary()
