"""Choosing an audit's levels, sizes and test by simulating it on the model.

A wrong forecast makes an audit weak or dear. It cannot make it false.
"""

from dataclasses import dataclass

import numpy as np

from pbnb_core.common.arrays import Array
from pbnb_core.common.statistics import share_upper_bound
from pbnb_core.geometry.partition import MAINTAINED, PRUNED, UNDECIDED, Partition
from pbnb_core.methods.guided.level_set.estimate import HAIR, LevelSetEstimate, fineness
from pbnb_core.methods.guided.level_set.plan import SHARES, error_bounds
from pbnb_core.methods.guided.level_set.point_tests import EXACT, SIGN, PointTest

SIMULATED = np.array([600, 400, 3000])  # points from each set
OFFSETS = np.array([0, 0.1, 0.2, 0.3, 0.45])  # of s and t from the quantile, in undecided volumes
LUCK = 0.8  # deviations of bad luck that a plan allows for
COMMON_BIAS = 0.15  # deviations by which the model may be off to one side: more plans dearer, surer audits


@dataclass(frozen=True)
class Forecast:
    """An audit that is expected to show `bound` for `cost` evaluations."""

    bound: float
    cost: float
    partition: Partition
    levels: tuple[float, float]
    sizes: Array
    test: PointTest


def _tests(kind: int, value_range: tuple[float, float], most: float) -> list[PointTest]:
    """The tests worth trying. Long ones gain more from a looser beta than they lose."""
    if kind == EXACT:
        return [PointTest(EXACT)]
    spans = [(4, 4), (4, 12), (4, 40), (6, 120), (6, 300), (6, 700), (6, 1400), (6, 3000)]
    spans = spans if kind == SIGN else [(20, 20 * 3**k) for k in range(6)]
    spans = spans[:1] + [span for span in spans[1:] if span[1] < most / 10]
    return [
        PointTest.spanning(kind, first, last, value_range, 0.1 if last < 100 and kind == SIGN else 0.3)
        for first, last in spans
    ]


def _pessimistic_share(rate: Array, sizes: Array, risk: float, beta: float) -> Array:
    """The bound that somewhat unlucky samples of these sizes would give, for each rate."""
    expected = rate[:, None] * sizes
    hits = np.minimum(
        expected + LUCK * np.sqrt(expected * (1 - expected / np.maximum(sizes, 1))) + 0.7, sizes
    )
    return np.minimum(share_upper_bound(hits, sizes, risk) / (1 - beta), 1)


class AuditSimulation:
    def __init__(
        self,
        estimate: LevelSetEstimate,
        partition: Partition,
        most: float,
        unseen: float,
        rng: np.random.Generator,
    ) -> None:
        """For audits of at most `most` evaluations. `unseen` is good volume that the model may miss."""
        self._unseen = unseen
        self._estimate, self._partition, self._most = estimate, partition, most
        shares = partition.status_shares()
        self._volumes = shares * (1 + estimate.cube.constrained * np.array([[-1], [1]]) * [0.04, 0.08, 0.005])
        self._values, self._failing, self._noise, doubt = [], [], [], 0.0
        for status, n in enumerate(SIMULATED * max(1 if most < 10_000 else 3, fineness(estimate.delta))):
            points = partition.sample(partition.leaves(status), n, rng)
            values, sds = estimate.imagine(points, rng) if len(points) else (np.empty(0), np.empty(0))
            self._values.append(values)
            self._failing.append(estimate.posterior.failures(points))
            self._noise.append(np.sqrt(estimate.posterior.gp.noise(values)))
            if status == UNDECIDED and len(points) and not estimate.tied:
                doubt = COMMON_BIAS * float(np.median(sds))
        self._doubt = doubt  # the model may be off to one side all along the boundary
        values = np.concatenate(self._values)
        weights = np.concatenate(
            [np.full(len(v), share / max(len(v), 1)) for v, share in zip(self._values, shares, strict=True)]
        )
        order = np.argsort(values)
        steps = OFFSETS * max(shares[UNDECIDED], min(0.005, estimate.delta / 20))
        ranks = np.searchsorted(np.cumsum(weights[order]), estimate.delta + np.array([-steps, steps]))
        below, above = values[order][np.minimum(ranks, len(values) - 1)]
        # Where values leap, as between the settings of a small space, a level is best set in the gap.
        inner, outer = self._values[MAINTAINED], self._values[PRUNED]
        in_gap_below = (below[0] + np.quantile(inner, 0.95)) / 2 if len(inner) else values.min() - 1
        in_gap_above = (above[0] + np.quantile(outer, 0.01)) / 2 if len(outer) else values.max() + 1
        self._s, self._t = (
            np.append(below + HAIR, [below[1] - HAIR, in_gap_below]),
            np.append(above + HAIR, in_gap_above),
        )

    def _rates(self, test: PointTest, status: int, levels: Array, side: int) -> tuple[Array, Array]:
        """For each level, the share of a set that will not be cleared on `side`, and the draws a point."""
        if not len(values := self._values[status]):
            return np.zeros(len(levels)), np.zeros(len(levels))
        margins = (side * (values - levels[:, None]) - self._doubt) / self._noise[status]
        cleared, draws = test.forecast(margins.ravel(), np.tile(self._failing[status], len(levels)))
        rates = np.maximum(1 - cleared.reshape(margins.shape).mean(axis=1), self._unseen * (status == PRUNED))
        return rates, draws.reshape(margins.shape).mean(axis=1)

    def best(self, kind: int, value_range: tuple[float, float], risk: float, target: float) -> Forecast:
        """The cheapest audit that reaches `target`, or else the tightest."""
        most = self._most
        forecasts = [self._best_for(test, risk, target) for test in _tests(kind, value_range, most)]
        return min(forecasts, key=lambda f: (f.cost > most, max(f.bound, target), f.cost))

    def _best_for(self, test: PointTest, risk: float, target: float) -> Forecast:
        """Arrays run over s, t, and the sizes in the maintained, the undecided and the pruned set."""
        most = self._most
        largest = max(8, min(most / test.looks[0], 200 / max(target, 0.005 / fineness(self._estimate.delta))))
        grids = [
            np.geomspace(2, largest / 4, 16),
            np.append(0, np.geomspace(4, largest / 4, 13)),
            np.geomspace(4, largest, 44),
        ]
        sizes = [
            np.unique(grid.astype(int) * (len(v) > 0)) for grid, v in zip(grids, self._values, strict=True)
        ]

        shares, costs = [], []
        samples_undecided = (sizes[UNDECIDED] > 0).reshape(-1, 1)
        for status, level, side, *parts in SHARES:
            rates, draws = self._rates(test, status, (self._s, self._t)[level], side)
            shape = [1] * 5
            shape[level], shape[2 + status] = len(rates), len(sizes[status])
            either = [
                _pessimistic_share(rates, sizes[status], risk * part, test.beta).reshape(shape)
                for part in parts
            ]
            shares.append(np.where(samples_undecided, *either))
            costs.append(np.outer(draws, sizes[status]).reshape(shape))
        pruned, maintained = error_bounds(self._estimate.delta, self._volumes, shares)
        bound = np.maximum(pruned, maintained)
        # A decided point is drawn until its own level is settled, an undecided one until both are.
        in_p, _, in_u_at_t, in_m, in_u_at_s, _ = costs
        cost = in_p + in_m + np.maximum(in_u_at_s, in_u_at_t) * (1 if test.kind == EXACT else 1.15)
        ordered = (self._s[:, None] <= self._t).reshape(len(self._s), -1, 1, 1, 1)
        # Beyond the target, the lesser bound counts a little too, and cost breaks ties.
        shortfall = np.where(bound <= target, 0, bound + 0.2 * np.minimum(pruned, maintained))
        merit = shortfall + 1e-9 * cost + 10 * (cost > most) + 100 * ~ordered
        s, t, *chosen = at = np.unravel_index(np.argmin(merit), merit.shape)
        levels = self._estimate.posterior.gp.warp.undo(np.array([self._s[s], self._t[t]]))
        counts = np.array([grid[i] for grid, i in zip(sizes, chosen, strict=True)])
        return Forecast(
            float(bound[at]), float(cost[at]), self._partition, (levels[0], levels[1]), counts, test
        )
