"""Keeps OpenBLAS to one thread while a model works.

The matrices here are small, and numpy and scipy each bring a thread pool that spins against the
other's. This does the little of threadpoolctl's job that is needed, so that the core can do without it.
"""

import contextlib
import ctypes
import threading
from collections.abc import Iterator
from functools import cache
from typing import Any

from numpy.linalg import _umath_linalg
from scipy.linalg import cython_blas

_lock = threading.RLock()


@cache
def _controls() -> list[tuple[Any, Any]]:
    """The getter and setter of each OpenBLAS that can be found; none for another BLAS."""
    names = [
        f"{prefix}openblas_%s_num_threads{suffix}" for prefix in ("scipy_", "") for suffix in ("64_", "")
    ]
    controls = []
    for module in (_umath_linalg, cython_blas):
        with contextlib.suppress(OSError):
            library = ctypes.CDLL(module.__file__)
            controls += [
                (library[n % "get"], library[n % "set"]) for n in names if hasattr(library, n % "get")
            ]
    return controls


@contextlib.contextmanager
def single_threaded() -> Iterator[None]:
    with _lock:
        before = [(set_threads, get_threads()) for get_threads, set_threads in _controls()]
        try:
            for set_threads, _ in before:
                set_threads(1)
            yield
        finally:
            for set_threads, count in before:
                set_threads(count)
