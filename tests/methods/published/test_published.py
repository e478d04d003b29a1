"""The two PBnB papers."""

import math

import numpy as np
import pbnb_papers
import pytest
import validity
from helpers import METHODS, SQUARE, bowl, bowls, drive, most_failures, noisy
from scipy import stats
from yardstick import rosenbrock

from pbnb_core import Integer, Optimizer, PBnB, PBnBWithCI, minimize
from pbnb_core.common.statistics import quantile_ranks, share_upper_bound
from pbnb_core.methods.published.pbnb.witnesses import Witnesses, median_ceiling

CLAIMS = (*validity.CLAIMS, "pruning_concentrates")


@pytest.mark.parametrize(
    ("settings", "risk"), [({}, 0.125), ({"schedule": "fixed", "max_iterations": 20}, 0.0125)]
)
def test_the_first_sample_is_the_papers(settings, risk):
    batch = Optimizer(SQUARE, PBnB(0.1, 0.25, 3, **settings), seed=0).ask_batch()
    points, replications = (
        math.ceil(math.log(risk) / math.log(0.9)),
        math.ceil(math.log(risk / 4) / math.log(0.5)),
    )
    assert len(np.unique(batch.x, axis=0)) == 3 * points and len(batch) == 3 * points * replications


def test_without_noise_one_box_survives_each_iteration():
    result = minimize(bowl, SQUARE, PBnB(0.1, 0.25), noisy=False, seed=0)
    assert [row["n_boxes"] for row in result.history] == [1] * 8
    assert result.stop_reason.name == "resolved" and bowl(result.x) < 1e-2


def test_a_noisy_discrete_domain_ends_on_its_best_point():
    space = {"a": Integer(0, 8), "b": Integer(0, 8)}
    result = minimize(noisy(lambda x: abs(x["a"] - 2) + abs(x["b"] - 7), 0.1), space, PBnB(), seed=0)
    assert result.x == {"a": 2, "b": 7} and result.volumes["undecided"] == pytest.approx(1 / 81)


def test_the_hartmann_row_of_2011():
    best, _, volume, _ = np.mean(
        [pbnb_papers.run_2011("Hartmann", False, seed) for seed in range(10)], axis=0
    )
    assert best == pytest.approx(-3.21, abs=0.1) and 0.0033 / 2 < volume < 0.0033 * 2


@pytest.mark.parametrize(
    ("line", "noise", "size"), [("slope", "normal", 3), ("ledge", "±1", 1), ("slope", "uneven", 10)]
)
def test_the_claims_of_2011_are_withheld_where_noise_makes_them_false(line, noise, size):
    stated, true = np.array([validity.pbnb_run(line, noise, size, seed) for seed in range(30)]).swapaxes(0, 1)
    assert (stated & ~true).any(axis=1).sum() <= most_failures(30, 0.1) < (~true).any(axis=1).sum()


@pytest.mark.parametrize("noise", validity.NOISES)
def test_the_claims_of_2011_are_stated_under_small_noise_of_any_shape(noise):
    assert np.mean([validity.pbnb_run("slope", noise, 0.003, seed) for seed in range(8)]) > 0.9


def test_the_bounds_of_2011_are_stated_only_where_their_conditions_can_hold():
    method = PBnB(0.1, 0.1, max_iterations=3)
    guarantees = minimize(noisy(bowl, 1e-5), SQUARE, method, seed=0).guarantees
    assert {name: g.probability for name, g in guarantees.items()} == dict.fromkeys(CLAIMS, 0.8)
    assert not minimize(noisy(bowl, 0.01), SQUARE, method, budget=50, seed=0).guarantees
    assert not minimize(lambda x: bowl(x) if x[0] < 0.9 else None, SQUARE, method, seed=0).guarantees
    assert "not claimed" in minimize(noisy(bowl, 10), SQUARE, method, seed=0).remarks[0]


@pytest.mark.parametrize("sd", [0, 1e-5])
@pytest.mark.parametrize(
    ("space", "constraint"),
    [(SQUARE, lambda x: x[0] < x[1]), ({"a": Integer(0, 3), "b": Integer(0, 1)}, None)],
)
def test_the_bounds_of_2011_are_stated_under_a_constraint_and_on_a_grid(space, constraint, sd):
    result = minimize(
        noisy(bowl, sd), space, PBnB(max_iterations=4), constraint=constraint, noisy=sd > 0, seed=0
    )
    assert tuple(result.guarantees) == CLAIMS


def test_a_point_that_is_sampled_again_is_one_witness():
    draws = np.zeros((20, 30))
    assert Witnesses(draws, np.ones(20, int), 6, 0.025).count >= 3
    assert Witnesses(draws, np.full(20, 6), 6, 0.025).count == 1


def test_the_ceiling_of_a_median_is_the_lowest_allowed():
    below = median_ceiling(np.arange(30.0), 0.01)
    assert stats.binom.sf(below, 30, 0.5) <= 0.01 < stats.binom.sf(below - 1, 30, 0.5)
    assert median_ceiling(np.arange(5.0), 0.01) == math.inf


def finished(name, sd=0.0):
    optimizer = Optimizer(SQUARE, METHODS[name], noisy=sd > 0, seed=0)
    drive(optimizer, noisy(bowl, sd, seed=1), 10_000)
    return optimizer


PUBLISHED = ["PBnB", "PBnBWithCI", "Stochastic", "Interval"]


@pytest.mark.parametrize("sd", [0, 0.003])
@pytest.mark.parametrize("name", PUBLISHED)
def test_a_far_better_observation_is_recommended_and_ends_the_claims(name, sd):
    optimizer, corner = finished(name, sd), [0.98, 0.02]
    assert optimizer.result().classify([corner]) == ["pruned"]
    optimizer.observe(corner, -1.0)
    result = optimizer.result()
    assert result.x == pytest.approx(corner) and result.classify([corner]) == ["undecided"]
    assert not result.guarantees and result.certificate is None and result.remarks


@pytest.mark.parametrize("name", PUBLISHED)
def test_repeats_that_differ_end_the_claims_of_an_exact_run(name):
    optimizer, point = finished(name), np.array([0.9, 0.1])
    optimizer.observe(point, bowl(point))
    optimizer.observe(point, np.nextafter(bowl(point), 9))
    assert optimizer.result().guarantees or optimizer.result().certificate
    optimizer.observe(point, bowl(point) + 0.01)
    result = optimizer.result()
    assert not result.guarantees and result.certificate is None and "noisy=False" in result.remarks[0]


@pytest.mark.parametrize(
    ("name", "sd"), [("Stochastic", 0), ("Interval", 0), ("Stochastic", 0.003), ("Interval", 0.003)]
)
def test_a_value_below_its_boxs_bound_ends_the_claims_even_if_it_is_no_record(name, sd):
    optimizer = finished(name, sd)
    assert optimizer.result().guarantees
    optimizer.observe([0.98, 0.02], 0.02)
    result = optimizer.result()
    assert bowl(result.x) < 0.01 and not result.guarantees and "better than the bound" in result.remarks[0]


def test_an_outlier_among_observations_does_not_displace_the_incumbent():
    displaced = 0
    for seed in range(10):
        rng, optimizer = np.random.default_rng(seed), Optimizer(SQUARE, PBnB(max_iterations=1), seed=seed)
        drive(optimizer, lambda x, rng=rng: bowl(x) + 0.05 * rng.standard_t(1.5), 10_000)
        before = optimizer.result().x
        for x in rng.random((200, 2)):
            optimizer.observe(x, bowl(x) + 0.05 * rng.standard_t(1.5))
        displaced += (optimizer.result().x != before).any()
    assert displaced <= 1


def test_a_lucky_noisy_incumbent_gives_way_to_a_quiet_point_that_is_clearly_better():
    rng = np.random.default_rng(0)

    def objective(x):
        is_wild = x[:, 0] > 0.6
        return is_wild * 1.0 + np.where(is_wild, 1.3, 0.01) * rng.standard_normal(len(x))

    method = PBnB(0.01, max_iterations=1)
    results = [minimize(objective, [(0, 1)], method, vectorized=True, seed=seed) for seed in range(10)]
    assert sum(result.x[0] > 0.6 for result in results) <= 1


def test_a_certificate_that_a_full_table_refutes_is_withheld():
    space, method = {"a": Integer(0, 1999)}, PBnBWithCI(0.2, 0.2, 0.1, max_iterations=3)
    optimizer = Optimizer(space, method, noisy=False, seed=0)
    asked = {x["a"] for x in drive(optimizer, lambda x: x["a"], 2000)}
    assert optimizer.result().certificate and optimizer.result().volumes["pruned"] >= 0.5
    for a in set(range(2000)) - asked:
        optimizer.observe({"a": a}, min(asked) + 0.5 if a >= 1700 else a + 100)
    result = optimizer.result()
    assert result.certificate is None and "refute" in result.remarks[0]


def test_a_tolerance_as_large_as_the_good_set_is_remarked_on():
    result = minimize(bowls, SQUARE, PBnBWithCI(0.02, max_iterations=2), noisy=False, vectorized=True, seed=0)
    assert "whole good set" in result.remarks[0] and "up to 100% of the good set" in result.summary()


def test_the_rosenbrock_run_of_2013():
    result = minimize(rosenbrock, SQUARE, PBnBWithCI(), noisy=False, vectorized=True, seed=0)
    assert len(result.history) == 13 and result.n_evaluations == pytest.approx(287_968, rel=0.05)
    assert result.volumes == pytest.approx(
        {"maintained": 0.082, "undecided": 0.034, "pruned": 0.884}, abs=0.003
    )
    assert result.threshold.low < 9.791 < result.threshold.high < result.threshold.low + 0.1


@pytest.mark.parametrize("index", range(len(validity.PUBLISHED_CASES)))
def test_the_claims_of_2013_hold_in_repeated_runs(index):
    false, missed, bound, *_ = np.array(
        [validity.level_set_run("2013", index, seed)[0] for seed in range(10)]
    ).T
    assert np.isfinite(bound).all() and false.sum() <= most_failures(10, 0.05)
    assert missed.sum() <= most_failures(10, 0.0975 if validity.PUBLISHED_CASES[index].noisy else 0.05)


def test_noise_beyond_the_replication_cap_gives_no_certificate_but_a_wider_interval():
    result = minimize(
        noisy(bowls, 0.05), SQUARE, PBnBWithCI(max_iterations=5, max_replications=20), vectorized=True, seed=0
    )
    assert (
        result.certificate is None
        and result.threshold.confidence is None
        and "replication rule" in result.summary()
    )
    assert result.threshold.low < 0.1 / math.pi < result.threshold.high


def test_an_indifference_zone_saves_replications():
    def cost(indifference):
        method = PBnBWithCI(max_iterations=3, indifference=indifference)
        return minimize(noisy(bowls, 0.05), SQUARE, method, vectorized=True, seed=0).n_evaluations

    assert cost(0.3) < 0.7 * cost(0.0)


def test_the_run_stops_when_the_interval_is_narrow():
    result = minimize(rosenbrock, SQUARE, PBnBWithCI(width=3), noisy=False, vectorized=True, seed=0)
    widths = [row["threshold_high"] - row["threshold_low"] for row in result.history]
    assert result.stop_reason.name == "width" and widths[-1] <= 3 < widths[-2]


@pytest.mark.parametrize(
    ("n", "share", "risk"), [(292, 0.1, 0.025), (10, 0.1, 0.05), (10, 0.95, 0.05), (5000, 0.5, 1e-6)]
)
def test_quantile_ranks_are_the_tightest_allowed(n, share, risk):
    (r, s), cdf = quantile_ranks(n, share, risk), stats.binom(n, share).cdf
    assert cdf(r - 1) <= risk / 2 < cdf(r) and cdf(s - 2) < 1 - risk / 2 <= cdf(s - 1)


def test_the_share_bound_is_clopper_pearsons():
    assert stats.binom.cdf(3, 100, share_upper_bound(3, 100, 0.02)) == pytest.approx(0.02)
    assert share_upper_bound(5, 5, 0.02) == share_upper_bound(0, 0, 0.02) == 1


def test_a_gap_that_is_luck_does_not_meet_the_replication_rule():
    results = [
        minimize(noisy(lambda x: 0.01 * x["a"], 1, seed), {"a": Integer(0, 1)}, PBnBWithCI(), seed=seed)
        for seed in range(100)
    ]
    assert sum(result.certificate is not None for result in results) <= most_failures(100, 0.025)


def test_the_interval_claims_a_confidence_only_before_any_box_is_decided():
    first, later = (
        minimize(rosenbrock, SQUARE, PBnBWithCI(max_iterations=k), noisy=False, vectorized=True, seed=0)
        for k in (1, 6)
    )
    assert (first.threshold.confidence, later.threshold.confidence) == (
        0.95,
        None,
    ) and "cannot check" in later.summary()
