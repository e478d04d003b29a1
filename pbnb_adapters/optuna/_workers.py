"""Telling which process ran a trial, without storing a host's name."""

import os
import platform
import sys
import zlib
from pathlib import Path


def this_worker() -> list[int]:
    return [zlib.crc32(platform.node().encode()), os.getpid()]


def may_be_elsewhere(worker: list[int]) -> bool:
    """Whether it may be another process that is still alive."""
    host, process = worker
    if worker == this_worker():
        return False
    if host != this_worker()[0] or sys.platform != "linux":
        return True
    try:
        state = Path(f"/proc/{process}/stat").read_bytes().rpartition(b")")[2].split()[0]
    except OSError:
        return False
    return state != b"Z"  # killed, but not yet collected by its parent
