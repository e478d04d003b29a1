"""The seeds that evaluations take."""

from typing import Any

import numpy as np

from pbnb_core.common.arrays import Array, Mask
from pbnb_core.common.checks import check_count, check_option

NO_SEED, LARGEST_SEED = -1, 2**31 - 1
SEEDED = "seeded"


def check_noisy(noisy: Any) -> None:
    check_option("noisy", noisy, (True, False, SEEDED))


def check_seed(seed: Any) -> int:
    """`NO_SEED` for `None`."""
    if seed is not None and check_count("seed", seed, 0) > LARGEST_SEED:
        raise ValueError(f"seed must be at most {LARGEST_SEED}, not {seed}")
    return NO_SEED if seed is None else int(seed)


def seed_keys(run_seed: int) -> list[int]:
    return list(np.random.default_rng([run_seed, *b"seeds"]).integers(LARGEST_SEED, size=4).tolist())


def scrambled(numbers: Any, keys: list[int]) -> Any:
    """A seed for an integer or for each of an array's. Every step can be undone, so no two share one."""
    for key in keys:
        numbers = (numbers ^ key) * 0x2C1B3C6D & LARGEST_SEED
        numbers ^= numbers >> 15
    return numbers


def are_shared(seeds: Array) -> Mask:
    """Whether each is known, and occurs more than once."""
    _, kind, counts = np.unique(seeds, return_inverse=True, return_counts=True)
    return np.asarray((counts[kind] > 1) & (seeds != NO_SEED))


def are_first(seeds: Array) -> Mask:
    """Whether each is unknown or the first of its kind. Such evaluations are independent."""
    is_first = seeds == NO_SEED
    is_first[np.unique(seeds, return_index=True)[1]] = True
    return np.asarray(is_first)
