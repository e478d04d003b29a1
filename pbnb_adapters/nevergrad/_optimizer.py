"""Nevergrad's ask and tell."""

import math
import warnings
from functools import cached_property
from typing import Any

import numpy as np
from nevergrad.optimization import base
from nevergrad.parametrization import parameter

from pbnb_adapters._endless import EndlessOptimizer
from pbnb_adapters.nevergrad._layout import Layout
from pbnb_core import Result
from pbnb_core.checks import as_value, check_option
from pbnb_core.methods.base import Method
from pbnb_core.optimizer import check_method


class PBnBOptimizer(base.Optimizer):
    """Probabilistic branch and bound on a Nevergrad parametrization, for one objective.

    Args:
        parametrization, budget, num_workers: As in Nevergrad. An unbounded side of a parameter ends
            3 sigma from its initial value, with a warning.
        method: A method's settings. The default is `GuidedSearch()`.
        noisy: Whether the same point can give another value.
    """

    def __init__(
        self,
        parametrization: Any,
        budget: int | None = None,
        num_workers: int = 1,
        *,
        method: Method | None = None,
        noisy: bool = True,
    ) -> None:
        super().__init__(parametrization, budget=budget, num_workers=num_workers)
        check_option("noisy", noisy, (True, False))
        self.name = "PBnB"
        self._method, self._noisy, self._layout = check_method(method), noisy, Layout(self.parametrization)
        self._query_ids: dict[str, int] = {}
        self._drawn: list[str] = []

    @cached_property
    def _core(self) -> EndlessOptimizer:
        # Made at first use, since seeds and constraints are usually set after the optimizer is.
        return EndlessOptimizer(
            self._layout.space,
            self._method,
            noisy=self._noisy,
            budget=self.budget,
            constraint=self._layout.is_feasible if self._layout.constrained else None,
            seed=int(self._rng.randint(2**31 - 1)),
        )

    def result(self) -> Result:
        """The core result, with the regions."""
        return self._core.result()

    def ask(self) -> Any:
        self._drawn = []
        candidate = super().ask()
        for uid in self._drawn:
            if uid != candidate.uid:  # dropped for a constraint that came after the first ask
                self._core.tell(self._query_ids.pop(uid), None)
        return candidate

    def _internal_ask_candidate(self) -> Any:
        self._core.give_up_on_stragglers()
        query = self._core.ask()
        candidate = self._layout.candidate(query.x)
        self._query_ids[candidate.uid] = query.id
        self._drawn.append(candidate.uid)
        return candidate

    def tell(
        self, candidate: Any, loss: Any, constraint_violation: Any = None, penalty_style: Any = None
    ) -> None:
        """NaN, `None`, an infinity or a violated constraint reports a failed evaluation."""
        if np.size(loss) != 1:
            raise ValueError(f"PBnB optimises one objective, but the loss has {np.size(loss)} values")
        loss = as_value(loss[0] if isinstance(loss, list | tuple) else loss)
        if isinstance(candidate, parameter.Parameter):  # else Nevergrad says what is wrong
            # Not in the usual hook: that gets a clipped, penalised loss, and runs after the callbacks.
            violated = constraint_violation is not None and np.any(np.asarray(constraint_violation) > 0)
            self._record(candidate, math.nan if violated else loss)
        super().tell(candidate, loss, constraint_violation, penalty_style)

    def _record(self, candidate: Any, loss: float) -> None:
        core = self._core
        if candidate.uid in self._query_ids:
            return core.tell(self._query_ids.pop(candidate.uid), loss)
        try:
            core.observe(self._layout.point(candidate), loss)
        except ValueError as error:
            warnings.warn(f"PBnB ignores a point that it was told: {error}", stacklevel=3)

    def recommend(self) -> Any:
        """The point with the best estimate, which is its `loss`. It is not the luckiest draw."""
        if (
            "_core" not in vars(self)
            or not len(self._core._ledger.told)
            or (found := self.result()).x is None
        ):
            return self.parametrization.spawn_child()
        candidate = self._layout.candidate(found.x)
        candidate.loss = found.value
        return candidate


base.registry.register_name("PBnB", PBnBOptimizer)
