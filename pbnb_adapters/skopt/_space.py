"""Between skopt's dimensions, whose points are lists, and the core's."""

import copy
import warnings
from collections.abc import Callable
from typing import Any

from skopt import space as skopt_space
from skopt.utils import normalize_dimensions

from pbnb_core import Categorical, Integer, Real
from pbnb_core.seam import Dimension, ListConstraint, SpaceLike, as_list  # noqa: F401 - old pickles name it here


def deep_copy(thing: Any, dimensions: Any) -> Any:
    """A copy that shares the categories of `dimensions`, which users may compare by identity."""
    listed = [getattr(d, "categories", d if isinstance(d, list | tuple) else ()) for d in dimensions]
    return copy.deepcopy(thing, {id(category): category for categories in listed for category in categories})


def own_space(dimensions: Any, constraint: Callable[[list[Any]], bool] | None) -> Any:
    """A normalised skopt space. It is a copy, since normalising changes the dimensions."""
    constraint = constraint or getattr(dimensions, "constraint", None)
    return skopt_space.Space(
        normalize_dimensions(deep_copy(list(dimensions), dimensions)).dimensions, constraint
    )


def _dimension(dimension: Any) -> Dimension:
    if isinstance(dimension, skopt_space.Categorical):
        if dimension.prior is not None:
            warnings.warn("PBnB weighs all categories equally: prior is ignored", stacklevel=5)
        return Categorical(dimension.categories)
    log = dimension.prior == "log-uniform"
    if isinstance(dimension, skopt_space.Integer):
        return Integer(dimension.low, dimension.high, log=log)
    return Real(dimension.low, dimension.high, log=log)


def names_of(space: Any) -> list[str]:
    names = [str(d.name) if d.name is not None else f"x{i}" for i, d in enumerate(space.dimensions)]
    return names if len(set(names)) == len(names) else [f"{name}_{i}" for i, name in enumerate(names)]


def core_space(space: Any) -> SpaceLike:
    """A list space for plain unnamed reals, and otherwise a dict."""
    dimensions = [_dimension(dimension) for dimension in space.dimensions]
    plain = [(d.low, d.high) for d in dimensions if isinstance(d, Real) and not d.log]
    if len(plain) == len(dimensions) and all(d.name is None for d in space.dimensions):
        return plain
    return dict(zip(names_of(space), dimensions, strict=True))


def typed(given: list[Any], decoded: Any, space: Any) -> list[Any]:
    """A point with the space's own integers and categories. Reals keep the digits that were given."""
    return [
        float(value) if isinstance(dimension, skopt_space.Real) else own
        for value, own, dimension in zip(given, as_list(decoded), space.dimensions, strict=True)
    ]
