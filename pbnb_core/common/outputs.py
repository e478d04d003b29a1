"""What a run measures: its objectives with their directions, and the outputs that have limits."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

from pbnb_core.common.checks import check_finite, check_option
from pbnb_core.common.formatting import text

SIGNS = {"minimize": 1.0, "maximize": -1.0}
TAKEN = ("id", "reason", "seed")  # columns of records and sheets

Limits = Mapping[str, tuple[float | None, float | None]]
Direction = str | Sequence[str] | Mapping[str, str]


class Side(NamedTuple):
    """One side of a limit. To a method it is a measured constraint, whose `excess` is met at 0 or below."""

    output: str
    sign: float
    end: float

    @property
    def wording(self) -> str:
        return f"at {'most' if self.sign > 0 else 'least'} {self.end:.15g}"

    @property
    def name(self) -> str:
        return f"{self.output} {self.wording}"

    def excess(self, value: Any) -> Any:
        return self.sign * (value - self.end)

    def value(self, excess: Any) -> Any:
        return self.end + self.sign * excess


def _check_name(argument: str, name: Any) -> None:
    if not isinstance(name, str) or not name.strip():
        raise TypeError(f"the names in {argument} must be strings that are not blank, not {name!r}")
    if name in TAKEN:
        raise ValueError(f"an output cannot be named {name!r}, since records and sheets have such a column")


def _limit(name: str, ends: Any) -> tuple[float | None, float | None]:
    _check_name("limits", name)
    if not isinstance(ends, list | tuple) or len(ends) != 2:
        raise TypeError(
            f"the limit of {name!r} must be (low, high), with None for an open side, not {ends!r}"
        )
    low, high = (
        None if end is None or end == endless else check_finite(f"the limit of {name!r}", end)
        for end, endless in zip(ends, (-math.inf, math.inf), strict=True)
    )
    if low is None and high is None:
        raise ValueError(f"the limit of {name!r} is open on both sides")
    if low is not None and high is not None and low >= high:
        raise ValueError(f"the limit of {name!r} must have its low end below its high end, not {ends!r}")
    return low, high


@dataclass(frozen=True)
class Outputs:
    """`signs` turn each objective into one to minimise. `names` are the user's for them, if any."""

    signs: tuple[float, ...]
    names: tuple[str, ...] = ()
    limits: Limits = field(default_factory=dict)

    @classmethod
    def of(cls, direction: Any, limits: Any = None) -> "Outputs":
        names: tuple[str, ...] = ()
        words = direction if isinstance(direction, list | tuple) and direction else [direction]
        if isinstance(direction, Mapping) and direction:
            names, words = tuple(direction), list(direction.values())
        for name in names:
            _check_name("direction", name)
        for word in words:
            check_option("direction", word, tuple(SIGNS))
        if limits is not None and not isinstance(limits, Mapping):
            raise TypeError(f"limits must be a dict from names to (low, high), not {text(repr(limits))}")
        limits = {name: _limit(name, ends) for name, ends in (limits or {}).items()}
        return cls(tuple(SIGNS[word] for word in words), names, limits)

    def arguments(self) -> dict[str, Any]:
        """Those of `of`, as plain JSON."""
        words = self.words
        direction = dict(zip(self.names, words, strict=False)) or (words if len(words) > 1 else words[0])
        limits = {name: list(ends) for name, ends in self.limits.items()}
        return {"direction": direction} | ({"limits": limits} if limits else {})

    @property
    def words(self) -> list[str]:
        return ["minimize" if sign > 0 else "maximize" for sign in self.signs]

    @property
    def are_named(self) -> bool:
        """Whether an evaluation is told as a mapping."""
        return bool(self.names or self.limits)

    @cached_property
    def is_one_number(self) -> bool:
        return len(self.signs) == 1 and not self.are_named

    def numbered(self, stem: str) -> list[str]:
        """A column for each objective, where they have no names."""
        return [f"{stem}_{i}" for i in range(len(self.signs))] if len(self.signs) > 1 else [stem]

    @cached_property
    def objectives(self) -> list[str]:
        """Their columns in records and sheets."""
        return list(self.names) or self.numbered("value")

    @cached_property
    def columns(self) -> list[str]:
        """Every output. An objective may have a limit too."""
        return list(dict.fromkeys([*self.objectives, *self.limits]))

    @property
    def labels(self) -> list[str]:
        """The objectives, for a reader."""
        unnamed = [f"objective {i}" for i in range(len(self.signs))] if len(self.signs) > 1 else ["value"]
        return list(map(text, self.names)) or unnamed

    @property
    def headings(self) -> list[str]:
        """The same, for the start of a line. A user's name keeps its letters."""
        return self.labels if self.names else [label.capitalize() for label in self.labels]

    @cached_property
    def sides(self) -> dict[str, list[Side]]:
        return {
            name: [
                Side(name, sign, end) for sign, end in zip((-1.0, 1.0), ends, strict=True) if end is not None
            ]
            for name, ends in self.limits.items()
        }

    @cached_property
    def side_named(self) -> dict[str, Side]:
        return {side.name: side for sides in self.sides.values() for side in sides}

    def output_of(self, constraint: str) -> str:
        """The name that the user gave it."""
        return self.side_named[constraint].output if constraint in self.side_named else constraint

    def wording(self, name: str) -> str:
        """Of an output's limit."""
        low, high = self.limits[name]
        return (
            self.sides[name][0].wording if low is None or high is None else f"from {low:.15g} to {high:.15g}"
        )

    def by_name(self, entries: Sequence[Any]) -> tuple[Any, ...]:
        """One entry for each objective."""
        return ByName(entries, self.names) if self.names else tuple(entries)


class ByName(tuple[Any, ...]):
    """A tuple with an entry for each objective, which can also be read by name."""

    _names: tuple[str, ...]

    def __new__(cls, entries: Sequence[Any], names: tuple[str, ...] = ()) -> "ByName":
        self = super().__new__(cls, entries)
        self._names = names
        return self

    def __getitem__(self, key: Any) -> Any:
        return dict(self.items())[key] if isinstance(key, str) else super().__getitem__(key)

    def __contains__(self, key: object) -> bool:
        return key in self._names or super().__contains__(key)

    def keys(self) -> tuple[str, ...]:
        return self._names

    def items(self) -> Iterator[tuple[str, Any]]:
        return zip(self._names, self, strict=True)

    def __repr__(self) -> str:
        return "(" + ", ".join(f"{name}={entry!r}" for name, entry in self.items()) + ")"
