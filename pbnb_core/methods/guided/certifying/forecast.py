"""What an audit of a partition would show and cost, if the model is right.

A wrong forecast makes an audit weak or dear. It cannot make it false.
"""

import itertools
import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from pbnb_core.common.arrays import Array
from pbnb_core.geometry.partition import Partition
from pbnb_core.methods.guided.certifying.bets import EXACT, GOOD, GROWTH, SURE, Test
from pbnb_core.methods.guided.certifying.plan import LEVELS, SIDES, Outlook, Plan, sample_of
from pbnb_core.methods.guided.certifying.shares import STAKES
from pbnb_core.methods.guided.certifying.sides import Sides

IMAGINED = np.array([3000, 800, 300, 800])  # points for each sample
COMMON_BIAS = 0.1  # deviations by which the model may be off to one side: more plans dearer, surer audits
# A goal, and the draws that a point may take. A low goal needs more points, and fewer draws of hard ones.
TEMPERS = ((2.0, 15), (2.0, 100), (1.4, 250), (1.4, 1200), (1.4, 4000))
SHORTFALL = 1.25  # times the reach, by which a point that is given up falls short

Design = tuple[float, float, Array]  # the two levels on the model's scale, and the four samples' risks


class Forecaster:
    def __init__(
        self,
        sides: Sides,
        partition: Partition,
        test: Test,
        unseen: float,
        effort: Array | int,
        rng: np.random.Generator,
    ) -> None:
        """`unseen` is a share of the pruned set that may be good although the model says otherwise."""
        self._sides, self._partition, self._test, self._unseen = sides, partition, test, unseen
        self.shares = partition.status_shares()
        points = [sample_of(partition, sample, n, rng) for sample, n in enumerate(IMAGINED * effort)]
        nothing = np.empty((2, len(sides.gps), 0))
        self.values, self._sds = zip(
            *(sides.imagine(p, rng) if len(p) else nothing for p in points), strict=True
        )
        self._failing = [sides.posterior.failures(some) for some in points]
        self._memory: dict[tuple[int, float], Array] = {}

    def _efforts(self, sample: int, level: float) -> Array:
        """For each imagined point: its draws for a unit of growth, or without noise its chance of a miss."""
        if (sample, level) not in self._memory:
            side, failing = SIDES[sample], self._failing[sample]
            values = self.values[sample] - side * COMMON_BIAS * self._sds[sample]
            if self._test.kind == EXACT:
                is_good = (values <= self._sides.limits(level)).all(axis=0)
                efforts = np.where(is_good == (side == GOOD), failing, 1)
            else:
                means, squares, _ = self._sides.odds(self._test, values, 0 * values, failing, level, side).T
                efforts = squares / GROWTH / np.maximum(means, 1e-9) ** 2 * ((means <= SURE) | (squares != 1))
                efforts = efforts.max(axis=0) if side == GOOD else efforts.min(axis=0)
            self._memory[sample, level] = efforts
        return self._memory[sample, level]

    def _rates(self, sample: int, level: float, test: Test, patience: float) -> tuple[Array, float]:
        """The log factors and the evaluations that a point is expected to give and take."""
        if not len(efforts := self._efforts(sample, level)):
            return np.zeros(len(STAKES)), 1.0
        unseen = self._unseen * (sample == 0)
        if test.kind == EXACT:
            return max(efforts.mean(), unseen) * np.log1p(-STAKES), 1.0
        draws = np.maximum(efforts * math.log(test.goal) + 0.6, 1)
        missed = np.mean(1 - 1 / (1 + (draws / (1.5 * patience)) ** 2) ** (draws > 3))
        logs = missed * np.log1p(-SHORTFALL * test.reach * STAKES) + unseen * test.reach * np.log1p(-STAKES)
        return logs, float(np.minimum(draws, patience).mean()) * test.block

    def best(
        self, designs: Iterable[Design], delta: float, target: float, most: float
    ) -> tuple[Plan, Outlook]:
        """The cheapest audit that reaches `target` in `most` evaluations, or else the tightest."""
        warp, options = self._sides.posterior.gp.warp, []
        doubt = self._sides.cube.constrained * np.array([[-1], [1]]) * [0.04, 0.08, 0.005]
        volumes = self.shares * (1 + doubt * (not math.isnan(delta)))
        tempers = [
            (goal, n) for goal, n in TEMPERS if n < most / self._test.block / 8 and self._test.kind != EXACT
        ]
        for (*levels, risks), (goal, patience) in itertools.product(designs, tempers or TEMPERS[:1]):
            test, in_units = replace(self._test, goal=goal), warp.undo(np.array(levels))
            rates = [self._rates(sample, levels[at], test, patience) for sample, at in enumerate(LEVELS)]
            logs, costs = map(np.array, zip(*rates, strict=True))
            plan = Plan(self._partition, volumes, delta, in_units, test, risks, target, patience, logs, costs)
            options.append((plan, plan.outlook(most)))
        return min(options, key=lambda option: (max(option[1].bound, target), option[1].cost))
