"""The two PBnB papers."""

import math

import numpy as np
import pbnb_papers
import pytest
import validity
from helpers import SQUARE, bowl, bowls, most_failures, noisy
from scipy import stats
from yardstick import rosenbrock

from pbnb_core import Integer, Optimizer, PBnB, PBnBWithCI, minimize
from pbnb_core.statistics import quantile_ranks, share_upper_bound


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
    assert result.stop_reason.name == "resolved" and bowl(result.x) < 1e-3


def test_a_noisy_discrete_domain_ends_on_its_best_point():
    space = {"a": Integer(0, 8), "b": Integer(0, 8)}
    result = minimize(noisy(lambda x: abs(x["a"] - 2) + abs(x["b"] - 7), 0.1), space, PBnB(), seed=0)
    assert result.x == {"a": 2, "b": 7} and result.volumes["undecided"] == pytest.approx(1 / 81)


def test_the_hartmann_row_of_2011():
    best, _, volume, _ = np.mean(
        [pbnb_papers.run_2011("Hartmann", False, seed) for seed in range(20)], axis=0
    )
    assert best == pytest.approx(-3.21, abs=0.1) and 0.0033 / 2 < volume < 0.0033 * 2


def test_the_claims_of_2011_hold_in_repeated_runs():
    claims = np.array([validity.pbnb_run(0, seed) for seed in range(60)], dtype=float).T
    for held, rate in zip(claims, (0.2, 0.2, 0.2125, 0.05), strict=True):
        assert (held == 0).sum() <= most_failures(np.isfinite(held).sum(), rate)


def test_the_bounds_of_2011_are_stated_only_where_their_conditions_can_hold():
    method = PBnB(0.1, 0.1, max_iterations=3)
    guarantees = minimize(noisy(bowl, 0.01), SQUARE, method, seed=0).guarantees
    assert [g.probability for g in guarantees.values()] == pytest.approx([0.8, 0.8, 1 - (2 + 1 / 8) * 0.1])
    assert not minimize(noisy(bowl, 0.01), SQUARE, method, budget=50, seed=0).guarantees
    assert not minimize(lambda x: bowl(x) if x[0] < 0.9 else None, SQUARE, method, seed=0).guarantees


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
        [validity.level_set_run(False, index, seed)[0] for seed in range(20)]
    ).T
    assert np.isfinite(bound).all() and false.sum() <= most_failures(20, 0.05)
    assert missed.sum() <= most_failures(20, 0.0975 if validity.PUBLISHED_CASES[index].noisy else 0.05)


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


def test_a_lucky_noisy_point_cannot_earn_a_false_guarantee():
    """Only the bad two thirds are noisy, so their luckiest point often wins every draw."""
    false = 0
    for seed in range(100):
        rng = np.random.default_rng(seed)

        def objective(x, rng=rng):
            return x[:, 0] + 100 * (x[:, 0] > 1 / 3) * rng.standard_normal(len(x))

        result = minimize(objective, [(0, 1)], PBnB(max_iterations=2), vectorized=True, seed=seed)
        false += bool(result.guarantees) and "undecided" not in result.classify(
            np.linspace(0, 0.1, 9)[:, None]
        )
    assert false <= 10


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
