"""Estimates of a function's range over boxes (Žilinskas and Žilinskas 2010)."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from pbnb_core.common.arrays import Array
from pbnb_core.common.checks import check_count, check_option, check_share
from pbnb_core.intervals.arithmetic import Arithmetic
from pbnb_core.intervals.interval import Interval
from pbnb_core.intervals.outward import Pair

ARITHMETICS = ("standard", "inner", "balanced", "stochastic")
BOXES_AT_A_TIME = 2048


def _evaluate(
    expression: Callable[[Any], Any], boxes: Array, names: Sequence[str] | None, arithmetic: Arithmetic
) -> Pair:
    x = Interval((np.ascontiguousarray(boxes[:, :, 0].T), np.ascontiguousarray(boxes[:, :, 1].T)), arithmetic)
    with np.errstate(all="ignore"):
        value = x.lift(expression(x if names is None else dict(zip(names, x, strict=True))))
    if value.size != 1:
        raise ValueError(f"the expression must give one number for a point, not shape {value.shape}")
    low, high = (np.broadcast_to(end.ravel(), len(boxes)) for end in value.ends)
    return low, high


def _estimate(
    expression: Callable[[Any], Any],
    boxes: Array,
    names: Sequence[str] | None,
    arithmetic: Arithmetic,
    samples: int,
) -> Pair:
    if arithmetic.name in ("standard", "inner"):
        return _evaluate(expression, boxes, names, arithmetic)
    outer = _evaluate(expression, boxes, names, Arithmetic("standard", 1.0, arithmetic.rng))
    low, high = (
        end.reshape(-1, samples)
        for end in _evaluate(expression, boxes.repeat(samples, axis=0), names, arithmetic)
    )
    with np.errstate(all="ignore"):
        centres, radii = (low + high) / 2, (high - low) / 2
        # Equation (1).
        reach = 3 * centres.std(axis=1, ddof=1) + radii.mean(axis=1) + 3 * radii.std(axis=1, ddof=1)
        # An unbounded sample gives NaN, which fmax and fmin pass over for the standard bound.
        return np.fmax(centres.mean(axis=1) - reach, outer[0]), np.fmin(
            centres.mean(axis=1) + reach, outer[1]
        )


def estimate_range(
    expression: Callable[[Any], Any],
    boxes: Any,
    arithmetic: str = "standard",
    *,
    pc: float = 0.55,
    samples: int = 5,
    names: Sequence[str] | None = None,
    seed: int | np.random.Generator | None = None,
) -> tuple[Array, Array]:
    """The low and the high end of an expression's range on each of `boxes`, an (n, dim, 2) array.

    Only "standard" arithmetic is sure to enclose the range. "inner" is too narrow. "balanced" and
    "stochastic" mix the two at random with weight `pc` on the standard, `samples` times. The
    expression takes an array, or with `names` a dict. Both ends are NaN where it is nowhere defined.
    """
    check_option("arithmetic", arithmetic, ARITHMETICS)
    check_share("pc", pc)
    check_count("samples", samples, 2)
    if np.iscomplexobj(boxes):
        raise TypeError("boxes must hold real numbers, not complex ones")
    boxes = np.asarray(boxes, dtype=float)
    if (
        boxes.ndim != 3
        or boxes.shape[2] != 2
        or not len(boxes)
        or not (boxes[:, :, 0] <= boxes[:, :, 1]).all()
    ):
        raise ValueError("boxes must be an (n, dim, 2) array of (low, high) pairs with low <= high")
    mode = Arithmetic(arithmetic, pc, np.random.default_rng(seed))
    parts = [
        _estimate(expression, boxes[i : i + BOXES_AT_A_TIME], names, mode, samples)
        for i in range(0, len(boxes), BOXES_AT_A_TIME)
    ]
    low, high = map(np.concatenate, zip(*parts, strict=True))
    return low, high


def extreme_value_range(values: Array, factor: float) -> Pair:
    """Equation (2) with k = 2, from each row of values at uniform points. NaNs are passed over."""
    rising, falling = np.sort(values, axis=1), -np.sort(-values, axis=1)
    return rising[:, 0] - factor * (rising[:, 1] - rising[:, 0]), falling[:, 0] + factor * (
        falling[:, 0] - falling[:, 1]
    )
