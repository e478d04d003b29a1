"""A level set that a model finds and fresh samples certify. See docs/guided.md."""

import math
from collections.abc import Generator
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from pbnb_core.arrays import Array
from pbnb_core.audit.outlook import Outlook, uniform_probes
from pbnb_core.audit.plan import VOLUMES_PART, Plan, volume_bounds
from pbnb_core.audit.planning import LARGEST_COST, Forecast, Rehearsal
from pbnb_core.audit.point_tests import BOUNDED, EXACT, MEAN, SIGN
from pbnb_core.audit.run import Audit
from pbnb_core.checks import check_finite, check_option, check_share
from pbnb_core.ledger import OBSERVED, Note
from pbnb_core.methods.base import Context, Explore, Method, Report, Search, Stage, Steps, history_row
from pbnb_core.methods.guided import FAILURES_BEFORE_GIVING_UP, Guided
from pbnb_core.outcomes import ALL_FAILED, BUDGET, EXHAUSTED, Certificate, StopReason, Threshold
from pbnb_core.partition import UNDECIDED, Partition
from pbnb_core.surrogate.candidates import around
from pbnb_core.surrogate.model import Belief, Model
from pbnb_core.surrogate.threads import single_threaded
from pbnb_core.surrogate.tune import T

CERTIFIED = StopReason("certified: both error bounds are within epsilon.")
PLATEAU = StopReason(
    "ties: a plateau of tied values lies at the quantile, so the best share is ambiguous. The plateau is "
    "left undecided. Choose a delta that ends beside it, or an objective with finer values."
)
NOISE = StopReason(
    "noise: the noise, or a plateau under it, hides the boundary of the good set. Average more runs in "
    "each evaluation, or raise epsilon."
)
ROUGH = StopReason(
    "unresolved: the objective is too rough, or has too many parameters, for boxes to follow its good "
    "set within epsilon. Raise epsilon, or fix the parameters that hardly matter."
)
FAILURES = StopReason(
    "failures: a failed evaluation may have been good or bad, and there are too many to reach epsilon. "
    "Exclude them with a constraint, or return a bad value for them."
)
OUT_OF_RANGE = StopReason("out_of_range: a value lay outside value_range, which voids the audit.")
# Why an audit is the last one. Notes store a position in this list, so only append to it.
OBSTACLES = (None, BUDGET, PLATEAU, NOISE, ROUGH, FAILURES, EXHAUSTED)

RISK_PARTS = (0.75, 0.15, 0.07, 0.03)
RESERVE = 0.25
NEAR_MISS = 1.3
SMALLEST_SHARE = 0.001
ASSUMPTIONS = {
    EXACT: "The objective is free of noise.",
    SIGN: "Sign test: draws are independent, and a point's value is their median. "
    'That is their mean only if the noise is symmetric; for skewed noise use statistic="mean".',
    BOUNDED: "Test for the mean: draws are independent and lie within value_range.",
    MEAN: "Student's test for the mean: draws are independent, and a mean of 20 or more is close to normal.",
}


@dataclass(frozen=True)
class GuidedLevelSet(Method):
    """Finds the best `delta` share of the space, and certifies it with fresh random samples.

    It stops when both error bounds are within `epsilon`, or says what stands in the way. With a
    budget it returns the best certificate that the budget buys.

    Args:
        delta: The share of the space that counts as good.
        alpha: The chance that the certificate is false.
        epsilon: The share of the space that may be wrongly pruned, and wrongly maintained.
        statistic: Under noise, whether a point's value is the "median" or the "mean" of its draws.
            "auto" takes the mean if there is a `value_range` or every value is 0 or 1, else the median.
        value_range: Limits that no value exceeds. They make the test for the mean exact.
    """

    delta: float = 0.1
    alpha: float = 0.05
    epsilon: float = 0.025
    _: KW_ONLY
    statistic: str = "auto"
    value_range: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        for name in ("delta", "alpha", "epsilon"):
            check_share(name, getattr(self, name))
        if (finest := min(self.delta, 1 - self.delta, self.epsilon)) < SMALLEST_SHARE:
            raise ValueError(
                f"delta, 1 - delta and epsilon must be at least {SMALLEST_SHARE}: "
                f"a share of {finest:g} needs an audit of over {-math.log(self.alpha) / finest:,.0f} points"
            )
        check_option("statistic", self.statistic, ("auto", "median", "mean"))
        if self.value_range is not None:
            limits = tuple(check_finite("value_range", limit) for limit in self.value_range)
            if len(limits) != 2 or limits[0] >= limits[1]:
                raise ValueError(f"value_range must be (low, high), not {self.value_range!r}")
            object.__setattr__(self, "value_range", limits)

    def _start(self, context: Context) -> Search:
        return _Search(self, context)


class _Search(Guided):
    def __init__(self, settings: GuidedLevelSet, context: Context) -> None:
        rank = int(T("LRANK", 320 if context.noisy else 400))
        model = Model(context.cube, context.ledger, rank=rank, fit_size=int(T("LFIT", 300)), softness=T("LSOFT", 10))
        super().__init__(context, model, first_design=max(32, 8 * context.cube.dim))
        self.settings = settings
        self.audits: list[Audit] = []
        self._running: Audit | None = None
        self._history: list[dict[str, Any]] = []
        self._effort = T("EFFN", 5000) if context.noisy else T("EFF", 1000)  # what an easy problem may take

    @cached_property
    def _probes(self) -> Array:
        return uniform_probes(self.cube, self.context.rng("probes"))

    def steps(self) -> Steps:
        n, risk_left = self.first_design, self.settings.alpha
        for attempt, part in enumerate(RISK_PARTS):
            name = f"audit-{attempt}"
            if name not in self.ledger.notes:
                note = yield from self._search(n, self.settings.alpha * part, risk_left)
                if isinstance(note, StopReason):
                    return note
                self.ledger.notes[name] = note
            plan = Plan.from_note(self.cube, self.ledger.notes[name])
            n, obstacle = self.ledger.notes[name]["search"].tolist()
            rng, risk_left = self.context.rng("audit", plan.nonce), risk_left - plan.risk - plan.reserve
            audit = Audit(plan, self.settings.delta, rng)
            n = yield from self._run(audit, n)
            if plan.reserve and 1 < max(audit.error_bounds()) / self.settings.epsilon < NEAR_MISS:
                audit = Audit(plan, self.settings.delta, rng, first=audit)
                n = yield from self._run(audit, n)
            if audit.left_its_range:
                return OUT_OF_RANGE
            reason = OBSTACLES[obstacle]
            if max(audit.error_bounds()) <= self.settings.epsilon and reason is not PLATEAU:
                return CERTIFIED
            if reason is not None:
                return reason
            n = int(1.3 * n)
        return FAILURES if audit.n_failed else NOISE if self.context.noisy else ROUGH

    def _run(self, audit: Audit, n: int) -> Generator[Stage, Array, int]:
        self._running = audit
        yield from audit.steps()
        self._running, n = None, n + audit.n_evaluations
        self.audits.append(audit)
        low, high = audit.quantile_interval()
        pruned, maintained = audit.error_bounds()
        figures = {"threshold_low": low, "threshold_high": high, "wrongly_pruned": pruned, "wrongly_maintained": maintained}
        self._history.append(history_row(n, math.nan, audit.plan.partition.status_shares(), **figures))
        return n

    def _spent(self, n: int) -> int:
        """How many of the first `n` results were paid for from the budget."""
        return int(np.count_nonzero(self.ledger.reason.data[self.ledger.told.data[:n]] != OBSERVED))

    def _search(self, n: int, risk: float, risk_left: float) -> Generator[Explore, Array, Note | StopReason]:
        """Explore until an audit looks worth its cost, or nothing more is to be gained."""
        budget = self.context.budget or math.inf
        before = self._spent(int(n / 1.3)) if self.audits else 0
        deadline = before + (0.55 if self.context.noisy else 0.5) * (budget - before)
        blurs: list[tuple[int, float]] = []
        last_n, outlook = int(n / 1.3) if self.audits else 0, None
        while True:
            n = int(max(last_n + 1, min(n, last_n + deadline - self._spent(last_n))))
            yield Explore(n)
            exhausted = len(self.ledger.told) < n
            n = min(n, len(self.ledger.told))
            late = self._spent(n) >= deadline - 1
            # Observations come in bulk, and planning on a part of them would waste the rest.
            if exhausted or self.ledger.reason.data[self.ledger.told.data[n - 1]] != OBSERVED:
                with single_threaded():
                    outlook = self._outlook(n, last_n)
                    if outlook is None and (exhausted or n >= FAILURES_BEFORE_GIVING_UP):
                        return ALL_FAILED
                    if outlook is not None:
                        blurs.append((n, outlook.blur))
                        obstacle = EXHAUSTED if exhausted else self._obstacle(outlook, blurs) or (BUDGET if late else None)
                        if obstacle is not None:
                            return self._freeze(outlook, self._last_resort(outlook, risk_left, obstacle), risk_left, obstacle)
                        if forecast := self._forecast(outlook, risk * (1 - RESERVE)):
                            return self._freeze(outlook, forecast, risk, None)
            if late:
                deadline = math.inf if outlook is not None else deadline + 0.2 * budget
            last_n, n = n, int(T("LGROW", 1.35) * n) + 16

    def _outlook(self, n: int, earlier: int = 0) -> Outlook | None:
        caution = 1.5 ** len({audit.plan.nonce for audit in self.audits})
        if not self.context.noisy and earlier and (older := self.model.at(earlier)) is not None:
            # How far off the model was on results that it had not seen.
            points, values = (column[earlier:] for column in self.ledger.results(n))
            if (known := ~np.isnan(values)).sum() >= 10:
                means, sds = older.process.predict(points[known])
                errors = np.abs(older.process.warp(values[known]) - means) / np.sqrt(sds**2 + older.process.noise(means))
                caution *= np.clip(np.quantile(errors, 0.8) / 1.28, 0.6, 5)
        belief = self.model.at(n)
        return belief and Outlook(self.cube, belief, self.settings.delta, self.context.noisy, caution, self._probes)

    def _allowance(self, outlook: Outlook) -> float:
        """The share that may be left undecided. It grows with the effort that a problem has taken."""
        return self._least_undecided(outlook) * max(1, outlook.belief.n / self._effort) ** T("UPOW", 0.25)

    def _least_undecided(self, outlook: Outlook) -> float:
        """A boundary takes up more of the space the more axes it runs through."""
        return self.settings.epsilon * max(0.7, 0.7 + T("UDIM", 0.4) * (outlook.active_axes - 2))

    def _obstacle(self, outlook: Outlook, blurs: list[tuple[int, float]]) -> StopReason | None:
        n, epsilon = outlook.belief.n, self.settings.epsilon
        if n < 300:
            return None
        if outlook.plateau > 2 * epsilon:
            return PLATEAU
        if outlook.failing > (0.5 if self.context.noisy else epsilon) or (outlook.failing > epsilon and n > self._effort / 4):
            return FAILURES
        stalled = any(m <= n / 6 and outlook.blur > 0.8 * blur for m, blur in blurs if m >= self._effort / 16)
        if n > 30 * self._effort or (stalled and outlook.blur > 8 * self._allowance(outlook)):
            return NOISE if self.context.noisy else ROUGH
        return None

    def _test(self, n: int) -> tuple[int, tuple[float, float]]:
        settings, sign = self.settings, self.context.sign
        low, high = sorted(sign * limit for limit in settings.value_range or (0.0, 1.0))
        values = sign * self.ledger.results(n)[1]
        if not self.context.noisy:
            return EXACT, (low, high)
        is_bounded = settings.value_range is not None or np.isin(values[~np.isnan(values)], (0, 1)).all()
        if is_bounded and settings.statistic != "median":
            return BOUNDED, (low, high)
        return (MEAN if settings.statistic == "mean" else SIGN), (low, high)

    def _rehearse(self, outlook: Outlook, undecided: float, risk: float, target: float, most: float) -> Forecast:
        rng = self.context.rng("plan", outlook.belief.n)
        left = (self.context.budget or math.inf) - self.ledger.n_spent
        # Replications are random in number, so some of the budget is held back for them.
        most = min(most, left * (0.9 if self.context.noisy else 1))
        return Rehearsal(outlook, outlook.partition(undecided, rng), rng).best(*self._test(outlook.belief.n), risk, target, most)

    def _forecast(self, outlook: Outlook, risk: float) -> Forecast | None:
        """An audit that is expected to reach epsilon, if there is one."""
        n, epsilon = outlook.belief.n, self.settings.epsilon
        most, allowance = T("RATIO", 4) * n, self._allowance(outlook)
        least = -1.8 * math.log(risk / 2) / epsilon * (6 if self.context.noisy else 1)
        if most < least or outlook.blur > T("BLUR", 1.5) * allowance + outlook.plateau or outlook.plateau > 2 * epsilon:
            return None
        forecast = self._rehearse(outlook, allowance, risk, epsilon, most)
        import os
        if os.environ.get("DBG"): print(n, f"blur {outlook.blur:.3f} caution {outlook._caution:.2f} U {forecast.partition.status_shares()[1]:.3f} bound {forecast.bound:.4f} cost {forecast.cost:.0f}", forecast.sizes, forecast.test.looks[-1], forecast.test.beta, len(forecast.partition))
        return forecast if forecast.bound <= epsilon else None

    def _last_resort(self, outlook: Outlook, risk: float, obstacle: StopReason) -> Forecast:
        """The best trade between the bounds and the undecided share, where there is no second chance."""
        n, epsilon, forecasts = outlook.belief.n, self.settings.epsilon, []
        most = math.inf if obstacle is EXHAUSTED else LARGEST_COST if obstacle is BUDGET else max(n, 20 / epsilon)
        for undecided in self._least_undecided(outlook) * np.array([1, 3, 9]):
            # A budget is there to be used, so aim well below epsilon.
            forecasts.append(self._rehearse(outlook, undecided, risk, epsilon * (0.6 if obstacle is BUDGET else 0.9), min(most, 1e5 if obstacle is EXHAUSTED else most)))
            if forecasts[-1].bound <= epsilon:
                break
        return min(forecasts, key=lambda f: max(f.bound, epsilon) + f.partition.status_shares()[UNDECIDED] / 8)

    def _freeze(self, outlook: Outlook, forecast: Forecast, risk: float, obstacle: StopReason | None) -> Note:
        n, nonce = outlook.belief.n, self.context.shared_ticket or outlook.belief.n
        reserve = 0 if obstacle else risk * RESERVE
        risk -= reserve
        volumes = volume_bounds(forecast.partition, risk * VOLUMES_PART, self.context.rng("volumes", nonce))
        estimate = float(outlook.belief.process.warp.undo(np.array(outlook.level)))
        plan = Plan(forecast.partition, volumes, forecast.levels, estimate, forecast.sizes, forecast.test, risk, reserve, nonce)
        return plan.to_note() | {"search": np.array([n, OBSTACLES.index(obstacle)], dtype=np.int64)}

    def choose(self, belief: Belief, at_least: int, rng: np.random.Generator) -> Array:
        """Points whose side of the level is most in doubt."""
        process, size = belief.process, max(at_least, 6, int(belief.n / T("LDIV", 6)))
        picks = min(size, 100 if self.context.noisy else 300)
        draws = -(-size // picks) if self.context.noisy else 1
        points = self.cube.uniform(max(1000, 16 * picks), rng)
        means, sds = process.predict(points)
        level = np.quantile(process.mean(self._probes[:2048]), self.settings.delta)
        points = points[np.argsort(np.abs(means - level) - 1.96 * sds)[: max(200, 3 * picks)]]
        nearby = around(self.cube, points[rng.integers(len(points) // 2, size=len(points) // 2)], process.kernel.lengths, rng, (0.02, 0.3))
        shortlist, points = self.shortlist(belief, np.vstack([points, nearby]), rng)
        for pending in range(len(points), len(shortlist.mean)):
            shortlist.take(pending)
        chosen = []
        for _ in range(picks if self.context.noisy else min(picks, len(points))):
            merit = (T("STR", 1.96) * np.sqrt(shortlist.variance) - np.abs(shortlist.mean - level))[: len(points)]
            if not self.context.noisy:
                merit[chosen] = -np.inf
            chosen.append(int(np.argmax(merit)))
            shortlist.take(chosen[-1], draws)
        # A few uniform points look for good pockets that the model has no inkling of.
        return rng.permutation(np.vstack([points[chosen], self.cube.uniform(1 + picks // 10, rng)])).repeat(draws, axis=0)

    def _sketch(self, outlook: Outlook) -> Partition:
        with single_threaded():
            return outlook.partition(max(self._least_undecided(outlook), outlook.blur), self.context.rng("sketch"))

    def report(self, cut_short: Array | None) -> Report:
        belief, running = self.belief(), self._running
        report = Report(self.recommend(belief), Partition(self.cube), list(self._history))
        audits = self.audits + ([running] if running and cut_short is not None and running.has_looked else [])
        if audits and not any(audit.left_its_range for audit in audits):
            return self._certified(report, min(audits, key=lambda audit: max(audit.error_bounds())))
        missing = (
            "a value lay outside value_range"
            if audits
            else f"the audit of {running.plan.sizes.sum():,} points has not finished"
            if running
            else "the search has not yet reached its audit"
        )
        report = replace(report, remarks=(f"There is no certificate: {missing}. The regions are a model's opinion.",))
        if belief is None or belief.n < 8:
            return report
        with single_threaded():
            outlook = Outlook(self.cube, belief, self.settings.delta, self.context.noisy, 1.0, self._probes)
        estimate = float(belief.process.warp.undo(np.array(outlook.level)))
        partition = running.plan.partition if running else partial(self._sketch, outlook)
        return replace(report, partition=partition, threshold=Threshold(estimate, -math.inf, math.inf))

    def _certified(self, report: Report, audit: Audit) -> Report:
        confidence, given = 1 - self.settings.alpha, (ASSUMPTIONS[audit.plan.test.kind],)
        low, high = audit.quantile_interval()
        remarks = ()
        if audit.n_failed:
            remarks = (f"{audit.n_failed:,} of the audit's evaluations failed, and count against the certificate.",)
        return replace(
            report,
            partition=audit.plan.partition,
            threshold=Threshold(min(max(audit.plan.estimate, low), high), low, high, confidence, given),
            certificate=Certificate(confidence, *audit.error_bounds(), given),
            remarks=remarks,
        )
