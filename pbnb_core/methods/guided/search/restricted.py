"""Searching and answering within what a caller allows."""

import numpy as np

from pbnb_core.common.arrays import Mask, Point, Points, Rows, Values, row_keys
from pbnb_core.geometry.cube import Cube
from pbnb_core.geometry.within import Within
from pbnb_core.methods.base import Context, Incumbent
from pbnb_core.methods.guided.boundary import constrained_optimum
from pbnb_core.methods.guided.feasibility import margins
from pbnb_core.methods.guided.recommendation import BOUNDARY_ROUNDS, DESCENT_ROUNDS, estimated, finished
from pbnb_core.model import tuning
from pbnb_core.model.candidates import lowest_mean
from pbnb_core.model.surrogate import Posterior
from pbnb_core.model.threads import single_threaded

SHORTLIST = 600  # rows that a pick weighs closely
MOST_SCORED = 12_000  # rows whose deviations are worked out
MOST_AVERAGED = 3 * 10**7  # rows times evaluated points, whose means are


def is_poor(cube: Cube, posterior: Posterior) -> bool:
    """Whether all that is allowed lies among the worse values, which the search's model blurs."""
    if cube.is_whole or len(posterior.objectives) > 1:
        return False
    gp, points = posterior.gp, posterior.gp.data.points
    probes = np.vstack(
        [points[cube.feasible(points)], cube.uniform(tuning.CANDIDATES, np.random.default_rng(0))]
    )
    tried = gp.data.targets[cube.feasible(points)]
    return bool((tried if len(tried) > 1 else gp.mean(probes)).min() > np.median(gp.data.targets))


def _best_of_each(scores: list[Values], count: int) -> Rows:
    """The rows that rank highest by any of the scores, in which lower is better."""
    ranks = np.min([np.argsort(np.argsort(one, kind="stable")) for one in scores], axis=0)
    return np.argsort(ranks, kind="stable")[:count]


def _scores(posterior: Posterior, values: list[Values], rng: np.random.Generator) -> list[Values]:
    """For several objectives, some blends of them too."""
    blends = rng.dirichlet(np.ones(len(values)), 4 * (len(posterior.objectives) > 1))
    return [*values, *np.max(blends[..., None] * (values - np.min(values, axis=1, keepdims=True)), axis=1)]


@single_threaded()
def shortlisted(cube: Within, posterior: Posterior, known: set[bytes], rng: np.random.Generator) -> Within:
    """A long list, cut to the rows that are best or most hopeful and some others. None is `known`."""
    if cube.rows is None or len(rows := cube.rows) <= SHORTLIST:
        return cube
    if known and any(is_new := [key not in known for key in row_keys(rows)]):
        rows = rows[is_new]
    if len(rows) > MOST_SCORED:
        rows = rng.permutation(rows)[
            : max(MOST_AVERAGED // sum(one.gp.size for one in posterior.outputs), MOST_SCORED)
        ]
        excess = sum(np.maximum(one.gp.mean(rows) - one.limit, 0) for one in posterior.constraints)
        means = [one.gp.mean(rows) + 10 * excess for one in posterior.objectives]
        rows = rows[_best_of_each([*_scores(posterior, means, rng), rng.random(len(rows))], MOST_SCORED)]
    pairs, logs = (
        [one.gp.predict(rows) for one in posterior.objectives],
        posterior.constraints.log_chance(rows),
    )
    scores = [rng.random(len(rows))]
    for optimism, chance in ((0, tuning.LIKELY_FEASIBLE), (tuning.EXPLORATION, tuning.WORTH_A_TRY)):
        excess = np.maximum(np.log(chance) - logs, 0)
        scores += _scores(posterior, [means - optimism * sds + 100 * excess for means, sds in pairs], rng)
    return cube.only(rows[_best_of_each(scores, SHORTLIST)])


def _contenders(context: Context, cube: Within, posterior: Posterior) -> Points:
    evaluated, rng = posterior.gp.data.points, context.rng("recommend")
    evaluated = evaluated[cube.feasible(evaluated)]
    if (rows := shortlisted(cube, posterior, set(), rng).rows) is not None:
        return np.vstack([evaluated, rows])
    if context.recommend_evaluated and len(evaluated):
        return evaluated
    best = lowest_mean(cube, posterior, rng, DESCENT_ROUNDS)
    if posterior.constraints:
        best = constrained_optimum(cube, posterior, best, margins(posterior), rng, 2 * BOUNDARY_ROUNDS)
    return np.vstack([evaluated, best, cube.uniform(tuning.CANDIDATES, rng)])


def likely_to_fail(cube: Within, posterior: Posterior, points: Points) -> Mask:
    """Each has only failed, or those like it have, or all the allowed ones that were tried have."""
    results = posterior.results
    worked, failed = (set(row_keys(results.points[results.failed == kind])) for kind in (False, True))
    is_inside = cube.feasible(results.points)
    is_hopeless = cube.rows is None and is_inside.sum() > 1 and results.failed[is_inside].all()
    has_failed = np.array([key in failed and key not in worked for key in row_keys(points)])
    return np.asarray(has_failed | is_hopeless | (posterior.failures.never_works(points) > 0.5))


def _safest(cube: Within, posterior: Posterior, points: Points) -> Point:
    means, sds = posterior.objective.predict(points)
    doubts = np.maximum(tuning.LIKELY_FEASIBLE - posterior.constraints.chance(points), 0)
    if (doubts > 0.5).all():  # none seems feasible, so the closest is wanted
        doubts = np.maximum(posterior.constraints.predict(points)[0], 0).sum(axis=0)
    return points[np.lexsort((means + sds, doubts, likely_to_fail(cube, posterior, points)))[0]]


@single_threaded()
def recommend_within(context: Context, cube: Within, posterior: Posterior) -> Incumbent:
    """It need not have been evaluated, nor need any setting like it."""
    point = _safest(cube, posterior, _contenders(context, cube, posterior))
    if np.isnan(posterior.results.values).all():
        return finished(context, posterior, Incumbent(point, np.nan, (-np.inf, np.inf), "model"))
    return finished(context, posterior, estimated(context.cube, posterior, point))
