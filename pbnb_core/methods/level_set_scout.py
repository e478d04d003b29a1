"""The search before an audit: it explores until an audit is worth its cost, and then plans one."""

import math
from collections.abc import Generator
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from pbnb_core.arrays import Array
from pbnb_core.audit.outlook import Outlook, uniform_probes
from pbnb_core.audit.plan import VOLUMES_PART, Plan, volume_bounds
from pbnb_core.audit.planning import Forecast, Rehearsal
from pbnb_core.audit.point_tests import BOUNDED, EXACT, MEAN, SIGN
from pbnb_core.audit.stop_reasons import FAILURES, NOISE, OBSTACLES, PLATEAU, ROUGH
from pbnb_core.ledger import OBSERVED, Note
from pbnb_core.methods.base import Context, Explore
from pbnb_core.outcomes import ALL_FAILED, BUDGET, EXHAUSTED, FAILURES_BEFORE_GIVING_UP, StopReason
from pbnb_core.partition import UNDECIDED
from pbnb_core.surrogate.model import Belief, Model
from pbnb_core.surrogate.threads import single_threaded

if TYPE_CHECKING:
    from pbnb_core.methods.guided_level_set import GuidedLevelSet

GROWTH = 1.35
AUDIT_TO_SEARCH = 4  # an audit may cost this many times the search so far
RESERVE = 0.25  # of an audit's risk, kept for enlarging its sample


class Scout:
    """It reads only the first `n` results at each step, so its decisions do not depend on timing."""

    def __init__(self, settings: "GuidedLevelSet", context: Context, model: Model) -> None:
        self._settings, self._context, self._ledger, self._model = settings, context, context.ledger, model
        self._effort = 5000 if context.noisy else 1000  # evaluations that an easy problem may take
        self.unseen = 0.0  # good points that the last audit found among the pruned
        self.trail: list[list[float]] = []  # what the model expected at each step

    @cached_property
    def probes(self) -> Array:
        return uniform_probes(self._context.cube, self._settings.delta, self._context.rng("probes"))

    def outlook(self, belief: Belief, caution: float = 1.0) -> Outlook:
        return Outlook(
            self._context.cube, belief, self._settings.delta, self._context.noisy, caution, self.probes
        )

    def search(
        self, n: int, attempt: int, risk: float, risk_left: float
    ) -> Generator[Explore, Array, Note | StopReason]:
        """Go on from `n` results to a plan. A last attempt spends `risk_left` in place of `risk`."""
        budget = self._context.budget or math.inf
        deadline = (self._spent(n) + budget) / 2
        self.trail, blurs = [], []
        while True:
            earlier, n = n, int(max(n + 1, min(GROWTH * n + 32, n + deadline - self._spent(n))))
            yield Explore(n)
            exhausted, n = len(self._ledger.told) < n, min(n, len(self._ledger.told))
            late = self._spent(n) + 1 > deadline
            if self._spent(n) == self._spent(n - 1) and not (exhausted or late):
                continue  # observations come in bulk, and planning on a part of them would waste the rest
            with single_threaded():
                caution = 1.5**attempt * self._surprise(earlier, n)
                if (belief := self._model.at(n)) is None:
                    if (exhausted or n >= FAILURES_BEFORE_GIVING_UP) and not self._ledger.any_worked:
                        return ALL_FAILED
                    deadline += late * 0.2 * min(budget, FAILURES_BEFORE_GIVING_UP)
                    continue
                outlook = self.outlook(belief, caution)
                self.trail.append([n, *outlook.figures()])
                blurs.append((n, outlook.blur))
                obstacle = (
                    EXHAUSTED if exhausted else self._obstacle(outlook, blurs) or (BUDGET if late else None)
                )
                if obstacle is not None:
                    return self._freeze(
                        outlook, self._last_resort(outlook, risk_left, obstacle), risk_left, 0.0, obstacle
                    )
                if forecast := self._affordable_audit(outlook, risk * (1 - RESERVE)):
                    return self._freeze(outlook, forecast, risk * (1 - RESERVE), risk * RESERVE, None)

    def _spent(self, n: int) -> int:
        """How many of the first `n` results were paid for from the budget."""
        return int(np.count_nonzero(self._ledger.reason.data[self._ledger.told.data[:n]] != OBSERVED))

    def _surprise(self, earlier: int, n: int) -> float:
        """Without noise, how far off the model was on results that it had not seen, in its own deviations."""
        points, values = (column[earlier:] for column in self._ledger.results(n))
        points, values = points[~np.isnan(values)], values[~np.isnan(values)]
        older = self._model.at(earlier) if earlier and len(values) >= 10 and not self._context.noisy else None
        if older is None:
            return 1.0
        means, sds = older.process.predict(points)
        errors = np.abs(older.process.warp(values) - means) / np.sqrt(sds**2 + older.process.noise(means))
        return float(np.clip(np.quantile(errors, 0.8) / 1.28, 0.6, 5))

    def least_undecided(self, outlook: Outlook) -> float:
        """A boundary takes up more of the space the more axes it runs through."""
        return self._settings.epsilon * (0.7 + 0.4 * max(0, outlook.active_axes - 2))

    def _allowance(self, outlook: Outlook) -> float:
        """The share that may be left undecided. It grows with the effort that a problem has taken."""
        # Under noise a wide band makes the audit dearer, not cheaper, so it is widened late.
        patience = self._effort * (8 if self._context.noisy else 1)
        return self.least_undecided(outlook) * max(1, outlook.belief.n / patience) ** 0.25

    def _obstacle(self, outlook: Outlook, blurs: list[tuple[int, float]]) -> StopReason | None:
        n, epsilon, noisy = outlook.belief.n, self._settings.epsilon, self._context.noisy
        if n < self._effort / 4:
            return None
        if outlook.plateau > 2 * epsilon:
            return PLATEAU
        # Under noise, other draws of the same point can make up for a failure that strikes at random.
        if (outlook.doomed if noisy else outlook.failing) > epsilon:
            return FAILURES
        stalled = any(self._effort / 16 <= m <= n / 6 and outlook.blur > 0.8 * blur for m, blur in blurs)
        if n > (30 if noisy else 12) * self._effort or (
            stalled and outlook.blur > 6 * self._allowance(outlook)
        ):
            return NOISE if noisy else ROUGH
        return None

    def _test(self, n: int) -> tuple[int, tuple[float, float]]:
        """The kind of point test, and the range of values that it may assume."""
        settings, sign = self._settings, self._context.sign
        low, high = sorted(sign * limit for limit in settings.value_range or (0.0, 1.0))
        if not self._context.noisy:
            return EXACT, (low, high)
        values = sign * self._ledger.results(n)[1]
        is_bounded = settings.value_range is not None or np.isin(values[~np.isnan(values)], (0, 1)).all()
        if is_bounded and settings.statistic != "median":
            return BOUNDED, (low, high)
        return (MEAN if settings.statistic == "mean" else SIGN), (low, high)

    def _rehearse(
        self, outlook: Outlook, undecided: float, risk: float, target: float, most: float
    ) -> Forecast:
        n, context = outlook.belief.n, self._context
        if context.budget is not None and not context.exhausted:
            # Replications are random in number, so some of the budget is held back for them.
            most = min(most, (context.budget - self._ledger.n_spent) * (0.9 if context.noisy else 1))
        rng, unseen = context.rng("plan", n), min(self.unseen, 0.7 * self._settings.epsilon)
        return Rehearsal(outlook, outlook.partition(undecided, rng), most, unseen, rng).best(
            *self._test(n), risk, target
        )

    def _affordable_audit(self, outlook: Outlook, risk: float) -> Forecast | None:
        epsilon, allowance = self._settings.epsilon, self._allowance(outlook)
        most = AUDIT_TO_SEARCH * outlook.belief.n
        cheapest = -1.8 * math.log(risk / 2) / epsilon * (6 if self._context.noisy else 1)
        is_blurred = outlook.blur > 2.2 * allowance + outlook.plateau
        if most < cheapest or is_blurred or outlook.plateau > 2 * epsilon:
            return None  # not worth a rehearsal
        forecast = self._rehearse(outlook, allowance, risk, epsilon, most)
        return forecast if forecast.bound <= epsilon else None

    def _last_resort(self, outlook: Outlook, risk: float, obstacle: StopReason) -> Forecast:
        """The best trade between the bounds and the undecided share, where there is no second chance."""
        epsilon, forecasts = self._settings.epsilon, []
        # A budget is there to be used, and an exhausted space is audited for free.
        generous = obstacle in (BUDGET, EXHAUSTED)
        target, most = (
            (epsilon / 2, math.inf) if generous else (0.9 * epsilon, max(outlook.belief.n, 20 / epsilon))
        )
        for factor in (1, 3, 9):
            forecasts.append(
                self._rehearse(outlook, factor * self.least_undecided(outlook), risk, target, most)
            )
            if forecasts[-1].bound <= epsilon:
                break
        best = min(
            forecasts, key=lambda f: max(f.bound, epsilon) + f.partition.status_shares()[UNDECIDED] / 8
        )
        if best.bound > 0.8 * self._settings.delta and not generous:  # then own up to all that is blurred
            return self._rehearse(outlook, 1.3 * outlook.blur, risk, target, most)
        return best

    def _freeze(
        self, outlook: Outlook, chosen: Forecast, risk: float, reserve: float, obstacle: StopReason | None
    ) -> Note:
        n = outlook.belief.n
        nonce = n + ((self._context.shared_ticket or 0) << 32)
        volumes = volume_bounds(chosen.partition, risk * VOLUMES_PART, self._context.rng("volumes", nonce))
        risk *= 1 - VOLUMES_PART * self._context.cube.constrained
        plan = Plan(
            chosen.partition,
            volumes,
            chosen.levels,
            outlook.estimate,
            chosen.sizes,
            chosen.test,
            risk,
            reserve,
            self._settings.epsilon,
            nonce,
        )
        trail, self.trail = np.array(self.trail, dtype=float), []
        return plan.to_note() | {
            "search": np.array([n, OBSTACLES.index(obstacle)], dtype=np.int64),
            "trail": trail,
        }
