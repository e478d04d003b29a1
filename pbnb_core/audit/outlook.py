"""What a model expects of the level set: its level, its boxes, and where it is blurred."""

import numpy as np
from scipy.stats import qmc

from pbnb_core.arrays import Array
from pbnb_core.cube import Cube
from pbnb_core.partition import MAINTAINED, PRUNED, UNDECIDED, Partition
from pbnb_core.surrogate.boxing import fit_boxes
from pbnb_core.surrogate.model import Belief

PROBES = 4096
DOOMED = 0.7  # the chance of failure from which a place counts as always failing
HAIR = 1e-9  # sets a level just beside a tied value


def fineness(delta: float) -> int:
    """How many times more probes and boxes a small good set needs than the best tenth. A power of two."""
    return 2 ** int(np.clip(np.ceil(np.log2(0.1 / delta) - 0.2), 0, 5))


def uniform_probes(cube: Cube, delta: float, rng: np.random.Generator) -> Array:
    """Evenly spread feasible points."""
    count = PROBES * fineness(delta)
    points = cube.snap(qmc.Sobol(cube.dim, seed=rng).random(count))
    points = points[cube.feasible(points)]
    return np.vstack([points, cube.uniform(count // 4, rng)]) if len(points) < count // 4 else points


class Outlook:
    """All values are on the model's warped scale. `caution` widens its deviations."""

    def __init__(
        self, cube: Cube, belief: Belief, delta: float, noisy: bool, caution: float, probes: Array
    ) -> None:
        self.cube, self.belief, self.delta, self.noisy = cube, belief, delta, noisy
        self._caution, self._probes, evidence = caution, probes, belief.process.evidence
        self._recalls = cube.finite and not noisy
        self._means, self._sds = self.predict(probes)
        self.level = float(np.quantile(self._means, delta, method="inverted_cdf"))
        self.plateau, self.tied = 0.0, False
        # Under real noise, equal values are chance. Replications that never differ show that there is none.
        if not noisy or (
            not evidence.squares.any() and (evidence.counts.max() > 1 or not np.ptp(evidence.targets))
        ):
            self._find_plateau()
        self.blur = float(np.mean(np.abs(self._means - self.level) < 1.5 * self._sds))
        hazards = belief.hazard(probes)
        self.failing, self.doomed = float(hazards.mean()), float(np.mean(hazards >= DOOMED))

    @property
    def estimate(self) -> float:
        """The quantile, on the objective's own scale."""
        return float(self.belief.process.warp.undo(np.array(self.level)))

    def figures(self) -> tuple[float, float, float, float, float]:
        """The best value, the surely good and the blurred share, and a range for the quantile."""
        process, reach = self.belief.process, 1.5 * self._sds
        ends = [np.quantile(self._means + side * reach, self.delta) for side in (-1, 1)]
        best, low, high = process.warp.undo(np.array([process.fitted.min(), *ends])).tolist()
        return best, float(np.mean(self._means + reach <= self.level)), self.blur, low, high

    @property
    def active_axes(self) -> int:
        lengths = self.belief.process.kernel.lengths[self.cube.count > 1]
        return int(np.count_nonzero(lengths < 12 * lengths.min(initial=1e9)))

    def _find_plateau(self) -> None:
        """Judge ties by each probe's nearest result, for a smooth model never shows them."""
        process = self.belief.process
        targets = process.evidence.targets
        if len(np.unique(targets)) > 0.9 * len(targets):
            return
        known, probes = (process.kernel.embed(p)[0] for p in (process.evidence.points[-4000:], self._probes))
        nearest = targets[-4000:][np.argmin((known**2).sum(axis=1) - 2 * probes @ known.T, axis=1)]
        level = np.quantile(nearest, self.delta, method="inverted_cdf")
        if np.count_nonzero(targets == level) >= 8:
            self.level, self.plateau, self.tied = float(level), float(np.mean(nearest == level)), True

    def mean(self, points: Array) -> Array:
        process = self.belief.process
        means = process.mean(points)
        return process.evidence.overrule(points, means, means)[0] if self._recalls else means

    def predict(self, points: Array) -> tuple[Array, Array]:
        process = self.belief.process
        means, sds = process.predict(points)
        # What a model takes for noise in a noise-free objective is roughness.
        sds = self._caution * (sds if self.noisy else np.sqrt(sds**2 + process.noise(means)))
        # The model knows nothing of places that fail, so its guesses there must not set the level.
        means = np.where(self.belief.hazard(points) < DOOMED, means, process.evidence.targets.max())
        return process.evidence.overrule(points, means, sds) if self._recalls else (means, sds)

    def imagine(self, points: Array, rng: np.random.Generator) -> tuple[Array, Array]:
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

        def score(points: Array) -> Array:
            gaps = self.mean(points) - self.level
            gaps = np.sign(gaps) * np.maximum(np.abs(gaps) - flat, 0)
            return np.clip(gaps / max(band - flat, HAIR), -1, 1) * (self.belief.hazard(points) < DOOMED)

        axes = self.active_axes
        most_boxes = min((800 if axes <= 2 else 5000 if axes == 3 else 12_000) * fineness(self.delta), 24_000)
        probes = self.cube.snap(rng.random((3 * most_boxes, self.cube.dim)))
        probes = np.vstack([self._probes, probes[self.cube.feasible(probes)]])
        partition, means, squares = fit_boxes(self.cube, score, probes, most_boxes, rng)
        leaves, shares = partition.leaves(), partition.shares()
        order = np.argsort(np.abs(means), kind="stable")
        # Boxes that only tie or fail are left open on top of the allowance.
        open_anyway = (squares < 0.02) & (self.tied or self.belief.hazard.any)
        in_doubt = np.cumsum((shares * ~open_anyway)[order]) <= undecided
        partition.status[leaves] = np.where(means < 0, MAINTAINED, PRUNED)
        partition.status[leaves[order[in_doubt & (np.abs(means[order]) < 0.999)]]] = UNDECIDED
        partition.status[leaves[open_anyway]] = UNDECIDED
        return partition
