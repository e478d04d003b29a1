"""Settings that a user names: a baseline, or a list of finalists."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pbnb_core.common.arrays import Point
from pbnb_core.common.formatting import text
from pbnb_core.geometry import rows
from pbnb_core.geometry.space import Space

ULPS = np.array([0, -1, 1, -2, 2, -3, 3])[:, None]


def plain(setting: Any) -> Any:
    """A dict or a list, which a checkpoint can hold. An Optuna trial stands for its parameters."""
    if not rows.labels(setting) and isinstance(getattr(setting, "params", None), Mapping):
        setting = setting.params
    if names := rows.labels(setting):
        return dict(zip(names, rows.by_name(setting, names), strict=True))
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


def located(space: Space, setting: Any, role: str) -> tuple[Point, Any]:
    """Its point, and the setting in the form of a query's `x` with the very digits that were given."""
    cube = space.cube
    try:
        numbers = space.numbers([whole := _completed(space, setting)])
        (point,) = space.encode([whole])
    except (TypeError, ValueError) as error:
        raise type(error)(f"{role} {text(setting, 200)} is no setting of the space: {error}") from None
    if not cube.feasible(point[None])[0]:
        raise ValueError(f"{role} {text(setting, 200)} does not meet the constraint")
    # The way through the cube may move a number's last digit, which a neighbouring float often undoes.
    near = np.clip(point + ULPS * np.spacing(point) * ~cube.discrete, 0, 1)
    point = near[np.argmin(np.abs(cube.to_numbers(near) - numbers), axis=0), range(cube.dim)]
    return point, space.native(np.where(cube.discrete, cube.to_numbers(point), numbers[0]))
