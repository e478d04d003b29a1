"""Ways to propose one point. Each may decline with `None`, and none knows its share of the picks."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from scipy import special

from pbnb_core.common.arrays import Array, Point, Points, Values, distinct_rows, row_keys
from pbnb_core.methods.guided.boundary import best_evaluated, constrained_optimum
from pbnb_core.methods.guided.search.from_sources import leading_points
from pbnb_core.methods.guided.search.round import Pool, Round
from pbnb_core.methods.guided.shared import choices
from pbnb_core.methods.guided.trust_region import TrustRegion
from pbnb_core.model import tuning
from pbnb_core.model.candidates import around, leaders, lowest_mean
from pbnb_core.model.constraints import log_chance

Proposer = Callable[[np.random.Generator], Point | None]


def first_new(now: Round, points: Points) -> Point | None:
    points = points if now.cube.is_whole or not len(points) else points[now.cube.feasible(points)]
    return next((point for point in points if not now.is_waiting(point)), None)


def second_look(now: Round, leader: Point, is_in_doubt: bool) -> Points:
    """A repeat, if one is due: it tests for noise, or whether the leader or a far worse value was chance."""
    posterior, results = now.posterior, now.posterior.results
    if not now.may_be_noisy or (
        results.stopped.any() and np.count_nonzero(~results.stopped) < tuning.FEW_FINISHED
    ):
        return results.points[:0]
    points = [leader] * is_in_doubt
    for output in posterior.outputs if now.effort >= tuning.FIRST_REPEAT else ():
        if output.repeats.call_for_another:
            points.append(
                _worst_single(results.points, output.results.values)
                if output.repeats.call_for_a_bad_one
                else leader
            )
        if output.outliers and (row := output.outliers.suspect()) is not None:
            points.append(results.points[row])
    return np.array(points[:1])


def _worst_single(points: Points, values: Values) -> Point:
    kind = distinct_rows(points)[1]
    return points[np.argmax(np.where((np.bincount(kind)[kind] > 1) | np.isnan(values), -np.inf, values))]


class InTheWell:
    """Near a point that is far better than the model expects, and by a model of its neighbours alone."""

    def __init__(self, now: Round, region: TrustRegion) -> None:
        self._now, self._region = now, region

    @cached_property
    def _candidates(self) -> Points:
        rng = self._now.rng("well")
        points = self._now.promising(self._region.candidates(tuning.CANDIDATES, rng), rng)
        if self._region.is_outlined:
            return points[self._region.reaches(points)]
        return points[[key not in self._now.tried for key in row_keys(points)]]  # a repeat outlines nothing

    @cached_property
    def _pool(self) -> Pool:
        region = self._region
        return Pool(
            self._now,
            self._candidates,
            [region.local],
            lambda points: region.zoomed(points[region.reaches(points)]),
        )

    def __call__(self, rng: np.random.Generator) -> Point | None:
        if not self._region.is_outlined or not len(self._candidates):
            return first_new(self._now, rng.permutation(self._candidates))
        (belief,) = self._pool.beliefs
        return self._pool.best(lambda: belief.sd - belief.mean)


def _candidates(now: Round, best: Point, rng: np.random.Generator) -> Points:
    cube, posterior, lengths = now.cube, now.posterior, now.posterior.gp.kernel.lengths
    centres = np.vstack(
        [np.tile(best, (tuning.CANDIDATES // 2, 1)), leaders(posterior, tuning.CANDIDATES, rng)]
    )
    anywhere = cube.snap(rng.random((tuning.CANDIDATES // 2, cube.dim)))
    if surfaces := posterior.gp.kernel.sources:
        centres[-tuning.CANDIDATES // 2 :] = rng.choice(
            leading_points(cube, surfaces, rng), tuning.CANDIDATES // 2
        )
    points = np.vstack([best, around(cube, centres, lengths, rng), anywhere])
    if not posterior.constraints:
        means, sds = posterior.gp.predict(points)
        hopeful = points[np.argsort(means - tuning.EXPLORATION / 2 * sds)[: tuning.BRED]]
        points = np.vstack(
            [best, hopeful, points[::2], around(cube, rng.choice(hopeful, tuning.CANDIDATES), lengths, rng)]
        )
    candidates = choices(cube, posterior, points, now.known, rng)
    if posterior.n < tuning.EARLY and any(is_new := [key not in now.tried for key in row_keys(candidates)]):
        return candidates[is_new]
    return candidates


class ForTheOptimum:
    """Picks by the objective's model."""

    def __init__(self, now: Round) -> None:
        self._now = now

    @cached_property
    def _pool(self) -> Pool:
        now, rng = self._now, self._now.rng("optimum")
        best = lowest_mean(now.cube, now.posterior, rng, rounds=2)
        pool = Pool(now, _candidates(now, best, rng), [now.posterior.gp])
        pool.beliefs[0].aim_at_minimum(rng)
        return pool

    @cached_property
    def noise_share(self) -> float:
        """Of the doubt about a value where the optimum may be. Near 1, evaluating there says little."""
        (belief,) = self._pool.beliefs
        row = np.argmax(tuning.EXPLORATION * belief.sd - belief.mean)
        return float(belief.noise[row] / (belief.noise[row] + belief.variance[row]))

    def lower_bound(self, _: np.random.Generator) -> Point | None:
        """Where the optimum may be."""
        (belief,), optimism = (
            self._pool.beliefs,
            tuning.PASSING_EXPLORATION if self._now.is_passing else tuning.EXPLORATION,
        )
        return self._pool.best(lambda: optimism * belief.sd - belief.mean)

    def information(self, _: np.random.Generator) -> Point | None:
        """Where most is learned about which point is best, which is often on the slope around it."""
        belief, companions = self._pool.beliefs[0], self._now.companions
        merit = partial(belief.information_beside, companions) if len(companions) else belief.information
        return self._pool.best(merit, self._now.may_repeat)


class WithinConstraints(ForTheOptimum):
    """Picks by the models of the objective and of each measured constraint."""

    @cached_property
    def _best(self) -> Point:
        posterior = self._now.posterior
        start = posterior.gp.data.points[best_evaluated(posterior)]
        margins = np.array([tuning.TRIAL_MARGIN * one.is_exact for one in posterior.constraints])
        return constrained_optimum(self._now.cube, posterior, start, margins, self._now.rng("edge"), rounds=1)

    @cached_property
    def _pool(self) -> Pool:
        now, posterior, rng = self._now, self._now.posterior, self._now.rng("optimum")
        gps = [output.gp for output in (posterior.objective, *posterior.constraints)]
        pool = Pool(now, _candidates(now, self._best, rng), gps)
        is_broken = [
            belief.draw(rng) > one.limit
            for belief, one in zip(pool.beliefs[1:], posterior.constraints, strict=True)
        ]
        pool.beliefs[0].aim_at_minimum(
            rng, log_chance(*self._excesses(pool)) < np.log(0.5), np.any(is_broken, axis=0)
        )
        return pool

    def _excesses(self, pool: Pool) -> tuple[Array, Array]:
        limits = [[one.limit] for one in self._now.posterior.constraints]
        return np.array([one.mean for one in pool.beliefs[1:]]) - limits, np.array(
            [one.sd for one in pool.beliefs[1:]]
        )

    @cached_property
    def _to_beat(self) -> float:
        posterior, gp = self._now.posterior, self._now.posterior.gp
        is_met = posterior.constraints.chance(self._best[None])[0] >= 0.5
        return float(
            gp.fitted[posterior.is_feasible & self._now.cube.is_whole].min(
                initial=gp.mean(self._best[None])[0] if is_met else gp.fitted.max()
            )
        )

    def optimum(self, _: np.random.Generator) -> Point | None:
        """The model's own, so that there is an evaluated point as good as that."""
        first = self._pool.candidates[:1]
        return first_new(self._now, first[(first == self._best).all(axis=1)])

    def feasibility(self, _: np.random.Generator) -> Point | None:
        return self._pool.best(lambda: log_chance(*self._excesses(self._pool)))

    def improvement(self, _: np.random.Generator) -> Point | None:
        """The most that is expected, times the chance of being feasible."""
        pool, belief = self._pool, self._pool.beliefs[0]
        return pool.best(
            lambda: (
                _log_expected_gain(self._to_beat - belief.mean, belief.sd) + log_chance(*self._excesses(pool))
            )
        )

    def lower_bound(self, _: np.random.Generator) -> Point | None:
        """The best that optimism about every output allows."""
        pool, belief = self._pool, self._pool.beliefs[0]

        def merit() -> Values:
            excesses, sds = self._excesses(pool)
            return (
                tuning.SURE_SDS * belief.sd
                - belief.mean
                - 1e6 * np.maximum(excesses - tuning.SURE_SDS * sds, 0).sum(axis=0)
            )

        return pool.best(merit)


def _log_expected_gain(gains: Values, sds: Values) -> Values:
    z = np.maximum(gains / sds, -1e4)
    cdf_over_pdf = np.sqrt(np.pi / 2) * special.erfcx(-np.minimum(z, 5) / np.sqrt(2))  # without underflow
    small = np.log1p(z * cdf_over_pdf) - z**2 / 2 - np.log(2 * np.pi) / 2
    return np.log(sds) + np.where(z < 5, small, np.log(np.maximum(z, 5)))
