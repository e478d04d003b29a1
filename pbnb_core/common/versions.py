"""The version of what is pickled, and the hooks through which `pbnb_core.compat` reads older things."""

from collections.abc import Callable
from typing import Any

PICKLE_FORMAT = 1
KEY = "pbnb_format"

State = dict[str, Any]

# By kind of object: from the state that the first release pickled, which has no version, to today's.
upgrades: dict[str, Callable[[Any], State]] = {}
# Each gives what the call that made some method's settings meant in an earlier release.
earlier_meanings: list[Callable[[Any], Any]] = []
# Each runs the audits that an earlier release planned. See `CertifyingSearch`.
earlier_audits: list[Callable[[Any], Any]] = []


def versioned(state: State) -> State:
    return {KEY: PICKLE_FORMAT} | state


def current(kind: str, state: Any) -> State:
    """A pickled state in today's form, without its version."""
    if not isinstance(state, dict) or KEY not in state:
        return upgrades[kind](state)
    if state[KEY] > PICKLE_FORMAT:
        raise ValueError(f"this {kind} was pickled by a newer release of PBnB (format version {state[KEY]})")
    return {name: value for name, value in state.items() if name != KEY}


def publish(namespace: dict[str, Any], *names: str) -> None:
    """Have pickles and reprs name classes by the module that exports them, which stays where it is."""
    for name in names or namespace["__all__"]:
        if isinstance(namespace[name], type):
            namespace[name].__module__ = namespace["__name__"]
