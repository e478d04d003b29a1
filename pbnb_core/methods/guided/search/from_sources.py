"""The first design that related tasks suggest, and how well they turned out to agree with this one."""

import numpy as np
from scipy import stats

from pbnb_core.common.arrays import Points, Values, distinct_rows, spread_over
from pbnb_core.common.formatting import listed, text
from pbnb_core.common.ledger import SOURCE, Ledger
from pbnb_core.geometry.cube import Cube
from pbnb_core.geometry.within import Within
from pbnb_core.model import tuning
from pbnb_core.model.candidates import around
from pbnb_core.model.sources import Surfaces
from pbnb_core.model.surrogate import Posterior

MOST_LISTED, MOST_JUDGED = 20_000, 1000
LEADING = 8  # points of each source, around which candidates lie
FEWEST_TO_JUDGE = 6  # points of this task
CLEAR = 0.02  # the chance of so strong a correlation with an unrelated source


def leading_points(cube: Cube, surfaces: Surfaces, rng: np.random.Generator) -> Points:
    points = np.vstack([one.points[:LEADING] for one in surfaces.sources])
    return cube.snap(np.where(np.isnan(points), rng.random(points.shape), points))


def suggested_design(cube: Cube, surfaces: Surfaces, count: int, rng: np.random.Generator) -> Points:
    """The best point of them all, then that of each, and then of random blends. A start of it suffices."""
    if isinstance(cube, Within) and cube.rows is not None:  # the best of a list, which may be long
        table = cube.rows[spread_over(len(cube.rows), MOST_LISTED)]
        cube = cube.only(table[np.argsort(surfaces.each(table).mean(axis=1))[: tuning.CANDIDATES]])
    leading = leading_points(cube, surfaces, rng)
    near = around(cube, rng.choice(leading, tuning.CANDIDATES), surfaces.kernel.lengths, rng, (0.1, 0.7))
    points = cube.made_feasible(np.vstack([leading, near]), rng)
    points = cube.canonical(np.vstack([points, cube.uniform(tuning.CANDIDATES, rng)]))
    points = points[distinct_rows(points)[0]]
    heights, places = surfaces.each(points), surfaces.kernel.embed(points).coordinates
    n_sources, crowding, rows = heights.shape[1], 10.0 * surfaces.seem_broken(points), list[int]()
    order = np.argsort(heights.mean(axis=1)[np.argmin(heights, axis=0)])
    blends = [np.full(n_sources, 1 / n_sources), *np.eye(n_sources)[order]]
    for at in range(min(count, len(points))):
        blend = blends[at] if at < len(blends) else rng.dirichlet(np.full(n_sources, 0.5))
        rows.append(row := int(np.argmin(heights @ blend + crowding)))
        crowding += tuning.CROWDING * np.exp(-((places - places[row]) ** 2).sum(axis=1) / tuning.CLOSE)
        crowding[row] = np.inf
    return points[rows]


def _verdict(ours: Values, theirs: Values) -> str:
    if len(ours) < FEWEST_TO_JUDGE or not np.ptp(ours) or not np.ptp(theirs):
        return "is not yet judged"
    correlation, chance = stats.spearmanr(ours, theirs)
    words = (
        "shows no clear relation" if chance > CLEAR else "agrees" if correlation > 0 else "runs the other way"
    )
    return f"{words} ({correlation:.2f})"


def agreement(ledger: Ledger, posterior: Posterior | None) -> list[str]:
    """By the values themselves, since the model leans on the sources."""
    names = [name.removeprefix(SOURCE) for name in sorted(ledger.notes) if name.startswith(SOURCE)]
    if not names or posterior is None:
        return []
    verdicts, data = dict.fromkeys(names, "says nothing"), posterior.gp.data
    if (surfaces := posterior.gp.kernel.sources) is not None:
        rows = spread_over(len(data), MOST_JUDGED)
        for source, theirs in zip(surfaces.sources, surfaces.each(data.points[rows]).T, strict=True):
            verdicts[source.name] = _verdict(data.targets[rows], theirs)
    each = listed([f"{text(repr(name), 40)} {verdict}" for name, verdict in verdicts.items()], "; ", 450)
    return [f"Sources, by their rank correlation with the values so far: {each}."]
