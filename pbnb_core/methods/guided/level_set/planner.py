"""When a level set is worth an audit, and which."""

import itertools
import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from pbnb_core.common.arrays import Array
from pbnb_core.common.outcomes import BUDGET, EXHAUSTED, StopReason
from pbnb_core.geometry.partition import MAINTAINED, PRUNED, UNDECIDED
from pbnb_core.methods.guided.certifying.forecast import Design, Forecaster
from pbnb_core.methods.guided.certifying.planner import Choice, Planner
from pbnb_core.methods.guided.certifying.sides import DOOMED
from pbnb_core.methods.guided.certifying.stop_reasons import FAILURES, NOISE, PLATEAU, ROUGH
from pbnb_core.methods.guided.level_set.estimate import HAIR, LevelSetEstimate, fineness, uniform_probes
from pbnb_core.methods.guided.level_set.settings import LevelSetSettings
from pbnb_core.model.surrogate import Posterior

AUDIT_TO_SEARCH = 2.5  # an audit may cost this many times the search so far
EXACT_EFFORT, NOISY_EFFORT = 1000, 5000  # evaluations that an easy problem may take
MOST_EXACT_EFFORTS, MOST_NOISY_EFFORTS = 12, 30  # after so many times that, the run says what is in its way
UNDECIDED_IN_2D, UNDECIDED_PER_AXIS = 0.7, 0.4  # times epsilon: less is a finer answer, and a longer search
STALLED = 0.8  # of the uncertain share, if that is left after six times the evaluations
WORTH_PLANNING = 3.0  # times the allowance: with more of the space uncertain, no audit would reach epsilon
OFFSETS = np.array([-0.45, -0.15, 0, 0.15, 0.3])  # of an audit's levels from the boxes', in undecided shares

# Parts of the risk for the four samples. Those that one case of the proof rests on add up to one.
AT_A_THRESHOLD = np.array([0.75, 0.25, 0, 0])
ONE_LEVEL, TWO_LEVELS = np.array([1.0, 1, 0, 0]), np.array([0.8, 0.2, 0.2, 0.8])


class LevelSetPlanner(Planner):
    _settings: LevelSetSettings

    @property
    def _effort(self) -> int:
        return NOISY_EFFORT if self._context.noisy else EXACT_EFFORT

    @cached_property
    def probes(self) -> Array:
        epsilon = self._settings.delta / 4 if self.threshold is None else self._settings.epsilon or 0.01
        return uniform_probes(self._context.cube, epsilon, self._context.rng("probes"))

    def estimate(self, posterior: Posterior, caution: float = 1.0) -> LevelSetEstimate:
        context = self._context
        return LevelSetEstimate(
            context.cube, posterior, self._settings, self.threshold, context.noisy, caution, self.probes
        )

    def level(self, posterior: Posterior) -> float:
        if self.threshold is not None:
            return super().level(posterior)
        probes, gp = self.probes[: len(self.probes) // 2], posterior.gp
        means = np.where(posterior.failures(probes) < DOOMED, gp.mean(probes), gp.data.targets.max())
        return float(np.quantile(means, self._settings.delta))

    def least_undecided(self, estimate: LevelSetEstimate) -> float:
        """A boundary takes up more of the space the more axes it runs through."""
        return estimate.epsilon * (UNDECIDED_IN_2D + UNDECIDED_PER_AXIS * max(0, estimate.active_axes - 2))

    def _allowance(self, estimate: LevelSetEstimate) -> float:
        """The share that may be left undecided. It grows with the effort that a problem has taken."""
        # Around a quantile under noise, a wide band makes the audit dearer, so it is widened late.
        patience = self._effort * (8 if self._context.noisy else 1) / (1 if self.threshold is None else 16)
        return self.least_undecided(estimate) * max(1, estimate.posterior.n / patience) ** 0.25

    def _look(self, posterior: Posterior, caution: float) -> StopReason | None:
        self._estimate = estimate = self.estimate(posterior, caution)
        self.trail.append([posterior.n, *estimate.figures()])
        n, noisy = posterior.n, self._context.noisy
        if n < self._effort / 4:
            return None
        if estimate.plateau > 2 * estimate.epsilon:
            return PLATEAU
        # Under noise, other draws of the same point can make up for a failure that strikes at random.
        if (estimate.doomed * (self.threshold is None) if noisy else estimate.failing) > estimate.epsilon:
            return FAILURES
        stalled = any(
            self._effort / 16 <= m <= n / 6 and estimate.uncertain_share > STALLED * uncertain_share
            for m, _, _, uncertain_share, *_ in self.trail
        )
        if n > (MOST_NOISY_EFFORTS if noisy else MOST_EXACT_EFFORTS) * self._effort or (
            stalled and estimate.uncertain_share > 6 * self._allowance(estimate)
        ):
            return NOISE if noisy else ROUGH
        return None

    def _choose(self, risk: float, obstacle: StopReason | None) -> Choice | None:
        if obstacle is not None:
            return self._last_resort(risk, obstacle)
        estimate, allowance = self._estimate, self._allowance(self._estimate)
        most = min(AUDIT_TO_SEARCH * estimate.posterior.n, self._funds)
        cheapest = -math.log(risk) / estimate.epsilon * (2 if self._context.noisy else 1)
        is_blurred = estimate.uncertain_share > WORTH_PLANNING * allowance + estimate.plateau
        if most < cheapest or is_blurred or estimate.plateau > 2 * estimate.epsilon:
            return None  # not worth a forecast
        choice = self._forecast(allowance, risk, most)
        return choice if choice[2].bound <= estimate.epsilon else None

    def _last_resort(self, risk: float, obstacle: StopReason) -> Choice:
        """The best trade between the bounds and the undecided share, where there is no time to search on."""
        estimate, epsilon, choices = self._estimate, self._estimate.epsilon, []
        # A budget is there to be used, and an exhausted space is audited for free.
        generous = obstacle in (BUDGET, EXHAUSTED)
        most = max(min(self._funds, 200 / epsilon if obstacle is EXHAUSTED else math.inf), 10)
        most = most if generous else min(most, max(estimate.posterior.n, 20 / epsilon))
        for factor in (1, 3, 9):
            choices.append(self._forecast(factor * self.least_undecided(estimate), risk, most))
            if choices[-1][2].bound <= epsilon:
                break
        best = min(choices, key=lambda c: max(c[2].bound, epsilon) + c[1].volumes[1, UNDECIDED] / 8)
        if best[2].bound > 0.8 * estimate.share and not generous:  # then own up to all that is blurred
            return self._forecast(1.3 * estimate.uncertain_share, risk, most)
        return best

    def _forecast(self, undecided: float, risk: float, most: float) -> Choice:
        estimate, n = self._estimate, self._estimate.posterior.n
        rng, unseen = self._context.rng("plan", n), min(self.unseen, 0.5 * estimate.epsilon)
        partition = estimate.partition(undecided, rng)
        forecaster = Forecaster(estimate, partition, self.test(n), unseen, fineness(estimate.epsilon), rng)
        if self.threshold is None:
            designs, delta = self._designs(forecaster, risk), estimate.share
        else:
            designs, delta = iter([(estimate.level, estimate.level, risk * AT_A_THRESHOLD)]), math.nan
        return estimate, *forecaster.best(designs, delta, estimate.epsilon, most)

    def _designs(self, forecaster: Forecaster, risk: float) -> Iterator[Design]:
        """Levels within the undecided band, and where values leap, in the gaps beside it."""
        by_set, shares = [forecaster.values[sample][0] for sample in (1, 2, 0)], forecaster.shares
        values = np.concatenate(by_set)
        weights = np.concatenate(
            [np.full(len(v), s / max(len(v), 1)) for v, s in zip(by_set, shares, strict=True)]
        )
        order, band = np.argsort(values), max(shares[UNDECIDED], min(0.005, self._estimate.share / 20))
        ranks = np.searchsorted(np.cumsum(weights[order]), shares[MAINTAINED] + band * (0.5 + OFFSETS))
        levels = values[order][np.minimum(ranks, len(values) - 1)] + HAIR
        inner, outer = by_set[MAINTAINED], by_set[PRUNED]
        below = (levels[0] + np.quantile(inner, 0.95)) / 2 - 2 * HAIR if len(inner) else values.min() - 1
        above = (levels[-1] + np.quantile(outer, 0.01)) / 2 if len(outer) else values.max() + 1
        for level in np.unique([*levels[1:4], below, above]):
            yield level, level, risk * ONE_LEVEL
        for s, t in itertools.product((below, *levels[:2]), (*levels[1:], above)):
            if s <= t and shares[UNDECIDED] > 0.8 * self._estimate.epsilon:  # else it need not be sampled
                yield s, t, risk * TWO_LEVELS
