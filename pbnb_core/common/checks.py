"""Argument checks whose errors name the argument."""

import inspect
import math
import warnings
from numbers import Complex, Integral, Real
from typing import Any

import numpy as np

from pbnb_core.common.arrays import Array


def warn(message: str) -> None:
    """Warn at the user's own line, however deep in the library the doubt arose."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith(("pbnb_core", "pbnb_adapters")):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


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


def check_range(value_range: Any) -> tuple[float, float] | None:
    if value_range is None:
        return None
    ends = [check_finite("value_range", end) for end in value_range] if np.iterable(value_range) else []
    if len(ends) != 2 or ends[0] >= ends[1]:
        raise ValueError(f"value_range must be (low, high), not {value_range!r}")
    return ends[0], ends[1]


def check_option(name: str, value: Any, options: tuple[Any, ...]) -> None:
    if value not in options:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}, not {value!r}")


def check_callable(name: str, value: Any) -> None:
    if not callable(value):
        raise TypeError(f"{name} must be callable, not {value!r}")


def is_blank(cell: Any) -> bool:
    if isinstance(cell, str):
        return not cell.strip()
    is_missing = cell is None or cell is np.ma.masked or type(cell).__name__ in ("NAType", "NaTType")
    return is_missing or (isinstance(cell, float | np.floating) and math.isnan(cell))


def as_value(value: Any) -> float:
    """One evaluation as a float, with NaN for `None` and for what is masked or missing."""
    if isinstance(value, float | int):
        return float(value)
    if math.prod(getattr(value, "shape", ())) == 1:  # not `size`, which is a method of some tensors
        if np.ma.is_masked(value):
            return math.nan
        number = value.item() if hasattr(value, "item") else value
        if number is None or type(number).__name__ in ("NAType", "NaTType"):  # by name: pandas is optional
            return math.nan
        if hasattr(number, "__float__") and (isinstance(number, Real) or not isinstance(number, Complex)):
            return float(number)
    raise TypeError(f"a value must be one real number, or NaN or None for a failure, not {value!r}")


def as_array(numbers: Any) -> Array:
    """An array that keeps its mask. NumPy cannot read a tensor that has a gradient or is on a GPU."""
    return np.asanyarray(numbers.tolist() if hasattr(numbers, "detach") else numbers)


def as_values(values: Any, count: int) -> Array:
    """`count` evaluations as floats, each read as by `as_value`."""
    array = np.fromiter(values, object) if isinstance(values, list | tuple) else as_array(values)
    if array.shape not in ((count,), (count, 1)):
        raise ValueError(f"expected a sequence of length {count}, one value a point, got shape {array.shape}")
    if array.dtype.kind in "fiub":
        return np.asarray(np.ma.filled(array.astype(float, copy=False), np.nan)).reshape(count)
    return np.array([as_value(value) for value in array.reshape(count).tolist()], dtype=float)
