"""Settings that a user names: a baseline, or a list of finalists."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pbnb_core.common.arrays import Point
from pbnb_core.common.checks import is_blank
from pbnb_core.common.formatting import text
from pbnb_core.geometry import rows
from pbnb_core.geometry.space import Space
from pbnb_core.methods.base import Context


def plain(setting: Any) -> Any:
    """A dict or a list, which a checkpoint can hold. A trial or a record stands for its parameters."""
    if not rows.labels(setting) and isinstance(getattr(setting, "params", None), Mapping):
        setting = setting.params
    if names := rows.labels(setting):
        cells = dict(zip(names, rows.by_name(setting, names), strict=True))
        recorded = {name[7:]: cell for name, cell in cells.items() if str(name).startswith("params_")}
        return {name: cell for name, cell in recorded.items() if not is_blank(cell)} or cells
    return list(setting) if isinstance(setting, list | tuple | np.ndarray) else setting


def _completed(space: Space, setting: Any) -> Any:
    """With any value for each missing parameter that its branch does not have."""
    cube, names = space.cube, list(space.dimensions)
    if not isinstance(setting, dict) or not cube.conditions:
        return setting
    middle = space.point(cube.snap(np.full((1, cube.dim), 0.5))[0])
    whole = {names[axis]: middle[names[axis]] for axis, _, _ in cube.conditions} | setting
    is_active = cube.active(space.encode([whole]))[0]
    if lacking := [name for name, has in zip(names, is_active, strict=True) if has and name not in setting]:
        raise ValueError(f"it lacks the parameter {lacking[0]!r}")
    return whole


def located(context: Context, setting: Any, role: str) -> Point:
    space = context.space
    try:
        points = space.encode([whole := _completed(space, setting)])
    except (TypeError, ValueError) as error:
        raise type(error)(f"{role} {text(setting, 200)} is no setting of the space: {error}") from None
    context.keep_digits(points, np.clip(space.numbers([whole]), space.cube.low, space.cube.high))
    if not space.cube.feasible(points)[0]:
        raise ValueError(f"{role} {text(setting, 200)} does not meet the constraint")
    return points[0]
