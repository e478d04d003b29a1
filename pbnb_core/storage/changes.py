"""What a ledger gained between two moments, as a record of a checkpoint, and back."""

from typing import Any

import numpy as np

from pbnb_core.common.arrays import Array
from pbnb_core.common.ledger import COLUMNS, PENDING, REASON_NAMES, TOLD, Ledger, Mark
from pbnb_core.common.readings import MOVED, Readings
from pbnb_core.common.seeds import NO_SEED
from pbnb_core.storage.records import Record


def gained(ledger: Ledger, since: Mark | None, until: Mark) -> Record:
    old_columns, old_notes = since or ((np.empty(0),) * len(COLUMNS), {})
    columns, notes = until
    new = {name: now[len(old) :] for name, old, now in zip(COLUMNS, old_columns, columns, strict=True)}
    arrays = {
        "points": new["points"],
        "owner": new["point"] - np.int32(len(old_columns[COLUMNS.index("points")])),
        **{name: new[name] for name in ("reason", "stage", "slot", "seed", "told")},
        "values": columns[COLUMNS.index("value")][new["told"]],
        "cancelled": new["cancelled"],
    }
    fields: dict[str, Any] = {}
    if len(new["readings"]):
        fields["keys"], arrays["readings"] = list(ledger.keys), new["readings"]
    for name, note in notes.items():
        if old_notes.get(name) is not note:
            fields.setdefault("notes", {})[name] = list(note)
            arrays |= {f"{name}/{key}": array for key, array in note.items()}
    return fields, arrays


def _apply_readings(ledger: Ledger, keys: list[str], readings: Array) -> None:
    shared = min(len(keys), len(ledger.keys))
    if keys[:shared] != ledger.keys[:shared] or not all(isinstance(key, str) for key in keys):
        raise ValueError("the keys of the readings have changed")
    rows = readings[:, 0].astype(np.intp)
    is_told = (rows == readings[:, 0]) & (rows >= 0) & (ledger.state.data[rows] == TOLD)
    if not (is_told & np.isin(readings[:, 1], np.arange(len(keys)))).all():
        raise ValueError("a reading has no evaluation or no key")
    entries = np.concatenate(Readings(readings, keys, 0).revisions(MOVED)[1:])
    if not ((entries >= 0) & (entries < len(ledger.points))).all():
        raise ValueError("an evaluation is moved to a point that is not there")
    ledger.keys += keys[shared:]
    ledger.add_readings(readings)


def apply(ledger: Ledger, record: Record) -> None:
    """Enter a record, without indexing it. If it makes no sense, this raises halfway."""
    fields, arrays = record
    points, owner, reason = arrays["points"], arrays["owner"], arrays["reason"]
    if not ((points >= 0) & (points <= 1)).all():
        raise ValueError("a point lies outside the space")
    if ((owner < 0) | (owner >= len(points)) | (reason < 0) | (reason >= len(REASON_NAMES))).any():
        raise ValueError("a query has no point or no reason")
    if np.any((seeds := arrays.get("seed", NO_SEED)) < NO_SEED):
        raise ValueError("a seed is negative")
    ledger.add(points, owner, reason, arrays["stage"], arrays["slot"], seeds)
    closed = np.sort(np.concatenate([arrays["told"], arrays["cancelled"]]))
    was_pending = (closed >= 0) & (ledger.state.data[closed] == PENDING)
    if not was_pending.all() or (closed[1:] == closed[:-1]).any():
        raise ValueError("a query that is not pending is told or cancelled")
    ledger.record(arrays["told"], arrays["values"].reshape(arrays["told"].shape))
    ledger.cancel(arrays["cancelled"])
    if "readings" in arrays:
        _apply_readings(ledger, fields["keys"], arrays["readings"])
    for name, keys in fields.get("notes", {}).items():
        ledger.notes[name] = {key: arrays[f"{name}/{key}"] for key in keys}
