"""Which way each objective is optimised, as users say it and as signs."""

from collections.abc import Sequence
from typing import Any

from pbnb_core.common.checks import check_option

SIGNS = {"minimize": 1.0, "maximize": -1.0}


def signs_of(direction: Any) -> tuple[float, ...]:
    words = direction if isinstance(direction, list | tuple) and direction else [direction]
    for word in words:
        check_option("direction", word, tuple(SIGNS))
    return tuple(SIGNS[word] for word in words)


def direction_of(signs: Sequence[float]) -> str | list[str]:
    words = ["minimize" if sign > 0 else "maximize" for sign in signs]
    return words if len(words) > 1 else words[0]
