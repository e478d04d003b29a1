"""Outputs that are told by name."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pbnb_core.common.checks import as_value, is_blank
from pbnb_core.common.formatting import closest, listed, text
from pbnb_core.common.outputs import Outputs
from pbnb_core.geometry import rows as named_rows


def cells_of(thing: Any) -> dict[str, Any] | None:
    """Those of a dict, a frame's row or a named tuple, or a table's columns, if it has names."""
    labels = [label for label in named_rows.labels(thing) if isinstance(label, str)]
    if not labels and not isinstance(thing, Mapping):
        return None
    return dict(zip(labels, named_rows.by_name(thing, labels), strict=True))


def is_a_table(thing: Any) -> bool:
    """A series is none, whatever its index holds."""
    is_structured = isinstance(thing, np.ndarray) and thing.dtype.names is not None
    return isinstance(thing, Mapping) or hasattr(thing, "columns") or is_structured


def lacking(subject: str, name: str, found: Sequence[Any], outputs: Outputs) -> ValueError:
    others = [one for one in found if isinstance(one, str) and one not in outputs.columns]
    if (near := closest(name, others)) is not None:
        return ValueError(f"{subject} has {near!r}, which is no output: did you mean {name!r}?")
    has = f"it has {listed([text(repr(one)) for one in found], ', ', 200)}" if found else "it has no names"
    advice = ". Give None if that was not measured" if name in outputs.limits else ""
    if name not in outputs.limits and not outputs.names:
        advice = ". To give the objective another name, say direction={name: ...}"
    return ValueError(f"{subject} lacks the output {name!r}: {has}{advice}")


def _number(name: str, cell: Any) -> Any:
    """Text is left to a table's reader."""
    try:
        return cell if cell is None or isinstance(cell, str) else None if is_blank(cell) else as_value(cell)
    except TypeError:
        raise TypeError(f"the output {name!r} must be one real number, not {text(repr(cell))}") from None


def by_position(outputs: Outputs, cells: Mapping[str, Any], blank: Any = None) -> Any:
    """The objectives' entries, as an unnamed run would be told them."""
    entries = [
        blank if (one := _number(name, cells.get(name))) is None else one for name in outputs.objectives
    ]
    return entries if len(entries) > 1 else entries[0]


def limited(outputs: Outputs, cells: Mapping[str, Any]) -> dict[str, Any]:
    return {name: _number(name, cells[name]) for name in outputs.limits if name in cells}
