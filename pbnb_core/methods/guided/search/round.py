"""What the next query depends on: the model's posterior, and the points that it has no value for yet."""

from collections import Counter
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from pbnb_core.common.arrays import Mask, Point, Points, Values, row_keys
from pbnb_core.common.ledger import OBSERVED, Ledger
from pbnb_core.geometry.cube import Cube
from pbnb_core.geometry.within import Within
from pbnb_core.methods.base import Context
from pbnb_core.methods.guided.search.restricted import shortlisted
from pbnb_core.methods.guided.shared import MOST_WEIGHED, usable
from pbnb_core.model import tuning
from pbnb_core.model.acquisition import Belief
from pbnb_core.model.failures import in_outage
from pbnb_core.model.gp import GaussianProcess
from pbnb_core.model.surrogate import Posterior, rung


def horizon(ledger: Ledger) -> int:
    """How many results the model has taken in. An observation or a new best value is taken in at once."""
    told = ledger.told.data
    start, values = rung(len(told), tuning.UPDATES), ledger.value.data[told]
    is_news = ledger.reason.data[told[start:]] == OBSERVED
    if not np.isnan(values).all() and (best := np.nanargmin(values)) >= start:
        is_news[best - start] = True
    return start + int(np.flatnonzero(is_news).max(initial=-1)) + 1


class Round:
    """It lasts until the horizon moves, and caches nothing that the ledger would not give again.

    `waiting` are the pending points and the results beyond the horizon. Picks allow for the latest block
    of them, so that the cost of a pick stays flat.
    """

    def __init__(self, context: Context, cube: Cube, posterior: Posterior, waiting: Points) -> None:
        self.cube, self.posterior, self._context = cube, posterior, context
        self.waiting, self.counts = list(waiting), Counter(row_keys(waiting))
        self.companions = waiting[:0]  # the points whose seed the next one will share
        self.first_weighed = len(waiting) - len(waiting) % MOST_WEIGHED
        self.effort = int(np.count_nonzero(context.ledger.reason.data[posterior.results.rows] != OBSERVED))
        self.may_be_noisy = context.noisy and not posterior.objective.repeats.are_refused
        self.may_repeat = self.may_be_noisy and not all(output.is_exact for output in posterior.outputs)
        if isinstance(cube, Within):
            self.cube = shortlisted(cube, posterior, self.known | self.counts.keys(), self.rng("shortlist"))

    def rng(self, purpose: str) -> np.random.Generator:
        return self._context.rng(purpose, self.posterior.n, self.first_weighed)

    def catch_up(self, waiting: Points) -> bool:
        """Take in those that are new, unless the round cannot go on: one has gone, or the block is full."""
        if len(waiting) >= self.first_weighed + MOST_WEIGHED:
            return False
        left, new = self.counts.copy(), []
        for row, key in enumerate(keys := row_keys(waiting)):
            left[key] -= 1
            new += [row] * (left[key] < 0)
        self.waiting += list(waiting[new])
        self.counts.update(keys[row] for row in new)
        return len(self.waiting) == len(waiting)

    @cached_property
    def is_passing(self) -> bool:
        """Whether the given parameters have values that no result has had, and that may never recur."""
        is_given = not self.cube.is_whole and self.cube.rows is None
        return is_given and not self.cube.feasible(self.posterior.results.points).any()

    def is_waiting(self, point: Point) -> bool:
        return row_keys(point[None])[0] in self.counts

    @cached_property
    def tried(self) -> set[bytes]:
        results = self.posterior.results
        return set(row_keys(results.points[~in_outage(results.points, results.failed) & ~results.rounded]))

    @property
    def known(self) -> set[bytes]:
        """The points that another evaluation would say nothing new about."""
        return set() if self.may_repeat else self.tried

    def promising(self, candidates: Points, rng: np.random.Generator) -> Points:
        """The usable candidates that may well meet the measured constraints."""
        candidates = usable(self.cube, self.posterior, candidates, self.known, rng)
        return candidates[self.posterior.constraints.chance(candidates) > tuning.WORTH_A_TRY]


class Pool:
    """Distinct candidates, and what some processes believe of them in view of the waiting points."""

    def __init__(
        self,
        now: Round,
        candidates: Points,
        gps: Sequence[GaussianProcess],
        placed: Callable[[Points], Points] = lambda points: points,
    ) -> None:
        """`placed` gives points in the processes' coordinates, and may leave out those beyond their reach."""
        self.candidates, self._now, self._placed = candidates, now, placed
        self.beliefs = [Belief(gp, placed(candidates)) for gp in gps]
        self._row_of = {key: row for row, key in enumerate(row_keys(candidates))}
        self.is_waiting: Mask = np.array([key in now.counts for key in self._row_of])
        self._n_followed = now.first_weighed

    def follow(self) -> list[Point]:
        """Allow for the points that have begun to wait since the last call, and return them."""
        new, self._n_followed = self._now.waiting[self._n_followed :], len(self._now.waiting)
        # One at a time, so that a resumed run rounds as the first one did.
        for point in new:
            if (row := self._row_of.get(row_keys(point[None])[0])) is not None:
                self.is_waiting[row] = True
            for place in self._placed(point[None]):
                for belief in self.beliefs:
                    belief.expect(place)
        return new

    def best(self, merit: Callable[[], Values], may_repeat: bool = False) -> Point | None:
        """The candidate of most merit. One that is waiting only `may_repeat` if the merit knows its worth."""
        self.follow()
        rows = np.flatnonzero(~self.is_waiting | may_repeat)
        return self.candidates[rows[np.argmax(merit()[rows])]] if len(rows) else None
