"""Who leads a race and what is proved, from its draws alone. Nothing here looks at a model."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from pbnb_core.common.arrays import LARGEST, Array, Mask, Rows, Values
from pbnb_core.methods.guided.confirmed.sequences import DUST, Columns

HOPELESS = 6  # failures from the start, after which a finalist is taken never to work
STEADY = 5  # equal values of a constraint for each finalist, after which it is taken to have no noise
UNEVEN = 0.02  # the chance of so one-sided a count of failures, below which it is no chance
NOBODY = -1


class Rules(NamedTuple):
    """Values are to be minimised."""

    alpha: float
    baseline: int | None = None
    tolerance: float | None = None
    value_range: tuple[float, float] | None = None
    is_exact: bool = False
    is_paired: bool = False
    sign: float = 1.0


class Draws(NamedTuple):
    """Each array has a row for each round and a column for each finalist. NaN is a failure, if it `ran`."""

    ran: Mask
    values: Array
    constraints: dict[str, Array]


class Memory(NamedTuple):
    """What a look at a race hands on to the next."""

    leader: int
    beaten_by: Rows
    least_rounds: int  # that a comparison needs, since fewer would have missed the wild values

    @classmethod
    def at_the_start(cls, count: int) -> "Memory":
        return cls(0, np.full(count, NOBODY), 0)


def _sizes(draws: Array) -> Values:
    return np.fmax.reduce(np.abs(draws), axis=0, initial=0)


def _ranges(draws: Array) -> Values:
    """Of each column, or of them all where one is constant."""
    highs, lows = (
        np.fmax.reduce(draws, axis=0, initial=-LARGEST),
        np.fmin.reduce(draws, axis=0, initial=LARGEST),
    )
    return np.where(highs > lows, highs - lows, max(highs.max() - lows.min(), 0))


@dataclass(frozen=True)
class Limit:
    """A measured constraint's mean for each finalist, and on which side of zero that is shown to be."""

    means: Values
    chances: Values  # that each is at most zero, for a reader who knew nothing before
    is_met: Mask
    is_broken: Mask
    is_steady: bool

    @classmethod
    def of(cls, draws: Array, risk: float, is_exact: bool) -> "Limit":
        """An infinite draw says only which side it is on."""
        is_lost, draws = (
            (draws == np.inf).any(axis=0),
            np.clip(np.where(np.isinf(draws), 0, draws), -LARGEST, LARGEST),
        )
        sizes = _sizes(draws)
        up, down = (
            Columns.of(side * draws, sizes, np.where(sizes > 0, sizes, _ranges(draws))) for side in (1, -1)
        )
        means = np.where(is_lost, np.inf, up.means)
        if is_exact or (np.sqrt(up.variances) <= up.dust).all():
            is_known = up.counts >= (1 if is_exact else STEADY)
            return cls(
                means, 1.0 * (means <= 0), is_known & (means <= 0), is_lost | (is_known & (means > 0)), True
            )
        highs, lows = up.normal_bounds(risk), down.normal_bounds(risk)
        freedom = np.maximum(up.counts - 1, 1)
        chances = special.stdtr(
            freedom, -np.nan_to_num(up.means) / np.sqrt((up.variances + up.dust**2) / freedom + 1e-300)
        )
        return cls(means, chances * ~is_lost, (highs <= 0) & ~is_lost, (lows < 0) | is_lost, False)


class Standing:
    """A look at a race. `gaps` are upper bounds on how much worse the `leader` is than each finalist."""

    def __init__(self, rules: Rules, draws: Draws, memory: Memory) -> None:
        self.rules, self.draws, count = rules, draws, draws.ran.shape[1]
        self.failed = draws.ran & np.isnan(draws.values)
        self.values = np.clip(draws.values, -LARGEST, LARGEST)
        if rules.value_range and not rules.is_exact:
            self.values[self.failed] = rules.value_range[1]

        risk = rules.alpha / (2 if draws.constraints else 1)
        self.limits = {
            name: Limit.of(column, risk / (count + len(draws.constraints)), rules.is_exact)
            for name, column in draws.constraints.items()
        }
        self.is_met = np.all([np.ones(count), *(one.is_met for one in self.limits.values())], axis=0)
        self.is_broken = np.any([np.zeros(count), *(one.is_broken for one in self.limits.values())], axis=0)
        self.has_a_value = ~np.isnan(self.values).all(axis=0)
        self.never_works = ~self.has_a_value & (draws.ran.sum(axis=0) >= (1 if rules.is_exact else HOPELESS))

        beaten_by = np.where(self.is_met[memory.beaten_by], memory.beaten_by, NOBODY)
        self.leader = leader = self._choose(memory.leader, beaten_by != NOBODY)
        self.differences = differences = self._compared_with(leader)
        is_compared = ~self.is_broken | (np.arange(count) == rules.baseline)
        is_wild = self._is_normal & is_compared & differences.are_wild
        self.is_wild, least_rounds = bool(is_wild.any()), memory.least_rounds
        if self.is_wild:  # whoever was beaten may have been so by luck
            least_rounds = max(least_rounds, int(differences.counts[is_wild].max()) + 1)
            beaten_by[:] = NOBODY

        risk /= max(count - 1, 1) * (1 if rules.baseline is None else 2)
        top = self.range and self.range[1] - self.range[0]
        self.gaps = np.where(differences.counts < least_rounds, np.inf, self._bounds(differences, risk, top))
        self.gaps[leader] = 0
        beaten_by[(self.gaps < 0) & self.is_met[leader]], beaten_by[leader] = leader, NOBODY
        self.is_beaten, self.memory = beaten_by != NOBODY, Memory(leader, beaten_by, least_rounds)

    def _compared_with(self, leader: int) -> Columns:
        """Each pair has its own scale, so that one finalist's penalty does not blur the others."""
        differences, sizes = self.values[:, [leader]] - self.values, _sizes(self.values)
        sizes, widest = np.maximum(sizes, sizes[leader]), _sizes(differences)
        return Columns.of(differences, sizes, np.where(widest > DUST * sizes, widest, _ranges(self.values)))

    @cached_property
    def range(self) -> tuple[float, float] | None:
        """Wins and losses have one without being given it."""
        outcomes = self.rules.sign * self.values[~np.isnan(self.values)]
        if self.rules.value_range is None and len(outcomes) and ((outcomes == 0) | (outcomes == 1)).all():
            return min(self.rules.sign, 0), max(self.rules.sign, 0)
        return self.rules.value_range

    @property
    def _is_normal(self) -> bool:
        return not self.rules.is_exact and self.range is None

    @property
    def left_its_range(self) -> bool:
        low, high = self.rules.value_range or (-np.inf, np.inf)
        return bool(((self.values < low) | (self.values > high)).any())

    @property
    def fails_unevenly(self) -> bool:
        """Whether shared seeds fail the leader far more or less often than a rival, which skews the pair."""
        if not self.rules.is_paired or self.rules.value_range:
            return False
        worked, failed = ~np.isnan(self.values), self.failed & ~self.never_works
        ours, theirs = (
            (failed[:, [self.leader]] & worked).sum(axis=0),
            (failed & worked[:, [self.leader]]).sum(axis=0),
        )
        return bool((special.bdtr(np.minimum(ours, theirs), ours + theirs, 0.5) < UNEVEN).any())

    def _bounds(self, columns: Columns, risk: float, top: float | None) -> Values:
        if self.rules.is_exact:
            return np.where(columns.counts > 0, columns.means, np.inf)
        return columns.normal_bounds(risk) if top is None else columns.betting_bounds(risk, top)

    def _choose(self, former: int, is_beaten: Mask) -> int:
        """The best of those that are most surely feasible. Any choice keeps the proof."""
        former = former if self.has_a_value[former] else int(np.argmax(self.has_a_value))
        behind = np.nan_to_num(Columns.of(self.values - self.values[:, [former]]).means, nan=np.inf)
        excesses = np.nansum(
            [np.zeros(len(behind)), *(np.maximum(one.means, 0) for one in self.limits.values())], axis=0
        )
        is_other = np.arange(len(behind)) != former
        keys = (is_other, behind, excesses, is_beaten, ~self.is_met, self.is_broken, ~self.has_a_value)
        return int(np.lexsort(keys)[0])

    @property
    def contends(self) -> Mask:
        return ~(self.is_beaten | self.is_broken | self.never_works)

    @property
    def shortfall(self) -> float:
        """The most by which the leader is worse than the best finalist."""
        return float(self.gaps[self.contends].max(initial=0))

    @property
    def is_within_tolerance(self) -> bool:
        tolerance = self.rules.tolerance
        is_sound = self.is_met[self.leader] and self.has_a_value[self.leader] and not self.is_wild
        return tolerance is not None and bool(is_sound) and self.shortfall <= tolerance

    def runners(self) -> Rows:
        """Those of the next round. The baseline always runs, so that the gain over it is known closely."""
        is_settled = (self.gaps <= (self.rules.tolerance or 0)) & self.is_met[self.leader]
        runs = self.contends & ~is_settled
        runs |= [at in (self.leader, self.rules.baseline) for at in range(len(runs))]
        runs &= ~self.never_works
        if runs.sum() == 1:  # a wild value shows only in a difference
            others = np.flatnonzero(~runs & ~self.never_works & ~self.is_broken)
            runs[others[np.argsort(-self.gaps[others])[:1]]] = True
        return np.flatnonzero(runs)

    @cached_property
    def estimates(self) -> tuple[Values, Values, Values]:
        """The means, and the ends of intervals that hold together at 95%."""
        risk, (low, high) = 0.05 / 2 / len(self.gaps), self.range or (None, None)
        up, down = (
            Columns.of(side * self.values, _sizes(self.values), _ranges(self.values)) for side in (1, -1)
        )
        means, lows, highs = (
            up.means,
            -self._bounds(down, risk, low and -low) + 0.0,
            self._bounds(up, risk, high),
        )
        if self.rules.is_paired:  # one that left early met other seeds, and is judged on those it shared
            means = np.where(self.differences.counts > 0, means[self.leader] - self.differences.means, means)
        return means, np.fmin(lows, means), np.fmax(highs, means)
