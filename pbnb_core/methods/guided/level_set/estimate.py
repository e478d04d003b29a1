"""What a model expects of the level set: its level, its boxes, and where it is uncertain."""

import numpy as np
from scipy.stats import qmc

from pbnb_core.common.arrays import Array, Points
from pbnb_core.geometry.cube import Cube
from pbnb_core.geometry.partition import MAINTAINED, PRUNED, UNDECIDED, Partition
from pbnb_core.methods.guided.level_set.boxing import fit_boxes
from pbnb_core.model.surrogate import Posterior

PROBES = 4096
DOOMED = 0.7  # the chance of failure from which a place counts as always failing
HAIR = 1e-9  # sets a level just beside a tied value
UNCERTAIN_SDS = 1.5  # from the level, within which a point's side is in doubt
IDLE_RATIO = 12  # times the shortest length scale, from which an axis needs no boxes
BOXES_BY_AXES = (800, 800, 800, 5000, 12_000)  # more follow the level closer, and take longer to plan
MOST_BOXES = 24_000


def fineness(delta: float) -> int:
    """How many times more probes and boxes a small good set needs than the best tenth. A power of two."""
    return 2 ** int(np.clip(np.ceil(np.log2(0.1 / delta) - 0.2), 0, 5))


def uniform_probes(cube: Cube, delta: float, rng: np.random.Generator) -> Array:
    """Evenly spread feasible points."""
    count = PROBES * fineness(delta)
    points = cube.snap(qmc.Sobol(cube.dim, rng=rng).random(count))
    points = points[cube.feasible(points)]
    return np.vstack([points, cube.uniform(count // 4, rng)]) if len(points) < count // 4 else points


class LevelSetEstimate:
    """All values are on the model's warped scale. `caution` widens its deviations."""

    def __init__(
        self, cube: Cube, posterior: Posterior, delta: float, noisy: bool, caution: float, probes: Points
    ) -> None:
        self.cube, self.posterior, self.delta, self.noisy = cube, posterior, delta, noisy
        self._caution, self._probes, data = caution, probes, posterior.gp.data
        self._recalls = cube.finite and not noisy
        self._means, self._sds = self.predict(probes)
        self.level = float(np.quantile(self._means, delta, method="inverted_cdf"))
        self.plateau, self.tied = 0.0, False
        # Under real noise, equal values are chance. Replications that never differ show that there is none.
        if not noisy or (not data.squares.any() and (data.counts.max() > 1 or not np.ptp(data.targets))):
            self._find_plateau()
        self.uncertain_share = float(np.mean(np.abs(self._means - self.level) < UNCERTAIN_SDS * self._sds))
        failure_rates = posterior.failures(probes)
        self.failing, self.doomed = float(failure_rates.mean()), float(np.mean(failure_rates >= DOOMED))

    @property
    def quantile(self) -> float:
        """The quantile, on the objective's own scale."""
        return float(self.posterior.gp.warp.undo(np.array(self.level)))

    def figures(self) -> tuple[float, float, float, float, float]:
        """The best value, the surely good and the uncertain share, and a range for the quantile."""
        gp, reach = self.posterior.gp, UNCERTAIN_SDS * self._sds
        ends = [np.quantile(self._means + side * reach, self.delta) for side in (-1, 1)]
        best, low, high = gp.warp.undo(np.array([gp.fitted.min(), *ends])).tolist()
        return best, float(np.mean(self._means + reach <= self.level)), self.uncertain_share, low, high

    @property
    def active_axes(self) -> int:
        lengths = self.posterior.gp.kernel.lengths[self.cube.count > 1]
        return int(np.count_nonzero(lengths < IDLE_RATIO * lengths.min(initial=1e9)))

    def _find_plateau(self) -> None:
        """Judge ties by each probe's nearest result, for a smooth model never shows them."""
        gp = self.posterior.gp
        targets = gp.data.targets
        if len(np.unique(targets)) > 0.9 * len(targets):
            return
        known, probes = (gp.kernel.embed(p).coordinates for p in (gp.data.points[-4000:], self._probes))
        nearest = targets[-4000:][np.argmin((known**2).sum(axis=1) - 2 * probes @ known.T, axis=1)]
        level = np.quantile(nearest, self.delta, method="inverted_cdf")
        if np.count_nonzero(targets == level) >= 8:
            self.level, self.plateau, self.tied = float(level), float(np.mean(nearest == level)), True

    def mean(self, points: Points) -> Array:
        gp = self.posterior.gp
        means = gp.mean(points)
        return gp.data.overrule(points, means, means)[0] if self._recalls else means

    def predict(self, points: Points) -> tuple[Array, Array]:
        gp = self.posterior.gp
        means, sds = gp.predict(points)
        # What a model takes for noise in a noise-free objective is roughness.
        sds = self._caution * (sds if self.noisy else np.sqrt(sds**2 + gp.noise(means)))
        # The model knows nothing of places that fail, so its guesses there must not set the level.
        means = np.where(self.posterior.failures(points) < DOOMED, means, gp.data.targets.max())
        return gp.data.overrule(points, means, sds) if self._recalls else (means, sds)

    def imagine(self, points: Points, rng: np.random.Generator) -> tuple[Array, Array]:
        """Values that the points could have, and their deviations."""
        means, sds = self.predict(points)
        values = means + sds * rng.standard_normal(len(points))
        if self.tied:
            values = np.where(np.abs(means - self.level) <= self._band(self.plateau), self.level, values)
        return values, sds

    def _band(self, share: float) -> float:
        return float(np.quantile(np.abs(self._means - self.level), min(share, 1), method="inverted_cdf"))

    def partition(self, undecided: float, rng: np.random.Generator) -> Partition:
        """Boxes that follow the level, of which the most doubtful `undecided` share is left open."""
        band = max(self._band(self.plateau + 3 * undecided), HAIR)
        flat = self._band(self.plateau) if self.tied else 0.0

        def score(points: Points) -> Array:
            gaps = self.mean(points) - self.level
            gaps = np.sign(gaps) * np.maximum(np.abs(gaps) - flat, 0)
            return np.clip(gaps / max(band - flat, HAIR), -1, 1) * (self.posterior.failures(points) < DOOMED)

        axes = self.active_axes
        most_boxes = min(BOXES_BY_AXES[min(axes, 4)] * fineness(self.delta), MOST_BOXES)
        probes = self.cube.snap(rng.random((3 * most_boxes, self.cube.dim)))
        probes = np.vstack([self._probes, probes[self.cube.feasible(probes)]])
        partition, means, squares = fit_boxes(self.cube, score, probes, most_boxes, rng)
        leaves, shares = partition.leaves(), partition.shares()
        order = np.argsort(np.abs(means), kind="stable")
        # Boxes that only tie or fail are left open on top of the allowance.
        open_anyway = (squares < 0.02) & (self.tied or self.posterior.failures.any)
        in_doubt = np.cumsum((shares * ~open_anyway)[order]) <= undecided
        partition.status[leaves] = np.where(means < 0, MAINTAINED, PRUNED)
        partition.status[leaves[order[in_doubt & (np.abs(means[order]) < 0.999)]]] = UNDECIDED
        partition.status[leaves[open_anyway]] = UNDECIDED
        return partition
