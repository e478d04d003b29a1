"""Cross-validated search for scikit-learn."""

import copy
import warnings
from collections.abc import Callable
from numbers import Integral
from types import FunctionType
from typing import Any

import numpy as np
from sklearn.exceptions import FitFailedWarning
from skopt import BayesSearchCV
from skopt.space import check_dimension

from pbnb_adapters.skopt._optimizer import PBnBOptimizer
from pbnb_core.methods.base import Method


def _forgiving(evaluate: Any, failures: list[ValueError]) -> Any:
    """scikit-learn's `evaluate_candidates`, but not raising when every fit of one call fails.

    It does that whatever `error_score` says, and here a call is often one candidate. There is no hook,
    so this makes a copy of the function that sees a milder check; nothing global changes.
    """
    name = "_warn_or_raise_about_fit_failures"

    def check(*arguments: Any) -> None:
        try:
            evaluate.__globals__[name](*arguments)
        except ValueError as error:
            failures.append(error)
            warnings.warn(str(error), FitFailedWarning, stacklevel=2)

    scope = evaluate.__globals__ | {name: check}
    return FunctionType(evaluate.__code__, scope, None, evaluate.__defaults__, evaluate.__closure__)


class PBnBSearchCV(BayesSearchCV):
    """Stands in for `skopt.BayesSearchCV`, and refits on the candidate that PBnB recommends.

    Args:
        method: A method's settings. The default is `GuidedSearch()`.
        noisy: Whether a candidate's score can vary. By default, true if `cv` reshuffles at each call.

    The other arguments are those of `BayesSearchCV`.
    """

    def __init__(
        self,
        estimator: Any,
        search_spaces: Any,
        optimizer_kwargs: dict[str, Any] | None = None,
        n_iter: int = 50,
        scoring: Any = None,
        fit_params: dict[str, Any] | None = None,
        n_jobs: int | None = 1,
        n_points: int = 1,
        iid: Any = "deprecated",
        refit: bool | str = True,
        cv: Any = None,
        verbose: int = 0,
        pre_dispatch: int | str = "2*n_jobs",
        random_state: Any = None,
        error_score: float | str = "raise",
        return_train_score: bool = False,
        *,
        method: Method | None = None,
        noisy: bool | None = None,
    ) -> None:
        inherited = {name: value for name, value in locals().items() if name not in ("self", "__class__")}
        self.method, self.noisy = inherited.pop("method"), inherited.pop("noisy")
        super().__init__(**inherited)

    def _reshuffles(self) -> bool:
        cv = self.cv
        return (
            hasattr(cv, "random_state")
            and getattr(cv, "shuffle", True)
            and not isinstance(cv.random_state, Integral)
        )

    def _make_optimizer(self, params_space: dict[str, Any]) -> PBnBOptimizer:
        dimensions = [copy.copy(check_dimension(params_space[name])) for name in sorted(params_space)]
        for name, dimension in zip(sorted(params_space), dimensions, strict=True):
            dimension.name = name
        noisy = self._reshuffles() if self.noisy is None else self.noisy
        optimizer = PBnBOptimizer(dimensions, self.method, noisy=noisy, **self.optimizer_kwargs_)
        optimizer._core._engine.context.recommend_evaluated = True  # best_index_ must name a row
        return optimizer

    def _run_search(self, evaluate_candidates: Callable[..., dict[str, Any]]) -> None:
        failures: list[ValueError] = []
        super()._run_search(_forgiving(evaluate_candidates, failures))
        if len(failures) == sum(-(-len(optimizer.Xi) // self.n_points) for optimizer in self.optimizers_):
            raise failures[-1]

    def _step(
        self,
        search_space: dict[str, Any],
        optimizer: PBnBOptimizer,
        score_name: str | None,
        evaluate_candidates: Callable[..., dict[str, Any]],
        n_points: int = 1,
    ) -> tuple[Any, str | None]:
        points = optimizer.ask(n_points)
        candidates = [dict(zip(sorted(search_space), point, strict=True)) for point in points]
        results = evaluate_candidates(candidates)
        if score_name is None:
            names = [key.removeprefix("mean_test_") for key in results if key.startswith("mean_test_")]
            if len(names) > 1:
                self._check_refit_for_multimetric(names)
            score_name = f"mean_test_{self.refit if len(names) > 1 else names[0]}"
        return optimizer.tell(points, -results[score_name][-len(points) :]), score_name

    def _select_best_index(self, refit: Any, refit_metric: str, results: dict[str, Any]) -> int:
        """The rows of `results` are the points of each search space in turn."""
        searches = self._optim_results
        best = int(np.argmin([np.nan_to_num(search.fun, nan=np.inf) for search in searches]))
        space, search = self.optimizers_[best]._core._space, searches[best]
        distances = np.abs(space.encode(search.x_iters) - space.encode([search.x])).sum(axis=1)
        row = np.argmin(np.where(np.isfinite(search.func_vals), distances, np.inf))
        return sum(len(search.x_iters) for search in searches[:best]) + int(row)
