"""The covariance function, and the fit of its parameters.

It is a sum of three parts that share one length scale for each axis: a Matérn 5/2 process for any
smooth shape, a quadratic for the bowl under ripples, and a sum of one-dimensional curves, which
lets what was learned along one axis carry over to the whole space.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import optimize
from scipy.linalg import lapack

from pbnb_core.arrays import Array
from pbnb_core.cube import Cube
from pbnb_core.surrogate.evidence import Evidence

WAVES = 10
LONGEST_CODE = 32
FIT_STEPS = 20

# The parameters are logarithms: the three parts' sizes, how fast the curves' waves die out, the noise
# and its growth, the typical length scale, and then each axis's own.
SMOOTH, BOWL, ADDITIVE, DECAY, NOISE, SLOPE, CENTRE = range(7)
LENGTHS = slice(7, None)
_PRIOR_SD = np.array([1.5, 2.0, 2.0, 0.4, 2.0, 1.0, 1.0])
# With a steeper slope, a fit can explain all the bad values away as noise.
_BOUNDS = [(-6, 4), (-7, 4), (-7, 3), (-0.7, 1.3), (-7, 1), (-8, -2), (-4, 3)]
_KIND_WEIGHT, _KIND_OFFSET, _KIND_SD = np.array([[0.75, 0.25], [0.0, 2.5], [0.6, 1.0]])[:, :, None]


class Frame:
    """Centred coordinates, in which categories are equally far apart."""

    def __init__(self, cube: Cube) -> None:
        self._ordered = np.flatnonzero(~cube.categorical & (cube.count > 1))
        self._codes = {int(axis): _codes(int(cube.count[axis])) for axis in np.flatnonzero(cube.categorical)}
        coded = [np.full(codes.shape[1], axis) for axis, codes in self._codes.items()]
        self.axis = np.concatenate([self._ordered, *coded])  # of each coordinate
        self.curve_axis = np.concatenate([self._ordered.repeat(WAVES), *coded])
        waves = np.tile(np.arange(1.0, WAVES + 1), len(self._ordered))
        self.log_wave = np.log(np.concatenate([waves, np.ones(len(self.axis) - len(self._ordered))]))
        self.dim = cube.dim
        self.n_free = max(1, int(np.count_nonzero(cube.count > 1)))

    def embed(self, points: Array) -> tuple[Array, Array]:
        """Coordinates, and the basis of the one-dimensional curves."""
        ordered = points[:, self._ordered] - 0.5
        coded = [codes[(points[:, axis] * len(codes)).astype(int)] for axis, codes in self._codes.items()]
        # Cosines, by Chebyshev's recurrence. They span more than the cube, so need not be flat at its ends.
        waves = np.empty((WAVES + 1, *ordered.shape))
        waves[0], waves[1] = 1, np.sin(ordered * (np.pi / 1.3))
        for k in range(2, WAVES + 1):
            waves[k] = 2 * waves[1] * waves[k - 1] - waves[k - 2]
        curves = waves[1:].transpose(1, 2, 0).reshape(len(points), WAVES * len(self._ordered))
        return (np.hstack([ordered, *coded]), np.hstack([curves, *coded])) if coded else (ordered, curves)


def _codes(count: int) -> Array:
    if count <= LONGEST_CODE:
        return (np.eye(count) - 1 / count) * 0.5
    return np.random.default_rng(0).choice([-0.5, 0.5], (count, LONGEST_CODE)) / math.sqrt(LONGEST_CODE)


Embedded = tuple[Array, Array]


@dataclass(frozen=True)
class Kernel:
    frame: Frame
    parameters: Array

    @classmethod
    def initial(cls, frame: Frame) -> "Kernel":
        head = _prior_mean(frame)
        return cls(frame, np.append(head, np.full(frame.dim, head[CENTRE])))

    @property
    def lengths(self) -> Array:
        return np.exp(self.parameters[LENGTHS])

    def noise(self, heights: Array) -> Array:
        """Noise variance at a height above the best values. Its growth also discounts the misfit there."""
        return math.exp(2 * self.parameters[NOISE]) + math.exp(2 * self.parameters[SLOPE]) * heights**2

    def scale(self, embedded: Embedded) -> Embedded:
        frame, p = self.frame, self.parameters
        weights = p[ADDITIVE] - p[LENGTHS][frame.curve_axis] - math.exp(p[DECAY]) * frame.log_wave
        return embedded[0] * np.exp(-p[LENGTHS][frame.axis]), embedded[1] * np.exp(weights)

    def embed(self, points: Array) -> Embedded:
        return self.scale(self.frame.embed(points))

    def __call__(self, a: Embedded, b: Embedded) -> Array:
        inner = a[0] @ b[0].T
        distance = _distance(a[0], b[0], inner)
        covariance = distance / 3
        covariance += 1
        covariance *= distance
        covariance += 1
        np.subtract(2 * self.parameters[SMOOTH], distance, out=distance)
        covariance *= np.exp(distance, out=distance)
        inner += 1
        inner *= inner
        inner *= math.exp(2 * self.parameters[BOWL])
        covariance += inner
        covariance += a[1] @ b[1].T
        covariance += 1
        return covariance

    def variance(self, a: Embedded) -> Array:
        smooth, bowl = np.exp(2 * self.parameters[[SMOOTH, BOWL]])
        return 1 + smooth + bowl * (1 + _squares(a[0])) ** 2 + _squares(a[1])

    def fitted(self, evidence: Evidence, heights: Array, distrust: Array, restart: bool) -> "Kernel":
        """The kernel of highest posterior density. `distrust` multiplies each point's noise."""
        embedded = self.frame.embed(evidence.points)
        fits = [
            optimize.minimize(
                lambda parameters: Kernel(self.frame, parameters)._cost(
                    embedded, evidence, heights, distrust
                ),
                start,
                jac=True,
                method="L-BFGS-B",
                bounds=_BOUNDS + [(-5, 4.5)] * self.frame.dim,
                options={"maxfun": FIT_STEPS, "maxiter": FIT_STEPS, "ftol": 2e-4},
            )
            for start in [self.parameters, self._sparser()][: 1 + restart]
        ]
        return Kernel(self.frame, min(fits, key=lambda fit: fit.fun).x)

    def _sparser(self) -> Array:
        """A second start, with the longer axes idle. Descent alone seldom makes that jump."""
        lengths, start = self.parameters[LENGTHS], _prior_mean(self.frame)
        start[NOISE], start[SLOPE], start[CENTRE] = self.parameters[NOISE], -3.5, lengths.min()
        is_idle = lengths > lengths.min() + 0.6 * max(np.ptp(lengths), 1.5)
        return np.append(start, np.where(is_idle, start[CENTRE] + 4, lengths - 0.5))

    def _cost(
        self, embedded: Embedded, evidence: Evidence, heights: Array, distrust: Array
    ) -> tuple[float, Array]:
        """The negative log posterior and its gradient."""
        frame, p, values, noise = self.frame, self.parameters, evidence.targets, self.noise(heights)
        z, curves = self.scale(embedded)
        inner = z @ z.T
        distance = _distance(z, z, inner)
        decay = np.exp(2 * p[SMOOTH] - distance)
        steepness = (1 + distance) * decay
        smooth = steepness + distance * distance * decay / 3
        inner += 1
        bowl_root = math.exp(2 * p[BOWL]) * inner
        bowl = bowl_root * inner
        covariance = smooth + bowl + curves @ curves.T + 1
        covariance.flat[:: len(values) + 1] += (
            noise * distrust / evidence.counts + 1e-10 * covariance.diagonal()
        )
        factor, _ = lapack.dpotrf(covariance.T, lower=1, overwrite_a=1)
        cost = np.log(np.abs(factor.diagonal())).sum()
        root, _ = lapack.dtrtri(factor, lower=1, overwrite_c=1)
        w = root.T @ root
        alpha = w @ values
        cost += values @ alpha / 2
        w -= np.outer(alpha, alpha)  # the cost changes by half the sum of w times the covariance's change

        gradient = np.zeros_like(p)
        by_curve = ((w @ curves) * curves).sum(axis=0)
        gradient[SMOOTH], gradient[BOWL], gradient[ADDITIVE] = (
            np.vdot(w, smooth),
            np.vdot(w, bowl),
            by_curve.sum(),
        )
        gradient[DECAY] = -math.exp(p[DECAY]) * (by_curve @ frame.log_wave)
        # Replications measure the noise directly.
        scatter = evidence.squares / distrust / noise
        cost += ((evidence.counts - 1) * np.log(noise) + scatter).sum() / 2
        by_noise = w.diagonal() * distrust / evidence.counts + (evidence.counts - 1 - scatter) / noise
        gradient[NOISE] = math.exp(2 * p[NOISE]) * by_noise.sum()
        gradient[SLOPE] = math.exp(2 * p[SLOPE]) * (by_noise @ heights**2)
        steepness *= w * (5 / 3)
        by_coordinate = steepness.sum(axis=1) @ z**2 - (((steepness + 2 * w * bowl_root) @ z) * z).sum(axis=0)
        gradient[LENGTHS] = np.bincount(frame.axis, by_coordinate, frame.dim)
        gradient[LENGTHS] -= np.bincount(frame.curve_axis, by_curve, frame.dim)
        prior, prior_gradient = self._prior()
        return float(cost + prior), gradient + prior_gradient

    def _prior(self) -> tuple[float, Array]:
        """An axis is active, with a length scale near the others', or idle, with a far longer one."""
        p = self.parameters
        head = (p[: LENGTHS.start] - _prior_mean(self.frame)) / _PRIOR_SD
        offsets = (p[LENGTHS] - p[CENTRE] - _KIND_OFFSET) / _KIND_SD
        densities = np.log(_KIND_WEIGHT / _KIND_SD) - offsets**2 / 2
        total = np.logaddexp(*densities)
        pull = (np.exp(densities - total) * offsets / _KIND_SD).sum(axis=0)
        gradient = np.concatenate([head / _PRIOR_SD, pull])
        gradient[CENTRE] -= pull.sum()
        return head @ head / 2 - total.sum(), gradient


def _prior_mean(frame: Frame) -> Array:
    return np.array([0.0, -1.0, -1.5, 0.3, -1.5, -2.5, math.log(0.25 * math.sqrt(frame.n_free))])


def _squares(rows: Array) -> Array:
    return np.einsum("ij,ij->i", rows, rows)


def _distance(a: Array, b: Array, inner: Array) -> Array:
    """√5 times the distances between rows, from their inner products."""
    squares = inner * -10
    squares += 5 * _squares(a)[:, None]
    squares += 5 * _squares(b)
    return np.sqrt(np.abs(squares, out=squares), out=squares)
