"""A run that searches along a level and audits what it found, until an audit succeeds."""

import itertools
from abc import abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from pbnb_core.common import versions
from pbnb_core.common.arrays import Array, Points, row_keys
from pbnb_core.common.ledger import AUDIT, Note
from pbnb_core.common.outcomes import BUDGET, EXHAUSTED, Certificate, StopReason, Threshold
from pbnb_core.common.readings import CONSTRAINT
from pbnb_core.geometry.partition import Partition
from pbnb_core.methods.base import PROPOSALS, Context, Report, Steps, history_row
from pbnb_core.methods.guided.certifying.audit import Audit
from pbnb_core.methods.guided.certifying.bets import BOUNDED, EXACT, MEAN, SIGN
from pbnb_core.methods.guided.certifying.plan import Plan, still_fits
from pbnb_core.methods.guided.certifying.planner import Planner
from pbnb_core.methods.guided.certifying.settings import CertifyingMethod
from pbnb_core.methods.guided.certifying.sides import Sides
from pbnb_core.methods.guided.certifying.stop_reasons import (
    FAILURES,
    NOISE,
    OBSTACLES,
    OUT_OF_RANGE,
    ROUGH,
    SKEWED,
    STOPPED_EARLY,
)
from pbnb_core.methods.guided.recommendation import recommend
from pbnb_core.methods.guided.remarks import remarks_on
from pbnb_core.methods.guided.shared import MOST_WEIGHED, Guided, choices
from pbnb_core.methods.refutations import broken_assumption
from pbnb_core.model.acquisition import Belief
from pbnb_core.model.candidates import around, leaders
from pbnb_core.model.surrogate import Posterior, SurrogateModel
from pbnb_core.model.threads import single_threaded

FIRST_PART, LATER_PART = 0.8, 0.6  # of the risk that is left, which an audit takes
MOST_MISSES = 4
STAGES_APART = 10**6
STRADDLE_SDS = 1.96  # more explores, fewer follows the boundary that is known
BATCH_DIVISOR = 6  # a batch is this small a part of the results: larger ones cost less, and learn later
FOCUSED_SHARE = 0.7  # of the picks, where the planner has a focus

ASSUMPTIONS = {
    EXACT: "The objective is free of noise.",
    SIGN: "Sign test: draws are independent, and a point's value is their median. "
    'That is their mean only if the noise is symmetric; for skewed noise use statistic="mean".',
    BOUNDED: "Test for the mean: draws are independent and lie within value_range.",
    MEAN: "Test for the mean: draws are independent, and a mean of 20 errs as often upward as downward.",
}
FOR_CONSTRAINTS = {
    EXACT: "So are the measured constraints.",
    SIGN: "A measured constraint is met if its median draw is.",
    BOUNDED: "A measured constraint is met if its median draw is.",
    MEAN: "The same holds for the measured constraints.",
}
RARE_VALUES = "the audit drew rare large values, which its test for the mean cannot allow for"


def model_row(n: float, value: float, maintained: float, undecided: float, *ends: float) -> dict[str, Any]:
    shares = np.array([maintained, undecided, max(1 - maintained - undecided, 0)])
    quantile = dict(zip(("threshold_low", "threshold_high"), ends, strict=False))
    return history_row(int(n), value, shares, **quantile, basis="model")


def _made_at(plan: Note) -> list[int]:
    """The results and the readings that there were. An older plan says only how many results it read."""
    return [*plan["made_at"].tolist()] if "made_at" in plan else [int(plan["search"][0]), 0]


def failure_remarks(audit: Audit) -> tuple[str, ...]:
    remark = f"{audit.n_failed:,} of the audit's evaluations failed or were stopped, which counts against it."
    return (remark,) * bool(audit.n_failed)


class CertifyingSearch(Guided):
    new_planner: ClassVar[Callable[..., Planner]]
    advice: ClassVar[dict[str, StopReason]] = {}  # by name, stop reasons that it words in its own way

    def __init__(self, settings: CertifyingMethod, context: Context, first_design: int) -> None:
        model = SurrogateModel(
            context.cube,
            context.ledger,
            rank=320 if context.noisy else 400,
            fit_size=300,
            softness=10,
            focused=False,
            with_constraints=settings.threshold is not None,
            threshold=None if settings.threshold is None else context.sign * settings.threshold,
        )
        super().__init__(context, model)
        self._first_design = first_design
        self.settings, self.planner = settings, type(self).new_planner(settings, context, model)
        self.audits: list[tuple[Audit, int, Array]] = []  # each with the results and the looks before it
        self.n_dropped = 0  # plans that were made under another cheap constraint

    @abstractmethod
    def verdict(self, audit: Audit, obstacle: StopReason | None, n: int) -> StopReason | None:
        """How the run ends, if this audit has done what was asked."""

    def adopt(self, plan: Plan) -> None:
        """Called with each plan, whether it is new or was stored."""

    def steps(self) -> Steps:
        reason = yield from self._attempts()
        return self.advice.get(reason.name, reason)

    def _attempts(self) -> Steps:
        notes, n, risk_left, misses = self.ledger.notes, 0, self.settings.alpha, 0
        for resume in versions.earlier_audits:
            n, risk_left, reason = yield from resume(self)
            if reason is not None:
                return reason
        for attempt in itertools.count():
            if is_new := (name := f"plan-{attempt}") not in notes:
                outcome = yield from self.planner.search(
                    n, misses, risk_left * (LATER_PART if attempt else FIRST_PART)
                )
                if isinstance(outcome, StopReason):
                    return outcome
                notes[name] = outcome | {
                    "made_at": np.array([len(self.ledger.told), len(self.ledger.readings)])
                }
            plan, (n, code) = Plan.from_note(self.cube, notes[name]), notes[name]["search"].tolist()
            if not is_new and not still_fits(plan, plan.risk, self.context):
                risk_left, self.n_dropped = risk_left - plan.risk, self.n_dropped + 1
                continue
            self.adopt(plan)
            later = f"plan-{attempt + 1}"
            span = slice(_made_at(notes[name])[0], _made_at(notes[later])[0] if later in notes else None)
            self.audits.append((audit := Audit(plan, self.context, span), n, notes[name]["trail"]))
            # One that a later plan has replaced is not worth further draws.
            if later in notes and self._was_revised(notes[later], span, AUDIT):
                risk_left, misses = risk_left - plan.risk, misses + (OBSTACLES[code] is None)
                continue
            # A dropped plan's draws are not fresh, so they must not pass for those of a later stage.
            yield from audit.steps(STAGES_APART * (attempt + 1) * bool(self.n_dropped))
            n, risk_left, obstacle = n + audit.n_evaluations, risk_left - plan.risk, OBSTACLES[code]
            misses, self.planner.unseen = misses + (obstacle is None), audit.missed_share()
            is_in_doubt = obstacle not in (None, BUDGET, EXHAUSTED)  # it may have been a typo
            is_in_doubt = is_in_doubt and self._was_revised(notes[name], slice(span.start))
            reason = self._ending(audit, obstacle, n)
            if reason is not None and (reason.name == "certified" or not is_in_doubt):
                return reason
            if misses == MOST_MISSES:
                break
        return FAILURES if audit.n_failed else NOISE if self.context.noisy else ROUGH

    def _was_revised(self, plan: Note, span: slice, reason: int | None = None) -> bool:
        """Whether any of a span of the results has been, since a plan was made."""
        rows = self.ledger.revised(_made_at(plan)[1])
        rows = rows if reason is None else rows[self.ledger.reason.data[rows] == reason]
        return bool(len(rows) and np.isin(rows, self.ledger.told.data[span]).any())

    def _ending(self, audit: Audit, obstacle: StopReason | None, n: int) -> StopReason | None:
        if audit.is_refuted():  # another audit might merely miss the rare values
            return SKEWED
        if self._flaw(audit.plan, n):
            return OUT_OF_RANGE if self.settings.value_range and self.left_its_range(audit.plan, n) else None
        if (reason := self.verdict(audit, obstacle, n)) is not None or obstacle is EXHAUSTED:
            return reason or EXHAUSTED
        rows = self.ledger.told.data[:n][self.ledger.reason.data[self.ledger.told.data[:n]] == AUDIT]
        if self.ledger.read().were_stopped(rows, self.ledger.value.data[rows]).any():
            return STOPPED_EARLY
        return None if obstacle is BUDGET else obstacle

    def left_its_range(self, plan: Plan, first: int | None = None) -> bool:
        values, (least, most) = self.ledger.results(first)[1], plan.test.value_range
        return plan.test.kind == BOUNDED and bool(((values < least) | (values > most)).any())

    def _flaw(self, plan: Plan, first: int | None = None) -> str | None:
        """What voids an audit, among all the results or the `first` so many."""
        if self.left_its_range(plan, first):
            return "a value lay outside value_range, or outside 0 to 1 where the others were 0 or 1"
        if CONSTRAINT in self.settings._hears:
            names = self.ledger.read().constraints(self.ledger.told.data[:first]).keys()
            if late := sorted(names - set(plan.constraints)):
                return f"the constraint {late[0]!r} appeared after the audit was planned"
        return None

    def audits_now(self, first_rows: Array | None) -> list[Audit]:
        """The last one also has what has come back of the stage under way."""
        audits = [audit for audit, _, _ in self.audits]
        return audits[:-1] + [
            audit if first_rows is None else audit.with_first(first_rows) for audit in audits[-1:]
        ]

    def valid(self, audits: list[Audit]) -> tuple[list[Audit], str]:
        """Those that can be stated, and why there is none, if so."""
        if broken := broken_assumption(self.ledger):
            return [], broken
        if any(audit.is_refuted() for audit in audits):
            return [], RARE_VALUES
        begun = [
            audit for audit in audits if audit.n_evaluations or max(audit.error_bounds()) <= audit.plan.target
        ]
        flaws = [self._flaw(audit.plan) for audit in begun]
        waiting = "the audit has no value yet" if audits else "the search has not reached an audit"
        if self.n_dropped:
            waiting = "the cheap constraint has changed since an audit was planned, so the proof starts again"
        if len(out := self.ledger.pending()) and len(out := out[self.ledger.reason.data[out] == AUDIT]):
            waiting = f"the audit waits for query {out[0]}, since values count in the order asked"
        return [audit for audit, flaw in zip(begun, flaws, strict=True) if not flaw], next(
            filter(None, flaws), waiting
        )

    def bare_report(self, audits: list[Audit]) -> Report:
        """All but the boxes and what is claimed of them."""
        n, limit = len(self.ledger.told), self.planner.threshold
        kind = (audits[-1].plan.test if audits else self.planner.test(n)).kind
        statistic = "median" if kind == SIGN else "mean"
        # The search's own model is made to tell the sides of a level, and may misstate the values.
        model = SurrogateModel(
            self.cube, self.ledger, with_constraints=limit is not None, statistic=statistic, to_answer=True
        )
        best = recommend(self.context, posterior := model.at(n))
        return Report(
            best,
            Partition(self.cube),
            self._history(audits),
            threshold=None if limit is None else Threshold(limit, limit, limit, 1.0),
            feasibility=posterior.constraints.chance if posterior and posterior.constraints else None,
            remarks=tuple(remarks_on(self.context, posterior, best.point)) if posterior and best else (),
            statistic=statistic,
            constraint_statistic="mean" if kind == MEAN else "median",
        )

    def certificate(self, audit: Audit) -> Certificate:
        kind = audit.plan.test.kind
        given = (ASSUMPTIONS[kind],) + (FOR_CONSTRAINTS[kind],) * bool(audit.plan.constraints)
        return Certificate(1 - self.settings.alpha, *audit.error_bounds(), given, audit.purity())

    def _history(self, audits: list[Audit]) -> list[dict[str, Any]]:
        rows = []
        for audit, (_, n, trail) in zip(audits, self.audits, strict=True):
            rows += [model_row(*row) for row in trail.tolist()]
            figures: dict[str, Any] = dict(
                zip(("wrongly_pruned", "wrongly_maintained"), audit.error_bounds(), strict=True)
            )
            if self.settings.threshold is None:
                figures["threshold_low"], figures["threshold_high"] = audit.quantile_interval()
            n, shares = (
                min(n + audit.n_evaluations, len(self.ledger.told)),
                audit.plan.partition.status_shares(),
            )
            rows.append(history_row(n, rows[-1]["value"], shares, basis="audit", **figures))
        return rows + [model_row(*row) for row in self.planner.trail]

    def posterior(self) -> Posterior | None:
        return self.model.at(len(self.ledger.told))

    def propose(self, n: int | None) -> Array:
        """It notes how many queries the user keeps out, so that an audit can keep as many busy."""
        most, points = self.context.most_pending, self._from_the_batch(n)
        if (most := max(most, self.ledger.n_pending + (n or 1))) > self.context.most_pending:
            note = self.ledger.notes.get(
                PROPOSALS, {"start": np.zeros(1, dtype=np.int64), "points": points[:0]}
            )
            self.ledger.notes[PROPOSALS] = note | {"pending": np.array(most)}
        return points

    def _from_the_batch(self, n: int | None) -> Points:
        """A batch is shuffled, so any part of it has the right mix. It is kept, for speed."""
        ticket, note = self.context.ticket, self.ledger.notes.get(PROPOSALS)
        if note is None or not 0 <= ticket - note["start"][0] < len(note["points"]):
            if len(self.ledger.told) < self._first_design or (posterior := self.posterior()) is None:
                return self.designed(n or max(1, self._first_design - ticket))
            points = self._batch(posterior, n or 1, self.context.rng("batch", ticket))
            note = self.ledger.notes[PROPOSALS] = {"start": np.array([ticket]), "points": points}
        return note["points"][ticket - note["start"][0] :][:n]

    @single_threaded()
    def _batch(self, posterior: Posterior, at_least: int, rng: np.random.Generator) -> Points:
        """Points whose side of the level is most in doubt. Under noise, a large batch repeats them."""
        cube, noisy, size = self.cube, self.context.noisy, max(at_least, 6, posterior.n // BATCH_DIVISOR)
        picks = min(size, 100 if noisy else 300)
        draws = -(-size // picks) if noisy else 1
        sides = Sides(cube, posterior, noisy, 1.0, self.planner.level(posterior))
        points, chosen = cube.uniform(max(1000, 16 * picks), rng), np.empty((0, cube.dim))
        if self.settings.threshold is not None:  # few points, or none, may be that good
            points = np.vstack(
                [points, around(cube, leaders(posterior, 200, rng), posterior.gp.kernel.lengths, rng)]
            )
        if len(focus := self.planner.focus(len(points), rng)):
            chosen = self._straddle(sides, focus, int(FOCUSED_SHARE * picks), draws, chosen, rng)
        chosen = np.vstack([chosen, self._straddle(sides, points, picks - len(chosen), draws, chosen, rng)])
        # A few uniform points look for good pockets that the model has no inkling of.
        return rng.permutation(np.vstack([chosen, cube.uniform(1 + picks // 10, rng)])).repeat(draws, axis=0)

    def _tried(self, posterior: Posterior) -> set[bytes]:
        known = self.ledger.known
        return set() if known is None else {*known, *row_keys(posterior.results.points)}

    def _straddle(
        self, sides: Sides, points: Points, picks: int, draws: int, chosen: Points, rng: np.random.Generator
    ) -> Points:
        posterior, limits = sides.posterior, sides.limits()

        def doubt(means: Any, sds: Any) -> Array:
            """How far a point may be on the side that it is less likely to be on."""
            gaps, reach = np.asarray(means) - limits, STRADDLE_SDS * np.asarray(sds)
            return np.minimum((gaps + reach).max(axis=0), -(gaps - reach).max(axis=0))

        doubts = doubt(*zip(*(gp.predict(points) for gp in sides.gps), strict=True))
        points = points[np.argsort(-doubts)[: max(200, 3 * picks)]]
        nearby = around(self.cube, points[: len(points) // 2], posterior.gp.kernel.lengths, rng, (0.02, 0.3))
        candidates = choices(self.cube, posterior, np.vstack([points, nearby]), self._tried(posterior), rng)
        beliefs, rows = [Belief(gp, candidates) for gp in sides.gps], list[int]()
        pending = self.ledger.coordinates(self.ledger.pending()[-MOST_WEIGHED:])
        for belief, point in itertools.product(beliefs, [*pending, *chosen]):
            belief.expect(point)
        for _ in range(picks if self.context.noisy else min(picks, len(candidates))):
            merits = doubt([belief.mean for belief in beliefs], [belief.sd for belief in beliefs])
            if not self.context.noisy:
                merits[rows] = -np.inf
            rows.append(int(np.argmax(merits)))
            for belief in beliefs:
                belief.expect(candidates[rows[-1]], draws)
        return candidates[rows]
