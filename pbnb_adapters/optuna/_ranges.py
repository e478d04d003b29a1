"""The space of a define-by-run study, inferred from its trials."""

import itertools
import math
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
    check_distribution_compatibility,
)
from optuna.trial import FrozenTrial

from pbnb_adapters.optuna import _internals
from pbnb_core import Categorical, Integer, Ordinal, Real
from pbnb_core.seam import Dimension, whole_numbers

MOST_EDITS = 3  # a range with more versions than this is taken to depend on other parameters


def to_dimension(distribution: BaseDistribution | Dimension) -> Dimension:
    match distribution:
        case Real() | Integer() | Categorical() | Ordinal():
            return distribution
        case FloatDistribution(low=low, high=high, log=log, step=step):
            return Real(low, high, log=log, step=step)
        case IntDistribution(low=low, high=high, log=log, step=step):
            return whole_numbers(low, high, log, step)
        case CategoricalDistribution(choices=choices):
            # Optuna takes equal choices for one, the first.
            first = sorted({int(distribution.to_internal_repr(choice)) for choice in choices})
            return Categorical([choices[index] for index in first])
    raise TypeError(f"expected an Optuna distribution or a PBnB dimension, not {distribution!r}")


def to_distribution(dimension: BaseDistribution | Dimension) -> BaseDistribution:
    match dimension:
        case Real(low=low, high=high, log=log, step=step):
            return FloatDistribution(low, high, log=log, step=step)
        case Integer(low=low, high=high, log=log, step=step):
            return IntDistribution(low, high, log=log, step=step)
        case Categorical(choices=choices) | Ordinal(levels=choices):
            return CategoricalDistribution(choices)
    to_dimension(dimension)  # refuses anything else
    return dimension


def are_compatible(one: BaseDistribution, other: BaseDistribution) -> bool:
    try:
        check_distribution_compatibility(one, other)
    except ValueError:
        return False
    return True


def can_stand_for(value: Any, distribution: BaseDistribution) -> bool:
    """Whether `nearest` makes of it a value that the distribution allows."""
    if not isinstance(distribution, CategoricalDistribution):
        return isinstance(value, int | float) and math.isfinite(value)
    try:
        distribution.to_internal_repr(value)
    except ValueError:
        return False
    return True


def nearest(value: Any, distribution: BaseDistribution) -> Any:
    """The closest value that a numeric distribution allows."""
    if not isinstance(distribution, FloatDistribution | IntDistribution) or not can_stand_for(
        value, distribution
    ):
        return value
    kind = int if isinstance(distribution, IntDistribution) else float
    if type(value) is kind and _internals.contains(distribution, value):
        return value
    low, step = distribution.low, distribution.step
    value = value if step is None else low + round((value - low) / step) * step
    return kind(min(max(value, low), distribution.high))


def is_allowed(value: Any, distribution: BaseDistribution) -> bool:
    if not can_stand_for(value, distribution):
        return False
    return isinstance(distribution, CategoricalDistribution) or math.isclose(
        nearest(value, distribution), value
    )


def _hull(versions: list[Any]) -> BaseDistribution:
    low, high, last = min(v.low for v in versions), max(v.high for v in versions), versions[-1]
    log = all(version.log for version in versions)
    if all(isinstance(version, IntDistribution) for version in versions):
        return IntDistribution(low, high, log=log)
    on_one_grid = last.step and all(v.step == last.step and v.low == low for v in versions)
    return FloatDistribution(low, high, log=log, step=last.step if on_one_grid else None)


class _Versions:
    """The ranges that one parameter has had, each with the first and the last trial that had it."""

    def __init__(self) -> None:
        self._spans: list[list[Any]] = []
        self.varies = False

    def add(self, distribution: BaseDistribution, number: int) -> None:
        spans = self._spans
        if span := next((span for span in spans if span[0] == distribution), None):
            span[1:] = min(span[1], number), max(span[2], number)
        else:
            spans.append([distribution, number, number])
        if len(spans) > 1 and not any(isinstance(span[0], CategoricalDistribution) for span in spans):
            spans.sort(key=lambda span: span[1])
            interleaved = any(earlier[2] > later[1] for earlier, later in itertools.pairwise(spans))
            self.varies |= interleaved or len(spans) > MOST_EDITS
            if self.varies:
                spans[:] = [[_hull([span[0] for span in spans]), 0, 0]]

    @property
    def current(self) -> BaseDistribution:
        return max(self._spans, key=lambda span: span[2])[0]


class Ranges:
    """The union of all parameters. The result does not depend on the order in which trials are added.

    A range that was edited counts as it is now. One that keeps changing counts as its hull. Trials that
    the sampler did not make set a range only until one that it did make has that parameter.
    """

    def __init__(self, declared: Mapping[str, BaseDistribution]) -> None:
        self._declared = declared
        self._foreign, self._own = (
            defaultdict[str, _Versions](_Versions),
            defaultdict[str, _Versions](_Versions),
        )
        self._latest: dict[str, tuple[int, Any]] = {}

    def add(self, trial: FrozenTrial, is_own: bool) -> None:
        for name, distribution in trial.distributions.items():
            if trial.number >= self._latest.get(name, (-1,))[0]:
                self._latest[name] = (trial.number, trial.params[name])
            (self._own if is_own else self._foreign)[name].add(distribution, trial.number)

    def distributions(self) -> dict[str, BaseDistribution]:
        found = {name: versions.current for name, versions in (self._foreign | self._own).items()}
        return dict(sorted({**found, **self._declared}.items()))

    @property
    def clipped(self) -> set[str]:
        """The parameters whose searched range has values that trials cannot take."""
        return {
            name
            for name, v in self._own.items()
            if v.varies or self._declared.get(name, v.current) != v.current
        }

    def latest(self, names: list[str]) -> dict[str, Any]:
        return {name: self._latest[name][1] for name in names if name in self._latest}

    def pinned(self, names: list[str]) -> dict[str, BaseDistribution]:
        """Parameters that something else sets, held at their latest values."""
        return {name: CategoricalDistribution([value]) for name, value in self.latest(names).items()}
