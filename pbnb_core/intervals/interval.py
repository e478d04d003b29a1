"""An array of intervals that numpy code takes for an array of numbers."""

import math
import operator
from collections.abc import Callable, Iterator
from functools import partial, reduce
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from pbnb_core.intervals import outward
from pbnb_core.intervals.arithmetic import STANDARD, Arithmetic
from pbnb_core.intervals.outward import Pair

_UNARY: dict[Any, Callable[[Pair], Pair]] = {
    np.negative: outward.negative,
    np.positive: lambda x: x,
    np.absolute: outward.absolute,
    np.fabs: outward.absolute,
    np.reciprocal: outward.reciprocal,
    np.square: partial(outward.power, exponent=np.array(2.0)),
    np.sqrt: outward.rising(np.sqrt, start=0, least=0),
    np.exp: outward.rising(np.exp, least=0),
    np.log: outward.rising(np.log, start=0),
    np.log10: outward.rising(np.log10, start=0),
    np.log1p: outward.rising(np.log1p, start=-1),
    np.tanh: outward.rising(np.tanh),
    np.sin: outward.wave(np.sin, peak=0.25),
    np.cos: outward.wave(np.cos, peak=0.0),
}
_COMPARISONS = (np.less, np.less_equal, np.greater, np.greater_equal, np.equal, np.not_equal)


def _unsupported(name: str) -> TypeError:
    return TypeError(f"{name} is not supported on intervals. docs/bounds.md lists the operations that are")


def _no_branching(name: str) -> TypeError:
    return TypeError(f"an expression cannot branch on an interval ({name}): the answer differs within a box")


class Interval(NDArrayOperatorsMixin):
    """`ends` have one more axis than `shape`: the last runs over boxes, hidden from the expression."""

    def __init__(self, ends: Pair, arithmetic: Arithmetic) -> None:
        self.ends, self._arithmetic = ends, arithmetic
        self._is_shared = False  # whether numpy would share its memory with a slice

    def _like(self, ends: Any) -> "Interval":
        low, high = ends
        return Interval((low, high), self._arithmetic)

    def lift(self, value: Any) -> "Interval":
        """A number, an array or a sequence that may hold intervals, as an interval like this one."""
        if isinstance(value, Interval):
            return value
        array = np.asarray(value)
        if array.dtype.kind == "c":  # a cast would drop the imaginary part, and bound another function
            raise _unsupported("a complex number")
        if array.dtype != object:
            return self._like([array.astype(float)[..., None]] * 2)
        if not all(isinstance(item, Interval | int | float | complex | np.number) for item in array.flat):
            raise _unsupported(f"the value {value!r}")
        parts = [self.lift(item).ends for item in array.flat]
        stacked = (np.stack(np.broadcast_arrays(*ends)) for ends in zip(*parts, strict=True))
        return self._like(end.reshape(*array.shape, -1) for end in stacked)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.ends[0].shape[:-1]

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def __len__(self) -> int:
        if not self.shape:
            raise TypeError("a single interval has no length")
        return self.shape[0]

    def __iter__(self) -> Iterator["Interval"]:
        return (self[i] for i in range(len(self)))

    def __getitem__(self, key: Any) -> "Interval":
        positions = np.arange(self.size).reshape(self.shape)[key]
        part = self._like(end.reshape(self.size, -1)[positions] for end in self.ends)
        if part.ndim:
            self._is_shared = part._is_shared = True
        return part

    def __bool__(self) -> NoReturn:
        raise _no_branching("a truth test")

    def __float__(self) -> NoReturn:
        raise _unsupported("conversion to float, as by float(), dtype=float or the math module,")

    def __complex__(self) -> NoReturn:
        raise _unsupported("a complex number")

    def __getattr__(self, name: str) -> Any:
        # numpy applies a function to an array of objects by calling the method of the same name.
        if getattr(np, name, None) in _UNARY:
            return partial(getattr(np, name), self)
        raise AttributeError(str(_unsupported(f".{name}")))

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> "Interval":
        if ufunc in _COMPARISONS:
            raise _no_branching(f"numpy.{ufunc.__name__}")
        (out,) = options.pop("out", (None,))
        if method != "__call__" or options or not isinstance(out, Interval | None):
            raise _unsupported(f"numpy.{ufunc.__name__} with options or into an array of numbers")
        result = self._apply(ufunc, inputs)
        if out is None or not out.ndim:  # a single number is never changed in place
            return result
        if out._is_shared:
            raise _unsupported(f"numpy.{ufunc.__name__} in place, on a slice or on a sliced array,")
        out.ends = result.ends
        return out

    def _apply(self, ufunc: np.ufunc, inputs: tuple[Any, ...]) -> "Interval":
        operands = [self.lift(value) for value in inputs]
        ends = [operand.ends for operand in operands]
        if ufunc in _UNARY:
            return self._like(_UNARY[ufunc](*ends))
        if ufunc in STANDARD:
            return self._like(self._arithmetic.apply(ufunc, *ends))
        if ufunc in (np.minimum, np.maximum):
            return self._like(ufunc(a, b) for a, b in zip(*ends, strict=True))
        if ufunc is np.power and ends[1][0] is ends[1][1]:
            return self._like(outward.power(ends[0], ends[1][0]))
        if ufunc is np.power:
            return self._variable_power(*operands)
        if ufunc is np.matmul:
            return _dot(*operands)
        raise _unsupported(f"numpy.{ufunc.__name__}")

    def _variable_power(self, base: Any, exponent: Any) -> "Interval":
        # A negative base has values at whole exponents, which the logarithm would leave out.
        low, high = np.exp(exponent * np.log(abs(base))).ends
        return self._like((np.where(base.ends[0] < 0, -high, low), high))

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if function in (np.sum, np.mean, np.prod):
            return getattr(self.lift(args[0]), function.__name__)(*args[1:], **options)
        if function is np.dot and not options:
            return _dot(*map(self.lift, args))
        if function in (np.shape, np.ndim, np.size) and len(args) == 1 and not options:
            return getattr(self, function.__name__)
        raise _unsupported(f"numpy.{function.__name__}")

    def _along(self, axis: int | None) -> "Interval":
        """With the axis to reduce in front."""
        if axis is None:
            return self._like(end.reshape(self.size, -1) for end in self.ends)
        return self._like(np.moveaxis(end, range(self.ndim)[axis], 0) for end in self.ends)

    def sum(self, axis: int | None = None) -> "Interval":
        terms = self._along(axis)
        if self._arithmetic.name == "standard" or not len(terms):
            return self._like(outward.total(terms.ends, 0))
        return reduce(operator.add, terms._rows())

    def mean(self, axis: int | None = None) -> "Interval":
        return self.sum(axis) / len(self._along(axis))

    def prod(self, axis: int | None = None) -> "Interval":
        return reduce(operator.mul, self._along(axis)._rows(), self.lift(1.0))

    def _rows(self) -> Iterator[Any]:
        return map(self._like, zip(*self.ends, strict=True))


def _dot(a: Interval, b: Interval) -> Interval:
    if not a.ndim or not b.ndim:
        return a * b
    if b.ndim == 1:
        return (a * b).sum(-1)
    if b.ndim == 2:
        return (a[..., None] * b).sum(-2)
    raise _unsupported("a matrix product of these shapes")
