"""Holding Ctrl-C back while a run's books are half written."""

import contextlib
import os
import signal
import threading
from collections.abc import Callable, Iterator
from typing import Any


class Interrupts:
    """Within `held`, a first Ctrl-C waits for the next `allowing` call. A second one does not wait."""

    def __init__(self) -> None:
        self._allowed = self._waiting = False
        self._process = os.getpid()

    def _handle(self, *_: Any) -> None:
        if self._allowed or self._waiting or os.getpid() != self._process:  # forked workers inherit handlers
            raise KeyboardInterrupt
        self._waiting = True

    @contextlib.contextmanager
    def held(self) -> Iterator[None]:
        is_ours = signal.getsignal(signal.SIGINT) is signal.default_int_handler
        if not is_ours or threading.current_thread() is not threading.main_thread():
            yield
            return
        signal.signal(signal.SIGINT, self._handle)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, signal.default_int_handler)
        if self._waiting:
            raise KeyboardInterrupt

    def allowing(self, function: Callable[..., Any], *arguments: Any) -> Any:
        self._allowed = True
        try:
            if self._waiting:
                raise KeyboardInterrupt
            return function(*arguments)
        finally:
            self._allowed = False
