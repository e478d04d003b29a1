"""Parameters that an evaluation or a point does not have, since they belong to another branch."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pbnb_core.common.arrays import Mask, Points, Rows
from pbnb_core.common.checks import is_blank
from pbnb_core.common.readings import UNSET
from pbnb_core.geometry import rows as named_rows
from pbnb_core.geometry.dimensions import Listed
from pbnb_core.storage.snapshot import Snapshot


class Inactive:
    """A framework's conditions say which they are, or else the evaluations that went without them."""

    def __init__(self, run: Snapshot, best: Any) -> None:
        self._run, self._space, cube, names = run, run.space, run.space.cube, list(run.space.dimensions)
        self._conditional = {names[axis] for axis, _, _ in cube.conditions}
        self._unset = [name for name in names if UNSET + name in run.readings.keys]
        optional = self._conditional.union(self._unset) if run.space.named else set()
        stand_in = best or run.space.point(np.full(cube.dim, 0.5)) if optional else {}
        self._stand_ins = {name: stand_in[name] for name in optional}

    @property
    def unexplained(self) -> list[str]:
        """Those that some evaluations lacked, for no known reason. A model takes them for always there."""
        return [name for name in self._unset if name not in self._conditional]

    def had(self, rows: Rows) -> Mask:
        """(n, dim): whether each of these evaluations had each parameter."""
        run, names = self._run, list(self._space.dimensions)
        if not self._unset:
            return self._space.cube.active(run.coordinates(rows))
        had = np.ones((len(rows), len(names)), dtype=bool)
        for name in self._unset:
            had[:, names.index(name)] = np.isnan(run.readings.column(UNSET + name, rows))
        return had

    def _has(self, point: Mapping[str, Any], name: str) -> bool:
        dimension = self._space.dimensions[name]
        may_be_none = isinstance(dimension, Listed) and None in dimension.choices
        return name in point and (not is_blank(point[name]) or (may_be_none and point[name] is None))

    def encode(self, points: Any) -> Points:
        """As `Space.encode`, but a parameter may be missing or blank where it is inactive."""
        if not self._stand_ins:
            return self._space.encode(points)
        names = list(self._space.dimensions)
        if labels := [label for label in named_rows.labels(points) if label in names]:
            columns = named_rows.by_name(points, labels)
            if any(isinstance(column, str) or not hasattr(column, "__len__") for column in columns):
                raise TypeError("expected many points, but got one: put it in a list")
            points = [dict(zip(labels, cells, strict=True)) for cells in zip(*columns, strict=True)]
        points = list(points)
        filled = [
            {name: value for name, value in self._stand_ins.items() if not self._has(point, name)}
            if isinstance(point, Mapping)
            else {}
            for point in points
        ]
        units = self._space.encode(
            [{**one, **more} if more else one for one, more in zip(points, filled, strict=True)]
        )
        for more, is_active in zip(filled, self._space.cube.active(units), strict=True):
            if needed := [
                name for name in more if name in self._conditional and is_active[names.index(name)]
            ]:
                raise ValueError(f"a point lacks the parameter {needed[0]!r}, which its branch has")
        return units

    def left_out(self, x: Any) -> Any:
        if not self._space.named:
            return x
        (unit,), run = self.encode([x]), self._run
        is_active = self._space.cube.active(unit[None])[0]
        rows, names = run.finished, list(self._space.dimensions)
        if unexplained := list(map(names.index, self.unexplained)):
            # No one parent decides these. So go by the nearest evaluation, of those since it first appeared.
            offsets, had = np.abs(run.coordinates(rows) - unit), self.had(rows)
            offsets = np.where(self._space.cube.categorical, 10 * (offsets > 0), offsets)
            distances = np.delete(offsets, unexplained, axis=1).sum(axis=1)
            for axis in unexplained if len(rows) else ():
                first = np.argmax(had[:, axis])
                is_active[axis] = had[first + np.argmin(distances[first:]), axis]
        pairs = zip(self._space.dimensions, is_active, strict=True)
        return {name: x[name] for name, keep in pairs if keep and name in x}
