"""Long curves, cut down to what a search can use."""

import numpy as np

FINENESS = 5  # bits of a step that are kept: 16 stretches each time the steps double
FIRST_THINNED = 64  # step


def thinned(curve: dict[int, float]) -> dict[int, float]:
    """The mean of each stretch of steps, at its first step. All trials have the same stretches."""
    if not curve or max(curve) < FIRST_THINNED:
        return curve
    steps, values = (np.fromiter(numbers, float, len(curve)) for numbers in (curve, curve.values()))
    order = np.argsort(steps, kind="stable")
    steps, values = steps[order].astype(np.int64), values[order]
    dropped = (np.frexp(steps)[1] - FINENESS) * (steps >= FIRST_THINNED)
    steps = steps >> dropped << dropped
    starts, is_finite = np.flatnonzero(np.append(True, steps[1:] != steps[:-1])), np.isfinite(values)
    with np.errstate(all="ignore"):
        means = np.add.reduceat(np.where(is_finite, values, 0), starts) / np.add.reduceat(
            1.0 * is_finite, starts
        )
    if not is_finite[-1]:  # the run diverged
        means[-1] = values[-1]
    return dict(zip(steps[starts].tolist(), means.tolist(), strict=True))
