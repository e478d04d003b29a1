"""What the two guided methods share: a first design, batches chosen by a model, and its recommendation."""

from abc import abstractmethod

import numpy as np
from scipy import stats

from pbnb_core.arrays import LARGEST, Array, row_keys
from pbnb_core.methods.base import PROPOSALS, Context, Incumbent, Search
from pbnb_core.methods.incumbents import best_exact
from pbnb_core.statistics import mean_interval
from pbnb_core.surrogate.candidates import lowest_mean
from pbnb_core.surrogate.model import Belief, Model
from pbnb_core.surrogate.selection import Shortlist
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

    def shortlist(self, belief: Belief, candidates: Array, rng: np.random.Generator) -> Shortlist:
        """The candidates that are feasible, not known already and not likely to fail."""
        candidates = candidates[self.cube.feasible(candidates)]
        if (known := self.ledger.known) is not None:
            candidates = candidates[[key not in known for key in row_keys(candidates)]]
        if not len(candidates):
            candidates = self.cube.uniform(1, rng)
        if belief.hazard.any:
            risk = belief.hazard(candidates)
            candidates = candidates[risk <= max(np.quantile(risk, 0.1), rng.uniform(0.1, 0.6))]
        pending = self.ledger.coordinates(self.ledger.pending()[-MOST_PENDING_WEIGHED:])
        return Shortlist(belief.process, candidates, pending)

    def recommend(self, belief: Belief | None) -> Incumbent | None:
        if belief is None or not self.context.noisy:
            return best_exact(self.ledger)
        process = belief.process
        with single_threaded():
            point = lowest_mean(
                self.cube,
                belief,
                self.context.rng("recommend"),
                0 if self.context.recommend_evaluated else 12,
            )
            mean, sd = process.predict(point[None])
        low, value, high = process.warp.undo(mean + np.array([-1, 0, 1]) * 3 * sd)
        near_low, near_high = self._nearby_range(point, process.kernel.lengths)
        return Incumbent(point, value, (min(low, near_low), max(high, near_high)), "model")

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
