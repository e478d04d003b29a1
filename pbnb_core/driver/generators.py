"""Noticing that worker processes draw from copies of one random generator, and so return the same noise."""

import functools
import hashlib
import math
import pickle
import random
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

MOST_WATCHED = 200  # evaluations, since copies meet in their first states
MOST_INHERITED = 2  # first states: NumPy's and Python's


def _generators(function: Any) -> list[Any]:
    """The libraries' own, and those of a function's module, object and arguments."""
    things: list[Any] = []
    while isinstance(function, functools.partial):
        things, function = [*things, *function.args, *function.keywords.values()], function.func
    for owner in (function, getattr(function, "__self__", None)):
        things += getattr(owner, "__dict__", {}).values()
    things += getattr(
        function if hasattr(function, "__globals__") else function.__call__, "__globals__", {}
    ).values()
    kinds = (np.random.Generator, np.random.RandomState, random.Random)
    # By `type`, since `isinstance` would wake a proxy.
    found = [one for one in things if issubclass(type(one), kinds) and type(one) is not random.SystemRandom]
    return [np.random, random, *found]


def _state(generator: Any) -> bytes:
    if isinstance(generator, np.random.Generator):
        return pickle.dumps(generator.bit_generator.state)
    return pickle.dumps(generator.get_state() if hasattr(generator, "get_state") else generator.getstate())


class Watched(NamedTuple):
    returned: Any
    # The states that the generators which it used began from, and whether each can be seeded again.
    states: dict[bytes, bool]


def _watched(objective: Callable[[Any], Any], x: Any) -> Watched:
    generators = _generators(objective)
    before = list(map(_state, generators))
    returned = objective(x)
    used = [(state, one) for state, one in zip(before, generators, strict=True) if _state(one) != state]
    return Watched(returned, {hashlib.sha256(state).digest(): hasattr(one, "seed") for state, one in used})


class Watch:
    """Two evaluations that draw from a generator in the same state get the same numbers.

    But an objective may seed a generator itself, and then only its inherited first state recurs.
    In a seeded run the states that it leaves behind recur too, as they should.
    """

    def __init__(self, is_on: bool, is_seeded: bool) -> None:
        self._n_left, self._seen, self._recurring = MOST_WATCHED * is_on, set[bytes](), set[bytes]()
        self.saw_copies, self._most_recurring = False, math.inf if is_seeded else MOST_INHERITED

    def around(self, objective: Callable[[Any], Any]) -> Callable[[Any], Any]:
        self._n_left -= 1
        return functools.partial(_watched, objective) if self._n_left >= 0 else objective

    def unwrapped(self, outcome: Any) -> Any:
        if not isinstance(outcome, Watched):
            return outcome
        for state in self._seen & outcome.states.keys():
            self._recurring.add(state)
            self.saw_copies |= not outcome.states[state] or len(self._recurring) > self._most_recurring
        self._seen.update(outcome.states)
        return outcome.returned
