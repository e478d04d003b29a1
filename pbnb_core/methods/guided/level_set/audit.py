"""Carrying out an audit. Nothing here looks at the model."""

from collections.abc import Generator

import numpy as np

from pbnb_core.common.arrays import Array
from pbnb_core.common.statistics import share_upper_bound
from pbnb_core.geometry.partition import MAINTAINED, PRUNED, UNDECIDED
from pbnb_core.methods.base import Stage
from pbnb_core.methods.guided.level_set.plan import ABOVE, SHARES, Plan, error_bounds, error_terms

ENLARGEMENT = 0.8


class Audit:
    """Each point's true value is bounded by `low` and `high`, which start infinite and only tighten."""

    def __init__(
        self, plan: Plan, delta: float, rng: np.random.Generator, first: "Audit | None" = None
    ) -> None:
        """With `first`, this enlarges that audit's sample, on the risk that the plan reserved."""
        self.plan, self._delta, self._first = plan, delta, first
        self._risk = plan.reserve if first else plan.risk
        sizes = (ENLARGEMENT * plan.sizes * first._in_need()).astype(int) if first else plan.sizes
        samples = [
            plan.partition.sample(plan.partition.leaves(status), n, rng) for status, n in enumerate(sizes)
        ]
        self._points = np.vstack(samples)
        self._status = np.repeat(np.arange(3), [len(sample) for sample in samples])
        self._low, self._high = np.full(len(self._points), -np.inf), np.full(len(self._points), np.inf)
        self._open, self._draws = np.arange(len(self._points)), np.empty((len(self._points), 0))
        if first:
            self._status = np.concatenate([self._status, first._status])
            self._low, self._high = (
                np.concatenate([self._low, first._low]),
                np.concatenate([self._high, first._high]),
            )
        self.n_evaluations = self.n_failed = 0

    def steps(self) -> Generator[Stage, Array, None]:
        s, t = self.plan.levels
        for look in self.plan.test.looks:
            if not len(self._open):
                break
            values = yield Stage(self._points[self._open], look - self._draws.shape[1], audit=True)
            self._draws = np.hstack([self._draws, values.reshape(len(self._open), -1)])
            self.n_evaluations += len(values)
            self.n_failed += int(np.isnan(values).sum())
            low, high = self.plan.test.interval(self._draws)
            low = self._low[self._open] = np.maximum(self._low[self._open], low)
            high = self._high[self._open] = np.minimum(self._high[self._open], high)
            status = self._status[self._open]
            unsure = ((low <= s) & (s < high) & (status != PRUNED)) | (
                (low <= t) & (t < high) & (status != MAINTAINED)
            )
            unsure &= ~np.isnan(self._draws).all(axis=1)  # a point that only fails is given up
            self._open, self._draws = self._open[unsure], self._draws[unsure]

    @property
    def has_looked(self) -> bool:
        """Whether every point has had its first draws. Stopping after that only weakens the bounds."""
        return bool(self._draws.shape[1]) or not len(self._points)

    def _share(self, status: int, not_cleared: Array, part: float) -> Array:
        """An upper bound on a set's share of wrong-side points, given how many were not cleared."""
        n = np.count_nonzero(self._status == status)
        return np.minimum(share_upper_bound(not_cleared, n, self._risk * part) / (1 - self.plan.test.beta), 1)

    def _shares(self) -> Array:
        shares = []
        for status, at, side, *parts in SHARES:
            level, part = self.plan.levels[at], parts[0 if self.plan.sizes[UNDECIDED] else 1]
            not_cleared = self._low <= level if side == ABOVE else self._high > level
            shares.append(self._share(status, not_cleared[self._status == status].sum(), part))
        if self._first is None:
            return np.array(shares)
        # A set that was not enlarged keeps its first bound, the only one made for its sample size.
        enlarged = self._first._in_need()[[status for status, *_ in SHARES]]
        return np.minimum(self._first._shares(), np.where(enlarged, shares, 1.0))

    def error_bounds(self) -> tuple[float, float]:
        pruned, maintained = error_bounds(self._delta, self.plan.volumes, list(self._shares()))
        return float(pruned), float(maintained)

    def found_in_pruned(self) -> float:
        """The share of the pruned set's sample that was shown to be good."""
        found = self._high[self._status == PRUNED] <= self.plan.levels[0]
        return float(found.mean()) if len(found) else 0.0

    def _in_need(self) -> Array:
        """For each set, whether one of its shares is in a term that misses the target."""
        terms = np.array(error_terms(self._delta, self.plan.volumes, list(self._shares())))
        lost, unaccounted, misplaced, surplus = terms > self.plan.target
        return np.array([unaccounted | misplaced, unaccounted | surplus, lost | surplus])

    def quantile_interval(self) -> tuple[float, float]:
        """The levels y for which the sample cannot rule out v{f < y} ≤ delta ≤ v{f ≤ y}."""
        if self._first is not None:  # whose sample sizes, unlike these, did not depend on the draws
            return self._first.quantile_interval()
        least, most = self.plan.volumes
        lows, highs = np.unique(np.append(self._low, -np.inf)), np.unique(np.append(self._high, np.inf))
        at_most, at_least = np.zeros(len(lows)), np.zeros(len(highs))
        for status in range(3):
            low, high = (
                np.sort(self._low[self._status == status]),
                np.sort(self._high[self._status == status]),
            )
            at_most += most[status] * self._share(status, np.searchsorted(low, lows, "right"), 1 / 6)
            at_least += least[status] * (
                1 - self._share(status, len(high) - np.searchsorted(high, highs, "right"), 1 / 6)
            )
        return (
            float(lows[at_most >= self._delta - 1e-12].min(initial=lows[-1])),
            float(highs[at_least > self._delta + 1e-12].min(initial=np.inf)),
        )
