"""What the guided methods share: a first design, and the one place where candidates are restricted."""

from collections.abc import Container
from functools import cached_property

import numpy as np
from scipy import stats

from pbnb_core.common.arrays import Mask, Points, distinct_rows, row_keys
from pbnb_core.geometry.cube import Cube
from pbnb_core.methods.base import Context, Search
from pbnb_core.model import tuning
from pbnb_core.model.embedding import Embedding
from pbnb_core.model.surrogate import Posterior, SurrogateModel

MAX_DIMENSIONS = 200
MOST_DESIGNED = 256
MOST_WEIGHED = 128  # pending points that a pick allows for
MOST_LISTED = 2000  # candidates, where a finite space has few left


def check_size(embedding: Embedding) -> None:
    if embedding.n_free > MAX_DIMENSIONS:
        raise ValueError(
            f"the model takes up to {MAX_DIMENSIONS} dimensions, not {embedding.n_free}; "
            "those of inactive branches do not count"
        )


def usable(
    cube: Cube, posterior: Posterior, candidates: Points, known: Container[bytes], rng: np.random.Generator
) -> Points:
    """The distinct candidates that are feasible, not `known` and not likely to fail."""
    if not len(candidates := cube.canonical(cube.made_feasible(candidates, rng))):
        return candidates
    candidates = candidates[distinct_rows(candidates)[0]]
    candidates = candidates[[key not in known for key in row_keys(candidates)]]
    if posterior.failures.any and len(candidates):
        risk = posterior.failures.never_works(candidates)
        candidates = candidates[
            risk <= max(np.quantile(risk, tuning.SAFEST_SHARE), rng.uniform(*tuning.BORNE_RISK))
        ]
    return candidates


def choices(
    cube: Cube, posterior: Posterior, candidates: Points, known: Container[bytes], rng: np.random.Generator
) -> Points:
    """The usable candidates, or others if there are none."""
    candidates = candidates if cube.rows is None else np.vstack([candidates[:1], cube.rows])
    candidates = usable(cube, posterior, candidates, known, rng)
    if not len(candidates) and cube.listing is not None:
        candidates = usable(cube, posterior, rng.permutation(cube.listing)[:MOST_LISTED], known, rng)
    if not len(candidates):  # all is known, so a repeat does least harm where the values are best
        if not cube.is_whole:
            return cube.uniform(3, rng)
        data = posterior.gp.data
        return data.points[np.lexsort((data.targets, ~posterior.is_feasible))[:3]]
    return candidates


class Guided(Search):
    def __init__(self, context: Context, model: SurrogateModel) -> None:
        super().__init__(context)
        check_size(model.embedding)
        self.ledger, self.model = context.ledger, model

    @cached_property
    def _design(self) -> Points:
        sobol = stats.qmc.Sobol(self.cube.dim, rng=self.context.rng("design"))
        return self.cube.snap(sobol.random(MOST_DESIGNED))

    def designed(self, n: int) -> Points:
        """Up to `n` points that are spread out, whoever asks for the others."""
        ticket = self.context.ticket
        if ticket >= MOST_DESIGNED or self.cube.constrained:
            return self.cube.uniform(n, self.context.rng("batch", ticket))
        return self._design[ticket : ticket + n]

    def are_repeats(self, points: Points) -> Mask:
        return self.ledger.would_repeat(points)
