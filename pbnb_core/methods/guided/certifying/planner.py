"""The search before an audit: it explores until an audit is worth its cost, and then plans one."""

import math
from abc import ABC, abstractmethod
from collections.abc import Generator
from dataclasses import replace

import numpy as np

from pbnb_core.common.arrays import Array, Points
from pbnb_core.common.ledger import OBSERVED, Note
from pbnb_core.common.outcomes import ALL_FAILED, BUDGET, EXHAUSTED, FAILURES_BEFORE_GIVING_UP, StopReason
from pbnb_core.methods.base import Context, Explore
from pbnb_core.methods.guided.certifying.bets import BOUNDED, EXACT, MEAN, SIGN, Test
from pbnb_core.methods.guided.certifying.plan import LEVELS, SIDES, VOLUMES_PART, Outlook, Plan, volume_bounds
from pbnb_core.methods.guided.certifying.settings import CertifyingMethod
from pbnb_core.methods.guided.certifying.sides import Sides, model_level
from pbnb_core.methods.guided.certifying.stop_reasons import OBSTACLES
from pbnb_core.model.surrogate import Posterior, SurrogateModel
from pbnb_core.model.threads import single_threaded

CAUTION_GROWTH = 1.4  # of the model's deviations, after each audit that missed
SPARE_POINTS = 8  # times the forecast, and a hundred more, that a sample may grow to
MOSTLY = 0.8  # of the values being 0 or 1 marks an outcome whose mean is meant
ODD_SHARE = 0.01  # of an outcome's values, and one more, may lie outside 0 to 1

Choice = tuple[Sides, Plan, Outlook]


class Planner(ABC):
    """It reads only the first `n` results at each step, so its decisions do not depend on timing."""

    growth, first_look = 1.25, 20  # times the results, and so many more, between looks: less plans more often

    def __init__(self, settings: CertifyingMethod, context: Context, model: SurrogateModel) -> None:
        self._settings, self._context, self._ledger, self._model = settings, context, context.ledger, model
        self.threshold = None if settings.threshold is None else context.sign * settings.threshold
        self.unseen = 0.0  # good points that the last audit found among the pruned
        self.trail: list[list[float]] = []  # what the model expected at each look: see `model_row`

    @abstractmethod
    def _look(self, posterior: Posterior, caution: float) -> StopReason | None:
        """Take stock, and say what stands in the way of the target, if anything does."""

    @abstractmethod
    def _choose(self, risk: float, obstacle: StopReason | None) -> Choice | None:
        """An audit that is worth its cost. With an obstacle, the best that can be had."""

    def level(self, posterior: Posterior) -> float:
        """On the model's scale."""
        assert self.threshold is not None
        return model_level(posterior, self.threshold)

    def focus(self, n: int, rng: np.random.Generator) -> Points:
        """Points where the level matters more than elsewhere, if there is such a place."""
        return np.empty((0, self._context.cube.dim))

    def _target(self, plan_target: float, volumes: Array) -> float:
        """The bound to reach, once the volumes' own bounds are known."""
        return plan_target

    def _deadline(self, spent: int, budget: float) -> float:
        """What the search may spend before an audit must begin."""
        return (spent + budget) / 2

    def search(self, n: int, misses: int, risk: float) -> Generator[Explore, Array, Note | StopReason]:
        """Go on from `n` results to a plan."""
        budget = self._context.budget or math.inf
        self.trail, deadline = [], self._deadline(self._spent(n), budget)
        while True:
            step = min((self.growth - 1) * n + self.first_look, deadline - self._spent(n))
            earlier, n = n, n + int(max(step, 1))
            yield Explore(n)
            exhausted, n = len(self._ledger.told) < n, min(n, len(self._ledger.told))
            late = self._spent(n) + 1 > deadline
            if self._spent(n) == self._spent(n - 1) and not (exhausted or late):
                continue  # observations come in bulk, and planning on a part of them would waste the rest
            with single_threaded():
                caution = CAUTION_GROWTH**misses * self._surprise(earlier, n)
                if (posterior := self._model.at(n)) is not None:
                    obstacle = self._look(posterior, caution) or (BUDGET if late else None)
                    obstacle = EXHAUSTED if exhausted else obstacle
                    if choice := self._choose(
                        risk * (1 - VOLUMES_PART * self._context.cube.constrained), obstacle
                    ):
                        return self._freeze(*choice, risk, obstacle)
                    if obstacle is not None and obstacle is not BUDGET:
                        return obstacle
                elif exhausted or (n >= FAILURES_BEFORE_GIVING_UP and not self._ledger.any_worked):
                    return ALL_FAILED
            if late:  # and there is nothing to audit yet
                deadline = max((self._spent(n) + budget) / 2, self._spent(n) + 4)

    def _spent(self, n: int) -> int:
        """How many of the first `n` results were paid for from the budget."""
        return int(np.count_nonzero(self._ledger.reason.data[self._ledger.told.data[:n]] != OBSERVED))

    @property
    def _funds(self) -> float:
        context = self._context
        return (
            math.inf if context.budget is None or context.exhausted else context.budget - self._ledger.n_spent
        )

    def _surprise(self, earlier: int, n: int) -> float:
        """Without noise, how far off the model was on results that it had not seen, in its own deviations."""
        points, values = (column[earlier:] for column in self._ledger.results(n))
        points, values = points[~np.isnan(values)], values[~np.isnan(values)]
        older = self._model.at(earlier) if earlier and len(values) >= 10 and not self._context.noisy else None
        if older is None:
            return 1.0
        means, sds = older.gp.predict(points)
        errors = np.abs(older.gp.warp(values) - means) / np.sqrt(sds**2 + older.gp.noise(means))
        return float(np.clip(np.quantile(errors, 0.8) / 1.28, 0.6, 5))

    def test(self, n: int) -> Test:
        settings, sign = self._settings, self._context.sign
        low, high = sorted(sign * limit for limit in settings.value_range or (0.0, 1.0))
        values = self._ledger.results(n)[1]
        values = values[~np.isnan(values)]
        n_outside = np.count_nonzero((sign * values < 0) | (sign * values > 1))
        is_outcome = len(values) and np.isin(sign * values, (0, 1)).mean() >= MOSTLY
        # Counts are no outcomes, and no threshold of 0 or 1 can be meant for a mean.
        is_outcome = (
            is_outcome and n_outside <= 1 + ODD_SHARE * len(values) and settings.threshold not in (0, 1)
        )
        if not self._context.noisy or settings.statistic == "median":
            return Test(SIGN if self._context.noisy else EXACT)
        if settings.value_range or (is_outcome and not n_outside):
            return Test(BOUNDED, (low, high))
        return Test(MEAN if settings.statistic == "mean" or is_outcome else SIGN)

    def _freeze(
        self, sides: Sides, plan: Plan, outlook: Outlook, risk: float, obstacle: StopReason | None
    ) -> Note:
        context, n = self._context, sides.posterior.n
        nonce = n + ((context.shared_ticket or 0) << 32)
        volumes = volume_bounds(plan.partition, risk * VOLUMES_PART, context.rng("volumes", nonce))
        funds = self._funds if self._funds < math.inf else 0.0
        until = funds if obstacle in (None, BUDGET) else 1.5 * outlook.cost
        plan = replace(
            plan,
            volumes=volumes,
            target=self._target(plan.target, volumes),
            levels=plan.levels if self.threshold is None else np.full(2, self.threshold),
            sizes=(SPARE_POINTS * outlook.sizes + 100) * (plan.risks > 0),
            stakes=outlook.stakes,
            constraints=tuple(constraint.name for constraint in sides.posterior.constraints),
            risk=risk,
            quantile=float(sides.posterior.gp.warp.undo(np.array(sides.level))),
            worth=2 * outlook.cost + n / 2,
            stay_from=0.0 if obstacle else funds / 3,
            stay_until=float(until),
            width=max(min(context.most_pending, int(2 * outlook.cost)) // plan.test.block, 1),
            nonce=nonce,
        )
        if plan.test.kind != EXACT:
            plan = replace(plan, odds=self._odds(sides, plan))
        trail, self.trail = np.array(self.trail, dtype=float), []
        return plan.to_note() | {"search": np.array([n, OBSTACLES.index(obstacle)]), "trail": trail}

    def _odds(self, sides: Sides, plan: Plan) -> Array:
        """They are stored, so that an audit does not depend on a model's numerics."""
        levels = sides.posterior.gp.warp(plan.levels) if self.threshold is None else np.full(2, sides.level)
        odds = [
            sides.odds(plan.test, *sides.predict(points), sides.posterior.failures(points), levels[at], side)
            for points, at, side in zip(plan.points(self._context), LEVELS, SIDES, strict=True)
            if len(points)
        ]
        return np.vstack([np.empty((0, len(sides.gps), 3)), *odds]).astype(np.float32).astype(float)
