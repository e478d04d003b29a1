"""Runs that were stopped early, and values with known errors."""

import math

import numpy as np
import pytest
from helpers import SQUARE, bowl, bowls, drive, posterior_of

from pbnb_core import GuidedLevelSet, Measurement, Optimizer, minimize


def trained(x, patience=0.05):
    """The curve falls to `bowl`, and is cut after two steps where that is above `patience`."""
    curve = {step: bowl(x) + 1 / step - 0.2 for step in range(1, 6)}
    if bowl(x) <= patience:
        return Measurement(curve[5], curve=curve)
    return Measurement(None, curve={step: curve[step] for step in (1, 2)})


def test_stopped_runs_lead_the_way_before_any_has_finished():
    result = minimize(lambda x: trained(x, 0.001), SQUARE, budget=30, seed=0)
    assert result.value < 0.001 and result.n_failed == 0 and result.n_stopped >= 8
    assert f"{result.n_stopped} stopped early" in result.summary()
    assert result.n_stopped == 29 and result.value_interval == (-math.inf, math.inf)  # one run finished


def test_an_estimate_is_close_to_the_final_value_and_far_from_the_last_reading():
    optimizer, points = Optimizer(SQUARE, seed=0), np.random.default_rng(0).random((40, 2))
    for x in points:
        optimizer.observe(x, trained(x, 0.2))
    results = posterior_of(optimizer).results
    near = results.stopped & (bowls(points) < 0.3)  # estimates far above all finished runs are capped
    assert near.sum() >= 3 and np.abs(results.estimates - bowls(points))[near].max() < 0.05


def test_without_a_finished_run_there_is_no_value():
    result = minimize(lambda x: trained(x, -1), SQUARE, budget=20, seed=0)
    assert (
        math.isnan(result.value)
        and bowl(result.x) < 0.01
        and "no evaluation has finished" in result.summary()
    )


def test_a_run_that_diverged_is_a_failure():
    optimizer = Optimizer(SQUARE)
    optimizer.tell(optimizer.ask(), Measurement(None, curve={1: 0.5, 2: math.nan}))
    assert (optimizer.result().n_failed, optimizer.result().n_stopped) == (1, 0)


@pytest.mark.parametrize("audits_finish", [False, True])
def test_a_level_set_is_found_and_is_certified_only_if_its_audit_finishes(audits_finish):
    optimizer = Optimizer(SQUARE, GuidedLevelSet(0.2, epsilon=0.05), noisy=False, seed=0)
    while not optimizer.done:
        query = optimizer.ask()
        optimizer.tell(query, trained(query.x, 9 if audits_finish and query.reason == "audit" else 0.08))
    result = optimizer.result()
    assert result.stop_reason.name == ("certified" if audits_finish else "stopped_early")
    assert result.volumes["undecided"] < 0.1 and result.classify([[0.3, 0.7]]) == ["maintained"]
    assert audits_finish or "audit" in result.stop_reason


def test_known_errors_weigh_their_values():
    def regret(seed, is_told):
        rng = np.random.default_rng(seed)

        def objective(x):
            error = rng.choice([0.002, 0.2])
            return Measurement(rng.normal(bowl(x), error), standard_error=error if is_told else None)

        drive(optimizer := Optimizer(SQUARE, seed=seed), objective, 40)
        return bowl(optimizer.result().x)

    told, untold = (np.median([regret(seed, is_told) for seed in range(5)]) for is_told in (True, False))
    assert told < untold / 2
