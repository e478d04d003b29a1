"""The edge between the user's points and the unit cube."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from scipy.optimize import Bounds

from pbnb_core.common.arrays import Array
from pbnb_core.common.checks import as_array, as_values, check_callable, warn
from pbnb_core.geometry import rows
from pbnb_core.geometry.box import Box, tidy
from pbnb_core.geometry.constraints import read_answer
from pbnb_core.geometry.cube import Cube
from pbnb_core.geometry.dimensions import Categorical, Dimension, Integer, Listed, Real, WideInteger

MAX_DIMENSIONS = 1000

SpaceLike: TypeAlias = Mapping[str, Dimension] | Sequence[tuple[float, float]] | Array | Bounds
Constraint = Callable[[Any], Any]


def _parse(space: SpaceLike) -> dict[str, Dimension]:
    if isinstance(space, Mapping):
        for name, dimension in space.items():
            if not isinstance(name, str):
                raise TypeError(f"a parameter's name must be a string, not {name!r}")
            if not isinstance(dimension, Dimension):
                raise TypeError(
                    f"{name!r} must be a Real, an Integer, a Categorical or an Ordinal, not {dimension!r}"
                )
        return dict(space)
    pairs: Any = space
    if isinstance(pairs, Bounds):
        pairs = np.column_stack(np.broadcast_arrays(pairs.lb, pairs.ub))
    if isinstance(pairs, str) or not isinstance(pairs, Sequence | np.ndarray):
        raise TypeError(f"a space is a dict of dimensions or a list of (low, high) pairs, not {space!r}")
    dimensions: dict[str, Dimension] = {}
    for axis, pair in enumerate(pairs):
        if np.shape(pair) != (2,):
            raise TypeError(f"dimension {axis} of a list space must be a (low, high) pair, not {pair!r}")
        try:
            dimensions[f"x{axis}"] = Real(*pair)
        except (TypeError, ValueError) as error:
            raise type(error)(f"dimension {axis}: {error}") from None
    return dimensions


def _native(dimension: Dimension, number: float) -> Any:
    if isinstance(dimension, Listed):
        return dimension.choices[int(number)]
    if isinstance(dimension, WideInteger):
        return dimension.nearest(number)
    return int(number) if isinstance(dimension, Integer) else number


def _native_column(dimension: Dimension, numbers: Array) -> Array:
    if isinstance(dimension, Listed):
        return np.fromiter(dimension.choices, object)[numbers.astype(int)]
    if isinstance(dimension, WideInteger):
        return np.fromiter(map(dimension.nearest, numbers.tolist()), object)
    return numbers.astype(np.int64 if isinstance(dimension, Integer) else float)


def _numbers(name: str, dimension: Dimension, values: Any) -> Array:
    """The inverse of `_native_column`."""
    if isinstance(values, str) or not hasattr(values, "__len__"):
        raise TypeError(f"expected many points, but {name!r} is one value: put the point in a list")
    if isinstance(dimension, Listed):
        return np.array(dimension._indices(values), dtype=float)
    try:
        return as_values(values, len(values))
    except (TypeError, ValueError):
        raise TypeError(f"the values of {name!r} must be numbers") from None


def _plain_row(point: Any, names: list[str]) -> Array:
    """One point of a list space, with NaN under a mask, which joining it to other rows would drop."""
    row = as_array(rows.by_name(point, names) if rows.has_names(point, names) else point)
    return np.ma.filled(row.astype(float), np.nan) if np.ma.is_masked(row) else row


class Space:
    """Translates points and boxes. A dict space is `named`; a list space has arrays for points."""

    _warned: frozenset[str] = frozenset()  # a constraint is called thousands of times

    def __init__(self, space: SpaceLike, constraint: Constraint | None = None) -> None:
        self.dimensions = _parse(space)
        if not 0 < len(self.dimensions) <= MAX_DIMENSIONS:
            raise ValueError(
                f"a space must not be empty nor have over {MAX_DIMENSIONS} dimensions; "
                f"this one has {len(self.dimensions)}"
            )
        if constraint is not None:
            check_callable("constraint", constraint)
        self.named = isinstance(space, Mapping)
        self.constraint = constraint
        self.cube = Cube(list(self.dimensions.values()), None if constraint is None else self._accepts)

    def as_given(self) -> SpaceLike:
        reals = [(d.low, d.high) for d in self.dimensions.values() if isinstance(d, Real)]
        return self.dimensions if self.named else reals

    def _accepts(self, unit: Array) -> Array:
        constraint: Any = self.constraint
        return np.fromiter((self._is_yes(constraint(x)) for x in self.points(unit)), bool, len(unit))

    def _is_yes(self, answer: Any) -> bool | np.bool_:
        if type(answer) is np.bool_ or type(answer) is bool:
            return answer
        feasible, doubt = read_answer(answer)
        if doubt is not None and doubt not in self._warned:
            warn(doubt)
            self._warned |= {doubt}
        return feasible

    def _point(self, numbers: Array) -> Any:
        if not self.named:
            return numbers
        pairs = zip(self.dimensions.items(), numbers.tolist(), strict=True)
        return {name: _native(dimension, number) for (name, dimension), number in pairs}

    def point(self, unit: Array) -> Any:
        """One point, as the objective takes it."""
        return self._point(self.cube.to_numbers(unit))

    def points(self, unit: Array) -> Any:
        """A sequence of points: a list of dicts, or an (n, dim) array."""
        numbers = self.cube.to_numbers(unit)
        return [self._point(row) for row in numbers] if self.named else numbers

    def columns(self, numbers: Array) -> Any:
        """Many points with no object for each: a dict of arrays, or an (n, dim) array."""
        return self.named_columns(numbers) if self.named else numbers

    def named_columns(self, numbers: Array) -> dict[str, Array]:
        pairs = zip(self.dimensions.items(), numbers.T, strict=True)
        return {name: _native_column(dimension, column) for (name, dimension), column in pairs}

    def bounds(self, lower: Array, upper: Array) -> Any:
        """Boxes in the user's units: inclusive (low, high) pairs, and tuples of choices."""
        return (
            self.named_bounds(lower, upper)
            if self.named
            else np.stack(self.cube.box_numbers(lower, upper), axis=-1)
        )

    def named_bounds(self, lower: Array, upper: Array) -> list[dict[str, Any]]:
        first, last = self.cube.box_numbers(lower, upper)
        return [
            {
                name: tuple(dimension.choices[int(a) : int(b) + 1])
                if isinstance(dimension, Listed)
                else (_native(dimension, a), _native(dimension, b))
                for (name, dimension), a, b in zip(self.dimensions.items(), low, high, strict=True)
            }
            for low, high in zip(first.tolist(), last.tolist(), strict=True)
        ]

    def box_bounds(self, box: Box) -> dict[str, Any]:
        """As `named_bounds`, for one box whose choices need not be neighbours."""
        bounds = self.named_bounds(box.lower[None], box.upper[None])[0]
        for axis, (name, dimension) in enumerate(self.dimensions.items()):
            if isinstance(dimension, Categorical):
                bounds[name] = tuple(itertools.compress(dimension.choices, box.allowed[axis]))
            elif not self.cube.discrete[axis] and not isinstance(dimension, WideInteger | Listed):
                low, high = bounds[name]  # less the fuzz that the unit cube has left on round numbers
                bounds[name] = tuple(
                    end if end in (dimension.low, dimension.high) else tidy(end, low, high, dimension.log, 10)
                    for end in (low, high)
                )
        return bounds

    def numbers(self, points: Any) -> Array:
        return self._named_numbers(points) if self.named else self._plain_numbers(points)

    def encode(self, points: Any) -> Array:
        """Unit coordinates of a sequence of points, a dict of columns or a data frame."""
        cube, numbers = self.cube, self.numbers(points)
        slack = 1e-9 * np.where(cube.discrete, cube.step, cube.high - cube.low)
        valid = (numbers >= cube.low - slack) & (numbers <= cube.high + slack)
        unit = cube.snap(cube.to_unit(np.where(valid, np.clip(numbers, cube.low, cube.high), cube.low)))
        valid &= ~cube.discrete | (np.abs(cube.to_numbers(unit) - numbers) <= 1e-6 * cube.step)
        if not valid.all():
            row, axis = np.argwhere(~valid)[0]
            name, dimension = list(self.dimensions.items())[axis]
            raise ValueError(f"{name} = {numbers[row, axis]} is outside the space: {dimension}")
        return unit

    def _plain_numbers(self, points: Any) -> Array:
        names = list(self.dimensions)
        if rows.has_names(points, names):
            return self._named_numbers(points)
        if isinstance(points, list | tuple):
            points = [_plain_row(point, names) for point in points]
        numbers = as_array(points)
        if numbers.shape == (0,):
            return np.empty((0, self.cube.dim))
        if numbers.dtype.kind not in "fiu":
            raise TypeError("the points of a list space must be arrays of numbers")
        if numbers.ndim != 2 or numbers.shape[1] != self.cube.dim:
            raise ValueError(f"expected points of length {self.cube.dim}, got shape {numbers.shape}")
        return np.asarray(np.ma.filled(numbers.astype(float), np.nan))

    def _named_numbers(self, points: Any) -> Array:
        columns = rows.columns(points, list(self.dimensions))
        pairs = zip(self.dimensions.items(), columns, strict=True)
        return np.column_stack([_numbers(name, dimension, column) for (name, dimension), column in pairs])
