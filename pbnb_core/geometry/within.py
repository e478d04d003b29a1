"""The part of the cube that a caller allows for one call: given parameters, or a list of settings."""

from functools import cached_property

import numpy as np

from pbnb_core.common.arrays import Array, Mask, Point, Points, row_keys
from pbnb_core.geometry.cube import Cube


class Within(Cube):
    """It snaps every point to an allowed one, so whatever draws from a cube keeps to the restriction.

    `given` is NaN for the parameters that are free. `rows` are distinct and meet the cheap constraint.
    """

    is_whole = False

    def __init__(self, whole: Cube, given: Point, rows: Points | None = None) -> None:
        vars(self).update(vars(whole), thin_sample=None, _is_explored=not whole.constrained)
        vars(self).pop("listing", None)
        self._whole, self._given, self.rows = whole, given, rows
        self.count = np.where(np.isnan(given) & (rows is None), whole.count, 1)
        self.size = float(np.prod(self.count)) if rows is None else len(rows)
        if rows is not None:
            self.listing = rows

    def only(self, rows: Points) -> "Within":
        return Within(self._whole, self._given, rows)

    def snap(self, unit: Array) -> Array:
        if self.rows is None:
            return np.where(np.isnan(self._given), self._whole.snap(unit), self._given)
        distances = (self.rows**2).sum(axis=1) - 2 * unit @ self.rows.T
        return self.rows[np.argmin(distances, axis=-1)]

    def canonical(self, unit: Points) -> Points:
        return self._whole.canonical(unit)

    @cached_property
    def _keys(self) -> set[bytes]:
        return set() if self.rows is None else set(row_keys(self.canonical(self.rows)))

    def feasible(self, unit: Array) -> Mask:
        if self.rows is not None:
            return np.array([key in self._keys for key in row_keys(self.canonical(unit))], dtype=bool)
        is_inside = (np.isnan(self._given) | (unit == self._given) | ~self.active(unit)).all(axis=1)
        is_inside[is_inside] = self._whole.feasible(unit[is_inside])
        return np.asarray(is_inside)

    def uniform(self, n: int, rng: np.random.Generator) -> Array:
        if self.rows is None:
            return super().uniform(n, rng)
        return rng.choice(self.rows, n, replace=n > len(self.rows))
