"""A run's settings as plain JSON, and back."""

import dataclasses
import math
import reprlib
from enum import Enum
from itertools import zip_longest
from typing import Any

import numpy as np

from pbnb_core.common import versions
from pbnb_core.common.formatting import text
from pbnb_core.common.seeds import SEEDED
from pbnb_core.geometry.dimensions import Categorical, Dimension, Integer, Ordinal, Real, WideInteger
from pbnb_core.geometry.space import Constraint, Space, SpaceLike
from pbnb_core.machine.engine import Engine
from pbnb_core.methods.base import ADDED_LATER, Context, Method
from pbnb_core.storage.checkpoint import Saved

_DIMENSIONS = {kind.__name__: kind for kind in (Real, Integer, Categorical, Ordinal)}


class _NeedsObject(Exception):
    """The settings held something that a file cannot."""


def _encode(value: Any) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return {"float": repr(value)}
    if value is None or type(value) in (bool, int, float, str):
        return value
    if type(value) in (list, tuple):
        return {type(value).__name__: [_encode(item) for item in value]}
    if type(value) is dict:
        return {"dict": [[_encode(key), _encode(item)] for key, item in value.items()]}
    # A name tells one choice from another. It is never looked up.
    name = value.name if isinstance(value, Enum) else getattr(value, "__name__", None)
    return {"object": name if isinstance(name, str) else type(value).__name__}


def _decode(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    ((kind, content),) = value.items()
    if kind == "object":
        raise _NeedsObject
    if kind == "float":
        return float(content)
    if kind == "dict":
        return {_decode(key): _decode(item) for key, item in content}
    return {"list": list, "tuple": tuple}[kind](map(_decode, content))


def describe_object(settings: Any) -> dict[str, Any]:
    """A dimension or a method. A method's functions are nameless, since users wrap and rename them."""
    values = {
        field.name: getattr(settings, field.name)
        for field in dataclasses.fields(settings)
        if field.metadata != ADDED_LATER or getattr(settings, field.name) != field.default
    }
    fields = {
        name: {"object": "function"} if callable(value) else _encode(value) for name, value in values.items()
    }
    return {
        "kind": "Real" if isinstance(settings, WideInteger) else type(settings).__name__,
        "fields": fields,
    }


def method_text(method: Method) -> str:
    """As a user would write it, but for its functions."""
    fields: Any = describe_object(method)["fields"] if dataclasses.is_dataclass(method) else {}
    settings = [f"{name}={_show(value, 1000)}" for name, value in fields.items()]
    return f"{type(method).__name__}({', '.join(settings)})"


def _rebuild(description: dict[str, Any], kinds: dict[str, Any]) -> Any:
    if description["kind"] not in kinds:  # a user's own subclass
        raise _NeedsObject
    return kinds[description["kind"]](**{name: _decode(v) for name, v in description["fields"].items()})


def describe_space(space: Space) -> dict[str, Any]:
    dimensions = [[name, describe_object(dimension)] for name, dimension in space.dimensions.items()]
    return {"named": space.named, "dimensions": dimensions}


def describe_options(context: Context) -> dict[str, Any]:
    return {
        **context.outputs.arguments(),
        "noisy": SEEDED if context.is_seeded else context.noisy,
        "budget": context.budget,
        "constrained": context.cube.constrained,
        "seed": context.seed,
    }


def describe(engine: Engine) -> dict[str, Any]:
    problem = {"space": describe_space(engine.context.space), "method": describe_object(engine.method)}
    return problem | describe_options(engine.context)


def _saved_space(description: dict[str, Any]) -> SpaceLike:
    dimensions: dict[str, Dimension] = {n: _rebuild(d, _DIMENSIONS) for n, d in description["dimensions"]}
    if description["named"]:
        return dimensions
    return [(d.low, d.high) for d in dimensions.values() if isinstance(d, Real)]


def _difference(given: dict[str, Any], stored: dict[str, Any]) -> str | None:
    """The first way in which a dimension or a method differs from the stored one."""
    if given["kind"] != stored["kind"]:
        return f"was {stored['kind']}, not {given['kind']}"
    kind: Any = Method._registry.get(given["kind"])
    for name in given["fields"] | stored["fields"]:
        old, new = (one["fields"].get(name, getattr(kind, name, None)) for one in (stored, given))
        if new == old:
            continue
        if (given["kind"], name) in (("Categorical", "choices"), ("Ordinal", "levels")):
            pairs = enumerate(zip_longest(old["tuple"], new["tuple"], fillvalue={"object": "nothing"}))
            name, old, new = next((f"{name}[{i}]", a, b) for i, (a, b) in pairs if a != b)
        return f"had {name}={_show(old)}, not {_show(new)}"
    return None


def _show(value: Any, room: int | None = None) -> str:
    try:
        return reprlib.repr(_decode(value)) if room is None else text(repr(_decode(value)), room)
    except _NeedsObject:
        return value.get("object") or reprlib.repr(value)


def _space_difference(given: dict[str, Any], stored: dict[str, Any]) -> str | None:
    new, old = dict(given["dimensions"]), dict(stored["dimensions"])
    if given["named"] != stored["named"]:
        return "it was a dict, not a list" if stored["named"] else "it was a list, not a dict"
    for axis, (was, name) in enumerate(zip_longest(old, new)):
        if was != name:
            return f"its parameter {axis} was {was!r}, not {name!r}"
        if difference := _difference(new[name], old[name]):
            return f"{name!r} {difference}"
    return None


def arguments(
    saved: Saved,
    space: SpaceLike | None,
    method: Method | None,
    constraint: Constraint | None,
    budget: int | None,
) -> dict[str, Any]:
    """The arguments for `Optimizer`, from the file and from what the caller passed again."""
    given_space = None if space is None else describe_space(Space(space))
    stored, needed = saved.settings, "space"
    with saved.interpreting():
        if given_space is not None and (difference := _space_difference(given_space, stored["space"])):
            raise saved.error(f"it belongs to another space: {difference}")
        for earlier in (meaning(method) for meaning in versions.earlier_meanings if method is not None):
            method = method if _difference(describe_object(earlier), stored["method"]) else earlier
        if method is not None and (difference := _difference(describe_object(method), stored["method"])):
            raise saved.error(f"it belongs to another method: it {difference}")
        if stored["constrained"] != (constraint is not None):
            had = "had a constraint: pass it again" if stored["constrained"] else "had no constraint"
            raise saved.error(f"its run {had}")
        try:
            if space is None and stored.get("fingerprints"):
                raise _NeedsObject
            space = _saved_space(stored["space"]) if space is None else space
            needed = "method"
            method = _rebuild(stored["method"], Method._registry) if method is None else method
        except _NeedsObject:
            raise saved.error(f"its {needed} holds functions or objects: pass {needed}= again") from None
        return {
            "space": space,
            "method": method,
            "constraint": constraint,
            "budget": stored["budget"] if budget is None else budget,
            "limits": stored.get("limits"),
            **{name: stored[name] for name in ("direction", "noisy", "seed")},
        }
