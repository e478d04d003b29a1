"""Reading the points and values that users tell: one or many, by position or by name."""

import math
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from pbnb_adapters.skopt._space import names_of
from pbnb_core import Measurement
from pbnb_core.seam import as_value


def listed(things: Any) -> list[Any]:
    """A sequence as a list, and anything else as a list of one."""
    if isinstance(things, str | bytes | Mapping | set):
        return [things]
    try:
        return list(things.to_numpy() if hasattr(things, "columns") else things)
    except TypeError:  # also an array or a tensor without axes
        return [things]


def _labels(x: Any) -> list[Any] | None:
    """Those of a data frame, a series or a dict."""
    if hasattr(x, "columns"):
        return list(x.columns)
    return list(x.keys()) if hasattr(x, "keys") else None


def _in_order(x: Any, space: Any) -> list[Any]:
    """The values of a point, or the columns of a table, in the order of the dimensions."""
    if (labels := _labels(x)) is None:
        return listed(x)
    names = names_of(space)
    if all(name in labels for name in names):
        return [x[name] for name in names]
    if len(labels) != len(names) or any(a != b and a in names for a, b in zip(labels, names, strict=True)):
        raise ValueError(f"expected the parameters {names}, got {labels}")
    if any(d.name for d in space.dimensions) and any(isinstance(label, str) for label in labels):
        warnings.warn(f"{labels} are not the parameters {names}, so they are read by position", stacklevel=5)
    return [x[label] for label in labels]


def _is_one_value(thing: Any, dimension: Any) -> bool:
    if isinstance(thing, str | bytes) or not np.iterable(thing):
        return True
    categories = getattr(dimension, "categories", ())  # which may be tuples, say
    return any(thing is c or (isinstance(thing, type(c)) and (thing == c) is True) for c in categories)


def read_points(x: Any, space: Any) -> tuple[list[list[Any]], bool]:
    """The points as lists, and whether `x` was a batch of them."""
    parts = _in_order(x, space)
    if any(_is_one_value(part, d) for part, d in zip(parts, space.dimensions, strict=False)):
        return [parts], False
    if _labels(x) is not None:
        return [list(row) for row in zip(*parts, strict=True)], True
    return [_in_order(part, space) for part in parts], True


def _checked(y: Any) -> Measurement | float:
    return y if isinstance(y, Measurement) else as_value(y)


def read_value(y: Any, timed: bool) -> tuple[Measurement | float, float]:
    """A value, and the logarithm of the time that comes with it under "EIps" and "PIps"."""
    if not timed or len(pair := listed(y)) != 2:
        return _checked(y), math.nan
    with np.errstate(divide="ignore", invalid="ignore"):  # an odd time is no reason to lose the value
        return _checked(pair[0]), float(np.log(as_value(pair[1])))
