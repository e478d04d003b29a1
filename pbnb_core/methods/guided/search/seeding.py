"""Which seed a point gets in a seeded run.

Points on one seed share its luck, so their differences are precise, but they are those of one scenario.
So a seed serves a few more points than a slope needs, and then gives way to a fresh one.
"""

import numpy as np

from pbnb_core.common.arrays import Array, Mask, Points, row_keys
from pbnb_core.common.ledger import CANCELLED
from pbnb_core.common.seeds import NO_SEED
from pbnb_core.methods.base import Context
from pbnb_core.model import tuning
from pbnb_core.model.acquisition import Belief
from pbnb_core.model.candidates import around
from pbnb_core.model.surrogate import Posterior

USES = (2, 3, 4, 6, 8, 12, 16, 24, 48)
RECENT = 256  # evaluations, whose seeds may serve again


def _is_on_an_edge(posterior: Posterior | None, points: Points) -> Mask:
    """Whether a noisy constraint's side is in doubt there. Its level is settled only by more seeds."""
    is_in_doubt = np.zeros(len(points), dtype=bool)
    for one in posterior.constraints if posterior else ():
        means, sds = one.predict(points)
        is_in_doubt |= (np.abs(means - one.limit) < tuning.EDGE_SDS * sds) & (not one.is_exact)
    return is_in_doubt


def uses_of_a_seed(context: Context, posterior: Posterior) -> int:
    """The fewest that would tell nearly most about the optimum, if the search went on as it has lately."""
    latest, rng, worths = posterior.results.points[-USES[-1] :], context.rng("seeds", posterior.n), []
    for gp in (one.gp for one in posterior.objectives):
        centres = np.tile(gp.data.points[np.argmin(gp.fitted)], (tuning.CANDIDATES // 2, 1))
        belief = Belief(gp, np.vstack([latest, around(context.cube, centres, gp.kernel.lengths, rng)]))
        belief.aim_at_minimum(rng)
        worth = belief.information_by_blocks(len(latest), USES)
        worths.append(worth / (worth.max() or 1))
    worth = np.sum(worths, axis=0)
    return USES[np.argmax(worth >= tuning.NEARLY_MOST * worth.max())]


def shared_seeds(context: Context, posterior: Posterior | None, most: int, points: Points) -> Array:
    """For each point, the oldest seed that has room, has not failed, and is new to that point."""
    ledger, cube = context.ledger, context.cube
    seeds, is_live = ledger.seed.data, ledger.state.data != CANCELLED
    counts = dict.fromkeys(seeds[is_live & (seeds != NO_SEED)][-RECENT:].tolist(), 0)
    rows, told = np.flatnonzero(np.isin(seeds, list(counts))), ledger.told.data
    had = set(zip(row_keys(cube.canonical(ledger.coordinates(rows))), seeds[rows].tolist(), strict=True))
    for seed in seeds[rows[is_live[rows]]].tolist():
        counts[seed] += 1
    for seed in seeds[told[ledger.read().have_failed(told, ledger.value.data[told])]].tolist():
        counts.pop(seed, None)

    chosen, n_live = context.fresh_seeds(len(points)), np.count_nonzero(is_live)
    may_share = ~_is_on_an_edge(posterior, points)
    for at, key in enumerate(row_keys(cube.canonical(points))):
        room = min(2 + (n_live + at) // tuning.SEED_GROWTH, most) * may_share[at]
        usable = (seed for seed, count in counts.items() if count < room and (key, seed) not in had)
        chosen[at] = seed = next(usable, int(chosen[at]))
        had.add((key, seed))
        counts[seed] = counts.get(seed, 0) + 1
    return chosen
