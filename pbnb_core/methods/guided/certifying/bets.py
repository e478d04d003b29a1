"""Showing which side of a level a point is on, by betting on its draws. See docs/internals/proofs.md.

Any stakes are valid, so long as each is fixed before its draw. The model only makes them good.
"""

import math
from dataclasses import dataclass

import numpy as np

from pbnb_core.common.arrays import Array, Values

EXACT, SIGN, BOUNDED, MEAN = range(4)
GOOD, BAD = -1, 1  # the side that a point is claimed to be on
BLOCK = 20  # draws whose mean is taken to be as likely above the value as below

RUIN = math.log(0.03)
KELLY_SHARE = 0.55  # full Kelly is ruined too often when the model is a little wrong
HIGHEST_STAKE = 0.9
MOST_PATIENCES = 5  # after which even a promising point is given up
STAGE_DIVISOR = 6  # a point's draws grow by at least this part: larger wastes fewer, in more stages
SURE = 0.996  # the expected payoff from which one draw is bet on to reach the goal
GROWTH = KELLY_SHARE * (1 - KELLY_SHARE / 2)  # of the log wealth, for each squared signal-to-noise ratio


@dataclass(frozen=True)
class Test:
    """What a point's value is: its one value, the median of its draws, or their mean.

    Under noise, a point is cleared when bets on its draws take a wealth of 1 to the `goal`.
    """

    __test__ = False

    kind: int
    value_range: tuple[float, float] = (0.0, 1.0)
    goal: float = 2.0

    @property
    def block(self) -> int:
        return BLOCK if self.kind == MEAN else 1

    @property
    def reach(self) -> float:
        """How far, at least, a point on the wrong side is expected to fall short of a score of 1."""
        return 1.0 if self.kind == EXACT else 1 - 1 / self.goal

    def room(self, levels: Array | float, sides: Array | int) -> tuple[Array, Array]:
        """How far a bounded value can be from the level: against the claim, and for it."""
        low, high = self.value_range
        below, above = (np.maximum(gap, 1e-3 * (high - low)) for gap in (levels - low, high - levels))
        return np.where(sides == GOOD, above, below), np.where(sides == GOOD, below, above)

    def payoffs(self, draws: Array, limits: Array, sides: Array) -> Array:
        """For (n, outputs) draws: at least -1, and on average at most 0 if the claim is wrong."""
        payoffs = np.where(np.where(sides[:, None] == GOOD, draws <= limits, draws > limits), 1.0, -1.0)
        if self.kind == BOUNDED:  # only the objective has a range
            gains = sides * (draws[:, 0] - limits[:, 0]) / self.room(limits[:, 0], sides)[0]
            payoffs[:, 0] = np.maximum(np.nan_to_num(gains, nan=-1.0), -1)
        return payoffs


class Bets:
    """A wealth for each output of each point. Arrays are (points, outputs)."""

    def __init__(self, goal: float, patience: float, n_outputs: int) -> None:
        self._goal, self._patience, self._draws = math.log(goal), patience, np.empty(0, dtype=int)
        self._logs, self._sums, self._squares, self._weights = np.empty((4, 0, n_outputs))

    def add(self, odds: Array, sides: Array) -> None:
        """`odds` add an axis: the payoff's expected mean and square, and the draws that this is worth."""
        means, squares, weights = odds.transpose(2, 0, 1)
        # To be good takes every output. To be bad takes one, so only the likeliest is bet on.
        is_likeliest = np.arange(odds.shape[1]) == np.argmax(means / np.sqrt(squares), axis=1)[:, None]
        logs = np.where((sides[:, None] == GOOD) | is_likeliest, 0.0, self._goal)
        self._logs, self._sums, self._squares, self._weights = np.hstack(
            [
                [self._logs, self._sums, self._squares, self._weights],
                [logs, means * weights, squares * weights, weights],
            ]
        )
        self._draws = np.append(self._draws, np.zeros(len(odds), dtype=int))

    @property
    def scores(self) -> Values:
        return np.exp(self._logs.min(axis=1) - self._goal)

    def _stakes(self, sums: Array) -> Array:
        enough = math.expm1(self._goal)  # for one usual payoff to win
        highest = np.minimum(enough / np.sqrt(self._squares / self._weights), HIGHEST_STAKE)
        is_sure = (
            (self._draws[:, None] == 0)
            & (self._sums > SURE * self._weights)
            & (self._squares == self._weights)
        )
        return np.where(is_sure, enough, np.clip(KELLY_SHARE * sums / self._squares, 0, highest))

    def wanted(self) -> Array:
        """The next draws of each point: none once it has won, or is not worth going on with."""
        left, squares = self._goal - self._logs, self._squares / self._weights
        hopes = self._sums + np.sqrt(self._squares)  # a deviation better than expected
        edges = np.maximum(hopes / self._weights, 1e-9)
        is_lost = (self._goal * squares / (GROWTH * edges**2) > self._patience) | (self._logs < RUIN)
        is_open = (left > 0).any(axis=1) & ~(is_lost & (left > 0)).any(axis=1)
        is_open &= self._draws < MOST_PATIENCES * self._patience
        fewest = left / np.log1p(np.maximum(self._stakes(hopes), 0.01) * np.sqrt(squares))
        counts = (
            np.maximum(np.ceil(fewest.max(axis=1, initial=0) - 1e-9), self._draws // STAGE_DIVISOR) * is_open
        )
        return np.maximum(counts, self._draws == 0).astype(int)

    def play(self, counts: Array, payoffs: Array) -> None:
        """`payoffs` has `counts` rows for each point in turn."""
        rows = np.flatnonzero(counts)
        owner, starts = rows.repeat(counts[rows]), (np.cumsum(counts) - counts)[rows]
        steps = np.log(np.maximum(1 + self._stakes(self._sums)[owner] * payoffs, 1e-30))
        paths = np.cumsum(steps, axis=0)
        paths += (self._logs[rows] - (paths - steps)[starts]).repeat(counts[rows], axis=0)
        has_won = (np.maximum.reduceat(paths, starts) > self._goal - 1e-9) | (self._logs[rows] == self._goal)
        self._logs[rows] = np.where(has_won, self._goal, paths[starts + counts[rows] - 1])
        self._sums[rows] += np.add.reduceat(payoffs, starts)
        self._squares[rows] += np.add.reduceat(payoffs**2, starts)
        self._weights[rows] += counts[rows, None]
        self._draws += counts
