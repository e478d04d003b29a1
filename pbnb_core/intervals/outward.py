"""Standard interval operations on pairs of arrays, rounded outward.

A pair of NaNs is the empty interval: the function is defined nowhere on its argument.
"""

from collections.abc import Callable
from functools import reduce

import numpy as np

from pbnb_core.common.arrays import Array

Pair = tuple[Array, Array]

EPSILON = np.finfo(float).eps
LIBRARY_ERROR = 8 * EPSILON  # numpy's elementary functions are within 4 units in the last place


def rounded(low: Array, high: Array) -> Pair:
    """For results that IEEE 754 rounds correctly."""
    return np.nextafter(low, -np.inf), np.nextafter(high, np.inf)


def _widened(low: Array, high: Array) -> Pair:
    return rounded(low * (1 - LIBRARY_ERROR * np.sign(low)), high * (1 + LIBRARY_ERROR * np.sign(high)))


def _empty_where(empty: Array | np.bool_, low: Array, high: Array) -> Pair:
    return np.where(empty, np.nan, low), np.where(empty, np.nan, high)


def corners(operation: Callable[[Array, Array], Array], x: Pair, y: Pair) -> list[Array]:
    return [operation(a, b) for a in x for b in y]


def add(x: Pair, y: Pair) -> Pair:
    return rounded(x[0] + y[0], x[1] + y[1])


def subtract(x: Pair, y: Pair) -> Pair:
    return rounded(x[0] - y[1], x[1] - y[0])


def multiply(x: Pair, y: Pair) -> Pair:
    products = [np.where(np.isnan(p), 0.0, p) for p in corners(np.multiply, x, y)]  # 0 times infinity
    hull = rounded(reduce(np.minimum, products), reduce(np.maximum, products))
    return _empty_where(np.isnan(x[0]) | np.isnan(y[0]), *hull)


def reciprocal(x: Pair) -> Pair:
    """A half-line if zero is an end of `x`, and the whole line if it is inside."""
    low, high = x
    through = (low <= 0) & (high >= 0)
    return rounded(
        np.where(through & ((low < 0) | (high == 0)), -np.inf, 1 / high),
        np.where(through & ((high > 0) | (low == 0)), np.inf, 1 / low),
    )


def divide(x: Pair, y: Pair) -> Pair:
    return multiply(x, reciprocal(y))


def total(x: Pair, axis: int) -> Pair:
    slack = [np.abs(end).sum(axis) * (EPSILON * end.shape[axis]) for end in x]
    low, high = x[0].sum(axis) - slack[0], x[1].sum(axis) + slack[1]
    # Overflow can leave infinity minus infinity.
    low, high = np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high)
    return _empty_where(np.isnan(x[0]).any(axis), *rounded(low, high))


def negative(x: Pair) -> Pair:
    return -x[1], -x[0]


def absolute(x: Pair) -> Pair:
    return np.maximum(np.maximum(x[0], -x[1]), 0), np.maximum(-x[0], x[1])


def rising(
    function: Callable[[Array], Array], start: float = -np.inf, least: float = -np.inf
) -> Callable[[Pair], Pair]:
    """An increasing function, defined from `start` on. The part of a range below that is left out."""

    def apply(x: Pair) -> Pair:
        low, high = _widened(function(np.maximum(x[0], start)), function(x[1]))
        return _empty_where(x[1] < start, np.maximum(low, least), high)

    return apply


def power(x: Pair, exponent: Array) -> Pair:
    """`x` to constant powers. For a fractional one, the negative part of `x` is left out."""
    size, whole = np.abs(exponent), exponent == np.round(exponent)
    is_odd, (least, most) = whole & (size % 2 == 1), absolute(x)
    low = np.where(is_odd, x[0], np.where(whole, least, np.maximum(x[0], 0)))
    low, high = _widened(low**size, np.where(whole & ~is_odd, most, x[1]) ** size)
    low = np.where(is_odd, low, np.maximum(low, 0))
    if (exponent < 0).any():
        inverse = reciprocal((low, high))
        low, high = np.where(exponent < 0, inverse[0], low), np.where(exponent < 0, inverse[1], high)
    return _empty_where(np.isnan(x[0]) | (~whole & (x[1] < 0)), low, high)


def wave(function: Callable[[Array], Array], peak: float) -> Callable[[Pair], Pair]:
    """The sine or the cosine, which is 1 at `peak` turns."""

    def apply(x: Pair) -> Pair:
        first, last = (end / (2 * np.pi) - peak for end in x)
        first, last = first - 8 * EPSILON * (1 + np.abs(first)), last + 8 * EPSILON * (1 + np.abs(last))
        ends = function(x[0]), function(x[1])
        low, high = _widened(np.minimum(*ends), np.maximum(*ends))
        has_trough, has_peak = np.floor(last - 0.5) >= first - 0.5, np.floor(last) >= first
        return np.where(has_trough, -1.0, np.maximum(low, -1)), np.where(has_peak, 1.0, np.minimum(high, 1))

    return apply
