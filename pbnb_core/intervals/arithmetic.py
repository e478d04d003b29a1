"""The four arithmetics of Žilinskas and Žilinskas (2010). They differ only in + − × ÷."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pbnb_core.intervals import outward
from pbnb_core.intervals.outward import Pair

STANDARD: dict[np.ufunc, Callable[[Pair, Pair], Pair]] = {
    np.add: outward.add,
    np.subtract: outward.subtract,
    np.multiply: outward.multiply,
    np.divide: outward.divide,
}


@dataclass(frozen=True)
class Arithmetic:
    """`pc` is the weight of the standard result against the inner one."""

    name: str
    pc: float
    rng: np.random.Generator

    def apply(self, operation: np.ufunc, x: Pair, y: Pair) -> Pair:
        outer = STANDARD[operation](x, y)
        if self.name == "standard":
            return outer
        # Of the four results at the ends, standard arithmetic takes the outer two and inner the middle two.
        a, b, c, d = outward.corners(operation, x, y)
        middle = (
            np.maximum(np.minimum(a, b), np.minimum(c, d)),
            np.minimum(np.maximum(a, b), np.maximum(c, d)),
        )
        inner = np.minimum(*middle), np.maximum(*middle)
        weight = self._weight(outer[0].shape)
        is_bounded = np.isfinite(outer[1] - outer[0])
        low, high = (
            np.where(is_bounded, weight * o + (1 - weight) * i, o) for o, i in zip(outer, inner, strict=True)
        )
        return low, high

    def _weight(self, shape: tuple[int, ...]) -> np.ndarray:
        if self.name == "inner":
            return np.zeros(shape)
        if self.name == "balanced":
            return (self.rng.random(shape) < self.pc).astype(float)
        standard, inner = self.pc * (1 - self.rng.random(shape)), (1 - self.pc) * self.rng.random(shape)
        return standard / (standard + inner)
