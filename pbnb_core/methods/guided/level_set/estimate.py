"""What a model expects of the level set: its level, its boxes, and where it is uncertain."""

import numpy as np
from scipy.stats import qmc

from pbnb_core.common.arrays import Array, Points
from pbnb_core.geometry.cube import Cube
from pbnb_core.geometry.partition import MAINTAINED, PRUNED, UNDECIDED, Partition
from pbnb_core.methods.guided.certifying.sides import DOOMED, Sides, model_level
from pbnb_core.methods.guided.level_set.boxing import fit_boxes
from pbnb_core.methods.guided.level_set.settings import LevelSetSettings
from pbnb_core.model.surrogate import Posterior

PROBES = 4096
HAIR = 1e-9  # sets a level just beside a tied value
UNCERTAIN_SDS = 1.5  # from the level, within which a point's side is in doubt
IDLE_RATIO = 12  # times the shortest length scale, from which an axis needs no boxes
BOXES_BY_AXES = (800, 800, 800, 5000, 12_000)  # more follow the level closer, and take longer to plan
MOST_BOXES = 24_000
# Of the undecided share, by which its middle lies inside the best share. The pruned set is the dear one
# to audit, and this leaves more of epsilon for it.
LEAN = 0.3


def fineness(epsilon: float) -> int:
    """How many times more probes and boxes a small error needs than the usual one. A power of two."""
    return 2 ** int(np.clip(np.ceil(np.log2(0.025 / epsilon) - 0.2), 0, 5))


def uniform_probes(cube: Cube, epsilon: float, rng: np.random.Generator) -> Array:
    """Evenly spread feasible points."""
    count = PROBES * fineness(epsilon)
    points = cube.snap(qmc.Sobol(cube.dim, rng=rng).random(count))
    points = points[cube.feasible(points)]
    return np.vstack([points, cube.uniform(count // 4, rng)]) if len(points) < count // 4 else points


class LevelSetEstimate(Sides):
    """`share` is that of the good set, and `epsilon` the error that an audit is to show."""

    def __init__(
        self,
        cube: Cube,
        posterior: Posterior,
        settings: LevelSetSettings,
        threshold: float | None,
        noisy: bool,
        caution: float,
        probes: Points,
    ) -> None:
        self._is_given, self._probes, data = threshold is not None, probes, posterior.gp.data
        super().__init__(
            cube,
            posterior,
            noisy,
            caution,
            -np.inf if threshold is None else model_level(posterior, threshold),
        )
        (means, sds), self.plateau, self.tied = self.predict(probes), 0.0, False
        self.share = settings.delta
        if threshold is None:
            self.level = float(np.quantile(means, self.share, method="inverted_cdf"))
            # Under real noise, equal values are chance. Repeats that never differ show that there is none.
            if not noisy or (not data.squares.any() and (data.counts.max() > 1 or not np.ptp(data.targets))):
                self._find_plateau()
        gaps = means - self.limits()
        self._gaps = gaps.max(axis=0)
        self._least, self._most = ((gaps + side * UNCERTAIN_SDS * sds).max(axis=0) for side in (-1, 1))
        self.uncertain_share = float(np.mean((self._least < 0) & (self._most > 0)))
        seen = (self.means(data.points) <= self.limits()).all(axis=0)
        if threshold is not None:
            self.share = float(np.mean(self._gaps <= 0))
        self.is_nowhere = not self.share and not seen.any()
        self._is_one_sided = self.is_nowhere or (self.share == 1 and seen.all())
        self.epsilon = settings._epsilon_for(None if self.is_nowhere else self.share)
        failure_rates = posterior.failures(probes)
        self.doomed = float(np.mean(failure_rates >= DOOMED))
        # Places that always fail stay undecided, which under a threshold costs the bounds nothing.
        self.failing = float(np.mean(failure_rates * ((failure_rates < DOOMED) | (threshold is None))))

    @property
    def quantile(self) -> float:
        """The quantile, on the objective's own scale."""
        return float(self.posterior.gp.warp.undo(np.array(self.level)))

    def figures(self) -> list[float]:
        """The best value, the surely good and the uncertain share, and a range for a quantile."""
        gp = self.posterior.gp
        ends = [
            self.level + np.quantile(gaps, self.share)
            for gaps in (self._least, self._most) * (not self._is_given)
        ]
        best, *ends = gp.warp.undo(np.array([gp.fitted.min(), *ends])).tolist()
        return [best, float(np.mean(self._most <= 0)), self.uncertain_share, *ends]

    @property
    def active_axes(self) -> int:
        lengths = np.min([gp.kernel.lengths for gp in self.gps], axis=0)[self.cube.count > 1]
        return int(np.count_nonzero(lengths < IDLE_RATIO * lengths.min(initial=1e9)))

    def _find_plateau(self) -> None:
        """Judge ties by each probe's nearest result, for a smooth model never shows them."""
        gp = self.posterior.gp
        targets = gp.data.targets
        if len(np.unique(targets)) > 0.9 * len(targets):
            return
        known, probes = (gp.kernel.embed(p).coordinates for p in (gp.data.points[-4000:], self._probes))
        nearest = targets[-4000:][np.argmin((known**2).sum(axis=1) - 2 * probes @ known.T, axis=1)]
        level = np.quantile(nearest, self.share, method="inverted_cdf")
        if np.count_nonzero(targets == level) >= 8:
            self.level, self.plateau, self.tied = float(level), float(np.mean(nearest == level)), True

    def imagine(self, points: Points, rng: np.random.Generator) -> tuple[Array, Array]:
        values, sds = super().imagine(points, rng)
        if self.tied:
            is_tied = np.abs(self.means(points) - self.level) <= self._band(0.0, self.plateau)
            return np.where(is_tied, self.level, values), sds * ~is_tied
        return values, sds

    def _band(self, middle: float, share: float) -> float:
        return float(np.quantile(np.abs(self._gaps - middle), min(share, 1), method="inverted_cdf"))

    def _lean(self, undecided: float) -> float:
        """A wide band is sampled itself, and then gains nothing by leaning."""
        return LEAN / (1 + self.noisy) * max(min(undecided, 2 * self.epsilon - undecided), 0)

    def partition(self, undecided: float, rng: np.random.Generator) -> Partition:
        """Boxes that follow the level, of which the most doubtful `undecided` share is left open."""
        undecided = min(undecided, 2 * self.uncertain_share) if self._is_one_sided else undecided
        is_free, inside = (
            not (self._is_given or self.tied),
            self.share - min(self._lean(undecided), self.share / 4),
        )
        middle = float(np.quantile(self._gaps, inside, method="inverted_cdf")) if is_free else 0.0
        band = max(self._band(middle, self.plateau + 3 * undecided), HAIR)
        flat = self._band(middle, self.plateau) if self.tied else 0.0

        def score(points: Points) -> Array:
            gaps = (self.means(points) - self.limits()).max(axis=0) - middle
            gaps = np.sign(gaps) * np.maximum(np.abs(gaps) - flat, 0)
            return np.clip(gaps / max(band - flat, HAIR), -1, 1) * (self.posterior.failures(points) < DOOMED)

        axes = self.active_axes
        most_boxes = min(BOXES_BY_AXES[min(axes, 4)] * fineness(self.epsilon), MOST_BOXES)
        probes = self.cube.snap(rng.random((3 * most_boxes, self.cube.dim)))
        probes = np.vstack([self._probes, probes[self.cube.feasible(probes)]])
        partition, means, squares = fit_boxes(self.cube, score, probes, most_boxes, rng)
        leaves, shares = partition.leaves(), partition.shares()
        is_even = np.abs(means) >= 0.999
        if is_free:  # the boxes' volumes say better than the probes where that share ends
            order = np.argsort(means, kind="stable")
            means = means - np.clip(means[order][np.argmax(np.cumsum(shares[order]) >= inside)], -0.3, 0.3)
        order = np.argsort(np.abs(means), kind="stable")
        # Boxes that only tie or fail are left open on top of the allowance.
        open_anyway = (squares < 0.02) & (self.tied or self.posterior.failures.any)
        in_doubt = np.cumsum((shares * ~open_anyway)[order]) <= undecided
        partition.status[leaves] = np.where(means < 0, MAINTAINED, PRUNED)
        partition.status[leaves[order[in_doubt & ~is_even[order]]]] = UNDECIDED
        partition.status[leaves[open_anyway]] = UNDECIDED
        return partition
