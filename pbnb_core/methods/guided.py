"""What the two guided methods share: a first design, batches chosen by a model, and its recommendation."""

from abc import abstractmethod

import numpy as np
from scipy import stats

from pbnb_core.arrays import LARGEST, Array, distinct_rows, row_keys
from pbnb_core.methods.base import PROPOSALS, Context, Incumbent, Search
from pbnb_core.methods.incumbents import best_exact
from pbnb_core.statistics import mean_interval
from pbnb_core.surrogate.candidates import lowest_mean
from pbnb_core.surrogate.hazard import in_outage
from pbnb_core.surrogate.model import Belief, Model
from pbnb_core.surrogate.selection import Shortlist
from pbnb_core.surrogate.standout import Standout
from pbnb_core.surrogate.threads import single_threaded

MAX_DIMENSIONS = 200
DESIGN = 256
MOST_PENDING_WEIGHED = 128


class Guided(Search):
    def __init__(self, context: Context, model: Model, first_design: int) -> None:
        super().__init__(context)
        if self.cube.dim > MAX_DIMENSIONS:
            raise ValueError(
                f"the guided methods take up to {MAX_DIMENSIONS} dimensions, not {self.cube.dim}"
            )
        self.ledger, self.model, self.first_design = context.ledger, model, first_design
        self._design: Array | None = None

    @abstractmethod
    def choose(self, belief: Belief, at_least: int, rng: np.random.Generator) -> Array:
        """The next batch."""

    def belief(self) -> Belief | None:
        return self.model.at(len(self.ledger.told))

    def propose(self, n: int | None) -> Array:
        ticket, note = self.context.ticket, self.ledger.notes.get(PROPOSALS)
        if note is None or not 0 <= ticket - note["start"][0] < len(note["points"]):
            rng = self.context.rng("batch", ticket)
            belief = self.belief() if len(self.ledger.told) >= self.first_design else None
            if belief is None:
                return self._first_points(ticket, n or max(1, self.first_design - ticket), rng)
            with single_threaded():
                points = self.choose(belief, n or 1, rng)
            note = self.ledger.notes[PROPOSALS] = {"start": np.array([ticket]), "points": points}
        return note["points"][ticket - note["start"][0] :][:n]

    def _first_points(self, ticket: int, n: int, rng: np.random.Generator) -> Array:
        if self._design is None:
            self._design = self.cube.snap(
                stats.qmc.Sobol(self.cube.dim, seed=self.context.rng("design")).random(DESIGN)
            )
        if ticket >= DESIGN or self.cube.constrained:
            return self.cube.uniform(n, rng)
        return self._design[ticket : ticket + n]

    def may_repeat(self, belief: Belief) -> bool:
        return self.context.noisy

    def usable(self, belief: Belief, candidates: Array, rng: np.random.Generator) -> Array:
        """The candidates that are feasible, not known already and not likely to fail."""
        candidates = candidates[self.cube.feasible(candidates)]
        if not self.may_repeat(belief) and len(candidates):
            known = self.ledger.known
            if known is None:
                tried = belief.points[~in_outage(belief.points, np.isnan(belief.values))]
                known = dict.fromkeys(row_keys(np.vstack([tried, self.pending()])), 0)
            candidates = candidates[[key not in known for key in row_keys(candidates)]]
            candidates = candidates[distinct_rows(candidates)[0]]
        if belief.hazard.any and len(candidates):
            risk = belief.hazard.never_works(candidates)
            candidates = candidates[risk <= max(np.quantile(risk, 0.1), rng.uniform(0.1, 0.6))]
        return candidates

    def pending(self) -> Array:
        return self.ledger.coordinates(self.ledger.pending()[-MOST_PENDING_WEIGHED:])

    def shortlist(self, belief: Belief, candidates: Array, rng: np.random.Generator) -> Shortlist:
        usable = self.usable(belief, candidates, rng)
        if not len(usable) and self.cube.listing is not None:
            usable = self.usable(belief, rng.permutation(self.cube.listing)[:2000], rng)
        if not len(usable):  # all is known, so a repeat does least harm where the values are best
            usable = belief.process.evidence.points[np.argsort(belief.process.evidence.targets)[:3]]
        return Shortlist(belief.process, usable, self.pending())

    def recommend(self, belief: Belief | None) -> Incumbent | None:
        if belief is None or belief.is_exact or belief.repeats.are_refused:
            return self._best_evaluation(belief)
        process = belief.process
        with single_threaded():
            if (standout := Standout(self.cube, process, exact=False)).is_surprising:
                return self._by_its_own_values(belief, standout)
            rounds = 0 if self.context.recommend_evaluated else 12
            point = lowest_mean(self.cube, belief, self.context.rng("recommend"), rounds)
            mean, sd = process.predict(point[None])
        low, value, high = process.warp.undo(mean + np.array([-1, 0, 1]) * 3 * sd)
        near_low, near_high = self._nearby_range(point, process.kernel.lengths)
        return Incumbent(point, value, (min(low, near_low), max(high, near_high)), "model")

    def _best_evaluation(self, belief: Belief | None) -> Incumbent | None:
        best = best_exact(self.ledger)
        if best is None or belief is None or belief.is_exact:
            return best
        # An objective that refuses repeats is likely free of noise, but that cannot be checked.
        low, high = self._nearby_range(best.point, belief.process.kernel.lengths)
        return Incumbent(best.point, best.value, (min(low, best.value), max(high, best.value)), "model")

    def _by_its_own_values(self, belief: Belief, standout: Standout) -> Incumbent:
        evidence, row = belief.process.evidence, standout.best_row()
        reach = standout.luck(row) * np.array([-1, 0, 1])
        low, value, high = evidence.warp.undo(evidence.targets[row] + reach)
        return Incumbent(evidence.points[row], value, (low, high), "model")

    def _nearby_range(self, point: Array, lengths: Array) -> tuple[float, float]:
        """What the raw values around a point allow for, since a smooth model misses ripples and cusps."""
        points, values = self.ledger.results()
        points, values = points[~np.isnan(values)], np.clip(values[~np.isnan(values)], -LARGEST, LARGEST)
        offsets = np.where(self.cube.categorical, points != point, points - point)
        distances = np.linalg.norm(offsets / lengths, axis=1)
        order = np.argsort(distances, kind="stable")
        low, high = mean_interval(values[order[: max(5, np.count_nonzero(distances == 0))]])
        distances, values = distances[order[:30]], values[order[:30]]
        if distances[0] > 0 and np.ptp(distances) > 0.01 * distances[0]:
            low = min(low, stats.linregress(distances, values).intercept)  # the tip, if they lie on a cone
        return low, high
