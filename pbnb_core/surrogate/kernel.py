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
from pbnb_core.surrogate.tune import T

WAVES = int(T("WAVES", 10))
LONGEST_CODE = 32
# The parameters are logarithms: these six, then the length scales.
SMOOTH, BOWL, ADDITIVE, DECAY, NOISE, SLOPE = range(6)
LENGTHS = slice(6, None)
_PRIOR_MEAN = np.array([T("PS", 0.0), T("PB", -1.5), T("PA", -1.5), 0.3, T("PN", -1.5), T("PH", -2.5)])
_PRIOR_SD = np.array([T("SS", 1.5), 2.0, 2.0, 0.4, 2.0, T("SH", 1.0)])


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
        return (np.eye(count) - 1 / count) * T("CAT", 0.5)
    return np.random.default_rng(0).choice([-0.5, 0.5], (count, LONGEST_CODE)) / math.sqrt(LONGEST_CODE)


Embedded = tuple[Array, Array]


@dataclass(frozen=True)
class Kernel:
    frame: Frame
    parameters: Array

    @classmethod
    def initial(cls, frame: Frame) -> "Kernel":
        return cls(frame, np.concatenate([_PRIOR_MEAN, np.full(frame.dim, _typical_log_length(frame))]))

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

    def fitted(self, evidence: Evidence, heights: Array) -> "Kernel":
        """The kernel of highest posterior density, searched from this one."""
        embedded, steps = self.frame.embed(evidence.points), int(T("STEPS", 20))
        bounds = [(-6, 4), (-7, 4), (-7, 3), (-0.7, 1.3), (-7, 1), (-8, 0)]
        found = optimize.minimize(
            lambda parameters: Kernel(self.frame, parameters)._cost(embedded, evidence, heights),
            self.parameters,
            jac=True,
            method="L-BFGS-B",
            bounds=bounds + [(-5, 4.5)] * self.frame.dim,
            options={"maxfun": steps, "maxiter": steps, "ftol": T("FTOL", 2e-4)},
        )
        return Kernel(self.frame, found.x)

    def _cost(self, embedded: Embedded, evidence: Evidence, heights: Array) -> tuple[float, Array]:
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
        covariance.flat[:: len(values) + 1] += noise / evidence.counts + 1e-10 * covariance.diagonal()
        factor, _ = lapack.dpotrf(covariance.T, lower=1, overwrite_a=1)
        cost = np.log(np.abs(factor.diagonal())).sum()
        root, _ = lapack.dtrtri(factor, lower=1, overwrite_c=1)
        w = root.T @ root
        alpha = w @ values
        cost += values @ alpha / 2
        w -= np.outer(alpha, alpha)  # the cost changes by half the sum of w times the covariance's change

        gradient = np.empty_like(p)
        by_curve = ((w @ curves) * curves).sum(axis=0)
        gradient[SMOOTH], gradient[BOWL], gradient[ADDITIVE] = np.vdot(w, smooth), np.vdot(w, bowl), by_curve.sum()
        gradient[DECAY] = -math.exp(p[DECAY]) * (by_curve @ frame.log_wave)
        # Replications measure the noise directly.
        cost += ((evidence.counts - 1) * np.log(noise) + evidence.squares / noise).sum() / 2
        by_noise = w.diagonal() / evidence.counts + (evidence.counts - 1 - evidence.squares / noise) / noise
        gradient[NOISE] = math.exp(2 * p[NOISE]) * by_noise.sum()
        gradient[SLOPE] = math.exp(2 * p[SLOPE]) * (by_noise @ heights**2)
        steepness *= w * (5 / 3)
        by_coordinate = steepness.sum(axis=1) @ z**2 - (((steepness + 2 * w * bowl_root) @ z) * z).sum(axis=0)
        gradient[LENGTHS] = np.bincount(frame.axis, by_coordinate, frame.dim)
        gradient[LENGTHS] -= np.bincount(frame.curve_axis, by_curve, frame.dim)
        prior, prior_gradient = self._prior()
        return float(cost + prior), gradient + prior_gradient

    def _prior(self) -> tuple[float, Array]:
        """Length scales shrink toward their mean, with heavy tails so that idle axes can escape."""
        head, lengths = (self.parameters[:6] - _PRIOR_MEAN) / _PRIOR_SD, self.parameters[LENGTHS]
        centre = (lengths.mean() - _typical_log_length(self.frame)) / T("LC", 1.0)
        spread, nu, s2 = lengths - lengths.mean(), T("NU", 3), T("LS", 0.4) ** 2
        pull = (nu + 1) * spread / (nu * s2 + spread**2)
        cost = (head @ head + centre**2 + (nu + 1) * np.log1p(spread**2 / (nu * s2)).sum()) / 2
        return cost, np.concatenate([head / _PRIOR_SD, pull - pull.mean() + centre / T("LC", 1.0) / len(lengths)])


def _typical_log_length(frame: Frame) -> float:
    return math.log(T("L0", 0.25) * math.sqrt(frame.n_free))


def _squares(rows: Array) -> Array:
    return np.einsum("ij,ij->i", rows, rows)


def _distance(a: Array, b: Array, inner: Array) -> Array:
    """√5 times the distances between rows, from their inner products."""
    squares = inner * -10
    squares += 5 * _squares(a)[:, None]
    squares += 5 * _squares(b)
    return np.sqrt(np.abs(squares, out=squares), out=squares)
