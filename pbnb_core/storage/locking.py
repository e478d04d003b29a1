"""A lock between processes that the system releases when its holder dies."""

import contextlib
import os
import sys
from collections.abc import Iterator
from pathlib import Path

_held: set[int] = set()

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
        while _held:
            os.close(_held.pop())

    os.register_at_fork(after_in_child=_drop_inherited)


@contextlib.contextmanager
def locked(path: Path) -> Iterator[None]:
    """Hold the lock file `path`, or raise `BlockingIOError` at once."""
    descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
    _held.add(descriptor)
    try:
        _try_lock(descriptor)
        if not (path.exists() and os.path.samestat(os.fstat(descriptor), path.stat())):
            raise BlockingIOError  # its last holder removed the file after we opened it
        try:
            yield
        finally:
            with contextlib.suppress(OSError):
                path.unlink()
    finally:
        _held.discard(descriptor)
        os.close(descriptor)
