"""Values far from what is usual at their setting, and what they mean for the mean.

A warped process finds the usual value, and plays down the rest. That is right where a far value belongs to
its place, as beyond a cliff. Where a repeat or the neighbours show it to be chance, it is a slip if it is
alone, and otherwise one of the losses or windfalls whose expected size belongs in the mean.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import optimize

from pbnb_core.common.arrays import LARGEST, Array, Mask, Points, Rows, Values, group_min
from pbnb_core.common.seeds import are_first
from pbnb_core.common.statistics import robust_sd
from pbnb_core.model import tuning
from pbnb_core.model.gp import GaussianProcess
from pbnb_core.model.kernel import squared_norms
from pbnb_core.model.results import Results

MOST_SURROUNDED = 16  # far values whose neighbours are looked at


def _surround(offsets: Array) -> bool:
    """Whether points at these offsets hold the origin in their hull, which they do not beyond a cliff."""
    directions = offsets / np.maximum(np.linalg.norm(offsets, axis=1, keepdims=True), 1e-12)
    system, wanted = (
        np.vstack([directions.T, np.ones(len(offsets))]),
        np.append(np.zeros(offsets.shape[1]), 1),
    )
    return bool(optimize.lsq_linear(system, wanted, (0, np.inf), "bvls").cost < tuning.AMID**2 / 2)


def _top_of_the_bulk(values: Values) -> float:
    """The value after which the rest leap by far more than the whole range below, or else the highest."""
    ranked = np.sort(values)
    is_leap = np.diff(ranked, append=np.inf) > tuning.LEAP * (ranked - ranked[0])
    return float(ranked[np.argmax(is_leap & (ranked > ranked[len(ranked) // 2]) | (ranked == ranked[-1]))])


class _Trend(NamedTuple):
    log_evidence: float
    weights: Array
    covariance: Array


def _log_linear(terms: Array, counts: Values) -> _Trend:
    """Poisson regression, with a normal prior on all weights but the first."""
    prior = np.append(0, np.full(terms.shape[1] - 1, tuning.TREND_SD**-2))
    weights = np.append(np.log(counts.mean()), np.zeros(len(prior) - 1))
    for _ in range(20):  # Newton's method, with steps held short
        rates = np.exp(logs := terms @ weights)
        covariance = np.linalg.inv(terms.T * rates @ terms + np.diag(prior))
        step = covariance @ (terms.T @ (counts - rates) - prior * weights)
        weights += step / max(1, reach := np.abs(terms @ step).max())
        if reach < 1e-3:
            break
    volume = np.linalg.slogdet(covariance)[1] + np.log(prior[1:]).sum()
    return _Trend(counts @ logs - rates.sum() - (prior @ weights**2 - volume) / 2, weights, covariance)


class _ExpectedExcess:
    """Chance times size, by a regression with a log link, which averages the excesses as they are.

    If it `may_be_plain`, the evidence decides whether it changes with all parameters, with one or with none.
    """

    def __init__(self, usual: GaussianProcess, points: Points, excesses: Values, may_be_plain: bool) -> None:
        self._usual, embedding, (terms, slopes) = usual, usual.kernel.embedding, _terms(usual, points)
        # Sizes are either fixed or grow with the usual value, whichever makes them more alike.
        spreads = [np.log(sizes[excesses > 0]).std() for sizes in (excesses, excesses * slopes)]
        self._power = int(np.argmin(spreads))
        sizes = (sizes := excesses * slopes**self._power) / (largest := sizes.max())
        unit = sizes @ sizes / sizes.sum()  # in which they scatter as counts of events do
        axes = np.append(-1, np.tile(embedding.axis_of_scale[embedding.scale], 2))
        choices = [axes >= -1] + [np.isin(axes, (-1, axis)) for axis in np.unique(axes) if may_be_plain]
        fits = [(_log_linear(terms[:, columns], sizes / unit), columns) for columns in choices]
        doubt = np.log(len(choices))  # with so many trends to try, one will fit by luck
        (self._trend, self._columns), self._unit = (
            max(fits, key=lambda fit: fit[0].log_evidence - doubt * fit[1][1:].any()),
            unit * largest,
        )

    def __call__(self, points: Points) -> tuple[Values, Values]:
        """Its estimate and deviation, in the output's units."""
        terms, slopes = _terms(self._usual, points)
        terms = terms[:, self._columns]
        means = np.exp(terms @ self._trend.weights) * self._unit / slopes**self._power
        return means, means * np.sqrt(((terms @ self._trend.covariance) * terms).sum(axis=1))


def _terms(gp: GaussianProcess, points: Points) -> tuple[Array, Values]:
    """Of the regression, and the warp's slopes as shares of that at the best value."""
    places, warp = gp.kernel.embedding.embed(points).coordinates, gp.warp
    slopes = warp.slope(warp.undo(gp.mean(points))) / warp.slope(warp.undo(gp.fitted.min()))
    return np.column_stack([np.ones(len(points)), places, 2 * places**2]), np.maximum(slopes, 1e-100)


class Outliers:
    """Masks have an entry for each result. `slips` are set aside, and `recurring` values are chance."""

    def __init__(self, gp: GaussianProcess, results: Results, is_mean: bool, may_be_plain: bool) -> None:
        self._gp, self._results, self.is_mean, self._may_be_plain = gp, results, is_mean, may_be_plain
        self._values, self._rows = (
            np.clip(results.estimates, -LARGEST, LARGEST),
            gp.data.rows_of(results.points),
        )
        self._is_draw = ~np.isnan(results.values) & (self._rows >= 0)
        self._is_repeated = gp.data.counts[self._rows] > 1
        fitted = gp.fitted[self._rows]
        slopes = gp.warp.slope(usual := gp.warp.undo(fitted))
        sds = np.hypot(np.sqrt(gp.noise(fitted)), np.minimum(results.errors, LARGEST) * slopes)
        self._gaps = np.where(self._is_draw, self._values - usual, 0)
        # Far values inflate the fitted noise, and a close fit deflates the gaps.
        scale = max(robust_sd((self._gaps * slopes / sds)[self._is_draw]), 0.5)
        self._is_far = np.abs(self._gaps) * slopes > np.maximum(tuning.FAR * scale * sds, tuning.LEAST_FAR)
        # A fit can follow many losses as if each were a spike, so all beyond a leap are far.
        is_beyond = self._is_draw & (self._values > (top := _top_of_the_bulk(self._values[self._is_draw])))
        self._gaps = np.where(is_beyond, np.maximum(self._gaps, self._values - top), self._gaps)
        self._is_far |= is_beyond
        self._is_far &= self._is_far.sum() < self._is_draw.sum() / 2  # else nothing is usual
        by_side = [self._by_chance(side) for side in (1, -1)]
        self.slips, self.recurring = (
            np.any([mask & ((mask.sum() > 1) == recurs) for mask in by_side], axis=0)
            for recurs in (False, True)
        )

    def _by_chance(self, side: int) -> Mask:
        """A value that is far better may be a narrow well, so its neighbours cannot refute it."""
        sizes, values = side * self._gaps, np.where(self._is_draw, side * self._values, np.nan)
        if not (is_far := self._is_far & (sizes > 0)).any():
            return is_far
        mildest = group_min(self._rows, values, len(self._gp.data))[self._rows]
        is_refuted, is_single = is_far & (values - mildest > sizes / 2), is_far & ~self._is_repeated
        if side > 0 and len(singles := np.flatnonzero(is_single)):
            singles = singles[np.argsort(self._gp.fitted[self._rows[singles]])[:MOST_SURROUNDED]]
            is_refuted[singles] = list(self._are_refuted_by_neighbours(singles))
        largest = sizes[is_refuted].max(initial=0)
        is_chance = is_refuted | (is_single & (sizes <= tuning.ALIKE * largest))
        is_only_a_tail = is_chance.sum() == 1 and np.count_nonzero(sizes > largest / 2) > 1
        return is_chance & (not is_only_a_tail)

    def _are_refuted_by_neighbours(self, singles: Rows) -> Iterator[bool]:
        """Usual values lie all around each, and it is further above them than they are apart."""
        kernel, usual = self._gp.kernel, np.flatnonzero(self._is_draw & ~self._is_far)
        places = kernel.embed(self._results.points).coordinates
        for single in singles:
            offsets = places[usual] - places[single]
            near = np.argsort(squared_norms(offsets))[: 4 + 3 * kernel.embedding.n_free]
            values = self._values[usual[near]]
            yield self._values[single] - values.max() > np.ptp(values) and _surround(offsets[near])

    def suspect(self) -> int | None:
        """A result to repeat: far worse than expected of a good setting, and not known to be chance."""
        is_loss = self._is_far & (self._gaps > 0)
        if (self.recurring & is_loss).any():
            return None
        is_good = self._gp.fitted[self._rows] <= np.median(self._gp.fitted)
        is_open = is_loss & is_good & ~self._is_repeated & ~self.slips
        n_checked = len(np.unique(self._rows[is_loss & self._is_repeated]))
        is_due = is_open.any() and n_checked < (len(is_open) // 32).bit_length()
        return int(np.argmax(self._gaps * is_open)) if is_due else None

    @cached_property
    def _usual(self) -> GaussianProcess:
        """The process without the far values that are chance."""
        results, gp = self._results, self._gp
        kept = (self._rows >= 0) & ~np.isnan(self._values) & ~self.recurring & ~self.slips
        columns = (results.points, self._values, results.errors, results.seeds)
        return gp.given(gp.data.of_others(*(column[kept] for column in columns)))

    @cached_property
    def _excesses(self) -> Values:
        excesses, rows = np.zeros(len(self._values)), np.flatnonzero(self.recurring | self.slips)
        if len(rows):
            excesses[rows] = self._values[rows] - self._usual.warp.undo(
                self._usual.mean(self._results.points[rows])
            )
        return excesses

    @cached_property
    def _expected(self) -> dict[int, _ExpectedExcess]:
        is_draw = self._is_draw & ~self.slips
        sizes = {side: np.maximum(side * self._excesses[is_draw], 0) for side in (1, -1) * self.is_mean}
        points = self._results.points[is_draw]
        return {
            side: _ExpectedExcess(self._usual, points, one, self._may_be_plain)
            for side, one in sizes.items()
            if one.any()
        }

    def evened(self) -> Results:
        """The results with each excess spread over the settings that risk it. A slip says nothing."""
        estimates, errors = self._values - self._excesses, self._results.errors.copy()
        errors[self.slips] = 1 / self._gp.warp.slope(estimates[self.slips])
        for side, expected in self._expected.items():
            estimates += side * expected(self._results.points)[0]
        return replace(self._results, estimates=estimates, errors=errors, curves=None)

    def doubt(self, points: Points) -> Values | float:
        """The deviation of what `evened` adds, which a process that is fitted to it cannot see."""
        if not len(points) or not len(seeds := self._results.seeds[self.recurring]):
            return 0.0
        copies = len(seeds) / np.count_nonzero(are_first(seeds))  # of each event, on its seed
        return sum(expected(points)[1] for expected in self._expected.values()) * copies**0.5
