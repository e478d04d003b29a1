"""The boxes that may still hold the optimum, by a model's confidence bounds."""

from dataclasses import replace

import numpy as np

from pbnb_core.common.arrays import Array, Point, Points
from pbnb_core.geometry.cube import Cube
from pbnb_core.geometry.partition import PRUNED, UNDECIDED, Partition
from pbnb_core.methods.guided.boundary import best_evaluated
from pbnb_core.methods.guided.search.branches import is_untried
from pbnb_core.methods.guided.search.rivals import Rivals, share_of_picks
from pbnb_core.methods.guided.search.slabs import enclose
from pbnb_core.model.candidates import around, leaders, lowest_mean
from pbnb_core.model.constraints import MAY_BE_FEASIBLE
from pbnb_core.model.global_model import GlobalModel
from pbnb_core.model.surrogate import Posterior
from pbnb_core.model.threads import single_threaded

PROBES = 400  # in each round
BOUND_SDS = 2  # more keeps the optimum more surely, and prunes less
NOISE_SHARE = 0.02  # of the noise variance, within which points count as level with the best
MARGIN = 0.03  # length scales that a cut stays clear of a contender
CUTS_PER_ROUND = 12
# A model is overconfident along a flat valley, so a result spares the first of these shares of the
# space that leaves a useful answer.
SPARED_SHARES, USEFUL_SHARE = (0.015, 0.005, 0.001, 0.0), 0.1
FINAL_ROUNDS, KEPT_RIVALS = 8, 2
MOST_SORTED = 2000  # settings, up to which a result's boxes follow single ones


def bound(
    cube: Cube, posterior: Posterior, kept: Points, rng: np.random.Generator, rounds: int, spared: float = 0.0
) -> Partition:
    """Keep the boxes in which some probe's lower confidence bound beats the incumbent's upper one.

    The points `kept` and the model's best `spared` share of the space are kept too, as are untried branches.
    """
    gp, lengths = posterior.gp, posterior.gp.kernel.lengths

    def may_work(points: Points) -> Array:
        points = points[cube.feasible(points) & ~posterior.failures.is_closed(points)]
        return points[posterior.constraints.chance(points) > MAY_BE_FEASIBLE]

    with single_threaded():
        best = gp.data.points[best_evaluated(posterior)]
        contenders = (best if posterior.constraints else lowest_mean(cube, posterior, rng, rounds))[None]
        mean, sd = gp.predict(contenders)
        mean = mean if posterior.is_feasible.any() else np.full(1, 1e9)  # any feasible point would be better
        bar, level = mean + BOUND_SDS * np.sqrt(sd**2 + NOISE_SHARE * gp.noise(mean)), -np.inf
        contenders = np.vstack([contenders, kept])
        if spared and len(probes := may_work(cube.uniform(10 * PROBES, rng))):
            level = np.quantile(mean := gp.mean(probes), spared)
            contenders = np.vstack([contenders, probes[mean <= level]])
        for centres in (leaders(posterior, PROBES, rng), *[None] * rounds):
            probes = around(
                cube, rng.choice(contenders, PROBES) if centres is None else centres, lengths, rng
            )
            probes = np.vstack([probes, cube.snap(rng.random((PROBES // 4, cube.dim)))])
            mean, sd = gp.predict(probes)
            contends = (mean - BOUND_SDS * sd <= bar) | (mean <= level)
            contends |= is_untried(cube, posterior.results.points, probes)
            contenders = np.vstack([contenders, may_work(probes[contends])])
    return enclose(cube, contenders, MARGIN * np.minimum(lengths, 1), cube.dim + CUTS_PER_ROUND * rounds)


@single_threaded()
def bound_cautiously(cube: Cube, posterior: Posterior, best: Point, rng: np.random.Generator) -> Partition:
    data = posterior.gp.data
    least = data.targets[posterior.is_feasible & (data.variances == 0)].min(initial=np.inf)
    kept = np.vstack(
        [best, data.points[(data.targets == least) & posterior.is_feasible & posterior.is_exact]]
    )
    if share_of_picks(cube, posterior):  # a rival is not pruned before it has had its effort
        kept = np.vstack([kept, Rivals(cube, posterior).centres[:KEPT_RIVALS]])
    for spared in SPARED_SHARES:
        partition = bound(cube, posterior, kept, rng, FINAL_ROUNDS, spared)
        if partition.status_shares()[UNDECIDED] <= USEFUL_SHARE:
            break
    if posterior.is_exact and not partition.status_shares()[PRUNED]:
        # Exact results crowd so closely that the search's model may know nothing beyond them.
        partition = bound(cube, replace(posterior, gp=GlobalModel(posterior).gp), kept, rng, FINAL_ROUNDS)
    if cube.size > MOST_SORTED or cube.listing is None:
        return partition
    # In a small space, each setting that is known to fail or to be worse can be left out by itself.
    points = cube.listing
    known, sds = data.overrule(points, np.zeros(len(points)), np.ones(len(points)))
    is_worse = (sds == 0) & (known > least) & posterior.is_exact
    is_out = (
        is_worse
        | posterior.failures.is_closed(points)
        | (posterior.constraints.chance(points) <= MAY_BE_FEASIBLE)
    )
    is_out &= (points != best).any(axis=1)
    return Partition.of_points(
        cube, points, np.where(is_out, PRUNED, partition.status[partition.locate(points)])
    )
