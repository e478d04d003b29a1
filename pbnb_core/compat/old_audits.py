"""The first release's audits: fixed samples, a few looks at each point, and Clopper-Pearson bounds.

A stored run finishes those that it planned, and reads as it did. Any further audit is of today's kind.
"""

from collections.abc import Generator
from types import SimpleNamespace
from typing import Any

import numpy as np

from pbnb_core.common.arrays import Array
from pbnb_core.common.ledger import Note
from pbnb_core.common.outcomes import BUDGET, StopReason
from pbnb_core.common.statistics import share_upper_bound
from pbnb_core.compat.old_point_tests import PointTest
from pbnb_core.geometry.cube import Cube
from pbnb_core.geometry.partition import MAINTAINED, PRUNED, UNDECIDED, Partition
from pbnb_core.methods.base import Stage
from pbnb_core.methods.guided.certifying.plan import VOLUMES_PART, still_fits
from pbnb_core.methods.guided.certifying.stop_reasons import OBSTACLES, OUT_OF_RANGE

ATTEMPTS = 4
NEAR_MISS, ENLARGEMENT = 1.3, 0.8
PLANNED_BUDGET = StopReason(
    "budget: this run's last audit was planned by an earlier release, and cannot be extended. "
    "Give its evaluation_records() to a new optimizer's observe_batch."
)
AT_S, AT_T = range(2)  # the two levels
BELOW, ABOVE = -1, 1

# The six shares that an audit bounds: the set, the level, the side that clears a point, and its part
# of the risk with and without a sample of the undecided set. The true quantile lies below s, between
# the levels or above t, and in each case the certificate rests on shares whose parts add up to one.
SHARES = (
    (PRUNED, AT_T, ABOVE, 0.5, 0.5),
    (MAINTAINED, AT_T, BELOW, 0.25, 0.5),
    (UNDECIDED, AT_T, BELOW, 0.25, 0.0),
    (MAINTAINED, AT_S, BELOW, 0.5, 0.5),
    (UNDECIDED, AT_S, ABOVE, 0.25, 0.0),
    (PRUNED, AT_S, ABOVE, 0.25, 0.5),
)


def _plan(cube: Cube, note: Note) -> SimpleNamespace:
    s, t, quantile, risk, reserve, target, low, high, beta = note["reals"].tolist()
    kind, nonce = note["integers"].tolist()
    return SimpleNamespace(
        partition=Partition.from_arrays(cube, note),
        test=PointTest(kind, tuple(note["looks"].tolist()), (low, high), beta),
        volumes=note["volumes"],
        sizes=note["sizes"],
        levels=(s, t),
        quantile=quantile,
        risk=risk,
        reserve=reserve,
        target=target,
        nonce=nonce,
        constraints=(),
    )


def resume(search: Any) -> Generator[Stage, Array, tuple[int, float, StopReason | None]]:
    notes, settings = search.ledger.notes, search.settings
    n, risk_left, reason = 0, settings.alpha, None
    for note in (notes[name] for attempt in range(ATTEMPTS) if (name := f"audit-{attempt}") in notes):
        plan, (n, code) = _plan(search.cube, note), note["search"].tolist()
        risk = plan.risk / (1 - VOLUMES_PART * search.cube.constrained)
        risk_left -= risk + plan.reserve
        if not still_fits(plan, risk, search.context):
            reason, search.n_dropped = None, search.n_dropped + 1
            continue
        rng, first = search.context.rng("audit", plan.nonce), None
        for trail in (note["trail"], note["trail"][:0]):
            audit = OldAudit(plan, settings.delta, rng, first)
            search.audits.append((audit, n, trail))
            yield from audit.steps()
            n, first = n + audit.n_evaluations, audit
            if not (plan.reserve and 1 < max(audit.error_bounds()) / settings.epsilon < NEAR_MISS):
                break
        reason = search.verdict(audit, OBSTACLES[code], n) or OBSTACLES[code]
        reason = OUT_OF_RANGE if search.left_its_range(plan, n) else reason
    is_spent = reason is BUDGET or (reason is None and risk_left < 1e-9 * settings.alpha)
    return n, risk_left, PLANNED_BUDGET if is_spent else reason


class OldAudit:
    """Each point's true value is bounded by `low` and `high`, which start infinite and only tighten."""

    def __init__(
        self, plan: Any, delta: float, rng: np.random.Generator, first: "OldAudit | None" = None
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

    def is_refuted(self) -> bool:
        return False

    def with_first(self, rows: Array) -> "OldAudit":
        """A look counts only once it is whole. Stopping between looks only weakens the bounds."""
        return self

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

    def _terms(self) -> Array:
        good_in_p, bad_in_m_at_t, bad_in_u, bad_in_m, good_in_u, good_in_p_at_s = self._shares()
        least, most = self.plan.volumes
        unaccounted = (
            self._delta - least[MAINTAINED] * (1 - bad_in_m_at_t) - least[UNDECIDED] * (1 - bad_in_u)
        )
        surplus = most[MAINTAINED] + most[UNDECIDED] * good_in_u + most[PRUNED] * good_in_p_at_s - self._delta
        return np.array([most[PRUNED] * good_in_p, unaccounted, most[MAINTAINED] * bad_in_m, surplus])

    def error_bounds(self) -> tuple[float, float]:
        terms, most = self._terms(), self.plan.volumes[1]
        return float(min(terms[:2].max(), self._delta, most[PRUNED])), float(
            min(terms[2:].max(), most[MAINTAINED])
        )

    def purity(self) -> float:
        least, most = self.plan.volumes[:, MAINTAINED]
        return max(1 - self.error_bounds()[1] / max(least, 1e-300), 0.0) if most else 1.0

    def _in_need(self) -> Array:
        """For each set, whether one of its shares is in a term that misses the target."""
        lost, unaccounted, misplaced, surplus = self._terms() > self.plan.target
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
