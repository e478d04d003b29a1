"""The audit alone, on partitions that are wrong by a known amount."""

import itertools
import math

import numpy as np
import pytest
from helpers import SQUARE, most_failures

from pbnb_core.common.ledger import AUDIT
from pbnb_core.common.outputs import Outputs
from pbnb_core.geometry.partition import MAINTAINED, PRUNED, Partition
from pbnb_core.geometry.space import Space
from pbnb_core.methods.base import Context
from pbnb_core.methods.guided.certifying import shares
from pbnb_core.methods.guided.certifying.audit import Audit
from pbnb_core.methods.guided.certifying.bets import BAD, BOUNDED, EXACT, GOOD, MEAN, SIGN, Bets, Test
from pbnb_core.methods.guided.certifying.plan import Plan
from pbnb_core.methods.guided.level_set.planner import AT_A_THRESHOLD, ONE_LEVEL, TWO_LEVELS

RISK = 0.2


def strips(maintained, undecided):
    """A partition of the first axis: maintained between the two ends given, then undecided up to a third."""
    partition, box, parts = Partition(Space(SQUARE).cube), np.array([0]), []
    for cut in (*maintained, undecided):
        below, box = partition.split(box, np.array([0]), np.array([cut]))
        parts.append(below)
    partition.status[[*parts[0], *box]] = PRUNED
    partition.status[parts[1]] = MAINTAINED
    return partition


def run_audit(partition, delta, levels, parts, test, observe, seed):
    """Audits the first coordinate, whose best tenth is [0, 0.1], with odds that know nothing of it."""
    sizes, volumes = np.array([300, 100, 40, 100]) * (parts > 0), np.tile(partition.status_shares(), (2, 1))
    plan = Plan(
        *(partition, volumes, delta, np.array(levels), test, RISK * parts, 0.0, 8.0),
        logs=np.zeros((4, len(shares.STAKES))),
        costs=np.ones(4),
        sizes=sizes,
        odds=np.tile([0.9, 1, 4], (sizes.sum(), 1, 1)),
        stakes=np.full(4, 2),
        stay_until=1500 * test.block,
    )
    context, rng = Context(Space(SQUARE), Outputs((1.0,)), True, None, seed), np.random.default_rng(seed)
    steps, rows = (audit := Audit(plan, context)).steps(), None
    while True:
        try:
            stage = steps.send(rows)
        except StopIteration:
            return audit
        owner = np.arange(len(stage.points)).repeat(stage.counts)
        rows = context.ledger.add(stage.points, owner, AUDIT, 0, 0)
        context.ledger.record(rows, observe(stage.points[owner, 0], rng))


NOISES = {
    "exact": (Test(EXACT), lambda f, rng: f),
    "good points fail": (Test(EXACT), lambda f, rng: np.where(f < 0.03, np.nan, f)),
    "Cauchy": (Test(SIGN, goal=1.4), lambda f, rng: f + 0.02 * rng.standard_cauchy(len(f))),
    "good draws fail": (Test(SIGN), lambda f, rng: np.where((g := rng.normal(f, 0.05)) < 0.1, np.nan, g)),
    "0/1": (Test(BOUNDED), lambda f, rng: 1.0 * (rng.random(len(f)) < f)),
    "skewed": (Test(MEAN), lambda f, rng: f + 0.05 * (rng.exponential(size=len(f)) - 1)),
}
DESIGNS = {
    "one level": (0.1, (0.1, 0.1), ONE_LEVEL),
    "two levels": (0.1, (0.08, 0.13), TWO_LEVELS),
    "threshold": (math.nan, (0.1, 0.1), AT_A_THRESHOLD),
}


def test_a_deliberately_wrong_partition_gets_a_weak_certificate():
    right = run_audit(strips((1e-9, 0.09), 0.11), *DESIGNS["one level"], *NOISES["exact"], 0)
    assert max(right.error_bounds()) < 0.02 and right.purity() > 0.75
    for level in (0.1, 0.6, -1, 2):
        wrong = run_audit(strips((0.5, 0.59), 0.61), 0.1, (level, level), ONE_LEVEL, *NOISES["exact"], 0)
        assert wrong.error_bounds() == pytest.approx((0.1, 0.09), abs=0.01) and wrong.purity() < 0.01


@pytest.mark.parametrize(
    ("noise", "design"),
    [*zip(NOISES, itertools.cycle(DESIGNS)), ("exact", "two levels"), ("exact", "threshold")],
)
def test_the_best_bounds_of_any_moment_are_false_no_more_often_than_the_risk(noise, design):
    """The partition is off by 0.03, so both bounds have something to find."""
    partition, runs = strips((0.03, 0.13), 0.14), 14
    audits = [run_audit(partition, *DESIGNS[design], *NOISES[noise], seed) for seed in range(runs)]
    assert sum(min(audit.error_bounds()) < 0.03 - 1e-12 for audit in audits) <= most_failures(runs, RISK)
    assert noise != "exact" or np.median([audit.error_bounds() for audit in audits]) < 0.08
    if design != "threshold":
        low, high = np.transpose([audit.quantile_interval() for audit in audits])
        assert np.sum((low > 0.1) | (high < 0.1)) <= most_failures(runs, RISK)


@pytest.mark.parametrize("side", [GOOD, BAD])
@pytest.mark.parametrize("goal", [2.0, 1.4])
def test_no_bet_gains_on_a_fair_coin_over_every_sequence(side, goal):
    coins = np.array(list(itertools.product([-1.0, 1.0], repeat=12)))
    bets, used = Bets(goal, patience=50, n_outputs=1), np.zeros(len(coins), dtype=int)
    bets.add(np.tile([0.6, 1, 3], (len(coins), 1, 1)), np.full(len(coins), side))
    while (counts := np.minimum(bets.wanted(), 12 - used)).any():
        bets.play(
            counts,
            np.concatenate([row[a : a + n] for row, a, n in zip(coins, used, counts, strict=True)])[:, None],
        )
        used += counts
    assert 0.85 / goal < bets.scores.mean() <= 1 / goal


def test_a_shares_bound_holds_at_the_luckiest_moment_and_is_nearly_tight():
    scores = np.random.default_rng(0).random((300, 200)) > 0.05
    best = [
        min(shares.upper_bound(1.0 * row[:n], 1.0, RISK, 1) for n in range(20, 201, 20)) for row in scores
    ]
    assert 0.3 * RISK < np.mean(np.less(best, 0.05)) <= RISK
