"""What evaluating a point again has shown about the noise."""

import math
from dataclasses import dataclass

import numpy as np

from pbnb_core.common.arrays import LARGEST, Mask, Points, Values, distinct_rows
from pbnb_core.model import tuning

ROUNDING = 1e-11  # of a value; a framework may round a point's last digit, and so move its value
MOST_LOST = 3  # repeats that fail, with none that works, before the objective is taken to refuse them


@dataclass(frozen=True)
class Repeats:
    """`n_worked`, `n_lost` and `n_stopped` count the further evaluations of points that have worked."""

    n_results: int
    n_worked: int
    n_lost: int
    n_stopped: int
    differ: bool
    tie_chance: float  # that two good points have the same value, as counts and accuracies do
    has_a_bad_one: bool  # among the repeated values: chance losses hide among the bad ones

    @classmethod
    def of(cls, points: Points, values: Values, stopped: Mask | bool = False) -> "Repeats":
        kind, worked = distinct_rows(points)[1], ~np.isnan(values)
        kinds, first, owner = np.unique(kind[worked], return_index=True, return_inverse=True)
        if not len(draws := np.clip(values[worked], -LARGEST, LARGEST)):
            return cls(len(values), 0, 0, 0, False, 1.0, False)
        levels = np.unique(draws)
        spread = levels[: (len(levels) + 1) // 2].std()  # of the better half, which penalties leave alone
        slack = ROUNDING * np.clip(np.abs(draws), spread, 1e3 * spread)
        return cls(
            n_results=len(values),
            n_worked=len(draws) - len(first),
            n_lost=int((np.isin(kind, kinds) & ~worked & np.logical_not(stopped)).sum()),
            n_stopped=int((np.isin(kind, kinds) & stopped).sum()),
            differ=bool((np.abs(draws - draws[first][owner]) > slack).any()),
            tie_chance=_tie_chance(draws[first]),
            has_a_bad_one=bool(
                (draws[first][np.bincount(owner) > 1] >= np.quantile(draws[first], tuning.BAD)).any()
            ),
        )

    @property
    def _needed(self) -> float:
        if self.tie_chance == 1:
            return math.inf
        return math.log(tuning.FALSE_ALARM) / math.log(max(self.tie_chance, tuning.LEAST_TIE_CHANCE))

    @property
    def agree(self) -> bool:
        """More often than ties explain."""
        return not self.differ and self.n_worked >= self._needed

    @property
    def show_no_noise(self) -> bool:
        return self.agree and self.has_a_bad_one

    @property
    def agree_often(self) -> bool:
        """Enough for a yes or no outcome that only steers, where `agree` never is."""
        return not self.differ and self.n_worked >= tuning.MOST_CHECKS

    @property
    def are_refused(self) -> bool:
        """Whether the objective prunes or fails whatever it has seen before."""
        return not self.n_worked and self.n_lost >= MOST_LOST

    @property
    def call_for_another(self) -> bool:
        """One more is due each time the results double, since noise may show only near the optimum."""
        due = min(self._needed, tuning.MOST_CHECKS) + (self.n_results // 64).bit_length()
        is_due = self.n_worked + self.n_stopped < due
        lacks_a_bad_one = self.agree and not self.has_a_bad_one and self.n_lost + self.n_stopped < MOST_LOST
        return not self.differ and not self.are_refused and (is_due or lacks_a_bad_one)

    @property
    def call_for_a_bad_one(self) -> bool:
        """Every other repeat is of a bad value, and any after the first until one has been."""
        return self.n_worked % 2 == 1 or (self.n_worked > 0 and not self.has_a_bad_one)


def _tie_chance(values: Values) -> float:
    if len(np.unique(values)) <= 2:  # a yes or no outcome agrees with itself for long by luck
        return 1.0
    better = np.sort(values)[: max(4, len(values) // 2)]
    counts = np.unique(better, return_counts=True)[1]
    return float(counts @ (counts - 1) / (len(better) * (len(better) - 1)))
