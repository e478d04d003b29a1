"""A level set that a model finds and fresh samples certify. See docs/guided.md."""

import math
from collections.abc import Callable, Generator
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from pbnb_core.arrays import Array
from pbnb_core.audit.outlook import DOOMED, Outlook
from pbnb_core.audit.plan import VOLUMES_PART, Plan
from pbnb_core.audit.point_tests import BOUNDED, EXACT, MEAN, SIGN
from pbnb_core.audit.run import Audit
from pbnb_core.audit.stop_reasons import (
    CERTIFIED,
    FAILURES,
    LOOSE,
    NOISE,
    OBSTACLES,
    OUT_OF_RANGE,
    PLATEAU,
    ROUGH,
)
from pbnb_core.checks import check_finite, check_option, check_share
from pbnb_core.methods.base import Context, Method, Report, Search, Stage, Steps, history_row
from pbnb_core.methods.guided import Guided
from pbnb_core.methods.level_set_scout import Scout
from pbnb_core.methods.refutations import repeats_differ
from pbnb_core.methods.tabulated import Table
from pbnb_core.outcomes import EXHAUSTED, Certificate, StopReason, Threshold
from pbnb_core.partition import MAINTAINED, PRUNED, UNDECIDED, Partition
from pbnb_core.surrogate.candidates import around
from pbnb_core.surrogate.model import Belief, Model
from pbnb_core.surrogate.threads import single_threaded

RISK_PARTS = (0.75, 0.15, 0.07, 0.03)  # of alpha, for each attempt at a certificate
NEAR_MISS = 1.3  # a bound within this multiple of epsilon gets a larger sample, not a new search
SMALLEST_SHARE = 0.001
USUAL_EPSILON = 0.025
MOST_UNDECIDED = 0.5  # of the space, in a run that is called certified
MOST_REOPENED = 100
ALL_KNOWN = (
    "Every setting has been evaluated, so the answer is exact. Undecided settings tie where the good share "
    "ends, or are too large to fit in it, or hang on evaluations that failed."
)
TIED_REMARK = (
    "Values tie near the threshold. Only as many of the tied points count as good as fill the best share, "
    "so others with the same value may be pruned."
)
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
        epsilon: The share of the space that may be wrongly pruned, and wrongly maintained. The default
            is a quarter of `delta`, and at most 0.025.
        statistic: Under noise, whether a point's value is the "median" or the "mean" of its draws.
            "auto" takes the mean if there is a `value_range` or every value is 0 or 1, else the median.
        value_range: Limits that no value exceeds. They make the test for the mean exact.
    """

    delta: float = 0.1
    alpha: float = 0.05
    epsilon: float = None  # type: ignore[assignment]  # a number once it is made
    _: KW_ONLY
    statistic: str = "auto"
    value_range: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        check_share("delta", self.delta)
        if self.epsilon is None:
            object.__setattr__(self, "epsilon", self._default_epsilon)
        for name in ("alpha", "epsilon"):
            check_share(name, getattr(self, name))
        if min(self.delta, 1 - self.delta, 4 * self.epsilon) < SMALLEST_SHARE:
            finest = min(self.delta, 1 - self.delta, self.epsilon)
            raise ValueError(
                f"delta and 1 - delta must be at least {SMALLEST_SHARE}, and epsilon a quarter of that: "
                f"a share of {finest:g} needs an audit of over {-math.log(self.alpha) / finest:,.0f} points"
            )
        check_option("statistic", self.statistic, ("auto", "median", "mean"))
        if self.value_range is not None:
            limits = tuple(check_finite("value_range", limit) for limit in self.value_range)
            if len(limits) != 2 or limits[0] >= limits[1]:
                raise ValueError(f"value_range must be (low, high), not {self.value_range!r}")
            object.__setattr__(self, "value_range", limits)

    @property
    def _default_epsilon(self) -> float:
        return min(self.delta / 4, USUAL_EPSILON)

    def _as_released(self) -> Method:
        return replace(self, epsilon=USUAL_EPSILON) if self.epsilon == self._default_epsilon else self

    def _start(self, context: Context) -> Search:
        return _Search(self, context)


def _model_row(
    n: float, value: float, maintained: float, blur: float, low: float, high: float
) -> dict[str, Any]:
    shares = np.array([maintained, blur, 1 - maintained - blur])
    return history_row(int(n), value, shares, threshold_low=low, threshold_high=high, basis="model")


def _sketch(outlook: Outlook, undecided: float, rng: np.random.Generator) -> Partition:
    with single_threaded():
        return outlook.partition(max(undecided, outlook.blur), rng)


def _reopened(
    boxes: Partition | Callable[[], Partition], points: Array, is_good: Array, is_bad: Array
) -> Partition:
    partition = boxes if isinstance(boxes, Partition) else boxes()
    status = partition.status[partition.locate(points)]
    is_misplaced = (is_good & (status == PRUNED)) | (is_bad & (status == MAINTAINED))
    return partition.reopened(points[is_misplaced][:MOST_REOPENED])


class _Search(Guided):
    def __init__(self, settings: GuidedLevelSet, context: Context) -> None:
        model = Model(
            context.cube,
            context.ledger,
            rank=320 if context.noisy else 400,
            fit_size=300,
            softness=10,
            focused=False,
        )
        super().__init__(context, model, first_design=max(32, 8 * context.cube.dim))
        self.settings, self._scout = settings, Scout(settings, context, model)
        self._audits: list[Audit] = []
        self._running: Audit | None = None
        self._history: list[dict[str, Any]] = []

    def steps(self) -> Steps:
        settings, notes = self.settings, self.ledger.notes
        n, risk_left = 0, settings.alpha
        for attempt, part in enumerate(RISK_PARTS):
            if (name := f"audit-{attempt}") not in notes:
                outcome = yield from self._scout.search(n, attempt, settings.alpha * part, risk_left)
                if isinstance(outcome, StopReason):
                    return outcome
                notes[name] = outcome
            plan, (n, obstacle) = Plan.from_note(self.cube, notes[name]), notes[name]["search"].tolist()
            self._history += [_model_row(*row) for row in notes[name]["trail"].tolist()]
            risk_left -= plan.risk / (1 - VOLUMES_PART * self.cube.constrained) + plan.reserve
            rng = self.context.rng("audit", plan.nonce)
            n = yield from self._run(audit := Audit(plan, settings.delta, rng), n)
            if plan.reserve and 1 < max(audit.error_bounds()) / settings.epsilon < NEAR_MISS:
                n = yield from self._run(audit := Audit(plan, settings.delta, rng, first=audit), n)
            if self._left_its_range(plan, n):
                return OUT_OF_RANGE
            if OBSTACLES[obstacle] is EXHAUSTED:
                return EXHAUSTED
            reason, self._scout.unseen = OBSTACLES[obstacle], audit.found_in_pruned()
            # Leaving most things undecided meets any epsilon, and is no success.
            is_hollow = reason is PLATEAU or (
                reason and plan.volumes[0, UNDECIDED] > max(0.2, 8 * settings.epsilon)
            )
            if max(audit.error_bounds()) <= settings.epsilon and not is_hollow:
                is_loose = (
                    audit.error_bounds()[0] >= settings.delta or plan.volumes[0, UNDECIDED] > MOST_UNDECIDED
                )
                return LOOSE if is_loose else CERTIFIED
            if reason is not None:
                return reason
        return FAILURES if audit.n_failed else NOISE if self.context.noisy else ROUGH

    def _left_its_range(self, plan: Plan, first: int | None = None) -> bool:
        values, (least, most) = self.ledger.results(first)[1], plan.test.value_range
        return plan.test.kind == BOUNDED and bool(((values < least) | (values > most)).any())

    def _run(self, audit: Audit, n: int) -> Generator[Stage, Array, int]:
        self._running = audit
        yield from audit.steps()
        self._running, n = None, n + audit.n_evaluations
        self._audits.append(audit)
        (low, high), (pruned, maintained) = audit.quantile_interval(), audit.error_bounds()
        row = history_row(
            n,
            0.0,
            audit.plan.partition.status_shares(),
            threshold_low=low,
            threshold_high=high,
            basis="audit",
        )
        self._history.append(
            row
            | {
                "value": self._history[-1]["value"],
                "wrongly_pruned": pruned,
                "wrongly_maintained": maintained,
            }
        )
        return n

    def choose(self, belief: Belief, at_least: int, rng: np.random.Generator) -> Array:
        """Points whose side of the level is most in doubt. Under noise, a large batch repeats them."""
        process, noisy, size = belief.process, self.context.noisy, max(at_least, 6, belief.n // 6)
        picks = min(size, 100 if noisy else 300)
        draws = -(-size // picks) if noisy else 1
        probes = self._scout.probes[: len(self._scout.probes) // 2]
        means = np.where(belief.hazard(probes) < DOOMED, process.mean(probes), process.evidence.targets.max())
        level = np.quantile(means, self.settings.delta)

        def doubt(means: Array, sds: Array) -> Array:
            return 1.96 * sds - np.abs(means - level)

        points = self.cube.uniform(max(1000, 16 * picks), rng)
        points = points[np.argsort(-doubt(*process.predict(points)))[: max(200, 3 * picks)]]
        nearby = around(self.cube, points[: len(points) // 2], process.kernel.lengths, rng, (0.02, 0.3))
        shortlist = self.shortlist(belief, np.vstack([points, nearby]), rng)
        rows = shortlist.pick(picks, lambda: doubt(shortlist.mean, np.sqrt(shortlist.variance)), noisy, draws)
        chosen = shortlist.candidates[rows]
        # A few uniform points look for good pockets that the model has no inkling of.
        return rng.permutation(np.vstack([chosen, self.cube.uniform(1 + picks // 10, rng)])).repeat(
            draws, axis=0
        )

    def report(self, cut_short: Array | None) -> Report:
        belief, running = self.belief(), self._running
        # An audit counts its draws, some of which a small space without noise has evaluated before.
        history = [
            row | {"n_evaluations": min(row["n_evaluations"], len(self.ledger.told))}
            for row in self._history + [_model_row(*row) for row in self._scout.trail]
        ]
        report = Report(self.recommend(belief), Partition(self.cube), history, delta=self.settings.delta)
        if repeats_differ(self.ledger):
            missing = "noisy=False was given, but a point gave different values"
            return self._uncertified(report, belief, missing)
        if belief and belief.declared_exact and (table := Table.of(self.cube, belief.points, belief.values)):
            return self._exact(report, table)
        audits = self._audits + (
            [running] if running and cut_short is not None and running.has_looked else []
        )
        if valid := [audit for audit in audits if not self._left_its_range(audit.plan)]:
            return self._certified(report, min(valid, key=lambda audit: max(audit.error_bounds())))
        if audits:
            missing = "a value lay outside value_range, or outside 0 to 1 where all others were 0 or 1"
        elif running:
            missing = f"the audit of {running.plan.sizes.sum():,} points has not finished"
        else:
            missing = "the search has not yet reached its audit"
        return self._uncertified(report, belief, missing)

    def _exact(self, report: Report, table: Table) -> Report:
        partition, low, high = table.level_set(self.settings.delta)
        given = (ASSUMPTIONS[EXACT],)
        return replace(
            report,
            partition=partition,
            threshold=Threshold(
                high if math.isfinite(high) else float(np.nanmax(table.values)), low, high, 1.0, given
            ),
            certificate=Certificate(1.0, 0.0, 0.0, given),
            remarks=(ALL_KNOWN,),
        )

    def _agreeing(
        self, boxes: Partition | Callable[[], Partition], report: Report, threshold: Threshold
    ) -> Callable[[], Partition]:
        """The boxes, less the points whose values contradict them. Undeciding never weakens a bound."""
        (points, values), low = self.ledger.results(0 if self.context.noisy else None), threshold.low
        if (best := report.incumbent) is not None:
            points, values = np.vstack([best.point, points]), np.append(-np.inf, values)
            low = max(low, (best.value + threshold.estimate) / 2)  # a small audit leaves it far too low
        return partial(_reopened, boxes, points, values < low, values > threshold.high)

    def _uncertified(self, report: Report, belief: Belief | None, missing: str) -> Report:
        report = replace(
            report, remarks=(f"There is no certificate: {missing}. The regions are a model's opinion.",)
        )
        if belief is None:
            return report
        with single_threaded():
            outlook = self._scout.outlook(belief)
        sketch = partial(_sketch, outlook, self._scout.least_undecided(outlook), self.context.rng("sketch"))
        threshold = Threshold(outlook.estimate, *outlook.figures()[-2:])
        boxes = self._running.plan.partition if self._running else sketch
        return replace(
            report,
            partition=self._agreeing(boxes, report, threshold),
            threshold=threshold,
        )

    def _certified(self, report: Report, audit: Audit) -> Report:
        confidence, given = 1 - self.settings.alpha, (ASSUMPTIONS[audit.plan.test.kind],)
        low, high = audit.quantile_interval()
        threshold = Threshold(min(max(audit.plan.estimate, low), high), low, high, confidence, given)
        remarks: tuple[str, ...] = ()
        if audit.n_failed:
            remarks = (
                f"{audit.n_failed:,} of the audit's evaluations failed, and count against the certificate.",
            )
        if audit.error_bounds()[0] >= self.settings.delta:
            remarks += ("The certificate allows the whole good set to be pruned, so it says little.",)
        values, counts = np.unique(self.ledger.results()[1], return_counts=True)
        if not self.context.noisy and (counts[(low <= values) & (values <= high)] > 4).any():
            remarks += (TIED_REMARK,)
        return replace(
            report,
            partition=self._agreeing(audit.plan.partition, report, threshold),
            threshold=threshold,
            certificate=Certificate(confidence, *audit.error_bounds(), given),
            remarks=remarks,
        )
