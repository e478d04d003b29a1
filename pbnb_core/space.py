"""The edge between the user's points and the unit cube."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from scipy.optimize import Bounds

from pbnb_core.arrays import Array
from pbnb_core.checks import check_callable
from pbnb_core.cube import Cube
from pbnb_core.dimensions import Categorical, Dimension, Integer, Real

MAX_DIMENSIONS = 1000

SpaceLike: TypeAlias = Mapping[str, Dimension] | Sequence[tuple[float, float]] | Array | Bounds
Constraint = Callable[[Any], Any]


def _parse(space: SpaceLike) -> dict[str, Dimension]:
    if isinstance(space, Mapping):
        for name, dimension in space.items():
            if not isinstance(name, str):
                raise TypeError(f"a parameter's name must be a string, not {name!r}")
            if not isinstance(dimension, Dimension):
                raise TypeError(f"{name!r} must be a Real, an Integer or a Categorical, not {dimension!r}")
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
    if isinstance(dimension, Categorical):
        return dimension.choices[int(number)]
    return int(number) if isinstance(dimension, Integer) else number


def _native_column(dimension: Dimension, numbers: Array) -> Array:
    if isinstance(dimension, Categorical):
        return np.fromiter(dimension.choices, object)[numbers.astype(int)]
    return numbers.astype(np.int64 if isinstance(dimension, Integer) else float)


class Space:
    """Translates points and boxes. A dict space is `named`; a list space has arrays for points."""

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

    def _accepts(self, unit: Array) -> Array:
        constraint: Any = self.constraint
        return np.fromiter((bool(constraint(x)) for x in self.points(unit)), bool, len(unit))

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
                if isinstance(dimension, Categorical)
                else (_native(dimension, a), _native(dimension, b))
                for (name, dimension), a, b in zip(self.dimensions.items(), low, high, strict=True)
            }
            for low, high in zip(first.tolist(), last.tolist(), strict=True)
        ]

    def encode(self, points: Any) -> Array:
        """Unit coordinates of a sequence of points, a dict of columns or a data frame."""
        cube = self.cube
        numbers = self._named_numbers(points) if self.named else self._plain_numbers(points)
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
        numbers = np.asarray(points)
        if numbers.shape == (0,):
            return np.empty((0, self.cube.dim))
        if numbers.dtype.kind not in "fiu":
            raise TypeError("the points of a list space must be arrays of numbers")
        if numbers.ndim != 2 or numbers.shape[1] != self.cube.dim:
            raise ValueError(f"expected points of length {self.cube.dim}, got shape {numbers.shape}")
        return numbers.astype(float)

    def _as_mapping(self, point: Any) -> Mapping[str, Any]:
        names = list(self.dimensions)
        if isinstance(point, list | tuple | np.ndarray):
            if len(point) != len(names):
                raise ValueError(f"expected points of length {len(names)}, got {point!r}")
            return dict(zip(names, point, strict=True))
        if not isinstance(point, Mapping):
            raise TypeError(f"a point of a dict space must be a dict, not {point!r}")
        if point.keys() != self.dimensions.keys():
            raise ValueError(f"expected the parameters {names}, got {list(point)}")
        return point

    def _named_numbers(self, points: Any) -> Array:
        by_column = hasattr(points, "keys")
        if by_column and (missing := [name for name in self.dimensions if name not in points]):
            raise ValueError(f"the points lack the parameters {missing}")
        if not by_column:
            points = [self._as_mapping(point) for point in points]
        columns = []
        for name, dimension in self.dimensions.items():
            values = points[name] if by_column else [point[name] for point in points]
            if isinstance(values, str) or not hasattr(values, "__len__"):
                raise TypeError(f"expected many points, but {name!r} is one value: put the point in a list")
            if isinstance(dimension, Categorical):
                values = [dimension._index(value) for value in values]
            columns.append(np.asarray(values))
            if columns[-1].dtype.kind not in "fiu" or columns[-1].ndim != 1:
                raise TypeError(f"the values of {name!r} must be numbers")
        return np.column_stack(columns).astype(float)
