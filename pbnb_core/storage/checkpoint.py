"""Checkpoint files: the settings, then what the ledger gained, record by record."""

import contextlib
import errno
import os
import re
import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from io import BytesIO
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from pbnb_core.common.arrays import Array, row_keys
from pbnb_core.common.checks import warn
from pbnb_core.common.ledger import Ledger, Mark
from pbnb_core.storage import changes, records
from pbnb_core.storage.locking import locked
from pbnb_core.storage.replacing import replace

VERSION = 3  # see docs/compatibility.md for what each adds
SECONDS_BETWEEN_SYNCS = 1.0

PathLike = str | os.PathLike[str]
_NONSENSE = (KeyError, IndexError, TypeError, ValueError, AttributeError)


class CheckpointError(ValueError):
    """A checkpoint is damaged, foreign, newer, in use or from another run. It is left untouched."""


# A bad place is also the system's own kind of error, which callers catch.
class _NoFolder(FileNotFoundError, CheckpointError): ...


class _NotAFile(IsADirectoryError, CheckpointError): ...


class _NotAllowed(PermissionError, CheckpointError): ...


def _error(path: PathLike, cause: str, kind: type[CheckpointError] = CheckpointError) -> CheckpointError:
    return kind(f"cannot use the checkpoint {os.fspath(path)}: {cause}")


@contextlib.contextmanager
def _writing(path: PathLike) -> Iterator[None]:
    """Name the user's file in errors about its place, which arise on the lock or the partial file."""
    try:
        yield
    except OSError as error:
        if error.errno in (errno.ENOENT, errno.ENOTDIR):
            raise _error(path, f"there is no folder {_target(path).parent}", _NoFolder) from error
        if error.errno in (errno.EACCES, errno.EPERM, errno.EROFS):
            raise _error(path, f"it or its folder is read-only ({error.strerror})", _NotAllowed) from error
        raise


def _target(path: PathLike) -> Path:
    return Path(os.path.realpath(path))


def _check_no_folder(path: PathLike) -> None:
    if os.path.isdir(path) or not os.path.basename(path):
        raise _error(path, "it is a folder: give the name of a file", _NotAFile)


@dataclass(frozen=True)
class Saved:
    """The contents of a file. `size` is the number of its bytes that are whole."""

    path: PathLike
    settings: dict[str, Any]
    ledger: Ledger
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
        except _NONSENSE as error:
            raise self.error(f"it is damaged or from a newer release ({error!r})") from error

    def fill(self, ledger: Ledger) -> None:
        changes.apply(ledger, changes.gained(self.ledger, None, self.ledger.mark()))
        ledger.reindex()


def encode(settings: dict[str, Any], ledger: Ledger, until: Mark) -> bytes:
    whole = changes.gained(ledger, None, until)
    return b"".join([b"PBNB %d\n" % VERSION, records.pack(settings, {}), records.pack(*whole)])


def decode(content: bytes) -> Saved:
    saved, damage = _parse("in this pickle", BytesIO(content))
    if damage is not None:
        raise saved.error(f"it is damaged ({damage})")
    return saved


def read(path: PathLike, recover: bool = False) -> Saved:
    """With `recover`, a damaged file gives what precedes the damage."""
    _check_no_folder(path)
    try:
        with open(path, "rb") as file:
            saved, damage = _parse(path, file)
    except PermissionError as error:
        raise _error(path, "there is no permission to read it", _NotAllowed) from error
    if damage is None:
        return saved
    cause = f"it is damaged ({damage}), and the {len(saved.ledger.told)} evaluations before that are whole"
    if not recover:
        raise _error(path, f"{cause}. To go on from them: Optimizer.load(path, recover=True).save(path)")
    warn(f"recovered the checkpoint {os.fspath(path)}: {cause}")
    return saved


def _parse(path: PathLike, file: BinaryIO) -> tuple[Saved, str | None]:
    """What is whole, and the damage that follows it, if any."""
    first_line = re.fullmatch(rb"PBNB (\d+)\n", start := file.readline(32))
    if first_line is None:
        raise _error(path, "it is not a PBnB checkpoint")
    if (version := int(first_line[1])) not in range(1, VERSION + 1):
        raise _error(path, f"its format, version {version}, needs a newer release than this one")
    found, size, damage = records.unpack(start + file.read(), len(start))
    if len(found) < 2:  # these two are written atomically, so a crash cannot have torn them
        raise _error(path, f"it is damaged ({damage or 'cut short'}), and 0 evaluations are whole")
    try:
        settings = dict(found[0][0])
        ledger = Ledger(len(settings["space"]["dimensions"]), noisy=True)
    except _NONSENSE as error:
        raise _error(path, f"it is damaged or from a newer release ({error!r})") from error
    for number, record in enumerate(found[1:], 2):
        ledger.undo_to = ledger.mark()
        try:
            changes.apply(ledger, record)
            settings["budget"] = record[0].get("budget", settings.get("budget"))
        except _NONSENSE as error:
            damage = f"{error!r} in record {number}"
            ledger.undo()
            break
        ledger.undo_to = None
    return Saved(path, settings, ledger, size), damage


@contextlib.contextmanager
def exclusive(path: PathLike) -> Iterator[None]:
    """Be the only writer of `path`."""
    _check_no_folder(path)
    if os.path.exists(path) and not os.path.isfile(path):
        raise _error(path, "it is not a regular file")
    with contextlib.ExitStack() as stack:
        try:
            with _writing(path):
                stack.enter_context(locked(Path(f"{_target(path)}.lock")))
        except BlockingIOError:
            raise _error(path, "it is in use by another run") from None
        yield


def write(path: PathLike, settings: dict[str, Any], ledger: Ledger) -> None:
    """Replace the file atomically, and keep the old one if it would be missed. The caller is `exclusive`."""
    content = encode(settings, ledger, ledger.mark())
    try:
        new, damage = _parse(path, BytesIO(content))
    except CheckpointError as error:
        damage = str(error)
    if damage is not None:
        raise _error(path, f"the run was not saved, since it could not have been loaded again ({damage})")
    with _writing(path):
        loss = _loss(path, new)
        kept = replace(_target(path), content, keep=loss is not None)
    if kept is not None:
        warn(f"the file that was at {os.fspath(path)} {loss}, so it is kept as {kept}")


def _loss(path: PathLike, new: Saved) -> str | None:
    """Why the file at `path` would be missed if `new` took its place."""
    if not os.path.exists(path) or not os.path.getsize(path):
        return None
    try:
        old = read(path)
    except CheckpointError:
        return "is not a checkpoint that can be read"
    lacking = _count_lacking(old, new)
    return f"holds {lacking} results that this run lacks" if lacking else None


def _evaluations(ledger: Ledger) -> Array:
    """A row for each: its point, its value, and how many readings it has."""
    counts = np.bincount(ledger.readings.data[:, 0].astype(np.intp), minlength=len(ledger))
    return np.column_stack([*ledger.results(), counts[ledger.told.data]])


def _count_lacking(old: Saved, new: Saved) -> int:
    if any(old.settings.get(name) != new.settings.get(name) for name in ("space", "direction", "limits")):
        return len(old.ledger.told)
    theirs, ours = _evaluations(old.ledger), _evaluations(new.ledger)
    if np.array_equal(theirs, ours[: len(theirs)], equal_nan=True):  # the usual case, at less cost
        return 0
    earlier, later = old.ledger.readings.data, new.ledger.readings.data
    if np.array_equal(earlier, later[: len(earlier)], equal_nan=True):  # a revision keeps what it replaces
        theirs = theirs[~np.isin(old.ledger.told.data, new.ledger.revised(since=len(earlier)))]
    return (Counter(row_keys(theirs)) - Counter(row_keys(ours))).total()


def save(path: PathLike, settings: dict[str, Any], ledger: Ledger) -> None:
    with exclusive(path):
        write(path, settings, ledger)


class Journal:
    """Appends to the file `saved`, which holds the ledger as it is now."""

    def __init__(self, saved: Saved, ledger: Ledger) -> None:
        with _writing(saved.path):
            self._file = open(saved.path, "r+b", buffering=0)  # noqa: SIM115 - closed by close()
        self._ledger, self._synced, self._is_current = ledger, time.monotonic(), False
        # One attribute, so that no interrupt can fall between its parts.
        self._written = saved.size, ledger.mark(), saved.settings["budget"]

    def append(self, budget: int | None) -> None:
        """Write what the run has gained, if it is more than notes. Those wait for the queries they led to."""
        (size, since, old_budget), now = self._written, self._ledger.mark()
        if sum(map(len, now[0])) == sum(map(len, since[0])) and budget == old_budget:
            return
        fields, arrays = changes.gained(self._ledger, since, now)
        if budget != old_budget:
            fields["budget"] = budget
        if "readings" in arrays and not self._is_current:  # so that an older release refuses the file
            self._file.seek(0)
            self._file.write(b"PBNB %d\n" % VERSION)
            self._is_current = True
        record = memoryview(records.pack(fields, arrays))
        if self._file.tell() != size:  # drop what a crash or a full disk left half written
            self._file.truncate(size)
            self._file.seek(size)
        written = 0
        while written < len(record):
            written += self._file.write(record[written:])
        self._written = size + written, now, budget
        if time.monotonic() - self._synced > SECONDS_BETWEEN_SYNCS:
            os.fsync(self._file.fileno())
            self._synced = time.monotonic()

    def close(self) -> None:
        with self._file:
            os.fsync(self._file.fileno())
