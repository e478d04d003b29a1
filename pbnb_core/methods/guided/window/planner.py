"""Which box to audit, and when."""

import itertools
import math

import numpy as np
from scipy import special
from scipy.stats import qmc

from pbnb_core.common.arrays import Points, Values, spread_over
from pbnb_core.common.outcomes import BUDGET, StopReason
from pbnb_core.geometry.box import Box
from pbnb_core.geometry.partition import MAINTAINED
from pbnb_core.methods.guided.certifying.forecast import Forecaster
from pbnb_core.methods.guided.certifying.planner import Choice, Planner
from pbnb_core.methods.guided.certifying.sides import Sides
from pbnb_core.methods.guided.certifying.stop_reasons import FAILURES, NOISE, NOWHERE, ROUGH
from pbnb_core.methods.guided.window import fitting
from pbnb_core.methods.guided.window.settings import WindowSettings
from pbnb_core.model.surrogate import Posterior
from pbnb_core.model.threads import single_threaded

# Of the impurity that is allowed, what a box aims at: more is a larger box, and a longer proof.
# The more parameters there are, the more volume it buys.
AIM, AIM_PER_AXIS, HIGHEST_AIM = 0.04, 0.036, 0.3
NOISY_AIM = 1.2  # times that, since the risk then includes points that are only hard to clear
SAFER_AIMS = (0.3, 0.08)  # times that, where evaluations are short
NOISE_MARGIN = 0.2  # deviations of noise inside the level, short of which a point is too dear to clear
SOFTNESS = 0.02  # of the values' deviation, added to the model's so that faces feel the level from afar
PROBES, STARTS = 4096, 3
SETTLED = 0.85  # of the volume that a model without doubts would give: more searches longer for a larger box
EXACT_EFFORT, NOISY_EFFORT = 40, 100  # evaluations for each parameter, from which on less is accepted
MOST_EFFORTS, NOWHERE_EFFORTS = 20, 2  # after which the run says what is in its way
LEAST_CAUTION = 0.5
BUDGET_SHARE = 0.6  # of what is left, that an audit may be expected to cost: bad luck needs the rest
FOCUS = 0.25  # of a side, by which the search looks beyond the box
ONLY_THE_BOX = np.array([0.0, 1, 0, 0])


class WindowPlanner(Planner):
    _settings: WindowSettings
    growth, first_look = 1.3, 16
    box: Box | None = None  # the latest candidate

    @property
    def _allowed(self) -> float:
        return 1 - self._settings.purity

    @property
    def _aim(self) -> float:
        share = min(AIM + AIM_PER_AXIS * self._context.cube.dim, HIGHEST_AIM)
        return share * self._allowed * (NOISY_AIM if self._context.noisy else 1)

    @property
    def _effort(self) -> int:
        return (NOISY_EFFORT if self._context.noisy else EXACT_EFFORT) * self._context.cube.dim

    @property
    def _cheapest(self) -> float:
        """About what an audit of a flawless box costs."""
        return (0.7 - math.log(self._settings.alpha)) / self._allowed * (2 if self._context.noisy else 1)

    def _deadline(self, spent: int, budget: float) -> float:
        return max(min((spent + budget) / 2, budget - 1.3 * self._cheapest), spent + (budget - spent) / 5)

    def focus(self, n: int, rng: np.random.Generator) -> Points:
        if self.box is None:
            return super().focus(n, rng)
        wider, reach = self.box.copy(), FOCUS * (self.box.upper - self.box.lower)
        wider.lower, wider.upper = np.maximum(wider.lower - reach, 0), np.minimum(wider.upper + reach, 1)
        wider.allowed = {
            axis: allowed | (rng.random(len(allowed)) < 0.3) for axis, allowed in wider.allowed.items()
        }
        return wider.fill(rng.random((n, wider.cube.dim)))

    def _risk(self, points: Points, doubt: float = 1.0) -> Values:
        """A point that is infeasible or fails counts as bad, so that the box keeps clear of those too."""
        sides = self._sides
        means, sds = sides.predict(points)
        sds = np.hypot(doubt * sds, SOFTNESS * (sds > 0)) + 1e-12
        depths = np.maximum(sides.limits()[:, 0] - [gp.fitted.min() for gp in sides.gps], 0)
        margins = np.minimum(NOISE_MARGIN * sides.noise(means), depths[:, None] / 4)
        good = special.ndtr((sides.limits() - means - margins) / sds).prod(axis=0)
        failures = sides.posterior.failures
        return 1 - good * sides.cube.feasible(points) * ~failures.is_closed(points)

    def _starts(self, rng: np.random.Generator) -> list[Box]:
        """Small boxes around the good points that lie furthest from any bad one, and from each other."""
        cube, gp = self._context.cube, self._sides.posterior.gp
        points = np.vstack(
            [gp.data.points[spread_over(len(gp.data), 500)], cube.snap(rng.random((PROBES, cube.dim)))]
        )
        risks, lengths = self._risk(points), np.min([one.kernel.lengths for one in self._sides.gps], axis=0)
        good, bad, boxes = points[risks < 0.2][:300], points[risks > 0.5][:2000], list[Box]()

        def distances(point: Points, others: Points) -> Values:
            return (np.abs(cube.offsets(others, point)) / lengths).max(axis=1)

        depths = np.array([distances(point, bad).min(initial=1e3) for point in good])
        while len(boxes) < STARTS and depths.max(initial=0) > 0:
            centre, depth = good[np.argmax(depths)], depths.max()
            reach = 0.4 * depth * lengths * ~cube.categorical
            boxes.append(Box.around(cube, cube.snap(np.array([centre - reach, centre + reach]))))
            depths[distances(centre, good) <= 1.5 * depth] = 0
        return boxes

    def _look(self, posterior: Posterior, caution: float) -> StopReason | None:
        context, n, aim = self._context, posterior.n, self._aim
        # A model that stays in doubt for long is usually just too smooth, and the audit can judge.
        caution *= max(min(self._effort / n, 1) ** 0.5, LEAST_CAUTION)
        self._sides = Sides(context.cube, posterior, context.noisy, caution, self.level(posterior))
        rng, size = context.rng("box", n), PROBES // (4 if context.cube.dim < 3 else 2)
        self._uniform = qmc.Sobol(context.cube.dim, rng=rng).random(2 * size)
        boxes = [fitting.grown(box, self._risk, aim, range(6), size // 4, rng) for box in self._starts(rng)]
        earlier = self.box and fitting.scaled(self.box, self._risk, aim, self._uniform[:512])
        if (
            box := max(filter(None, [*boxes, earlier]), key=lambda box: box.volume, default=None)
        ) is not None:
            box = fitting.grown(box, self._risk, aim, range(3, 10), size, rng)
        self.box = box if box and self._risk(box.fill(self._uniform)).mean() < self._allowed else None
        volume = self.box.volume if self.box else 0.0
        self.trail.append([n, float(posterior.gp.warp.undo(posterior.gp.fitted.min())), volume, 1 - volume])
        return self._obstacle(has_good_points=box is not None)

    @single_threaded()
    def sketch(self, posterior: Posterior) -> Box | None:
        """A candidate, found without changing the run."""
        planner = WindowPlanner(self._settings, self._context, self._model)
        planner._look(posterior, 1.0)
        return planner.box and fitting.rounded(planner.box)

    def _obstacle(self, has_good_points: bool) -> StopReason | None:
        posterior, noisy = self._sides.posterior, self._context.noisy
        if posterior.n < NOWHERE_EFFORTS * self._effort:
            return None
        if not has_good_points:
            return NOWHERE
        results = posterior.results
        is_inside = (
            self.box.inside(results.points).all(axis=1)
            if self.box
            else np.ones(len(results.points), dtype=bool)
        )
        failing = results.failed[is_inside].sum() / (is_inside.sum() + 20)
        if (
            failing > self._allowed / 2
            and not noisy
            and (self.box or posterior.n > 2 * NOWHERE_EFFORTS * self._effort)
        ):
            return FAILURES
        if posterior.n > MOST_EFFORTS * self._effort:
            return FAILURES if failing > 0.2 else NOISE if noisy else ROUGH
        return None

    def _choose(self, risk: float, obstacle: StopReason | None) -> Choice | None:
        if self.box is None or obstacle is FAILURES:
            return None
        n, aim = self._sides.posterior.n, self._aim
        if obstacle is None:
            hoped = self.box
            for _ in range(2):  # a sliver must not pass for settled because it can only grow so far at once
                hoped = (
                    fitting.scaled(hoped, lambda points: self._risk(points, 0.0), aim, self._uniform[:1024])
                    or hoped
                )
            settled = SETTLED * min(1, self._effort / 2 / n) ** 0.15
            if self.box.volume < settled * hoped.volume or n < self._effort / 3:
                return None
        most, choices = min(self._funds, 8 * self._cheapest + 3 * n), list[tuple[float, float, int, Choice]]()
        # Short of evaluations, a smaller box is quicker to prove.
        safer = (fitting.scaled(self.box, self._risk, share * aim, self._uniform) for share in SAFER_AIMS)
        for box in filter(None, itertools.chain([self.box], safer)):
            _, plan, outlook = choice = self._forecast(fitting.rounded(box), risk, max(most, 10))
            if outlook.bound <= plan.target and outlook.cost < BUDGET_SHARE * self._funds:
                return choice
            if obstacle is None and outlook.bound > plan.target:
                break  # searching on is the better remedy
            choices.append((max(outlook.bound / plan.target, 1), outlook.cost, len(choices), choice))
        return min(choices)[-1] if obstacle is BUDGET else None

    def _forecast(self, box: Box, risk: float, most: float) -> Choice:
        sides, partition = self._sides, box.partition()
        forecaster = Forecaster(
            sides,
            partition,
            self.test(sides.posterior.n),
            0.0,
            np.array([0, 4, 0, 0]),
            self._context.rng("plan", sides.posterior.n),
        )
        design = (sides.level, sides.level, risk * ONLY_THE_BOX)
        return sides, *forecaster.best(
            [design], math.nan, self._allowed * forecaster.shares[MAINTAINED], most
        )

    def _target(self, plan_target: float, volumes: Values) -> float:
        return self._allowed * float(volumes[1, MAINTAINED])
