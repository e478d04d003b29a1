"""What a model expects of a level: which side of it each point is on, and how surely."""

import numpy as np
from scipy import special

from pbnb_core.common.arrays import Array, Points, Values
from pbnb_core.geometry.cube import Cube
from pbnb_core.methods.guided.certifying.bets import BOUNDED, Test
from pbnb_core.model.surrogate import Posterior

DOOMED = 0.7  # the chance of failure from which a place counts as always failing
TAILS = 5  # degrees of freedom that the noise is given in the odds: fewer is more careful, and slower
MISTRUST = 0.3  # of an expected payoff, by which it may be off whatever the model says


def model_level(posterior: Posterior, threshold: float) -> float:
    """A threshold on the model's scale. It stays below penalties, which the model has lowered."""
    gp, values = posterior.gp, posterior.results.values
    level, targets = float(gp.warp(np.array([threshold]))[0]), np.unique(gp.data.targets)
    if level >= targets[-1] and (values > threshold).any():
        return float(targets[-2:].mean())
    return level + 1e-9  # a value that equals it is good


class Sides:
    """Arrays are (outputs, n), on the models' scales: the objective, then each measured constraint.

    A point is good if no output exceeds its limit. `caution` widens the deviations.
    """

    def __init__(self, cube: Cube, posterior: Posterior, noisy: bool, caution: float, level: float) -> None:
        self.cube, self.posterior, self.noisy, self._caution, self.level = (
            cube,
            posterior,
            noisy,
            caution,
            level,
        )
        self.gps = [posterior.gp, *(constraint.gp for constraint in posterior.constraints)]
        self._recalls = cube.finite and not noisy

    def limits(self, level: float | None = None) -> Array:
        others = [constraint.limit for constraint in self.posterior.constraints]
        return np.array([self.level if level is None else level, *others])[:, None]

    def means(self, points: Points) -> Array:
        """Quicker than `predict`, and blind to failures."""
        means = [gp.mean(points) for gp in self.gps]
        if self._recalls:
            means = [gp.data.overrule(points, m, m)[0] for gp, m in zip(self.gps, means, strict=True)]
        return np.array(means)

    def predict(self, points: Points) -> tuple[Array, Array]:
        """Means and deviations."""
        pairs = []
        for gp in self.gps:
            means, sds = gp.predict(points)
            # What a model takes for noise in a noise-free objective is roughness.
            sds = self._caution * (sds if self.noisy else np.sqrt(sds**2 + gp.noise(means)))
            if gp is self.posterior.gp:
                # It knows nothing of places that fail, so they must not pass for good.
                worst = max(gp.data.targets.max(), self.level + 1e-3)
                means = np.where(self.posterior.failures(points) < DOOMED, means, worst)
            pairs.append(gp.data.overrule(points, means, sds) if self._recalls else (means, sds))
        means, sds = np.transpose(pairs, (1, 0, 2))
        return means, sds

    def noise(self, means: Array) -> Array:
        """The deviation of one draw."""
        return np.sqrt([gp.noise(row) for gp, row in zip(self.gps, means, strict=True)]) * self.noisy

    def imagine(self, points: Points, rng: np.random.Generator) -> tuple[Array, Array]:
        """Values that the points could have, and their deviations."""
        means, sds = self.predict(points)
        return means + sds * rng.standard_normal(means.shape), sds

    def odds(self, test: Test, means: Array, sds: Array, failing: Values, level: float, side: int) -> Array:
        """(n, outputs, 3), as `Bets` takes them."""
        noise = self.noise(means) / np.sqrt(test.block)
        spread = np.hypot(noise, sds)
        margins, working = side * (means - self.limits(level)) / spread, (1 - failing) ** test.block
        payoffs, squares = 2 * special.stdtr(TAILS, margins) * working - 1, np.ones(means.shape)
        doubts = 0.8 * np.exp(-(margins**2) / 2) * sds / spread
        if test.kind == BOUNDED:
            gp, (low, high) = self.posterior.gp, test.value_range
            values, limit = np.clip(gp.warp.undo(means[0]), low, high), float(gp.warp.undo(np.array(level)))
            slopes, room = gp.warp.slope(values), test.room(limit, side)[0]
            variances = np.minimum(
                (noise[0] / slopes) ** 2, (values - low) * (high - values) + 1e-2 * room**2
            )
            gains, doubts[0] = side * (values - limit) / room, sds[0] / slopes / room
            payoffs[0] = gains * working - failing
            squares[0] = (gains**2 + variances / room**2 + doubts[0] ** 2 + 1e-9) * working + failing
        weights = squares / (doubts**2 + (MISTRUST * payoffs) ** 2 + 1e-4 * squares)
        return np.stack([payoffs.T, squares.T, weights.T], axis=2)
