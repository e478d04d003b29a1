"""Reading points from rows and tables: by name wherever they carry the parameters' names."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pbnb_core.common.checks import warn


def labels(thing: Any) -> list[Any]:
    """The names in a dict, a data frame or its row, a named tuple, or a structured array or its row."""
    if isinstance(thing, np.ndarray | np.void):
        return list(thing.dtype.names or ())
    return list(thing.keys() if hasattr(thing, "keys") else getattr(thing, "_fields", ()))


def has_names(thing: Any, names: list[str]) -> bool:
    return set(labels(thing)).issuperset(names)


def by_name(thing: Any, names: list[str]) -> list[Any]:
    """The cells of a row, or the columns of a table."""
    return [getattr(thing, name) if isinstance(thing, tuple) else thing[name] for name in names]


def _cells(point: Any, names: list[str]) -> Any:
    fields = labels(point)
    # A table's row has other columns, such as the value. In a dict, another key is a mistake.
    if has_names(point, names) and not (isinstance(point, Mapping) and len(fields) > len(names)):
        return by_name(point, names)
    is_sequence = isinstance(point, list | tuple | np.ndarray)
    if not is_sequence and not fields and not isinstance(point, Mapping):
        raise TypeError(f"a point of a dict space must be a dict, not {point!r}")
    if not is_sequence or any(label in names and names.index(label) != i for i, label in enumerate(fields)):
        raise ValueError(f"expected the parameters {names}, got {fields}")
    if len(point) != len(names):
        raise ValueError(f"expected points of length {len(names)}, got {point!r}")
    if fields:
        warn(f"the fields {fields} are not the parameters {names}, so they are read by position")
    return point


def columns(points: Any, names: list[str]) -> list[Any]:
    """Each parameter's values, from a table or from a sequence of rows."""
    if has_names(points, names):
        return by_name(points, names)
    if hasattr(points, "keys"):
        raise ValueError(f"the points lack the parameters {[name for name in names if name not in points]}")
    rows = [_cells(point, names) for point in points]
    return [[row[axis] for row in rows] for axis in range(len(names))]
