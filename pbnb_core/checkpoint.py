"""Checkpoint files: the settings, then what the ledger gained, record by record."""

import contextlib
import os
import re
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pbnb_core import records
from pbnb_core.ledger import Ledger, Note
from pbnb_core.locking import locked

VERSION = 1
SECONDS_BETWEEN_SYNCS = 1.0

PathLike = str | os.PathLike[str]


class CheckpointError(ValueError):
    """A checkpoint is damaged, foreign, newer, in use or from another run. It is left untouched."""


def _error(path: PathLike, cause: str) -> CheckpointError:
    return CheckpointError(f"cannot use the checkpoint {os.fspath(path)}: {cause}")


@dataclass(frozen=True)
class Saved:
    """The contents of a file. `size` is the number of its bytes that are whole."""

    path: PathLike
    settings: dict[str, Any]
    changes: list[records.Record]
    size: int

    def error(self, cause: str) -> CheckpointError:
        return _error(self.path, cause)

    @contextlib.contextmanager
    def interpreting(self) -> Iterator[None]:
        """Report contents that have the right checksum but make no sense."""
        try:
            yield
        except CheckpointError:
            raise
        except (KeyError, IndexError, TypeError, ValueError, AttributeError) as error:
            raise self.error(f"it is damaged or from a newer release ({error!r})") from error

    def fill(self, ledger: Ledger) -> None:
        with self.interpreting():
            for fields, arrays in self.changes:
                points = arrays["points"]
                if not ((points >= 0) & (points <= 1)).all():
                    raise ValueError("a point lies outside the space")
                ledger.add(points, arrays["owner"], arrays["reason"], arrays["stage"], arrays["slot"])
                ledger.record(arrays["told"], arrays["values"])
                ledger.cancel(arrays["cancelled"])
                for name, keys in fields.get("notes", {}).items():
                    ledger.notes[name] = {key: arrays[f"{name}/{key}"] for key in keys}
            ledger.index(np.concatenate([ledger.told.data, ledger.pending()]))


def read(path: PathLike) -> Saved:
    with open(path, "rb") as file:
        first_line = re.fullmatch(rb"PBNB (\d+)\n", file.readline(32))
        if first_line is None:
            raise _error(path, "it is not a PBnB checkpoint")
        if (version := int(first_line[1])) != VERSION:
            raise _error(path, f"its format, version {version}, needs a newer release than this one")
        data = file.read()
    try:
        found, size = records.unpack(data)
    except (ValueError, TypeError) as error:
        raise _error(path, f"it is damaged ({error})") from error
    if len(found) < 2:  # these two are written atomically, so a crash cannot have torn them
        raise _error(path, "it is damaged (cut short)")
    settings = dict(found[0][0])
    for fields, _ in found[1:]:
        settings["budget"] = fields.get("budget", settings.get("budget"))
    return Saved(path, settings, found[1:], first_line.end() + size)


class _Changes:
    """Packs what a ledger has gained since the last call."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._sizes = (0, 0, 0, 0)
        self._notes: dict[str, Note] = {}

    def pack(self, **fields: Any) -> bytes:
        ledger, (points, rows, told, cancelled) = self._ledger, self._sizes
        arrays = {
            "points": ledger.points.data[points:],
            "owner": ledger.point.data[rows:] - np.int32(points),
            "reason": ledger.reason.data[rows:],
            "stage": ledger.stage.data[rows:],
            "slot": ledger.slot.data[rows:],
            "told": ledger.told.data[told:],
            "values": ledger.value.data[ledger.told.data[told:]],
            "cancelled": ledger.cancelled.data[cancelled:],
        }
        for name, note in ledger.notes.items():
            if self._notes.get(name) is not note:
                fields.setdefault("notes", {})[name] = list(note)
                arrays |= {f"{name}/{key}": array for key, array in note.items()}
        return records.pack(fields, arrays)

    def mark_written(self) -> None:
        ledger = self._ledger
        self._sizes = (len(ledger.points), len(ledger), len(ledger.told), len(ledger.cancelled))
        self._notes = dict(ledger.notes)


@contextlib.contextmanager
def exclusive(path: PathLike) -> Iterator[None]:
    """Be the only writer of `path`."""
    with contextlib.ExitStack() as stack:
        try:
            stack.enter_context(locked(Path(f"{Path(path).resolve()}.lock")))
        except BlockingIOError:
            raise _error(path, "it is in use by another run") from None
        yield


def write(path: PathLike, settings: dict[str, Any], ledger: Ledger) -> None:
    """Replace the file atomically. The caller holds `exclusive`."""
    target = Path(path).resolve()
    partial = Path(f"{target}.partial")
    try:
        with open(partial, "wb") as file:
            file.writelines([b"PBNB %d\n" % VERSION, records.pack(settings, {}), _Changes(ledger).pack()])
            file.flush()
            os.fsync(file.fileno())
        os.replace(partial, target)
    finally:
        partial.unlink(missing_ok=True)


def save(path: PathLike, settings: dict[str, Any], ledger: Ledger) -> None:
    with exclusive(path):
        write(path, settings, ledger)


class Journal:
    """Appends to a file whose first `size` bytes hold the ledger as it is now."""

    def __init__(self, path: PathLike, size: int, ledger: Ledger) -> None:
        self._file = open(path, "r+b", buffering=0)  # noqa: SIM115 - closed by close()
        self._size, self._synced = size, time.monotonic()
        self._changes = _Changes(ledger)
        self._changes.mark_written()

    def append(self, **fields: Any) -> None:
        record = memoryview(self._changes.pack(**fields))
        if self._file.tell() != self._size:  # drop what a crash or a full disk left half written
            self._file.truncate(self._size)
            self._file.seek(self._size)
        written = 0
        while written < len(record):
            written += self._file.write(record[written:])
        self._changes.mark_written()
        self._size += written
        if time.monotonic() - self._synced > SECONDS_BETWEEN_SYNCS:
            os.fsync(self._file.fileno())
            self._synced = time.monotonic()

    def close(self) -> None:
        with self._file:
            os.fsync(self._file.fileno())
