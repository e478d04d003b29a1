"""Nevergrad's ask and tell."""

import math
import warnings
from functools import cached_property
from typing import Any

import numpy as np
from nevergrad.optimization import base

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
        self._loss = math.nan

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
        # The hooks get a loss that is clipped and penalised, so the true one is passed beside them.
        violated = constraint_violation is not None and np.any(np.asarray(constraint_violation) > 0)
        self._loss = math.nan if violated else loss
        super().tell(candidate, loss, constraint_violation, penalty_style)

    def _internal_tell_candidate(self, candidate: Any, loss: float) -> None:
        if candidate.uid in self._query_ids:
            self._core.tell(self._query_ids.pop(candidate.uid), self._loss)
            return
        core = self._core
        try:
            core.observe(self._layout.point(candidate), self._loss)
        except ValueError as error:
            warnings.warn(f"PBnB ignores a point that it was told: {error}", stacklevel=4)

    def recommend(self) -> Any:
        """The point with the best estimate, which is its `loss`. It is not the luckiest draw."""
        if not self.num_tell or not len(self._core._ledger.told) or (found := self.result()).x is None:
            return self.parametrization.spawn_child()
        candidate = self._layout.candidate(found.x)
        candidate.loss = found.value
        return candidate


base.registry.register_name("PBnB", PBnBOptimizer)
