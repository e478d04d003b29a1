"""What the sampler stores in a trial's system attributes. See docs/compatibility.md for the format."""

import base64
import math
import zlib
from collections.abc import Iterable, Iterator
from typing import Any

from optuna.trial import FrozenTrial, TrialState

from pbnb_core.seam import Note, pack_note, unpack_note

VERSION = 1
QUERY = "pbnb"
SEED = "pbnb:seed"  # a retried or imported trial keeps it, as it keeps its parameters
FAILED = "pbnb:failed"
CONSTRAINTS = "constraints"  # Optuna's own key
NONE_IS_FEASIBLE = hasattr(FrozenTrial, "constraints")
NOTE = "pbnb:note:"
CHUNK = "pbnb:chunk:"
CHUNK_LENGTH = 2000  # older databases limit an attribute to 2,048 characters

Tag = dict[str, Any]


def _own(trial: FrozenTrial, key: str) -> Tag | None:
    tag = trial.system_attrs.get(key)
    if tag is not None and tag["v"] > VERSION:
        raise ValueError(
            f"trial {trial.number} was stored by a newer PBnB (format version {tag['v']}): upgrade"
        )
    # A retried or imported trial carries a copy of another trial's attributes.
    return tag if tag is not None and tag["trial"] == trial.number else None


def query_of(trial: FrozenTrial) -> Tag | None:
    return _own(trial, QUERY)


def was_lost(trial: FrozenTrial) -> bool:
    """Whether a trial of this sampler was marked as failed from outside, because its worker died."""
    attrs = trial.system_attrs
    return (
        trial.state == TrialState.FAIL and (QUERY in attrs or FAILED in attrs) and attrs.get(FAILED) is None
    )


def attempt_of(trial: FrozenTrial) -> str:
    """What a trial has in common with its retries, which carry a copy of its query, and with reissues."""
    tag = trial.system_attrs.get(QUERY)
    return repr(tag["point"] if tag else sorted(trial.params.items()))


def constraints_of(trial: FrozenTrial, expected: Iterable[str] = ()) -> dict[str, float]:
    """As `FrozenTrial.constraints`, which Optuna 4 lacks. Those of a `constraints_func` are numbered.

    An `expected` one that is missing is met. But to Optuna 4, a trial that has none at all is infeasible.
    """
    attrs = trial.system_attrs
    numbered = {str(number): value for number, value in enumerate(attrs.get(CONSTRAINTS) or ())}
    prefix = f"{CONSTRAINTS}:"
    named = {key.removeprefix(prefix): value for key, value in attrs.items() if key.startswith(prefix)}
    is_excused = NONE_IS_FEASIBLE or named or attrs.get(CONSTRAINTS) is not None
    missing = dict.fromkeys(sorted(expected), -math.inf if is_excused else math.inf)
    return missing | {name: float(value) for name, value in (numbered | named).items()}  # True is broken


def note_headers(trial: FrozenTrial) -> Iterator[tuple[str, Tag]]:
    for key in trial.system_attrs:
        if key.startswith(NOTE) and (header := _own(trial, key)):
            yield key.removeprefix(NOTE), header


def read_note(trial: FrozenTrial, name: str) -> Note:
    count = trial.system_attrs[NOTE + name]["chunks"]
    text = "".join(trial.system_attrs[f"{CHUNK}{name}:{i}"] for i in range(count))
    return unpack_note(zlib.decompress(base64.b64decode(text)))


def note_attrs(name: str, note: Note, stamp: Tag) -> dict[str, Any]:
    """The attributes to write, in order: a reader that sees the header has all the chunks."""
    text = base64.b64encode(zlib.compress(pack_note(note))).decode()
    chunks = [text[start : start + CHUNK_LENGTH] for start in range(0, len(text), CHUNK_LENGTH)]
    attrs: dict[str, Any] = {f"{CHUNK}{name}:{i}": chunk for i, chunk in enumerate(chunks)}
    return attrs | {NOTE + name: stamp | {"chunks": len(chunks)}}
