"""A claim names its subject, and a proof uses only what it may."""

import warnings

import numpy as np
import pytest
from helpers import SQUARE, bowl, bowl_bound, bowls, drive, noisy

from pbnb_core import (
    GuidedLevelSet,
    GuidedSearch,
    Integer,
    Measurement,
    OperatingWindow,
    Optimizer,
    PBnBWithCI,
    StochasticBranchAndBound,
    minimize,
)
from pbnb_core.methods.guided.certifying import audit

GRID = {"a": Integer(0, 7), "b": Integer(0, 7)}
CELLS = [{"a": a, "b": b} for a in range(8) for b in range(8)]


def window(objective, threshold=0.15, **options):
    method = OperatingWindow(threshold, purity=0.75, **options)
    return minimize(objective, SQUARE, method, vectorized=True, seed=0)


def test_a_window_says_that_it_is_about_medians_and_how_many_runs_miss():
    rng = np.random.default_rng(0)
    result = window(lambda x: Measurement(bowls(x), constraints={"c": rng.normal(-0.7, 1, len(x))}))
    lines = result.summary().splitlines()
    assert result.statistic == "median" and "measured constraint, by the median of each" in lines[0]
    assert result.miss_rate == pytest.approx(0.24, abs=0.2)
    assert f"about {result.miss_rate:.0%} of those in the window" in result.summary()


def test_a_rate_of_passes_is_a_mean():
    rng = np.random.default_rng(0)
    result = window(lambda x: 1.0 * (rng.random(len(x)) < 0.1 + 3 * bowls(x)), 0.5)
    assert (
        result.statistic == "mean" and "at most 0.5, by the mean of each" in result.summary().splitlines()[0]
    )


@pytest.mark.parametrize(("function", "may_be_bad"), [(bowl, True), (lambda x: 0.01 * x[0], False)])
def test_a_window_says_when_its_corners_may_be_bad(function, may_be_bad):
    result = minimize(function, SQUARE, OperatingWindow(0.08, purity=0.75), noisy=False, seed=0)
    assert result.statistic is None and result.miss_rate is None
    assert ("corners" in result.summary()) == may_be_bad


def test_feasibility_says_how_many_single_runs_miss():
    points = (rng := np.random.default_rng(0)).random((300, 2))
    limits = {"c": 0.5 - points[:, 0] + rng.normal(0, 0.1, 300)}
    (optimizer := Optimizer(SQUARE, seed=0)).observe_batch(
        points, Measurement(bowls(points), constraints=limits)
    )
    result = optimizer.result()
    truth = np.mean(0.5 - result.x[0] + rng.normal(0, 0.1, 10_000) > 0)
    assert result.miss_rate == pytest.approx(truth, abs=0.15) and "for a typical run" in result.summary()


@pytest.mark.filterwarnings("ignore:.* was rounded")
@pytest.mark.parametrize("offset", [0, 0.4])
def test_observations_prove_nothing(offset):
    def cost(x):
        return abs(x["a"] - 3) + abs(x["b"] - 3)

    rows = [{name: value + offset for name, value in x.items()} for x in CELLS]
    optimizer = Optimizer(GRID, GuidedLevelSet(threshold=2.5), noisy=False, seed=0)
    optimizer.observe_batch(rows, list(map(cost, rows)))
    assert optimizer.result().certificate is None and not optimizer.done
    assert len(drive(optimizer, cost, 100)) > 20
    result, is_good = optimizer.result(), np.array([cost(x) <= 2.5 for x in CELLS])
    assert np.mean(is_good & (result.classify(CELLS) == "pruned")) <= result.certificate.wrongly_pruned


@pytest.mark.filterwarnings("ignore:.* was rounded")
def test_a_rounded_observation_is_no_exact_value():
    (optimizer := Optimizer(GRID, noisy=False)).observe_batch([{"a": 1.4, "b": 2}, CELLS[0]], [1.0, 2.0])
    assert optimizer.result().value_basis == "model"


def test_a_certificate_does_not_outlive_its_cheap_constraint(tmp_path):
    def plane(x):
        return x[0] + 0.3 * x[1]

    path, method = tmp_path / "run", GuidedLevelSet(0.2, epsilon=0.1)
    first = minimize(plane, SQUARE, method, noisy=False, constraint=lambda x: x[0] < 0.4, checkpoint=path)
    assert Optimizer.load(path, constraint=lambda x: x[0] < 0.4).result().certificate == first.certificate
    other = Optimizer.load(path, constraint=lambda x: x[0] > 0.2)
    result = other.result()
    assert result.certificate is None and "cheap constraint" in result.summary() and result.x[0] > 0.2
    drive(other, plane, 2000)
    points = [0.2, 0] + np.random.default_rng(0).random((20_000, 2)) * [0.8, 1]
    is_good, result = plane(points.T) <= np.quantile(plane(points.T), 0.2), other.result()
    assert np.mean(is_good & (result.classify(points) == "pruned")) <= result.certificate.wrongly_pruned


@pytest.mark.parametrize(("loss", "ending"), [(100, "skewed"), (0, "certified")])
def test_a_claim_about_the_mean_is_withheld_when_the_audit_refutes_it(loss, ending):
    rng, count = np.random.default_rng(0), 0

    def objective(x):
        nonlocal count
        is_lost, count = (count + np.arange(len(x))) % 300 == 299, count + len(x)
        return bowls(x) + rng.normal(0, 0.01, len(x)) + loss * is_lost

    result = window(objective, statistic="mean")
    assert result.stop_reason.name == ending and (result.certificate is None) == bool(loss)


@pytest.mark.parametrize(
    ("method", "budget", "warns"),
    [
        (OperatingWindow(1, purity=0.9), 70, True),
        (OperatingWindow(1, purity=0.9), 75, False),
        (OperatingWindow(1, purity=0.9, statistic="mean"), 1000, True),
        (GuidedLevelSet(), 200, True),
        (PBnBWithCI(), 10, True),
        (GuidedSearch(), 2, False),
    ],
)
def test_a_budget_that_cannot_pay_for_the_proof_draws_a_warning_at_once(method, budget, warns):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        Optimizer(SQUARE, method, budget=budget)
    assert [f"a budget of {budget:,} is too small" in str(one.message) for one in caught] == [True] * warns


def test_a_run_whose_proof_is_void_is_not_called_certified():
    optimizer = Optimizer(SQUARE, OperatingWindow(0.1, purity=0.7), noisy=False, seed=0)
    points = drive(optimizer, bowl, 1000)
    optimizer.observe(points[0], noisy(bowl, 1)(points[0]))
    assert optimizer.result().stop_reason.name == "void"


def test_noise_that_grows_with_the_value_refutes_nothing():
    blocks = np.exp(np.linspace(0, 15, 500))[:, None, None] * np.random.default_rng(0).normal(
        1, 0.1, (500, 20, 1)
    )
    assert np.count_nonzero(audit._skews(blocks)) <= 1


def test_a_finite_space_goes_on_under_another_constraint(tmp_path):
    space, path = {"a": Integer(0, 11)}, tmp_path / "run"
    minimize(lambda x: x["a"], space, noisy=False, constraint=lambda x: x["a"] < 6, checkpoint=path)
    result = minimize(lambda x: x["a"], space, noisy=False, constraint=lambda x: x["a"] >= 6, checkpoint=path)
    assert (result.x, result.n_evaluations) == ({"a": 6}, 12)


def test_an_observation_has_no_proved_accuracy():
    optimizer = Optimizer(SQUARE, StochasticBranchAndBound(bowl_bound, max_splits=3), noisy=False, seed=0)
    drive(optimizer, bowl, 100)
    assert "accuracy" in optimizer.result().guarantees
    optimizer.observe([0.3, 0.7], 0.0)
    assert optimizer.result().guarantees.keys() == {"deletion"}


@pytest.mark.filterwarnings("ignore:.* was rounded")
def test_a_setting_that_was_only_observed_nearby_is_evaluated_itself():
    (optimizer := Optimizer({"a": Integer(0, 4)}, noisy=False)).observe_batch([{"a": 2.4}], [-1.0])
    drive(optimizer, lambda x: abs(x["a"] - 2), 10)
    (again := Optimizer({"a": Integer(0, 4)}, noisy=False)).observe_batch(
        optimizer.result().evaluation_records()
    )
    assert [(one.result().value, one.result().value_basis) for one in (optimizer, again)] == [
        (0, "exact")
    ] * 2
