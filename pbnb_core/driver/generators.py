"""Noticing that worker processes draw from copies of one random generator, and so return the same noise."""

import functools
import hashlib
import os
import pickle
import random
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

MOST_WATCHED = 200  # evaluations, since copies meet in their first states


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
    found = [
        thing for thing in things if isinstance(thing, kinds) and not isinstance(thing, random.SystemRandom)
    ]
    return [np.random, random, *found]


def _state(generator: Any) -> bytes:
    if isinstance(generator, np.random.Generator):
        return pickle.dumps(generator.bit_generator.state)
    return pickle.dumps(generator.get_state() if hasattr(generator, "get_state") else generator.getstate())


class Watched(NamedTuple):
    returned: Any
    process: int
    draws: list[bytes]  # for each generator that was used, a digest of its states before and after


def _watched(objective: Callable[[Any], Any], x: Any) -> Watched:
    generators = _generators(objective)
    before = list(map(_state, generators))
    returned = objective(x)
    used = [
        (state, after)
        for state, one in zip(before, generators, strict=True)
        if (after := _state(one)) != state
    ]
    return Watched(returned, os.getpid(), [hashlib.sha256(b"".join(pair)).digest() for pair in used])


class Watch:
    """Two processes that take a generator from one state to one other state have drawn the same numbers."""

    def __init__(self, is_on: bool) -> None:
        self._n_left, self._processes = MOST_WATCHED * is_on, dict[bytes, int]()
        self.saw_copies = False

    def around(self, objective: Callable[[Any], Any]) -> Callable[[Any], Any]:
        self._n_left -= 1
        return functools.partial(_watched, objective) if self._n_left >= 0 else objective

    def unwrapped(self, outcome: Any) -> Any:
        if not isinstance(outcome, Watched):
            return outcome
        for draw in outcome.draws:
            self.saw_copies |= self._processes.setdefault(draw, outcome.process) != outcome.process
        return outcome.returned
