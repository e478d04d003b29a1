"""How an objective is given a point and, in a seeded run, a seed."""

import inspect
import re
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

from pbnb_core.common.checks import warn

Objective = Callable[..., Any]


class Call(NamedTuple):
    """Executors take one argument, and their workers may lack this package, so the other is bound."""

    function: Callable[[Any], Any]
    argument: Any

    def make(self) -> Any:
        return self.function(self.argument)


def caller(objective: Objective, is_seeded: bool) -> Callable[[Any, Any], Call]:
    """From a point and a seed to their call."""
    if not is_seeded:
        return lambda x, _: Call(objective, x)
    if takes_seed_by_name(objective, [None], {}):
        return lambda x, seed: Call(partial(objective, seed=seed), x)
    return lambda x, seed: Call(partial(objective, x), seed)


def takes_seed_by_name(objective: Objective, arguments: Sequence[Any], options: dict[str, Any]) -> bool:
    """Or else after the `arguments`. An objective that takes it in neither way is refused."""
    try:
        signature = inspect.signature(objective)
    except (TypeError, ValueError):  # some compiled functions have none
        return False

    def takes(*more: Any, **named: Any) -> bool:
        try:
            return bool(signature.bind(*arguments, *more, **options, **named))
        except TypeError:
            return False

    if takes(seed=0) and ("seed" in signature.parameters or not takes(0)):
        return True
    if takes(0):
        for taker in list(signature.parameters.values())[len(arguments) :][:1]:
            if taker.default is not taker.empty and not re.search("seed|rand|rng|stream", taker.name.lower()):
                warn(
                    f"the objective gets the seed as its parameter {taker.name!r}: add a parameter named seed"
                )
        return False
    raise TypeError(
        f'with noisy="seeded" the objective is given a point and a seed, but it takes {signature}'
    )
