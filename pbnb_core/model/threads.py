"""Keeps BLAS to one thread while a model works.

The matrices here are small, and numpy and scipy each bring a thread pool that spins against the
other's. The limit is the whole process's, so the first thread to enter sets it and the last lifts it.
"""

import contextlib
import os
import threading
from collections.abc import Iterator
from functools import cache

import scipy.linalg  # noqa: F401 - loads its BLAS before the controller looks for it
from threadpoolctl import ThreadpoolController

_lock = threading.Lock()  # held only while entering and leaving
_users: set[object] = set()
_limit = contextlib.ExitStack()


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def _start_afresh() -> None:
    """A forked child has none of its parent's other threads, which may have held the lock or the limit."""
    global _lock
    _lock = threading.Lock()
    _users.clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_start_afresh)


@contextlib.contextmanager
def single_threaded() -> Iterator[None]:
    user = object()
    try:
        with _lock:
            _users.add(user)
            if len(_users) == 1:
                _limit.enter_context(_blas().limit(limits=1))
        yield
    finally:
        with _lock:
            _users.discard(user)
            if not _users:
                _limit.close()
