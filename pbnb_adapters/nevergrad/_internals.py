"""What a Nevergrad parameter has no public way to say. Its private names are read here alone."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from nevergrad.parametrization import _datalayers, choice, container


def children(parameter: Any) -> dict[Any, Any]:
    """Containers share no public way to list their keys."""
    return parameter._content if isinstance(parameter, container.Container) else {}


def has_constraints(parameter: Any) -> bool:
    """Cheap constraints can be registered and run, but not listed."""
    return bool(parameter._constraint_checkers) or any(map(has_constraints, children(parameter).values()))


def is_ordered(parameter: Any) -> bool:
    """A `TransitionChoice` keeps `ordered=False` only as a reference for shuffling."""
    return isinstance(parameter, choice.TransitionChoice) and parameter._ref is None


def choice_shape(parameter: Any) -> tuple[int, ...]:
    """One repetition and none have the same indices, but not the same value."""
    return () if parameter._repetitions is None else (parameter._repetitions,)


def data_shape(parameter: Any) -> tuple[int, ...]:
    """Reading `value` for its shape would run every layer."""
    return parameter._value.shape


def is_log(parameter: Any) -> bool:
    """Not only a `Log`: any data can be given an exponent."""
    return bool(_datalayers.Exponent.filter_from(parameter))


def can_sit_on_a_bound(parameter: Any) -> bool:
    """Some bounding layers have no inverse at the bound itself, and a logarithm rounds past it."""
    return not _datalayers.ForwardableOperation.filter_from(parameter) and all(
        layer._method in ("clipping", "bouncing") for layer in _datalayers.Bound.filter_from(parameter)
    )


def limits(parameter: Any) -> tuple[Any, Any]:
    """The lowest and highest values, infinite on an open side. A falling operation swaps `bounds`."""
    low, high = parameter.bounds
    if (low is None) != (high is None):
        bounded_at = _datalayers.BoundLayer.filter_from(parameter)[-1]._layer_index
        for layer in _datalayers.ForwardableOperation.filter_from(parameter):
            if layer._layer_index > bounded_at and np.all(layer.forward(1.0) > layer.forward(2.0)):
                low, high = high, low
    low, high = -np.inf if low is None else low, np.inf if high is None else high
    return np.minimum(low, high), np.maximum(low, high)


def leave_the_front_to_us(optimizer: Any, count: int) -> None:
    """Nevergrad counts a first failure as one objective, and its hypervolume costs more with each tell."""
    optimizer._num_objectives, optimizer._no_hypervolume = count, True


def set_losses(candidate: Any, losses: Sequence[float]) -> None:
    """`losses` has no setter."""
    candidate._losses = np.array(losses)
