"""Between Nevergrad's tree of parameters and the core's flat space.

Standardized data will not do: it weighs integers unevenly and samples choices at random.
"""

import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from nevergrad.parametrization import _datalayers, choice, container, data

from pbnb_core import Categorical, Integer, Real
from pbnb_core.dimensions import Dimension
from pbnb_core.space import SpaceLike

SIGMAS = 3.0  # how far an unbounded side reaches

Path = tuple[Any, ...]


@dataclass(frozen=True)
class _Leaf:
    """A data parameter, or the indices of a choice, with a dimension for each of its elements."""

    path: Path
    dimensions: dict[str, Dimension]
    is_choice: bool


def _at(root: Any, path: Path) -> Any:
    for key in path:
        root = root[key]
    return root


def _element_names(name: str, shape: tuple[int, ...]) -> list[str]:
    return [f"{name}[{','.join(map(str, index))}]" if index else name for index in np.ndindex(shape)]


def _bounds(parameter: Any, name: str) -> tuple[Any, Any]:
    low, high = parameter.bounds
    if low is None or high is None:
        ends = [
            parameter.spawn_child().set_standardized_data(np.full(parameter.dimension, s)).value
            for s in (-SIGMAS, SIGMAS)
        ]
        warnings.warn(
            f"{name} is unbounded, so PBnB searches only up to {SIGMAS:g} sigma from its initial value. "
            "Set bounds to choose the box.",
            stacklevel=6,
        )
        low, high = np.minimum(*ends) if low is None else low, np.maximum(*ends) if high is None else high
    return np.minimum(low, high), np.maximum(low, high)


def _data_dimensions(parameter: Any, name: str) -> dict[str, Dimension]:
    shape = np.shape(parameter.value)
    lows, highs = (
        np.broadcast_to(bound, shape or (1,)).ravel().tolist() for bound in _bounds(parameter, name)
    )
    log = bool(_datalayers.Exponent.filter_from(parameter))
    dimensions: dict[str, Dimension] = {}
    for element, low, high in zip(_element_names(name, shape), lows, highs, strict=True):
        if parameter.integer:
            first = math.ceil(low - 1e-9)
            dimensions[element] = Integer(first, max(first, math.floor(high + 1e-9)), log=log and first > 0)
        else:
            dimensions[element] = Real(low, high, log=log and low > 0)
    return dimensions


def _choice_dimensions(parameter: Any, name: str) -> dict[str, Dimension]:
    if isinstance(parameter, choice.TransitionChoice) and parameter._ref is None:
        dimension: Dimension = Integer(0, len(parameter) - 1)
    else:
        labels: list[Any] = [option.value if option.dimension == 0 else [] for option in parameter.choices]
        readable = all(isinstance(label, str | int | float | None) for label in labels) and len(
            set(labels)
        ) == len(labels)
        dimension = Categorical(labels if readable else range(len(parameter)))
    shape = () if parameter._repetitions is None else (parameter._repetitions,)
    return dict.fromkeys(_element_names(name, shape), dimension)


def _walk(parameter: Any, path: Path, name: str) -> Iterator[_Leaf]:
    if isinstance(parameter, data.Data) and np.size(parameter.value) == parameter.dimension:
        yield _Leaf(path, _data_dimensions(parameter, name or "x"), is_choice=False)
    elif isinstance(parameter, choice.BaseChoice):
        yield _Leaf((*path, "indices"), _choice_dimensions(parameter, name or "x"), is_choice=True)
        yield from _walk(parameter.choices, (*path, "choices"), name or "x")
    elif isinstance(parameter, container.Instrumentation):
        yield from _walk(parameter[0], (*path, 0), f"{name}.args".lstrip("."))
        yield from _walk(parameter[1], (*path, 1), name)
    elif isinstance(parameter, container.Container):
        for key, child in parameter._content.items():
            yield from _walk(child, (*path, key), f"{name}.{key}".lstrip("."))
    elif parameter.dimension:
        raise TypeError(f"PBnB cannot search {name or 'the parametrization'}, which is {parameter.name}")


def _has_constraints(parameter: Any) -> bool:
    children = parameter._content.values() if isinstance(parameter, container.Container) else ()
    return bool(parameter._constraint_checkers) or any(map(_has_constraints, children))


def _set(parameter: Any, numbers: np.ndarray) -> None:
    value = numbers.reshape(parameter._value.shape)
    low, high = parameter.bounds
    if low is not None or high is not None:
        # Some bounding layers have no inverse at the bound itself, and a logarithm rounds past it.
        is_smooth = any(
            layer._method not in ("clipping", "bouncing")
            for layer in _datalayers.Bound.filter_from(parameter)
        )
        margin = 1e-12 if is_smooth or _datalayers.ForwardableOperation.filter_from(parameter) else 0.0
        ends = [end for end in (low, high) if end is not None]
        if len(ends) == 2:
            low, high = np.minimum(*ends), np.maximum(*ends)
        room = margin * (1.0 if len(ends) < 2 else np.where(low > 0, np.minimum(low, high - low), high - low))
        value = np.clip(
            value,
            None if low is None else low + room,
            None if high is None else high - np.maximum(room, margin * np.abs(high)),
        )
    parameter.value = float(value[0]) if isinstance(parameter, data.Scalar) else value


class Layout:
    def __init__(self, root: Any) -> None:
        self._root, self._leaves = root, list(_walk(root, (), ""))
        self._scratch: Any = None
        dimensions = {name: d for leaf in self._leaves for name, d in leaf.dimensions.items()}
        if len(dimensions) < sum(len(leaf.dimensions) for leaf in self._leaves):
            raise ValueError(
                "two parameters get the same name once their keys are joined by dots: rename one"
            )
        plain = [(d.low, d.high) for d in dimensions.values() if isinstance(d, Real) and not d.log]
        is_vector = (
            isinstance(root, data.Array) and np.ndim(root.value) == 1 and len(plain) == len(dimensions)
        )
        self.space: SpaceLike = plain if is_vector else dimensions

    @property
    def constrained(self) -> bool:
        return _has_constraints(self._root)

    def _fill(self, candidate: Any, x: Any) -> Any:
        for leaf in self._leaves:
            if not isinstance(x, dict):
                _set(candidate, x)
                continue
            numbers = [
                d._index(x[n]) if isinstance(d, Categorical) else x[n] for n, d in leaf.dimensions.items()
            ]
            if leaf.is_choice:
                _at(candidate, leaf.path).value = np.array(numbers)
            else:
                _set(_at(candidate, leaf.path), np.array(numbers, dtype=float))
        return candidate

    def candidate(self, x: Any) -> Any:
        return self._fill(self._root.spawn_child(), x)

    def is_feasible(self, x: Any) -> bool:
        if self._scratch is None:  # spawning a candidate for each test would be most of the cost
            self._scratch = self._root.spawn_child()
        return self._fill(self._scratch, x).satisfies_constraints()

    def point(self, candidate: Any) -> list[Any]:
        """A candidate's values, in the order of the space."""
        return [
            d.choices[int(number)] if isinstance(d, Categorical) else number
            for leaf in self._leaves
            for d, number in zip(
                leaf.dimensions.values(), np.ravel(_at(candidate, leaf.path).value).tolist(), strict=True
            )
        ]
