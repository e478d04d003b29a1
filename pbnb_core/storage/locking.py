"""A lock between processes that the system releases when its holder dies."""

import contextlib
import os
import sys
import weakref
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

# Files, not bare descriptors: one that an interrupt leaves open closes itself, and so unlocks.
_held: weakref.WeakSet[BinaryIO] = weakref.WeakSet()

if sys.platform == "win32":
    import msvcrt

    def _try_lock(descriptor: int) -> None:
        try:
            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        except PermissionError:
            raise BlockingIOError from None

else:
    import fcntl

    def _try_lock(descriptor: int) -> None:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)

    def _drop_inherited() -> None:
        # A forked worker that outlives a killed run must not keep its lock.
        for file in list(_held):
            file.close()

    os.register_at_fork(after_in_child=_drop_inherited)


@contextlib.contextmanager
def locked(path: Path) -> Iterator[None]:
    """Hold the lock file `path`, or raise `BlockingIOError` at once."""
    with open(path, "a+b", buffering=0) as file:
        _held.add(file)
        _try_lock(file.fileno())
        if not (path.exists() and os.path.samestat(os.fstat(file.fileno()), path.stat())):
            raise BlockingIOError  # its last holder removed the file after we opened it
        try:
            yield
        finally:
            with contextlib.suppress(OSError):
                path.unlink()
