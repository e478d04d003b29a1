"""Keeps BLAS to one thread while a model works.

The matrices here are small, and numpy and scipy each bring a thread pool that spins against the
other's. The limit is the whole process's, and only the thread that set it can lift it.
"""

import contextlib
import threading
from collections.abc import Iterator
from functools import cache

import scipy.linalg  # noqa: F401 - loads its BLAS before the controller looks for it
from threadpoolctl import ThreadpoolController

_owner = threading.Lock()  # never waited for: a thread that finds it taken works under the owner's limit


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextlib.contextmanager
def single_threaded() -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        if _owner.acquire(blocking=False):
            stack.callback(_owner.release)
            stack.enter_context(_blas().limit(limits=1))
        yield
