"""Making sure that the choices passed again at a load are those of the run, in the same order."""

import json
from typing import Any

import numpy as np

from pbnb_core.common.checks import warn
from pbnb_core.geometry.dimensions import Listed
from pbnb_core.geometry.space import Space
from pbnb_core.storage.checkpoint import Saved
from pbnb_core.storage.fingerprints import fingerprint
from pbnb_core.storage.settings import describe_object

Fingerprints = dict[str, list[str]]  # by parameter, one for each choice


def _is_plain(choice: Any) -> bool:
    """Whether a file can hold it."""
    if type(choice) in (list, tuple, dict):
        return all(map(_is_plain, choice.items() if type(choice) is dict else choice))
    if isinstance(choice, np.generic) and choice.dtype.kind not in "mM":
        choice = choice.item()
    return choice is None or type(choice) in (bool, int, float, str)


def fingerprints(space: Space) -> Fingerprints:
    return {
        name: [fingerprint(choice) for choice in dimension.choices]
        for name, dimension in space.dimensions.items()
        if isinstance(dimension, Listed) and not all(map(_is_plain, dimension.choices))
    }


def describe(space: Space, first: Fingerprints | None) -> dict[str, Any]:
    """A file's fields. An objective may change a choice, which is then known as it was and as it is."""
    now = fingerprints(space)
    known = {
        name: [sorted({*pair}) for pair in zip((first or {}).get(name, prints), prints, strict=True)]
        for name, prints in now.items()
    }
    return {"fingerprints": known} if known else {}


def _as_text(description: dict[str, Any]) -> list[str]:
    fields = description["fields"]
    return [json.dumps(choice) for choice in (fields.get("choices") or fields["levels"])["tuple"]]


def check(saved: Saved, space: Space) -> None:
    """Refuse choices that have changed places. Other doubts only warn, since objects may have a state."""
    stored = dict(saved.settings["space"]["dimensions"])
    for name, dimension in space.dimensions.items():
        if not isinstance(dimension, Listed):
            continue
        if known := saved.settings.get("fingerprints", {}).get(name):
            given = [fingerprint(choice) for choice in dimension.choices]
        else:  # plain values, of which 1, 1.0 and True compare equal, or an old file's type names
            known, given = [[text] for text in _as_text(stored[name])], _as_text(describe_object(dimension))
        if doubt := _compare(saved, name, given, known):
            warn(f"make sure that {name!r} has the choices of the run in {saved.path}, in order: {doubt}")


def _compare(saved: Saved, name: str, given: list[str], known: list[list[str]]) -> str | None:
    places: dict[str, list[int]] = {}
    for index, prints in enumerate(known):
        for one in prints:
            places.setdefault(one, []).append(index)
    doubt = None
    for index, one in enumerate(given):
        if one not in places:
            doubt = doubt or f"choices[{index}] has changed since"
        elif index not in places[one]:
            raise saved.error(
                f"it belongs to another space: choices[{index}] of {name!r} was choices[{places[one][0]}]"
            )
        elif len(places[one]) > 1:
            doubt = doubt or f"the file cannot tell the choices {places[one]} apart"
    return doubt
