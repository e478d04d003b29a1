"""The search before an audit: it explores until an audit is worth its cost, and then plans one."""

import math
from collections.abc import Generator
from functools import cached_property

import numpy as np

from pbnb_core.common.arrays import Array
from pbnb_core.common.ledger import OBSERVED, Note
from pbnb_core.common.outcomes import ALL_FAILED, BUDGET, EXHAUSTED, FAILURES_BEFORE_GIVING_UP, StopReason
from pbnb_core.geometry.partition import UNDECIDED
from pbnb_core.methods.base import Context, Explore
from pbnb_core.methods.guided.level_set.estimate import LevelSetEstimate, uniform_probes
from pbnb_core.methods.guided.level_set.plan import VOLUMES_PART, Plan, volume_bounds
from pbnb_core.methods.guided.level_set.point_tests import BOUNDED, EXACT, MEAN, SIGN
from pbnb_core.methods.guided.level_set.settings import LevelSetSettings
from pbnb_core.methods.guided.level_set.simulation import AuditSimulation, Forecast
from pbnb_core.methods.guided.level_set.stop_reasons import FAILURES, NOISE, OBSTACLES, PLATEAU, ROUGH
from pbnb_core.model.surrogate import Posterior, SurrogateModel
from pbnb_core.model.threads import single_threaded

GROWTH = 1.35  # of the results between looks: less stops the search sooner, and plans more often
AUDIT_TO_SEARCH = 4  # an audit may cost this many times the search so far
RESERVE = 0.25  # of an audit's risk, kept for enlarging its sample
EXACT_EFFORT, NOISY_EFFORT = 1000, 5000  # evaluations that an easy problem may take
MOST_EXACT_EFFORTS, MOST_NOISY_EFFORTS = 12, 30  # after so many times that, the run says what is in its way
CAUTION_GROWTH = 1.5  # of the model's deviations, after each audit that missed
UNDECIDED_IN_2D, UNDECIDED_PER_AXIS = 0.7, 0.4  # times epsilon: less is a finer answer, and a longer search
STALLED = 0.8  # of the uncertain share, if that is left after six times the evaluations
NOISY_BUDGET_SHARE = 0.9  # that a plan may use; more risks an audit that the budget cuts short
WORTH_PLANNING = 2.2  # times the allowance: with more of the space uncertain, no audit would reach epsilon


class AuditPlanner:
    """It reads only the first `n` results at each step, so its decisions do not depend on timing."""

    def __init__(self, settings: LevelSetSettings, context: Context, model: SurrogateModel) -> None:
        self._settings, self._context, self._ledger, self._model = settings, context, context.ledger, model
        self._effort = NOISY_EFFORT if context.noisy else EXACT_EFFORT
        self.unseen = 0.0  # good points that the last audit found among the pruned
        self.trail: list[list[float]] = []  # what the model expected at each step

    @cached_property
    def probes(self) -> Array:
        return uniform_probes(self._context.cube, self._settings.delta, self._context.rng("probes"))

    def estimate(self, posterior: Posterior, caution: float = 1.0) -> LevelSetEstimate:
        return LevelSetEstimate(
            self._context.cube, posterior, self._settings.delta, self._context.noisy, caution, self.probes
        )

    def search(
        self, n: int, attempt: int, risk: float, risk_left: float
    ) -> Generator[Explore, Array, Note | StopReason]:
        """Go on from `n` results to a plan. A last attempt spends `risk_left` in place of `risk`."""
        budget = self._context.budget or math.inf
        deadline = (self._spent(n) + budget) / 2
        self.trail, uncertain_shares = [], []
        while True:
            earlier, n = n, int(max(n + 1, min(GROWTH * n + 32, n + deadline - self._spent(n))))
            yield Explore(n)
            exhausted, n = len(self._ledger.told) < n, min(n, len(self._ledger.told))
            late = self._spent(n) + 1 > deadline
            if self._spent(n) == self._spent(n - 1) and not (exhausted or late):
                continue  # observations come in bulk, and planning on a part of them would waste the rest
            with single_threaded():
                caution = CAUTION_GROWTH**attempt * self._surprise(earlier, n)
                if (posterior := self._model.at(n)) is None:
                    if (exhausted or n >= FAILURES_BEFORE_GIVING_UP) and not self._ledger.any_worked:
                        return ALL_FAILED
                    deadline += late * 0.2 * min(budget, FAILURES_BEFORE_GIVING_UP)
                    continue
                estimate = self.estimate(posterior, caution)
                self.trail.append([n, *estimate.figures()])
                uncertain_shares.append((n, estimate.uncertain_share))
                obstacle = (
                    EXHAUSTED
                    if exhausted
                    else self._obstacle(estimate, uncertain_shares) or (BUDGET if late else None)
                )
                if obstacle is not None:
                    return self._freeze(
                        estimate, self._last_resort(estimate, risk_left, obstacle), risk_left, 0.0, obstacle
                    )
                if forecast := self._affordable_audit(estimate, risk * (1 - RESERVE)):
                    return self._freeze(estimate, forecast, risk * (1 - RESERVE), risk * RESERVE, None)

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
        means, sds = older.gp.predict(points)
        errors = np.abs(older.gp.warp(values) - means) / np.sqrt(sds**2 + older.gp.noise(means))
        return float(np.clip(np.quantile(errors, 0.8) / 1.28, 0.6, 5))

    def least_undecided(self, estimate: LevelSetEstimate) -> float:
        """A boundary takes up more of the space the more axes it runs through."""
        return self._settings.epsilon * (
            UNDECIDED_IN_2D + UNDECIDED_PER_AXIS * max(0, estimate.active_axes - 2)
        )

    def _allowance(self, estimate: LevelSetEstimate) -> float:
        """The share that may be left undecided. It grows with the effort that a problem has taken."""
        # Under noise a wide band makes the audit dearer, not cheaper, so it is widened late.
        patience = self._effort * (8 if self._context.noisy else 1)
        return self.least_undecided(estimate) * max(1, estimate.posterior.n / patience) ** 0.25

    def _obstacle(
        self, estimate: LevelSetEstimate, uncertain_shares: list[tuple[int, float]]
    ) -> StopReason | None:
        n, epsilon, noisy = estimate.posterior.n, self._settings.epsilon, self._context.noisy
        if n < self._effort / 4:
            return None
        if estimate.plateau > 2 * epsilon:
            return PLATEAU
        # Under noise, other draws of the same point can make up for a failure that strikes at random.
        if (estimate.doomed if noisy else estimate.failing) > epsilon:
            return FAILURES
        stalled = any(
            self._effort / 16 <= m <= n / 6 and estimate.uncertain_share > STALLED * uncertain_share
            for m, uncertain_share in uncertain_shares
        )
        if n > (MOST_NOISY_EFFORTS if noisy else MOST_EXACT_EFFORTS) * self._effort or (
            stalled and estimate.uncertain_share > 6 * self._allowance(estimate)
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

    def _simulate(
        self, estimate: LevelSetEstimate, undecided: float, risk: float, target: float, most: float
    ) -> Forecast:
        n, context = estimate.posterior.n, self._context
        if context.budget is not None and not context.exhausted:
            # Replications are random in number, so some of the budget is held back for them.
            most = min(
                most, (context.budget - self._ledger.n_spent) * (NOISY_BUDGET_SHARE if context.noisy else 1)
            )
        rng, unseen = context.rng("plan", n), min(self.unseen, 0.7 * self._settings.epsilon)
        return AuditSimulation(estimate, estimate.partition(undecided, rng), most, unseen, rng).best(
            *self._test(n), risk, target
        )

    def _affordable_audit(self, estimate: LevelSetEstimate, risk: float) -> Forecast | None:
        epsilon, allowance = self._settings.epsilon, self._allowance(estimate)
        most = AUDIT_TO_SEARCH * estimate.posterior.n
        cheapest = -1.8 * math.log(risk / 2) / epsilon * (6 if self._context.noisy else 1)
        is_blurred = estimate.uncertain_share > WORTH_PLANNING * allowance + estimate.plateau
        if most < cheapest or is_blurred or estimate.plateau > 2 * epsilon:
            return None  # not worth simulating
        forecast = self._simulate(estimate, allowance, risk, epsilon, most)
        return forecast if forecast.bound <= epsilon else None

    def _last_resort(self, estimate: LevelSetEstimate, risk: float, obstacle: StopReason) -> Forecast:
        """The best trade between the bounds and the undecided share, where there is no second chance."""
        epsilon, forecasts = self._settings.epsilon, []
        # A budget is there to be used, and an exhausted space is audited for free.
        generous = obstacle in (BUDGET, EXHAUSTED)
        target, most = (
            (epsilon / 2, math.inf) if generous else (0.9 * epsilon, max(estimate.posterior.n, 20 / epsilon))
        )
        for factor in (1, 3, 9):
            forecasts.append(
                self._simulate(estimate, factor * self.least_undecided(estimate), risk, target, most)
            )
            if forecasts[-1].bound <= epsilon:
                break
        best = min(
            forecasts, key=lambda f: max(f.bound, epsilon) + f.partition.status_shares()[UNDECIDED] / 8
        )
        if best.bound > 0.8 * self._settings.delta and not generous:  # then own up to all that is blurred
            return self._simulate(estimate, 1.3 * estimate.uncertain_share, risk, target, most)
        return best

    def _freeze(
        self,
        estimate: LevelSetEstimate,
        chosen: Forecast,
        risk: float,
        reserve: float,
        obstacle: StopReason | None,
    ) -> Note:
        n = estimate.posterior.n
        nonce = n + ((self._context.shared_ticket or 0) << 32)
        volumes = volume_bounds(chosen.partition, risk * VOLUMES_PART, self._context.rng("volumes", nonce))
        risk *= 1 - VOLUMES_PART * self._context.cube.constrained
        plan = Plan(
            chosen.partition,
            volumes,
            chosen.levels,
            estimate.quantile,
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
