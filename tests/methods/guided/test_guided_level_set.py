import itertools

import numpy as np
import pytest
from helpers import SQUARE, bowls, drive, most_failures, noisy
from traps import TRAPS, Trap, bowl
from yardstick import rosenbrock

from pbnb_core import Categorical, GuidedLevelSet, Integer, Optimizer, maximize, minimize
from pbnb_core.geometry.partition import MAINTAINED, PRUNED, Partition
from pbnb_core.geometry.space import Space
from pbnb_core.methods.guided.level_set.audit import Audit
from pbnb_core.methods.guided.level_set.plan import VOLUMES_PART, Plan
from pbnb_core.methods.guided.level_set.point_tests import BOUNDED, EXACT, MEAN, SIGN, PointTest, sign_ranks


@pytest.mark.parametrize(("sd", "cost", "undecided"), [(0, 1000, 0.02), (1, 4000, 0.025)])
def test_rosenbrock_is_certified_cheaply(sd, cost, undecided):
    result = minimize(noisy(rosenbrock, sd), SQUARE, GuidedLevelSet(), noisy=sd > 0, vectorized=True, seed=0)
    certificate = result.certificate
    assert result.stop_reason.name == "certified" and result.n_evaluations <= cost
    assert (
        max(certificate.wrongly_pruned, certificate.wrongly_maintained) <= 0.025
        and certificate.confidence == 0.95
    )
    assert result.volumes["undecided"] <= undecided and result.threshold.low <= 9.791 <= result.threshold.high
    assert np.mean(rosenbrock(result.sample(2000)) <= 9.791) > 0.95


@pytest.mark.parametrize("trap", TRAPS, ids=lambda trap: trap.name)
def test_the_certificate_survives_problems_built_to_fool_the_model(trap):
    # Whole runs are slow, so there are few; a tiny alpha makes even one false claim a failure.
    for seed in range(2):
        result = trap.solve(GuidedLevelSet(alpha=1e-3, epsilon=0.08, **trap.settings), seed, trap.budget)
        is_false, missed, bound, _ = trap.judge(result)
        assert not is_false and not missed and np.isfinite(bound) and result.n_evaluations <= trap.budget


def strips(maintained, undecided):
    """A partition of the first axis: maintained between the two ends given, then undecided up to a third."""
    partition, box, parts = Partition(Space(SQUARE).cube), np.array([0]), []
    for cut in (*maintained, undecided):
        below, box = partition.split(box, np.array([0]), np.array([cut]))
        parts.append(below)
    partition.status[[*parts[0], *box]] = PRUNED
    partition.status[parts[1]] = MAINTAINED
    return partition


def run_audit(partition, levels, test, observe, seed, risk=0.1):
    """Audits the first coordinate, whose best tenth is [0, 0.1]."""
    rng, volumes = np.random.default_rng(seed), np.tile(partition.status_shares(), (2, 1))
    audit = Audit(
        Plan(partition, volumes, levels, 0.1, np.array([60, 40, 300]), test, risk, 0.0, 0.025, 0), 0.1, rng
    )
    steps, values = audit.steps(), None
    while True:
        try:
            stage = steps.send(values)
        except StopIteration:
            return audit
        values = observe(stage.points[:, 0].repeat(stage.counts), rng)


def test_a_deliberately_wrong_partition_gets_a_weak_certificate():
    right = run_audit(strips((1e-9, 0.09), 0.11), (0.095, 0.105), PointTest(EXACT), lambda f, rng: f, 0)
    assert max(right.error_bounds()) < 0.015
    for levels in [(0.095, 0.105), (0.595, 0.605), (-1, -1), (2, 2)]:
        wrong = run_audit(strips((0.5, 0.59), 0.61), levels, PointTest(EXACT), lambda f, rng: f, 0)
        assert wrong.error_bounds() == pytest.approx((0.1, 0.09), abs=0.02)


NOISES = {
    "exact": (PointTest(EXACT), lambda f, rng: f),
    "good points fail": (PointTest(EXACT), lambda f, rng: np.where(f < 0.03, np.nan, f)),
    "Cauchy": (PointTest(SIGN, (4, 9, 20), beta=0.3), lambda f, rng: f + 0.02 * rng.standard_cauchy(len(f))),
    "good draws fail": (
        PointTest(SIGN, (4, 9), beta=0.1),
        lambda f, rng: np.where((g := rng.normal(f, 0.05)) < 0.1, np.nan, g),
    ),
    "0/1": (PointTest(BOUNDED, (20, 80), beta=0.1), lambda f, rng: 1.0 * (rng.random(len(f)) < f)),
    "skewed": (
        PointTest(MEAN, (20, 40), beta=0.1),
        lambda f, rng: f + 0.05 * (rng.exponential(size=len(f)) - 1),
    ),
}


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("levels", [(0.1, 0.1), (0.08, 0.09), (0.11, 0.13)])
def test_an_audit_is_false_no_more_often_than_its_risk(noise, levels):
    """The partition is off by 0.03, so both bounds have something to find and are nearly tight."""
    partition, runs = strips((0.03, 0.13), 0.14), 150
    audits = [run_audit(partition, levels, *NOISES[noise], seed) for seed in range(runs)]
    assert sum(min(audit.error_bounds()) < 0.03 - 1e-12 for audit in audits) <= most_failures(runs, 0.1)
    intervals = np.array([audit.quantile_interval() for audit in audits])
    assert np.sum((intervals[:, 0] > 0.1) | (intervals[:, 1] < 0.1)) <= most_failures(runs, 0.1)
    assert noise != "exact" or np.median([audit.error_bounds() for audit in audits]) < 0.07


def test_the_sign_test_keeps_its_error_rate_over_every_sequence_of_a_fair_coin():
    looks, beta = (4, 7, 11, 16), 0.12
    draws, test = np.array(list(itertools.product([-1.0, 1.0], repeat=16))), PointTest(SIGN, looks, beta=beta)
    cleared = np.any([test.interval(draws[:, :n])[0] > 0 for n in looks], axis=0)
    assert 0.8 * beta < cleared.mean() <= beta and sign_ranks(looks, beta)[0] == 1


def test_an_unfinished_audit_has_no_certificate_and_says_so():
    optimizer = Optimizer(SQUARE, GuidedLevelSet(), noisy=False, seed=0)
    drive(optimizer, lambda x: bowl(x[None])[0], 50)
    assert (
        optimizer.result().certificate is None and "not yet reached its audit" in optimizer.result().summary()
    )
    while (query := optimizer.ask()).reason != "audit":
        optimizer.tell(query, bowl(query.x[None])[0])
    drive(optimizer, lambda x: bowl(x[None])[0], 500)  # all but the one that is out
    result = optimizer.result()
    assert (
        result.certificate is None
        and result.threshold.confidence is None
        and "has not finished" in result.summary()
    )
    optimizer.tell(query, bowl(query.x[None])[0])
    assert optimizer.result().certificate is not None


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
        noisy(bowls, 0.01), SQUARE, GuidedLevelSet(value_range=(0, 0.2)), budget=3000, vectorized=True, seed=0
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
    optimizer = Optimizer(SQUARE, method, noisy=False, budget=900, constraint=lambda x: x.sum() < 1.7, seed=0)
    notes = optimizer._ledger.notes
    while not optimizer.done:
        batch = optimizer.ask_batch()
        specks = ("audit-0" in notes) * (batch.x[:, 0] * 31 % 1 < 0.3)  # which spoil the first audit
        optimizer.tell_batch(batch, bowls(batch.x) - specks)
    plans = [Plan.from_note(optimizer._space.cube, note) for name, note in notes.items() if "audit" in name]
    assert len(plans) > 1
    assert sum(plan.risk / (1 - VOLUMES_PART) + plan.reserve for plan in plans) == pytest.approx(0.05)


def test_a_later_value_outside_the_range_voids_a_certificate():
    rng = np.random.default_rng(0)
    optimizer = Optimizer([(0, 1)], GuidedLevelSet(0.3, epsilon=0.1), budget=1500, seed=0)
    while not optimizer.done:
        batch = optimizer.ask_batch()
        optimizer.tell_batch(batch, rng.random(len(batch)) < 1 / (1 + np.exp(30 - 100 * batch.x[:, 0])))
    assert optimizer.result().certificate is not None
    optimizer.observe([0.5], 7.0)
    assert optimizer.result().certificate is None and "outside" in optimizer.result().summary()
