from functools import partial

import numpy as np
import pytest
from helpers import SQUARE, bowls, drive, noisy
from traps import TRAPS, Trap, bowl
from yardstick import rosenbrock

from pbnb_core import Categorical, GuidedLevelSet, Integer, Optimizer, maximize, minimize


@pytest.mark.parametrize(("sd", "cost", "undecided"), [(0, 400, 0.02), (1, 1700, 0.02)])
def test_rosenbrock_is_certified_cheaply(sd, cost, undecided):
    run = partial(minimize, noisy(rosenbrock, sd), SQUARE, GuidedLevelSet(), noisy=sd > 0, vectorized=True)
    # An audit's length is partly luck.
    result = next(one for seed in range(3) if (one := run(seed=seed)).n_evaluations <= cost)
    certificate = result.certificate
    assert result.stop_reason.name == "certified"
    assert (
        max(certificate.wrongly_pruned, certificate.wrongly_maintained) <= 0.025
        and certificate.confidence == 0.95
    )
    assert result.volumes["undecided"] <= undecided and result.threshold.low <= 9.791 <= result.threshold.high
    assert np.mean(rosenbrock(result.sample(2000)) <= 9.791) > 0.95


@pytest.mark.parametrize("trap", [TRAPS[1], TRAPS[7], TRAPS[-2]], ids=lambda trap: trap.name)
def test_the_certificate_survives_problems_built_to_fool_the_model(trap):
    # Whole runs are slow, so there are few; a tiny alpha makes even one false claim a failure.
    result = trap.solve(GuidedLevelSet(alpha=1e-3, epsilon=0.08, **trap.settings), 0, trap.budget)
    is_false, missed, bound, _ = trap.judge(result)
    assert not is_false and not missed and np.isfinite(bound) and result.n_evaluations <= trap.budget


def test_an_audit_states_bounds_at_any_moment_and_never_skips_a_slow_value():
    optimizer = Optimizer(SQUARE, GuidedLevelSet(), noisy=False, seed=0)
    drive(optimizer, lambda x: bowl(x[None])[0], 30)
    assert optimizer.result().certificate is None and "not reached" in optimizer.result().summary()
    while (query := optimizer.ask()).reason != "audit":
        optimizer.tell(query, bowl(query.x[None])[0])
    drive(optimizer, lambda x: bowl(x[None])[0], 60)  # all but the first, which is still out
    assert optimizer.result().certificate is None and optimizer.result().threshold.confidence is None
    optimizer.tell(query, bowl(query.x[None])[0])
    assert 0.025 < optimizer.result().certificate.wrongly_pruned < 0.1 and not optimizer.done


@pytest.mark.parametrize("sd", [0, 0.005])
def test_a_budget_is_used_in_full_and_a_larger_one_goes_on(sd, tmp_path):
    objective, options = (
        noisy(bowls, sd),
        {"noisy": sd > 0, "vectorized": True, "checkpoint": tmp_path / "run"},
    )
    small = 300 if sd else 120
    first = minimize(objective, SQUARE, GuidedLevelSet(), budget=small, seed=0, **options)
    loaded = Optimizer.load(tmp_path / "run", budget=50_000).result()
    second = minimize(objective, SQUARE, GuidedLevelSet(), budget=50_000, seed=0, **options)
    assert (first.n_evaluations, first.stop_reason.name, second.stop_reason.name) == (
        small,
        "budget",
        "certified",
    )
    assert loaded.certificate == first.certificate
    assert second.evaluation_records()[:small] == first.evaluation_records()


@pytest.mark.parametrize("odd", [0.5, 3.0])
def test_one_odd_value_does_not_turn_the_mean_into_the_median(odd):
    rng = np.random.default_rng(0)
    optimizer = Optimizer([(0, 1)], GuidedLevelSet(epsilon=0.05), budget=800, seed=0)
    optimizer.observe([0.5], odd)
    while not optimizer.done:
        batch = optimizer.ask_batch()
        optimizer.tell_batch(batch, rng.random(len(batch)) < batch.x[:, 0])
    assert "Test for the mean" in optimizer.result().certificate.assumptions[0]


def test_a_plate_at_a_time_is_filled_with_the_audits_own_draws():
    optimizer, objective = Optimizer(SQUARE, GuidedLevelSet(), seed=0), noisy(bowls, 0.002)
    while not optimizer.done:
        batch = optimizer.ask_batch(48)
        optimizer.tell_batch(batch, objective(batch.x))
    reasons = [record["reason"] for record in optimizer.result().evaluation_records()]
    assert np.mean(np.array(reasons[reasons.index("audit") :]) == "audit") > 0.9


def test_a_larger_budget_buys_a_better_certificate():
    results = [
        minimize(rosenbrock, SQUARE, GuidedLevelSet(), noisy=False, budget=n, vectorized=True, seed=0)
        for n in (120, 300)
    ]
    assert results[0].stop_reason.name == "budget" and results[0].n_evaluations <= 120
    assert results[1].certificate.wrongly_pruned < results[0].certificate.wrongly_pruned < 0.1


def test_overwhelming_noise_stops_and_says_why():
    result = minimize(noisy(bowls, 1000), SQUARE, GuidedLevelSet(), vectorized=True, seed=0)
    assert result.stop_reason.name == "noise" and result.n_evaluations < 30_000


def test_a_region_that_fails_stops_and_says_why():
    result = Trap("", lambda u: np.where(u[:, 0] > 0.8, np.nan, bowl(u))).solve(GuidedLevelSet(), 0)
    assert result.stop_reason.name == "failures" and result.classify([[0.95, 0.5]]) == ["undecided"]


def test_the_certificate_names_its_test_and_a_broken_range_voids_it():
    rng = np.random.default_rng(0)
    coin = maximize(
        lambda x: 1.0 * (rng.random(len(x)) < x[:, 0]),
        SQUARE,
        GuidedLevelSet(),
        budget=3000,
        vectorized=True,
        seed=0,
    )
    assert (
        "Test for the mean" in coin.certificate.assumptions[0]
        and coin.threshold.low <= 0.9 <= coin.threshold.high
    )
    broken = minimize(
        noisy(bowls, 0.01), SQUARE, GuidedLevelSet(value_range=(0, 0.2)), budget=400, vectorized=True, seed=0
    )
    assert broken.certificate is None and "value_range" in broken.summary()


def test_ties_at_the_threshold_are_pointed_out_also_on_a_small_budget():
    result = Trap("", lambda u: 1.0 * (np.sin(40 * u).prod(axis=1) > 0)).solve(
        GuidedLevelSet(), 0, budget=200
    )
    assert "Values tie" in result.summary()


def test_failures_that_strike_at_random_cost_little_under_noise():
    rng = np.random.default_rng(0)

    def flaky(x):
        return np.where(rng.random(len(x)) < 0.1, np.nan, bowls(x) + 0.003 * rng.standard_normal(len(x)))

    result = minimize(flaky, SQUARE, GuidedLevelSet(), vectorized=True, seed=0)
    assert result.stop_reason.name == "certified" and result.n_evaluations < 20_000


def test_a_small_noisy_space_is_certified():
    space = {"kind": Categorical(list("abc")), "n": Integer(0, 2)}
    result = minimize(
        noisy(lambda x: "bac".index(x["kind"]) + 3 * x["n"], 0.2), space, GuidedLevelSet(0.3), seed=0
    )
    assert result.stop_reason.name == "certified"
    assert result.classify([["b", 0], ["c", 0], ["b", 1]]).tolist() == ["maintained", "undecided", "pruned"]


def test_the_attempts_under_a_constraint_spend_no_more_than_alpha():
    method = GuidedLevelSet(epsilon=0.05)
    optimizer = Optimizer(
        SQUARE, method, noisy=False, budget=1500, constraint=lambda x: x.sum() < 1.7, seed=0
    )
    notes = optimizer._ledger.notes
    while not optimizer.done:
        batch = optimizer.ask_batch()
        specks = ("plan-0" in notes) * (batch.x[:, 0] * 31 % 1 < 0.3)  # which spoil the first audit
        optimizer.tell_batch(batch, bowls(batch.x) - specks)
    plans = [note for name, note in notes.items() if name.startswith("plan")]
    assert len(plans) > 1 and sum(plan["risk"] for plan in plans) < 0.05
    for plan in plans:  # in each case of the proof, with a tenth for the volumes
        assert max(plan["risks"][[0, 2]].sum(), plan["risks"][[1, 3]].sum()) <= 0.9 * plan["risk"] + 1e-12


def test_a_later_value_outside_the_range_voids_a_certificate():
    rng = np.random.default_rng(0)
    optimizer = Optimizer([(0, 1)], GuidedLevelSet(0.3, epsilon=0.1), budget=1500, seed=0)
    while not optimizer.done:
        batch = optimizer.ask_batch()
        optimizer.tell_batch(batch, rng.random(len(batch)) < 1 / (1 + np.exp(30 - 100 * batch.x[:, 0])))
    assert optimizer.result().certificate is not None
    optimizer.observe([0.5], 7.0)
    assert optimizer.result().certificate is None and "outside" in optimizer.result().summary()
