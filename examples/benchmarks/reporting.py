"""Running repetitions on all cores, and printing them as Markdown."""

import itertools
import json
import os
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from threadpoolctl import threadpool_limits

CACHE = Path(__file__).parent / ".cache"


def in_parallel(function, jobs):
    with ProcessPoolExecutor(os.cpu_count(), initializer=threadpool_limits, initargs=(1,)) as pool:
        return list(pool.map(function, *zip(*jobs, strict=True)))


def kept(name, function, *arguments):
    """The function's figures. Those with a `name` are kept in .cache, since the peers' runs take long."""
    path = CACHE / f"{name}.json"
    if name and path.exists():
        return json.loads(path.read_text())
    figures = function(*arguments)
    if name:
        CACHE.mkdir(exist_ok=True)
        path.write_text(json.dumps(figures))
    return figures


def _cell(value):
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}"
    return f"{value:,}" if isinstance(value, int) else str(value)


def print_table(header, rows):
    for row in itertools.chain([header, ["---"] * len(header)], rows):
        print("| " + " | ".join(map(_cell, row)) + " |", flush=True)
