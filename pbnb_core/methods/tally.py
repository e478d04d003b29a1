"""A noisy ledger's values, gathered by point."""

import numpy as np
from scipy import special

from pbnb_core.common.arrays import LARGEST, Array, distinct_rows
from pbnb_core.common.ledger import NO_STAGE, OBSERVED, Ledger
from pbnb_core.methods.refutations import with_rounding

MOST_COMPARED = 200_000  # of the latest values; observations always count
RISK = 0.01
LEAST_FREEDOM = 4  # fewer degrees of freedom say too little about the noise
FROM_STAGE, SPARE, GIVEN = range(3)


class Tally:
    """Value `values[i]` belongs to the distinct point `points[kind[i]]`. Failures are left out."""

    def __init__(self, ledger: Ledger) -> None:
        rows = ledger.told.data[-MOST_COMPARED:]
        if ledger.n_observed:
            rows = np.union1d(rows, np.flatnonzero(ledger.reason.data == OBSERVED))
        rows = rows[~np.isnan(ledger.value.data[rows])]
        entries, entry = np.unique(ledger.point.data[rows], return_inverse=True)
        first, kind = distinct_rows(ledger.points.data[entries])
        self.points, self.kind = ledger.points.data[entries[first]], kind[entry]
        self.values = np.clip(ledger.value.data[rows], -LARGEST, LARGEST)
        self.counts = np.bincount(self.kind)
        self.means = np.bincount(self.kind, self.values) / self.counts
        self.origin = np.full(len(first), FROM_STAGE)
        self.origin[self.kind[ledger.stage.data[rows] == NO_STAGE]] = SPARE
        self.origin[self.kind[ledger.reason.data[rows] == OBSERVED]] = GIVEN

    def ceilings(self, errors: Array | None = None) -> Array:
        """For each point, a value that its expectation is clearly below, luck allowed for.

        The noise is learnt from repeats, and from `errors` if the caller knows some. This rule of
        thumb may overrule a recommendation or withhold a claim, but never supports one.
        """
        errors = np.empty(0) if errors is None or not len(errors) else errors - errors.mean()
        deviations, repeats = self.values - self.means[self.kind], self.counts - 1
        freedom = repeats.sum() + max(len(errors) - 1, 0)
        if freedom < LEAST_FREEDOM:
            return np.full(len(self.points), np.inf)
        squares = np.bincount(self.kind, deviations**2)
        own, pooled = squares / np.maximum(repeats, 1), (squares.sum() + errors @ errors) / freedom
        # A few draws can understate a variance, so it is floored.
        spread = -special.stdtrit(freedom, RISK / len(self.points))
        margins = spread * np.sqrt(np.maximum(own, pooled) / self.counts)

        # A lone value may be a heavy tail's outlier, the likelier the more lone ones there are.
        lone, widest = repeats == 0, np.abs(np.concatenate([deviations, errors])).max()
        peers = np.bincount(self.origin, lone)[self.origin]
        margins = np.maximum(margins, lone * widest * (1 + 10 * peers / freedom))

        # A quiet point among noisy ones is judged by its own repeats. Discrete noise makes some of many
        # points look quiet by luck, so only a given one may be quieter than the typical point.
        if len(known := np.flatnonzero((repeats >= LEAST_FREEDOM) & (own > 0))):
            variances = np.maximum(own[known], np.median(own[known]) * (self.origin[known] != GIVEN))
            spreads = -special.stdtrit(repeats[known], RISK / len(known))
            margins[known] = np.minimum(margins[known], spreads * np.sqrt(variances / self.counts[known]))
        return with_rounding(self.means) + margins
