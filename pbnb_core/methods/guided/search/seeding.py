"""Which seed a point gets in a seeded run.

Points on one seed share its luck, so their differences are precise, but they are those of one scenario.
So a seed serves for as long as the model expects that to pay, and then gives way to a fresh one.
"""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from pbnb_core.common.arrays import Point, Points, row_keys
from pbnb_core.common.ledger import CANCELLED
from pbnb_core.common.seeds import NO_SEED
from pbnb_core.methods.base import Context
from pbnb_core.model import tuning
from pbnb_core.model.acquisition import Belief
from pbnb_core.model.candidates import around
from pbnb_core.model.surrogate import Posterior

USES = (2, 3, 4, 6, 8, 12, 16, 24, 48)  # of one seed, that are compared
RECENT = 128  # evaluations, whose seeds may serve again


def best_uses(context: Context, posterior: Posterior) -> int:
    """Of one seed: the fewest that tell nearly most about the optimum, if the search goes on as it has."""
    latest, rng, worths = posterior.results.points[-USES[-1] :], context.rng("seeds", posterior.n), []
    for one in (one for one in posterior.constraints if not one.is_exact):
        means, sds = one.predict(latest)
        if np.median(np.abs(means - one.limit) / sds) < tuning.EDGE_SDS:
            return 1  # it takes scenarios to settle where a limit is met, and differences do not help
    for gp in (one.gp for one in posterior.objectives):
        centres = np.tile(gp.data.points[np.argmin(gp.fitted)], (tuning.CANDIDATES // 2, 1))
        belief = Belief(gp, np.vstack([latest, around(context.cube, centres, gp.kernel.lengths, rng)]))
        belief.aim_at_minimum(rng)
        worth = belief.information_in_blocks(len(latest), USES)
        worths.append(worth / (worth.max() or 1))
    worth = np.sum(worths, axis=0)
    return USES[np.argmax(worth >= tuning.NEARLY_MOST * worth.max())]


class Seeding:
    """A point gets the oldest seed that has room, on which nothing has failed, and which is new to it."""

    def __init__(self, context: Context, most_uses: int) -> None:
        ledger, self._context, self._most_uses = context.ledger, context, most_uses
        seeds, is_live, told = ledger.seed.data, ledger.state.data != CANCELLED, ledger.told.data
        failed = seeds[told[ledger.read().have_failed(told, ledger.value.data[told])]]
        rows = np.flatnonzero(np.isin(seeds, np.setdiff1d(seeds[is_live][-RECENT:], [NO_SEED, *failed])))
        points = context.cube.canonical(ledger.coordinates(rows))
        self._had = set(zip(row_keys(points), seeds[rows].tolist(), strict=True))
        self._served = defaultdict[int, list[Point]](list)
        for point, seed in zip(points[is_live[rows]], seeds[rows[is_live[rows]]].tolist(), strict=True):
            self._served[seed].append(point)
        self._ticket, self._n_live = context.ticket, int(np.count_nonzero(is_live))

    def _with_room(self) -> Iterator[int]:
        room = min(2 + self._n_live // tuning.SEED_GROWTH, self._most_uses)
        for seed in list(self._served)[:-RECENT]:
            del self._served[seed]
        return (seed for seed, points in self._served.items() if len(points) < room)

    def companions(self) -> Points:
        """The points whose seed a new one would share."""
        return np.array(next((self._served[seed] for seed in self._with_room()), []))

    def take(self, point: Point) -> int:
        (key,) = row_keys(points := self._context.cube.canonical(point[None]))
        usable = (seed for seed in self._with_room() if (key, seed) not in self._had)
        seed = next(usable, self._context.fresh_seed(self._ticket))
        self._had.add((key, seed))
        self._served[seed].append(points[0])
        self._ticket, self._n_live = self._ticket + 1, self._n_live + 1
        return seed
