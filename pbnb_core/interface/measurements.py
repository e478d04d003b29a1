"""`Measurement`: everything that one evaluation said."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from pbnb_core.common.checks import as_array

MAX_CONSTRAINTS = 100
MAX_STEPS = 1_000_000


@dataclass(frozen=True)
class Measurement:
    """Everything that one evaluation said. It is accepted wherever a value is.

    Args:
        value: The objective's value, a sequence for several, or a mapping if the outputs have names.
            With `None` and a `curve`, the evaluation was stopped early.
        constraints: Numbers by name, each feasible at zero or below.
        standard_error: That of `value`, if it is known.
        curve: Intermediate values by step, in any order.

    For a batch, give one for each point, or one whose numbers are arrays.
    """

    value: Any
    _: KW_ONLY
    constraints: Mapping[str, Any] | None = None
    standard_error: Any = None
    curve: Mapping[Any, Any] | None = None

    def __post_init__(self) -> None:
        for name, keys, most in (("constraints", "names", MAX_CONSTRAINTS), ("curve", "steps", MAX_STEPS)):
            if (given := getattr(self, name)) is None:
                continue
            if not hasattr(given, "items"):
                raise TypeError(f"{name} must be a dict from {keys} to numbers, not a {type(given).__name__}")
            if len(given) > most:
                raise ValueError(f"{name} has {len(given):,} {keys}, above the limit of {most:,}")
            object.__setattr__(self, name, dict(given.items()))  # a copy, for loops reuse theirs


def one_by_one(batch: Measurement, count: int) -> list[Measurement]:
    """A measurement whose numbers are arrays, as one for each point. A single number holds for all."""

    def spread(numbers: Any) -> list[Any]:
        array = np.array(numbers, dtype=object) if isinstance(numbers, list | tuple) else as_array(numbers)
        if not array.ndim:
            return [numbers] * count
        if len(array) != count:
            raise ValueError(f"expected a sequence of length {count}, one number a point, got {len(array)}")
        return array.tolist()

    def tables(table: Mapping[Any, Any] | None) -> list[dict[Any, Any]]:
        columns = {key: spread(numbers) for key, numbers in (table or {}).items()}
        return [{key: column[i] for key, column in columns.items()} for i in range(count)]

    if count > 1 and batch.value is not None and not as_array(batch.value).ndim:
        raise ValueError(f"expected a measurement of length {count}, one value a point, got one value")
    parts = zip(
        spread(batch.value),
        tables(batch.constraints),
        spread(batch.standard_error),
        tables(batch.curve),
        strict=True,
    )
    return [Measurement(v, constraints=c, standard_error=e, curve=curve) for v, c, e, curve in parts]
