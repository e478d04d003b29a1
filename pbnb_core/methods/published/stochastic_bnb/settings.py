"""The arguments of `StochasticBranchAndBound`, which its parts all read."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from pbnb_core.common.checks import (
    check_callable,
    check_count,
    check_not_negative,
    check_option,
    check_share,
)
from pbnb_core.methods.base import Method


@dataclass(frozen=True)
class StochasticSettings(Method):
    lower_bound: Callable[[Any, np.random.Generator], Any]
    _: KW_ONLY
    select: Callable[[Any], Any] | None = None
    vectorized: bool = False
    refresh: str = "lazy"
    resolution: float = 1e-3
    max_splits: int = 100_000
    alpha: float = 0.05
    final_draws: int = 40
    sigma: float | None = None

    def __post_init__(self) -> None:
        check_callable("lower_bound", self.lower_bound)
        if self.select is not None:
            check_callable("select", self.select)
        check_option("refresh", self.refresh, ("lazy", "all"))
        check_share("resolution", self.resolution)
        check_share("alpha", self.alpha)
        check_count("max_splits", self.max_splits)
        check_count("final_draws", self.final_draws, 2)
        if self.sigma is not None:
            check_not_negative("sigma", self.sigma)
