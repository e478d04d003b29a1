"""The kinds of parameter that a space is made of."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from pbnb_core.common.arrays import Array
from pbnb_core.common.checks import check_finite

# Beyond these, neighbouring values fall together in double precision.
MAX_STEPS = 10**12
MAX_INTEGER = 2**52


def _check_range(low: float, high: float, log: bool, step: float | None) -> None:
    if low > high:
        raise ValueError(f"the bounds are reversed: low ({low}) is above high ({high})")
    if not math.isfinite(high - low):
        raise ValueError(f"the range from {low} to {high} is too wide: its length is not finite")
    if log and low <= 0:
        raise ValueError(f"a log range must lie above zero, but low is {low}")
    if step is not None and step <= 0:
        raise ValueError(f"step must be positive, not {step}")
    if step is not None and (high - low) / step > MAX_STEPS:
        raise ValueError(f"the range has {(high - low) / step:.3g} steps; the limit is {MAX_STEPS:.0e}")


@dataclass(frozen=True)
class Real:
    """Floats from `low` to `high`, or with `step` the grid `low, low + step, ...` up to `high`.

    With `log`, volume is uniform in the logarithm.
    """

    low: float
    high: float
    _: KW_ONLY
    log: bool = False
    step: float | None = None

    def __post_init__(self) -> None:
        for name in ("low", "high") if self.step is None else ("low", "high", "step"):
            object.__setattr__(self, name, check_finite(name, getattr(self, name)))
        _check_range(self.low, self.high, self.log, self.step)


@dataclass(frozen=True)
class Integer:
    """The integers `low, low + step, ...` up to and including `high`.

    With `log`, each value weighs as much as the stretch around it does in the logarithm.
    """

    low: int
    high: int
    _: KW_ONLY
    log: bool = False
    step: int = 1

    def __post_init__(self) -> None:
        for name in ("low", "high", "step"):
            value = check_finite(name, getattr(self, name))
            if not value.is_integer() or abs(value) > MAX_INTEGER:
                raise ValueError(f"{name} must be an integer within ±2**52, not {getattr(self, name)!r}")
            object.__setattr__(self, name, int(value))
        _check_range(self.low, self.high, self.log, self.step)


class WideInteger(Real):
    """More or larger integers than `Integer` holds, such as seeds. They are searched as reals."""

    def __init__(self, low: int, high: int, log: bool, step: int) -> None:
        super().__init__(low, high, log=log)
        vars(self).update(_grid=(low, high, step), _seen={})

    def remember(self, rounded: int, value: int) -> None:
        """Give `value`, which has more digits than a float holds, wherever `rounded` would be given."""
        vars(self)["_seen"].setdefault(rounded, value)

    def nearest(self, number: float) -> int:
        (low, high, step), seen = vars(self)["_grid"], vars(self)["_seen"]
        rounded = min(max(low + round((number - low) / step) * step, low), high)
        return seen.get(rounded, rounded)


def whole_numbers(low: int, high: int, log: bool, step: int) -> Integer | WideInteger:
    is_wide = (high - low) // step > MAX_STEPS or max(-low, high) > MAX_INTEGER
    return WideInteger(low, high, log, step) if is_wide else Integer(low, high, log=log, step=step)


def _distinct(name: str, given: Any) -> tuple[Any, ...]:
    if isinstance(given, str | bytes | set | frozenset) or not isinstance(given, Iterable):
        raise TypeError(f"{name} must be a list or a tuple, not {given!r}")
    if not (choices := tuple(map(_unboxed, given))):
        raise ValueError(f"{name} must not be empty")
    plain = [(type(c), c) for c in choices if isinstance(c, str | int | float | None)]
    if len(set(plain)) < len(plain):
        raise ValueError(f"{name} must be distinct, but one is repeated in {choices!r}")
    return choices


class Listed:
    """A parameter whose values are any objects. The cube knows each by its index."""

    choices: Sequence[Any]

    def _indices(self, values: Iterable[Any]) -> list[int]:
        plain = {(type(c), c): i for i, c in enumerate(self.choices) if type(c) in (str, int, float)}
        found = ((plain.get((type(v), v)) if type(v) in (str, int, float) else None, v) for v in values)
        return [self._index(value) if index is None else index for index, value in found]

    def _index(self, value: Any) -> int:
        matches = [i for i, choice in enumerate(self.choices) if _same(choice, value)]
        if not matches:
            raise ValueError(f"{value!r} is not among the choices {self.choices!r}")
        plain = _unboxed(value)

        def likeness(index: int) -> tuple[bool, bool, bool]:
            # 1, 1.0 and True are equal, and to a NumPy float so are neighbouring huge integers.
            choice = self.choices[index]
            return choice is value, _same(choice, plain), type(choice) is type(plain)

        return matches[0] if len(matches) == 1 else max(matches, key=likeness)


@dataclass(frozen=True)
class Categorical(Listed):
    """Choices of equal volume, which can be any objects.

    If all are numbers, the search uses their order as far as the results bear it out.
    """

    choices: Sequence[Any]

    def __post_init__(self) -> None:
        object.__setattr__(self, "choices", _distinct("choices", self.choices))

    def _ranks(self) -> Array | None:
        """Each choice's place by size, if they are numbers that may have an order. Two have none to use."""
        are_numbers = all(type(c) is int or (type(c) is float and not math.isnan(c)) for c in self.choices)
        if not are_numbers or len(self.choices) < 3:
            return None
        return np.argsort(sorted(range(len(self.choices)), key=self.choices.__getitem__))


@dataclass(frozen=True)
class Ordinal(Listed):
    """Levels of equal volume in the order given, such as `["low", "medium", "high"]` or `[1, 2, 5, 10]`.

    They can be any objects. Neighbours are taken to act alike, and boxes are runs of levels.
    """

    levels: Sequence[Any]

    def __post_init__(self) -> None:
        object.__setattr__(self, "levels", _distinct("levels", self.levels))

    @property
    def choices(self) -> Sequence[Any]:  # type: ignore[override]
        return self.levels


def _unboxed(value: Any) -> Any:
    """A NumPy scalar as Python's own, except a time that would turn into a bare count."""
    if not isinstance(value, np.generic):
        return value
    return value if value.dtype.kind in "mM" and isinstance(value.item(), int) else value.item()


def _same(choice: Any, value: Any) -> bool:
    if choice is value:
        return True
    if isinstance(choice, np.ndarray) or isinstance(value, np.ndarray):
        return np.array_equal(choice, value)
    if isinstance(choice, float) and isinstance(value, float) and math.isnan(choice):
        return math.isnan(value)
    return (choice == value) is True or (choice == value) is np.True_


Dimension = Real | Integer | Categorical | Ordinal
