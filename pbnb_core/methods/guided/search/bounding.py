"""The boxes that may still hold the optimum, by a model's confidence bounds."""

from dataclasses import replace

import numpy as np

from pbnb_core.common.arrays import Array, Point, Points
from pbnb_core.geometry.cube import Cube
from pbnb_core.geometry.partition import PRUNED, Partition
from pbnb_core.methods.guided.boundary import best_evaluated
from pbnb_core.methods.guided.search.branches import is_untried
from pbnb_core.methods.guided.search.rivals import Rivals, share_of_picks
from pbnb_core.methods.guided.search.slabs import enclose
from pbnb_core.model import tuning
from pbnb_core.model.candidates import around, leaders, lowest_mean
from pbnb_core.model.global_model import GlobalModel
from pbnb_core.model.surrogate import Posterior
from pbnb_core.model.threads import single_threaded

CUTS_PER_ROUND = 12
FINAL_ROUNDS, KEPT_RIVALS = 8, 2
MOST_SORTED = 2000  # settings, up to which a result's boxes follow single ones


def bound(cube: Cube, posterior: Posterior, kept: Points, rng: np.random.Generator, rounds: int) -> Partition:
    """Keep the boxes in which some probe's lower confidence bound beats the incumbent's upper one.

    The points `kept` and the model's most hopeful ones are kept too, as are untried branches.
    """
    gp, lengths = posterior.gp, posterior.gp.kernel.lengths
    predict = gp.predict if posterior.objective.is_exact else posterior.objective.predict

    def may_work(points: Points) -> Array:
        points = points[cube.feasible(points) & ~posterior.failures.is_closed(points)]
        return points[posterior.constraints.chance(points) > tuning.MAY_BE_FEASIBLE]

    with single_threaded():
        best = gp.data.points[best_evaluated(posterior)]
        contenders = (best if posterior.constraints else lowest_mean(cube, posterior, rng, rounds))[None]
        mean, sd = predict(contenders)
        mean = mean if posterior.is_feasible.any() else np.full(1, 1e9)  # any feasible point would be better
        bar, level = mean + tuning.SURE_SDS * np.sqrt(sd**2 + tuning.NOISE_SHARE * gp.noise(mean)), -np.inf
        contenders = np.vstack([contenders, kept])
        if len(probes := may_work(cube.uniform(5 * tuning.CANDIDATES, rng))):
            mean, sd = predict(probes)
            spared = tuning.SPARED * np.median(sd) ** 2 / (1 + posterior.n / tuning.SPARED_HALF_LIFE)
            level = np.quantile(mean - sd, np.clip(spared, tuning.LEAST_SPARED, 1))
            contenders = np.vstack([contenders, probes[mean - sd <= level]])
        for centres in (leaders(posterior, tuning.CANDIDATES, rng), *[None] * rounds):
            probes = around(
                cube, rng.choice(contenders, tuning.CANDIDATES) if centres is None else centres, lengths, rng
            )
            probes = np.vstack([probes, cube.snap(rng.random((tuning.CANDIDATES // 4, cube.dim)))])
            mean, sd = predict(probes)
            contends = (mean - tuning.SURE_SDS * sd <= bar) | (mean - sd <= level)
            contends |= is_untried(cube, posterior.results.points, probes)
            contenders = np.vstack([contenders, may_work(probes[contends])])
        if (is_idle := lengths > tuning.IDLE_RATIO * max(lengths.min(), tuning.NARROW)).any():
            # A slight slope along an idle parameter is likely noise, and no reason to cut on it.
            probes = rng.choice(contenders, tuning.CANDIDATES)
            probes = np.where(is_idle, cube.snap(rng.random(probes.shape)), probes)
            contenders = np.vstack([contenders, may_work(probes)])
    return enclose(
        cube, contenders, tuning.CUT_MARGIN * np.minimum(lengths, 1), cube.dim + CUTS_PER_ROUND * rounds
    )


@single_threaded()
def bound_cautiously(cube: Cube, posterior: Posterior, best: Point, rng: np.random.Generator) -> Partition:
    data = posterior.gp.data
    least = data.targets[posterior.is_feasible & (data.variances == 0)].min(initial=np.inf)
    kept = np.vstack(
        [best, data.points[(data.targets == least) & posterior.is_feasible & posterior.objective.is_exact]]
    )
    if share_of_picks(cube, posterior, posterior.n):  # a rival is not pruned before it has had its effort
        kept = np.vstack([kept, Rivals(cube, posterior).centres[:KEPT_RIVALS]])
    partition = bound(cube, posterior, kept, rng, FINAL_ROUNDS)
    if posterior.objective.is_exact and partition.status_shares()[PRUNED] < 0.5:
        # Exact results crowd so closely that the search's model may know little beyond them.
        whole = replace(posterior.objective, gp=GlobalModel(posterior.objective).gp)
        partition = bound(cube, posterior.with_objective(whole), kept, rng, FINAL_ROUNDS)
    if cube.size > MOST_SORTED or cube.listing is None:
        return partition
    # In a small space, each setting that is known to fail or to be worse can be left out by itself.
    points = cube.listing
    known, sds = data.overrule(points, np.zeros(len(points)), np.ones(len(points)))
    is_worse = (sds == 0) & (known > least) & posterior.objective.is_exact
    is_out = (
        is_worse
        | posterior.failures.is_closed(points)
        | (posterior.constraints.chance(points) <= tuning.MAY_BE_FEASIBLE)
    )
    is_out &= (points != best).any(axis=1)
    return Partition.of_points(
        cube, points, np.where(is_out, PRUNED, partition.status[partition.locate(points)])
    )
