"""The front that the objectives' models believe in, and the boxes that may hold it."""

import numpy as np

from pbnb_core.common.arrays import Array, Mask, Points, Rows, Values, distinct_rows, row_keys
from pbnb_core.geometry.cube import Cube
from pbnb_core.geometry.partition import PRUNED, UNDECIDED, Partition
from pbnb_core.methods.base import Front
from pbnb_core.methods.guided.boundary import best_evaluated
from pbnb_core.methods.guided.search import bounding
from pbnb_core.methods.guided.search.hypervolume import Hypervolume, is_dominated
from pbnb_core.methods.guided.search.slabs import enclose
from pbnb_core.model import tuning
from pbnb_core.model.candidates import around, starts_within
from pbnb_core.model.output import Output
from pbnb_core.model.surrogate import Posterior

MOST_MEMBERS = 50


class FrontModel:
    """Values here are (n, objectives) arrays on the models' scales."""

    def __init__(self, cube: Cube, posterior: Posterior) -> None:
        self._cube, self._posterior, self.objectives = cube, posterior, posterior.objectives
        self.lengths = np.min([one.gp.kernel.lengths for one in self.objectives], axis=0)
        rows = (
            np.flatnonzero(posterior.is_feasible)
            if posterior.is_feasible.any()
            else [best_evaluated(posterior)]
        )
        fitted = np.column_stack(
            [(one.gp.data.targets if one.is_exact else one.gp.fitted)[rows] for one in self.objectives]
        )
        worst = np.array([one.gp.fitted.max() for one in self.objectives])
        self._noise = np.sqrt(
            [one.gp.noise(one.gp.fitted.min()) * (not one.is_exact) for one in self.objectives]
        )
        # Of all that was seen, so that a front can grow.
        self.wide = Hypervolume(fitted.min(axis=0), worst, self._noise)
        self.close = self.wide.fitted_to(fitted)
        leaders = self._leaders(fitted, self.close)
        self.evaluated, self.fitted = posterior.gp.data.points[rows][leaders], fitted[leaders]
        if not cube.is_whole:  # the model's best in that part stand for evaluated points
            points = posterior.gp.data.points
            points = np.vstack(
                [points[cube.feasible(points)], starts_within(cube, posterior, np.random.default_rng(0))]
            )
            chances = posterior.constraints.chance(points)
            points = points[chances >= min(tuning.LIKELY_FEASIBLE, chances.max())]
            leaders = self._leaders(fitted := self.predict(points)[0], close := self.wide.fitted_to(fitted))
            self.evaluated, self.fitted, self.close = points[leaders], fitted[leaders], close
        elif self._is_listed:  # so that no setting of the front is passed over
            is_on_front = ~is_dominated(fitted, fitted)
            self.evaluated, self.fitted = posterior.gp.data.points[rows][is_on_front], fitted[is_on_front]

    def _leaders(self, values: Array, close: Hypervolume) -> Rows:
        return np.union1d(self.wide.leaders(values), close.leaders(values))

    @property
    def _is_listed(self) -> bool:
        return self._cube.size <= bounding.MOST_SORTED and self._cube.listing is not None

    def predict(self, points: Points) -> tuple[Array, Array]:
        """Means and deviations. An exact value stands as it is."""
        pairs = []
        for one in self.objectives:
            means, sds = one.predict(points)
            varies = np.ptp(one.gp.data.targets) > 0  # else no doubt about it may keep a point in the race
            pairs.append((means * varies, sds * varies + 1e-12 * (sds > 0)))
        means, sds = np.transpose(pairs, (1, 2, 0))
        return means, sds

    def offspring(self, parents: Points, n: int, rng: np.random.Generator) -> Points:
        """Points around the parents, and on lines between close ones, along which a front tends to run."""
        cube, (first, *rivals) = self._cube, parents[rng.integers(len(parents), size=(4, n // 3))]
        nearest = np.argmin((((rivals - first) / self.lengths) ** 2).sum(axis=2), axis=0)
        second, share = (
            np.array(rivals)[nearest, np.arange(len(first))],
            rng.uniform(-0.3, 1, (len(first), 1)),
        )
        between = np.where(
            cube.categorical,
            np.where(rng.random(first.shape) < 0.5, first, second),
            first + share * (second - first),
        )
        near = around(cube, rng.choice(parents, n - len(first)), self.lengths, rng, (0.01, 0.5))
        return np.vstack([cube.snap(between), near])

    def _may_work(self, points: Points, least_chance: float) -> Mask:
        posterior = self._posterior
        return ~posterior.failures.is_closed(points) & (posterior.constraints.chance(points) >= least_chance)

    def evolved(self, rounds: int, caution: float, least_chance: float, rng: np.random.Generator) -> Points:
        """Leading points, evaluated or not, by their means plus `caution` deviations."""
        points, (means, sds) = self.evaluated, self.predict(self.evaluated)
        values = means + caution * sds
        for _ in range(rounds):
            new = self._cube.made_feasible(self.offspring(points, tuning.CANDIDATES, rng), rng)
            if len(new := new[self._may_work(new, least_chance)]):
                means, sds = self.predict(new)
                points, values = np.vstack([points, new]), np.vstack([values, means + caution * sds])
                leaders = self._leaders(values, self.wide.fitted_to(values))
                points, values = points[leaders], values[leaders]
        return points

    def front(self, rounds: int, rng: np.random.Generator) -> Front:
        points = np.vstack(
            [self.evolved(rounds, tuning.CAUTION, tuning.SURELY_FEASIBLE, rng), self.evaluated]
        )
        points = points[distinct_rows(points)[0]]
        means, sds = self.predict(points)
        tilted = means + tuning.TILT * np.outer(means.sum(axis=1), self._noise)
        rows = np.flatnonzero(~is_dominated(tilted, tilted))
        volume = self.wide.fitted_to(means[rows])
        if len(rows) > MOST_MEMBERS:
            rows = rows[volume.best_subset((means + tuning.CAUTION * sds)[rows], MOST_MEMBERS)]
        rows = rows[np.argsort(means[rows, 0], kind="stable")]
        points, means, sds = points[rows], means[rows], sds[rows]
        columns = [
            self._in_units(one, points, m, s)
            for one, m, s in zip(self.objectives, means.T, sds.T, strict=True)
        ]
        estimates = np.transpose(columns, (1, 0, 2))
        # The balanced choice gives up least in the objective in which it gives up most.
        values = estimates[:, :, 1]
        losses = (values - values.min(axis=0)) / np.maximum(np.ptp(values, axis=0), 1e-300)
        balanced = int(np.argmin(losses.max(axis=1) + 0.05 * losses.sum(axis=1)))
        chances = self._posterior.constraints.chance(points) if self._posterior.constraints else None
        return Front(points, values, estimates[:, :, ::2], chances, balanced)

    def _in_units(self, objective: Output, points: Points, means: Values, sds: Values) -> Array:
        """(n, 3): the low end, the value and the high end."""
        gp, results = objective.gp, objective.results
        is_known = sds == 0
        if not objective.declared_exact:  # a repeat speaks only for points of its own categories
            kinds = set(row_keys(gp.data.points[gp.data.counts > 1] * self._cube.categorical))
            is_unchecked = is_known & np.array(
                [key not in kinds for key in row_keys(points * self._cube.categorical)]
            )
            sds = np.where(is_unchecked, np.sqrt(gp.noise(means)), sds)
        if not objective.is_exact:
            sds = np.sqrt(sds**2 + _misfit(objective, means))
        estimates = gp.warp.undo(means[:, None] + tuning.INTERVAL_SDS * np.outer(sds, [-1, 0, 1]))
        if is_known.any():  # as they were told, without a warp's rounding or its ceiling
            worked = ~np.isnan(results.values)
            told = dict(zip(row_keys(results.points[worked]), results.values[worked], strict=True))
            values = np.array([told[key] for key in row_keys(points[is_known])])
            estimates[is_known] = values[:, None] + (estimates[is_known] - estimates[is_known, 1:2])
        return estimates

    def distance(self, front: Points, points: Points) -> tuple[Values, Values]:
        """How far points lie behind a front, as a share of its extent, and the doubt about that."""
        (means, sds), behind = self.predict(points), np.full(len(points), -np.inf)
        for member in self.predict(front)[0]:
            gaps = (means - member) / self.close.extent
            behind = np.maximum(behind, gaps.min(axis=1) + 0.05 * gaps.sum(axis=1))  # the sum breaks ties
        return behind, (sds / self.close.extent).mean(axis=1)

    def bound(self, front: Points, rounds: int, rng: np.random.Generator) -> Partition:
        """Keep the boxes in which some probe, at its best, is beaten by no member."""
        cube, means = self._cube, self.predict(front)[0]
        members = means[: len(front) * self._posterior.is_feasible.any()]

        def contends(points: Points) -> Mask:
            means, sds = self.predict(points)
            is_beaten = is_dominated(np.round(means - tuning.SURE_SDS * sds, 9), np.round(members, 9))
            return ~is_beaten & self._may_work(points, tuning.MAY_BE_FEASIBLE)

        if self._is_listed and cube.listing is not None:
            is_kept = contends(cube.listing) | np.isin(row_keys(cube.listing), row_keys(front))
            return Partition.of_points(cube, cube.listing, np.where(is_kept, UNDECIDED, PRUNED))
        contenders = front
        for _ in range(rounds):
            near = around(cube, rng.choice(contenders, tuning.CANDIDATES), self.lengths, rng)
            probes = np.vstack([near, cube.snap(rng.random((tuning.CANDIDATES // 2, cube.dim)))])
            probes = probes[contends(probes)]
            contenders = np.vstack([contenders, probes[cube.feasible(probes)]])
        margin = tuning.CUT_MARGIN * np.minimum(self.lengths, 1)
        return enclose(cube, contenders, margin, cube.dim + bounding.CUTS_PER_ROUND * rounds)


def _misfit(objective: Output, means: Values) -> Values:
    """The variance that the model takes for noise, as far as repeats do not show it to be noise."""
    gp, data = objective.gp, objective.gp.data
    modelled, n_repeats = gp.noise(means), data.counts.sum() - len(data)
    return np.maximum(modelled - data.squares.sum() / max(n_repeats, 1), 0)
