"""Argument checks whose errors name the argument."""

import math
from numbers import Integral, Real
from typing import Any

import numpy as np

from pbnb_core.arrays import Array


def check_finite(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, not {value!r}")
    if not math.isfinite(value):
        raise ValueError(f"{name} must be finite, not {value!r}")
    return float(value)


def check_share(name: str, value: Any) -> None:
    if not 0 < check_finite(name, value) < 1:
        raise ValueError(f"{name} must lie strictly between 0 and 1, not {value!r}")


def check_not_negative(name: str, value: Any) -> None:
    if check_finite(name, value) < 0:
        raise ValueError(f"{name} must not be negative, but is {value!r}")


def check_count(name: str, value: Any, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be an integer, not {value!r}")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}, not {value!r}")
    return int(value)


def check_option(name: str, value: Any, options: tuple[Any, ...]) -> None:
    if value not in options:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}, not {value!r}")


def check_callable(name: str, value: Any) -> None:
    if not callable(value):
        raise TypeError(f"{name} must be callable, not {value!r}")


def as_value(value: Any) -> float:
    """One evaluation as a float, with NaN for `None`."""
    if isinstance(value, float):
        return value
    if value is None:
        return math.nan
    is_scalar = np.size(value) == 1 and not isinstance(value, str | bytes) and not np.iscomplexobj(value)
    if is_scalar and hasattr(value, "__float__"):
        return float(value.item() if isinstance(value, np.ndarray) else value)
    raise TypeError(f"a value must be one real number, or NaN or None for a failure, not {value!r}")


def as_values(values: Any, count: int) -> Array:
    """`count` evaluations as floats, with NaN for `None`."""
    array = values if isinstance(values, np.ndarray) else np.array(values, dtype=object)
    if array.shape != (count,):
        raise ValueError(f"expected a sequence of length {count}, one value a point, got shape {array.shape}")
    if array.dtype.kind in "fiub":
        return array.astype(float, copy=False)
    return np.array([as_value(value) for value in array.tolist()], dtype=float)
