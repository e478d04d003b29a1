"""What the two guided methods share: a first design, and batches chosen by a model."""

from abc import abstractmethod

import numpy as np
from scipy import stats

from pbnb_core.common.arrays import Array, Points, distinct_rows, row_keys
from pbnb_core.methods.base import PROPOSALS, Context, Search
from pbnb_core.model.failures import in_outage
from pbnb_core.model.surrogate import Posterior, SurrogateModel
from pbnb_core.model.threads import single_threaded

MAX_DIMENSIONS = 200
DESIGN = 256
MOST_PENDING_WEIGHED = 128
MOST_LISTED = 2000  # candidates, where a finite space has few left
SAFEST_SHARE = 0.1  # of the candidates, which stay even if all are risky
BORNE_RISK = (0.1, 0.6)  # of failing, drawn for each batch: higher finds an optimum on the edge of failure


class Guided(Search):
    def __init__(self, context: Context, model: SurrogateModel, first_design: int) -> None:
        super().__init__(context)
        if self.cube.dim > MAX_DIMENSIONS:
            raise ValueError(
                f"the guided methods take up to {MAX_DIMENSIONS} dimensions, not {self.cube.dim}"
            )
        self.ledger, self.model, self.first_design = context.ledger, model, first_design
        self._design: Array | None = None

    @abstractmethod
    def choose(self, posterior: Posterior, at_least: int, rng: np.random.Generator) -> Array:
        """The next batch."""

    def posterior(self) -> Posterior | None:
        return self.model.at(len(self.ledger.told))

    def is_designing(self) -> bool:
        return len(self.ledger.told) < self.first_design

    def propose(self, n: int | None) -> Array:
        ticket, note = self.context.ticket, self.ledger.notes.get(PROPOSALS)
        if note is None or not 0 <= ticket - note["start"][0] < len(note["points"]):
            rng = self.context.rng("batch", ticket)
            posterior = None if self.is_designing() else self.posterior()
            if posterior is None:
                return self._first_points(ticket, n or max(1, self.first_design - ticket), rng)
            with single_threaded():
                points = self.choose(posterior, n or 1, rng)
            note = self.ledger.notes[PROPOSALS] = {"start": np.array([ticket]), "points": points}
        return note["points"][ticket - note["start"][0] :][:n]

    def _first_points(self, ticket: int, n: int, rng: np.random.Generator) -> Array:
        if self._design is None:
            self._design = self.cube.snap(
                stats.qmc.Sobol(self.cube.dim, rng=self.context.rng("design")).random(DESIGN)
            )
        if ticket >= DESIGN or self.cube.constrained:
            return self.cube.uniform(n, rng)
        return self._design[ticket : ticket + n]

    def may_repeat(self, posterior: Posterior) -> bool:
        return self.context.noisy

    def usable(self, posterior: Posterior, candidates: Points, rng: np.random.Generator) -> Array:
        """The candidates that are feasible, not known already and not likely to fail."""
        candidates = self.cube.canonical(self.cube.made_feasible(candidates, rng))
        if not self.may_repeat(posterior) and len(candidates):
            known = self.ledger.known
            if known is None:
                points = posterior.results.points
                tried = points[~in_outage(points, posterior.results.failed)]
                known = dict.fromkeys(row_keys(np.vstack([tried, self.pending()])), 0)
            candidates = candidates[[key not in known for key in row_keys(candidates)]]
            candidates = candidates[distinct_rows(candidates)[0]]
        if posterior.failures.any and len(candidates):
            risk = posterior.failures.never_works(candidates)
            candidates = candidates[risk <= max(np.quantile(risk, SAFEST_SHARE), rng.uniform(*BORNE_RISK))]
        return candidates

    def pending(self) -> Array:
        return self.ledger.coordinates(self.ledger.pending()[-MOST_PENDING_WEIGHED:])

    def choices(self, posterior: Posterior, candidates: Points, rng: np.random.Generator) -> Points:
        """The usable candidates, or others if there are none."""
        usable = self.usable(posterior, candidates, rng)
        if not len(usable) and self.cube.listing is not None:
            usable = self.usable(posterior, rng.permutation(self.cube.listing)[:MOST_LISTED], rng)
        if not len(usable):  # all is known, so a repeat does least harm where the values are best
            data = posterior.gp.data
            return data.points[np.lexsort((data.targets, ~posterior.is_feasible))[:3]]
        return usable
