"""Lower bounds for `StochasticBranchAndBound`, made from scenarios (Norkin et al., section 4).

Each helper takes `sample(rng)`, which draws one scenario, and a function that optimises over a box
for given scenarios. It returns a `lower_bound`. To maximise, let that function maximise.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from pbnb_core.common.checks import check_callable, check_count

__all__ = ["corrected_bound", "interchange_bound", "product_bound", "sum_bound"]

Sampler = Callable[[np.random.Generator], Any]
Bound = Callable[[Any, np.random.Generator], float]


@dataclass(frozen=True)
class _MeanOptimum:
    sample: Sampler
    solve: Callable[[Any, Any], float]
    draws: int
    observations: int | None = None

    def __post_init__(self) -> None:
        check_callable("sample", self.sample)
        check_callable("the function that optimises", self.solve)
        check_count("draws", self.draws)
        if self.observations is not None:
            check_count("observations", self.observations)

    def _scenarios(self, rng: np.random.Generator) -> Any:
        return (
            self.sample(rng)
            if self.observations is None
            else [self.sample(rng) for _ in range(self.observations)]
        )

    def __call__(self, box: Any, rng: np.random.Generator) -> float:
        return float(np.mean([self.solve(box, self._scenarios(rng)) for _ in range(self.draws)]))


def interchange_bound(sample: Sampler, minimum: Callable[[Any, Any], float], *, draws: int = 1) -> Bound:
    """Equation (4.3): the mean over `draws` scenarios of `minimum(box, scenario)`, their least cost."""
    return _MeanOptimum(sample, minimum, draws)


def sum_bound(
    sample: Sampler, minimum: Callable[[Any, list[Any]], float], observations: int, *, draws: int = 1
) -> Bound:
    """Equation (4.7), which tightens as `observations` grows.

    `minimum(box, scenarios)` is the least total cost of that many scenarios at one point of the box.
    """
    return partial(_divided, _MeanOptimum(sample, minimum, draws, observations), observations)


def product_bound(
    sample: Sampler,
    maximum: Callable[[Any, list[Any]], float],
    observations: int,
    *,
    pivot: float,
    draws: int = 1,
) -> Bound:
    """Equation (4.9), an upper bound for maximising an objective that is never negative.

    `maximum(box, scenarios)` is the greatest product of their values at one point of the box. Its mean
    bounds a power of the objective. A root of that would be biased low, so the root's tangent at
    `pivot` is taken: any positive guess of the optimum is valid, and a good one is tight.
    """
    if not pivot > 0:
        raise ValueError(f"pivot must be positive, not {pivot!r}")
    return partial(_tangent_of_root, _MeanOptimum(sample, maximum, draws, observations), observations, pivot)


def corrected_bound(
    sample: Sampler,
    minimum: Callable[[Any, Any, Callable[[Any], float]], float],
    correction: Callable[[Any, Any], float],
    *,
    draws: int = 1,
) -> Bound:
    """Equation (4.11). `correction(x, scenario)` must have expectation zero at every `x`.

    `minimum(box, scenario, term)` is the least of the scenario's cost plus `term(x)` in the box.
    """
    check_callable("minimum", minimum)
    check_callable("correction", correction)
    return _MeanOptimum(sample, partial(_with_correction, minimum, correction), draws)


def _divided(bound: Bound, count: int, box: Any, rng: np.random.Generator) -> float:
    return bound(box, rng) / count


def _tangent_of_root(bound: Bound, degree: int, pivot: float, box: Any, rng: np.random.Generator) -> float:
    return pivot + (bound(box, rng) - pivot**degree) / (degree * pivot ** (degree - 1))


def _with_correction(
    minimum: Callable[..., float], correction: Callable[[Any, Any], float], box: Any, scenario: Any
) -> float:
    return minimum(box, scenario, lambda x: correction(x, scenario))
