"""Between Nevergrad's tree of parameters and the core's flat space.

Standardized data will not do: it weighs integers unevenly and samples choices at random.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from nevergrad.parametrization import choice, container, data

from pbnb_adapters.nevergrad import _internals
from pbnb_core import Categorical, Integer, Real
from pbnb_core.seam import Conditions, Dimension, SpaceLike, index_of_choice, versions, warn

SIGMAS = 3.0  # how far an unbounded side reaches
MARGIN = 1e-12  # the share of a range that is left free beside a bound that cannot be reached

Path = tuple[Any, ...]


@dataclass(frozen=True)
class _Leaf:
    """A data parameter, or the indices of a choice, with a dimension for each of its elements."""

    path: Path
    dimensions: dict[str, Dimension]
    is_choice: bool
    name: str


def _at(root: Any, path: Path) -> Any:
    for key in path:
        root = root[key]
    return root


def _element_names(name: str, shape: tuple[int, ...]) -> list[str]:
    return [f"{name}[{','.join(map(str, index))}]" if index else name for index in np.ndindex(shape)]


def _bounds(parameter: Any, name: str) -> tuple[Any, Any]:
    low, high = _internals.limits(parameter)
    if np.isfinite(low).all() and np.isfinite(high).all():
        return low, high
    if parameter.integer and np.any(parameter.value < low):
        raise ValueError(f"Nevergrad overflows on the infinite bound of the integer {name}: use None instead")
    start = parameter.spawn_child()
    if np.isinf(sigma := start.sigma.value).any():  # derived from an infinite `lower` or `upper`
        start.set_mutation(sigma=np.where(np.isinf(sigma), 1.0, sigma) if np.ndim(sigma) else 1.0)
    ends = [_reach(start, sigmas) for sigmas in (-SIGMAS, SIGMAS)]
    return np.where(np.isinf(low), np.minimum(*ends), low), np.where(np.isinf(high), np.maximum(*ends), high)


def _data_dimensions(parameter: Any, name: str) -> dict[str, Dimension]:
    shape = np.shape(parameter.value)
    lows, highs = (
        np.broadcast_to(bound, shape or (1,)).ravel().tolist() for bound in _bounds(parameter, name)
    )
    log = _internals.is_log(parameter)
    dimensions: dict[str, Dimension] = {}
    for element, low, high in zip(_element_names(name, shape), lows, highs, strict=True):
        if parameter.integer:
            first = math.ceil(low - 1e-9)
            dimensions[element] = Integer(first, max(first, math.floor(high + 1e-9)), log=log and first > 0)
        else:
            dimensions[element] = Real(low, high, log=log and low > 0)
    return dimensions


def _choice_dimensions(parameter: Any, name: str) -> dict[str, Dimension]:
    if _internals.is_ordered(parameter):
        dimension: Dimension = Integer(0, len(parameter) - 1)
    else:
        labels: list[Any] = [option.value if option.dimension == 0 else [] for option in parameter.choices]
        readable = all(isinstance(label, str | int | float | None) for label in labels) and len(
            set(labels)
        ) == len(labels)
        dimension = Categorical(labels if readable else range(len(parameter)))
    return dict.fromkeys(_element_names(name, _internals.choice_shape(parameter)), dimension)


def _walk(parameter: Any, path: Path, name: str) -> Iterator[_Leaf]:
    if isinstance(parameter, data.Data) and np.size(parameter.value) == parameter.dimension:
        yield _Leaf(path, _data_dimensions(parameter, name or "x"), False, name or "x")
    elif isinstance(parameter, choice.BaseChoice):
        yield _Leaf((*path, "indices"), _choice_dimensions(parameter, name or "x"), True, name or "x")
        yield from _walk(parameter.choices, (*path, "choices"), name or "x")
    elif isinstance(parameter, container.Instrumentation):
        yield from _walk(parameter[0], (*path, 0), f"{name}.args".lstrip("."))
        yield from _walk(parameter[1], (*path, 1), name)
    elif isinstance(parameter, container.Container):
        for key, child in _internals.children(parameter).items():
            yield from _walk(child, (*path, key), f"{name}.{key}".lstrip("."))
    elif parameter.dimension:
        raise TypeError(f"PBnB cannot search {name or 'the parametrization'}, which is {parameter.name}")


def _set(parameter: Any, numbers: np.ndarray) -> None:
    low, high = _internals.limits(parameter)
    if not _internals.can_sit_on_a_bound(parameter):
        width = high - low
        scale = np.where(np.isinf(width), 1.0, np.where(low > 0, np.minimum(low, width), width))
        top_scale = np.maximum(scale, np.where(np.isinf(high), 0.0, np.abs(high)))
        low, high = low + MARGIN * scale, high - MARGIN * top_scale
    value = np.clip(numbers.reshape(_internals.data_shape(parameter)), low, high)
    parameter.value = float(value[0]) if isinstance(parameter, data.Scalar) else value


def _reach(parameter: Any, sigmas: float) -> Any:
    return parameter.spawn_child().set_standardized_data(np.full(parameter.dimension, sigmas)).value


def _is_default(parameter: Any) -> bool:
    """Nevergrad does not record whether `init` was given. Without it, a value is central, or 0 or 1."""
    value, (low, high) = parameter.value, _internals.limits(parameter)
    if not np.isfinite(high - low).all():
        return bool(np.all(value == (1 if _internals.is_log(parameter) else 0)))
    centre = np.sqrt(low * high) if _internals.is_log(parameter) else (low + high) / 2
    return bool(np.allclose(value, centre, atol=0.5 * parameter.integer))


def _is_narrow(parameter: Any) -> bool:
    """Whether ±3 sigma spans under half of the bounds. By default it spans them all."""
    low, high = _internals.limits(parameter)
    if not np.isfinite(high - low).all():
        return False
    scale: Any = np.log if _internals.is_log(parameter) else np.asarray
    span = np.abs(scale(_reach(parameter, SIGMAS)) - scale(_reach(parameter, -SIGMAS)))
    return bool(np.any(span < 0.45 * (scale(high) - scale(low))))


class Layout:
    """It follows from the parametrization, so a pickle holds that alone."""

    _scratch: Any = None

    def __init__(self, root: Any) -> None:
        self._root = root
        if len(self.space) < sum(len(leaf.dimensions) for leaf in self._leaves):
            raise ValueError(
                "two parameters get the same name once their keys are joined by dots: rename one"
            )
        for leaf in self._leaves:
            if (
                not leaf.is_choice
                and not np.isfinite(np.subtract(*_internals.limits(_at(root, leaf.path)))).all()
            ):
                warn(
                    f"{leaf.name} is unbounded, so PBnB searches only up to {SIGMAS:g} sigma from its "
                    "initial value. Set bounds to choose the box."
                )

    def __getstate__(self) -> versions.State:
        return versions.versioned({"_root": self._root})

    def __setstate__(self, state: versions.State) -> None:
        vars(self).update(versions.current("Nevergrad layout", state))

    @cached_property
    def _leaves(self) -> list[_Leaf]:
        return list(_walk(self._root, (), ""))

    @cached_property
    def space(self) -> SpaceLike:
        dimensions = {name: d for leaf in self._leaves for name, d in leaf.dimensions.items()}
        plain = [(d.low, d.high) for d in dimensions.values() if isinstance(d, Real) and not d.log]
        is_vector = isinstance(self._root, data.Array) and np.ndim(self._root.value) == 1
        return plain if is_vector and len(plain) == len(dimensions) else dimensions

    @property
    def remarks(self) -> list[str]:
        """On the choices that a result gives by their positions."""
        found = []
        for leaf in (leaf for leaf in self._leaves if leaf.is_choice):
            if isinstance(next(iter(leaf.dimensions.values())), Integer):
                choices = _at(self._root, leaf.path[:-1]).choices.value
                found.append(f"{leaf.name} is a position in {list(choices)}, counted from 0.")
        return found

    @property
    def conditions(self) -> Conditions:
        """The parameters in a branch of a choice are active only when it is taken."""
        choices = {
            leaf.path[:-1]: leaf for leaf in self._leaves if leaf.is_choice and len(leaf.dimensions) == 1
        }
        conditions: dict[str, Any] = {}
        for leaf in self._leaves:
            for depth in range(len(leaf.path) - 1):  # the innermost choice comes last
                if leaf.path[depth] == "choices" and (parent := choices.get(leaf.path[:depth])):
                    branch = float(leaf.path[depth + 1])
                    conditions |= dict.fromkeys(leaf.dimensions, (*parent.dimensions, [(branch, branch)]))
        return conditions

    @property
    def constrained(self) -> bool:
        return _internals.has_constraints(self._root)

    def _fill(self, candidate: Any, x: Any) -> Any:
        for leaf in self._leaves:
            if not isinstance(x, dict):
                _set(candidate, x)
                continue
            numbers = [
                index_of_choice(d, x[n]) if isinstance(d, Categorical) else x[n]
                for n, d in leaf.dimensions.items()
            ]
            if leaf.is_choice:
                _at(candidate, leaf.path).value = np.array(numbers)
            else:
                _set(_at(candidate, leaf.path), np.array(numbers, dtype=float))
        return candidate

    def candidate(self, x: Any) -> Any:
        return self._fill(self._root.spawn_child(), x)

    def candidate_at(self, point: Sequence[Any]) -> Any:
        """The inverse of `point`."""
        is_named = isinstance(self.space, dict)
        return self.candidate(dict(zip(self.space, point, strict=True)) if is_named else np.array(point))

    def _data(self, root: Any) -> list[Any]:
        return [_at(root, leaf.path) for leaf in self._leaves if not leaf.is_choice]

    @property
    def has_explicit_init(self) -> bool:
        return not all(map(_is_default, self._data(self._root)))

    def near_init(self, rng: np.random.RandomState) -> list[Any]:
        """Points a sigma or so from the initial value, if that is far less than the bounds allow."""
        if not any(map(_is_narrow, self._data(self._root))):
            return []
        children = [self._root.spawn_child() for _ in range(min(self._root.dimension, 10) + 2)]
        for parameter in (parameter for child in children for parameter in self._data(child)):
            parameter.set_standardized_data(rng.standard_normal(parameter.dimension))
        return children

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
