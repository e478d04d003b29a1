"""The first points of a search, before a model has anything to go by."""

import numpy as np

from pbnb_core.common.arrays import Points
from pbnb_core.common.readings import CONSTRAINT
from pbnb_core.geometry.cube import Cube
from pbnb_core.methods.guided.search.from_sources import suggested_design
from pbnb_core.methods.guided.shared import MOST_DESIGNED, Guided
from pbnb_core.model import tuning


class Designing(Guided):
    @property
    def design_size(self) -> int:
        """Without sources."""
        return tuning.FIRST_DESIGN + self.model.embedding.n_free // 2

    def is_designing(self) -> bool:
        """Feasible islands, the ends of a front and rare wins are easily missed, and get a longer design."""
        n, ledger, size = len(self.ledger.told), self.ledger, self.design_size
        if self.model.sources():
            return n < tuning.SOURCED_DESIGN
        if n < size or n >= tuning.OUTCOME_DESIGN * size:
            return n < size
        if len(self.context.signs) > 1 or any(key.startswith(CONSTRAINT) for key in ledger.keys):
            return n < 2 * size
        values = ledger.results()[1]
        return not np.isnan(values).any() and len(np.unique(values)) <= 2

    def designed_within(self, cube: Cube, n: int | None) -> Points:
        """By default, what is left of the design."""
        surfaces, ticket = self.model.sources(), self.context.ticket
        n = n or max(1, (tuning.SOURCED_DESIGN if surfaces else self.design_size) - ticket)
        if surfaces and ticket + n <= MOST_DESIGNED:
            # A restriction may change with every call, and so gets a design of its own.
            first = ticket if cube.is_whole else self.ledger.n_pending
            points = suggested_design(
                cube, surfaces, first + n + tuning.SOURCED_DESIGN, self.context.rng("design")
            )
            if len(new := points[first:][~self.are_repeats(points)[first:]]):
                return new[:n]
        if cube.is_whole:
            return self.designed(n)
        if cube.rows is None and not cube.constrained:
            return cube.snap(self.designed(n))
        points = cube.uniform(max(n, int(min(cube.size, MOST_DESIGNED))), self.context.rng("batch", ticket))
        return points[np.argsort(self.are_repeats(points), kind="stable")[:n]]
