"""Settings and ranges of parameters as text."""

from typing import Any

from pbnb_core.common.formatting import choice, digits_for, listed, nearest, text
from pbnb_core.explain.findings import Findings
from pbnb_core.geometry.dimensions import Dimension, Listed, WideInteger

ROOM_FOR_CHOICES, ROOM_FOR_PARAMETERS = 120, 400


def setting(dimension: Dimension, value: Any) -> str:
    """A parameter's value. One from a list or a grid is given in full."""
    if (
        isinstance(dimension, Listed | WideInteger)
        or dimension.step is not None
        or dimension.low == dimension.high
    ):
        return choice(value)
    low, high = dimension.low, dimension.high
    width = min(value, high - low) if dimension.log else high - low
    value = 0.0 if low <= 0 <= high and abs(value) < 1e-12 * width else value
    rounded = nearest(value, digits_for(value, width / 1000, 6))
    return rounded if low <= float(rounded) <= high else choice(value)


def limit_of(result: Findings, name: str, limit: tuple[Any, ...]) -> str:
    dimension = result._space.dimensions[name]
    if isinstance(dimension, Listed):
        return listed(list(map(choice, limit)), " or ", ROOM_FOR_CHOICES)
    low, high = limit
    if low == high:
        return setting(dimension, low)
    ends = (choice(end) if dimension.step else nearest(end, digits_for(end, high - low, 10)) for end in limit)
    return " to ".join(ends)


def each_setting(result: Findings, x: Any) -> list[list[str]]:
    """The name and the value of each parameter that is active."""
    dimensions = result._space.dimensions
    params = (
        result.active_params(x) if result._space.named else dict(zip(dimensions, x.tolist(), strict=True))
    )
    return [[text(name), setting(dimensions[name], value)] for name, value in params.items()]


def settings_of(result: Findings, x: Any) -> str:
    return listed(list(map(" = ".join, each_setting(result, x))), ", ", ROOM_FOR_PARAMETERS)
