"""The model's optimum under measured constraints, which usually lies on their boundary."""

import numpy as np
from scipy import optimize

from pbnb_core.common.arrays import Array, Point, Points, Values
from pbnb_core.geometry.cube import Cube
from pbnb_core.model import tuning
from pbnb_core.model.candidates import around, starts_within
from pbnb_core.model.constraints import log_chance
from pbnb_core.model.surrogate import Posterior

POLISH_STEPS = 25
DIFFERENCE = 1e-5  # length scales, for a gradient


def _outputs(posterior: Posterior, points: Points, margins: Array) -> Array:
    """(1 + constraints, n): the objective's mean, and each constraint's excess at its margin."""
    excesses, sds = posterior.constraints.predict(points, recall=False)
    return np.vstack([posterior.gp.mean(points), excesses + margins[:, None] * sds])


def _best(outputs: Array) -> int:
    """The lowest feasible column, or else the least infeasible."""
    violations: Values = np.maximum(outputs[1:], 0).sum(axis=0)
    return int(np.lexsort((outputs[0], violations))[0])


def _polished(cube: Cube, posterior: Posterior, start: Point, margins: Array) -> Point:
    free = np.flatnonzero(np.isinf(cube.count))
    gps = [posterior.gp, *(constraint.gp for constraint in posterior.constraints)]
    scale = np.minimum(np.min([gp.kernel.lengths for gp in gps], axis=0), 1)[free]
    memory: dict[bytes, tuple[Array, Array]] = {}

    def at(step: Array) -> Point:
        point = start.copy()
        point[free] += step * scale
        return point

    def values_and_slopes(step: Array) -> tuple[Array, Array]:
        if (key := step.tobytes()) not in memory:
            nearby = np.array([at(step + nudge) for nudge in DIFFERENCE * np.eye(len(free))])
            outputs = _outputs(posterior, np.vstack([at(step), nearby]), margins)
            memory[key] = outputs[:, 0], (outputs[:, 1:] - outputs[:, :1]) / DIFFERENCE
        return memory[key]

    found = optimize.minimize(
        lambda step: (values_and_slopes(step)[0][0], values_and_slopes(step)[1][0].copy()),
        np.zeros(len(free)),
        jac=True,
        method="SLSQP",
        bounds=optimize.Bounds(
            np.maximum(-start[free] / scale, -tuning.POLISH_REACH),
            np.minimum((1 - start[free]) / scale, tuning.POLISH_REACH),
        ),
        constraints={
            "type": "ineq",
            "fun": lambda step: -values_and_slopes(step)[0][1:] - 1e-5,  # inside, despite its tolerance
            "jac": lambda step: -values_and_slopes(step)[1][1:],
        },
        options={"maxiter": POLISH_STEPS, "ftol": 1e-5},
    )
    return cube.snap(at(np.nan_to_num(found.x)).round(12))  # or a bound is missed by a rounding error


def constrained_optimum(
    cube: Cube, posterior: Posterior, start: Point, margins: Array, rng: np.random.Generator, rounds: int
) -> Point:
    """The lowest mean near `start` that is `margins` deviations inside each constraint, if any is."""
    best, lengths = start, posterior.gp.kernel.lengths
    if not cube.is_whole:
        starts = starts_within(cube, posterior, rng)
        best = starts[_best(_outputs(posterior, starts, margins))]
    for _ in range(rounds):
        trials = np.vstack(
            [
                best,
                around(cube, np.tile(best, (tuning.TRIALS, 1)), lengths, rng, (0.005, tuning.POLISH_REACH)),
            ]
        )
        trials = trials[cube.feasible(trials)]
        best = trials[_best(_outputs(posterior, trials, margins))]
        if np.isinf(cube.count).any():
            step = _polished(cube, posterior, best, margins) - best
            trials = best + np.outer([0, 0.5, 0.9, 1], step)
            trials = trials[cube.feasible(trials)]
            best = trials[_best(_outputs(posterior, trials, margins))]
    return best


def best_evaluated(posterior: Posterior) -> int:
    """The row of the objective's data that is best among the likely feasible, or else closest to them."""
    if posterior.is_feasible.any():
        return int(np.argmin(np.where(posterior.is_feasible, posterior.gp.trusted, np.inf)))
    if not posterior.constraints:
        return int(np.argmin(posterior.gp.trusted))
    excesses, sds = posterior.constraints.predict(posterior.gp.data.points)
    return int(np.lexsort((-log_chance(excesses, sds), np.maximum(excesses, 0).sum(axis=0)))[0])
