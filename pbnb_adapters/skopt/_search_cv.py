"""Cross-validated search for scikit-learn.

The adapter's only private names of skopt and scikit-learn are here: a search has no public hooks.
"""

import copy
import dataclasses
import warnings
from collections.abc import Callable
from numbers import Integral
from typing import Any, Self

import numpy as np
from sklearn.exceptions import FitFailedWarning
from skopt import BayesSearchCV
from skopt.space import check_dimension

from pbnb_adapters.skopt._failed_fits import all_fits_failed, with_failed_rows
from pbnb_adapters.skopt._optimizer import PBnBOptimizer
from pbnb_adapters.skopt._stoppers import as_callbacks
from pbnb_core import ConfirmedSearch
from pbnb_core.seam import Method, check_option


def _for_losses(method: Any) -> Any:
    """skopt minimises the negated score, but a threshold is given as a score."""
    negated: dict[str, Any] = {}
    if getattr(method, "threshold", None) is not None:
        negated["threshold"] = -method.threshold
    if getattr(method, "value_range", None) and (negated or isinstance(method, ConfirmedSearch)):
        negated["value_range"] = (-method.value_range[1], -method.value_range[0])
    return dataclasses.replace(method, **negated) if negated else method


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

    def fit(
        self, X: Any, y: Any = None, *, groups: Any = None, callback: Any = None, **fit_params: Any
    ) -> Self:
        """As `BayesSearchCV.fit`."""
        self._candidates: list[dict[str, Any]] = []
        self._fitted: list[int] = []  # the candidates that scikit-learn has a row for
        self._last_failure = ""
        super().fit(X, y, groups=groups, callback=as_callbacks(callback, self._is_noisy()), **fit_params)
        if len(self._fitted) < len(self._candidates):
            self.cv_results_: dict[str, Any] = with_failed_rows(
                self.cv_results_, self._candidates, self._fitted, self.error_score
            )
            self.best_index_: int = self._fitted[self.best_index_]
        return self

    def _is_noisy(self) -> bool:
        if self.noisy is not None:
            check_option("noisy", self.noisy, (True, False))  # the splits are not ours to seed
            return self.noisy
        return self._reshuffles()

    def _reshuffles(self) -> bool:
        cv = self.cv
        return (
            hasattr(cv, "random_state")
            and getattr(cv, "shuffle", True)
            and not isinstance(cv.random_state, Integral)
        )

    def _make_optimizer(self, params_space: dict[str, Any]) -> PBnBOptimizer:
        """skopt's hook for the optimizer of one search space."""
        dimensions = [copy.copy(check_dimension(params_space[name])) for name in sorted(params_space)]
        for name, dimension in zip(sorted(params_space), dimensions, strict=True):
            dimension.name = name
        arguments, options = (
            (dimensions, _for_losses(self.method)),
            {"noisy": self._is_noisy(), **self.optimizer_kwargs_},
        )
        if not isinstance(self.method, ConfirmedSearch):
            optimizer = PBnBOptimizer(*arguments, **options)
        else:
            spaces = self.search_spaces if isinstance(self.search_spaces, list) else []
            counts = (one[1] for one in spaces if isinstance(one, tuple) and one[0] is params_space)
            optimizer = PBnBOptimizer._planning_for(next(counts, self.n_iter) or 1, *arguments, **options)
            if not self._reshuffles():
                optimizer._core.note_fixed_draws()
        optimizer._core.recommend_only_evaluated()  # best_index_ must name a row
        optimizer._core.remark("Values are scores with their signs turned, so the lowest is the best.")
        return optimizer

    def _run_search(self, evaluate_candidates: Callable[..., dict[str, Any]]) -> None:
        """scikit-learn's hook for the whole search, which must leave it at least one row."""
        super()._run_search(evaluate_candidates)
        if not self._fitted:
            raise ValueError(self._last_failure)

    def _step(
        self,
        search_space: dict[str, Any],
        optimizer: PBnBOptimizer,
        score_name: str | None,
        evaluate_candidates: Callable[..., dict[str, Any]],
        n_points: int = 1,
    ) -> tuple[Any, str | None]:
        """skopt's hook for one batch. Its own would turn categories into arrays, and end at a failure."""
        points = optimizer.ask(n_points)
        candidates = [dict(zip(sorted(search_space), point, strict=True)) for point in points]
        self._candidates += candidates
        try:
            results = evaluate_candidates(candidates)
        except ValueError as error:
            if self.error_score == "raise" or not all_fits_failed(error):
                raise
            self._last_failure = str(error)
            warnings.warn(self._last_failure, FitFailedWarning, stacklevel=2)
            return optimizer.tell(points, [-self.error_score] * len(points)), score_name
        self._fitted += range(len(self._candidates) - len(points), len(self._candidates))
        if score_name is None:
            names = [key.removeprefix("mean_test_") for key in results if key.startswith("mean_test_")]
            if len(names) > 1:
                self._check_refit_for_multimetric(names)
            score_name = f"mean_test_{self.refit if len(names) > 1 else names[0]}"
        return optimizer.tell(points, -results[score_name][-len(points) :]), score_name

    def _select_best_index(self, refit: Any, refit_metric: str, results: dict[str, Any]) -> int:
        """scikit-learn's hook for the row to refit. The candidates are those of each space in turn."""
        # For a space with no iterations skopt repeats the result of the one before.
        searches = [
            (o, res) for o, res in zip(self.optimizers_, self.optimizer_results_, strict=True) if o.Xi
        ]
        best = int(np.argmin([np.nan_to_num(res.fun, nan=np.inf) for _, res in searches]))
        optimizer, search = searches[best]
        core = optimizer._core
        distances = np.abs(core.encode(search.x_iters) - core.encode([search.x])).sum(axis=1)
        row = int(np.argmin(np.where(np.isfinite(search.func_vals), distances, np.inf)))
        row += sum(len(res.x_iters) for _, res in searches[:best])
        if row not in self._fitted:  # `error_score` beats the real scores, but nothing can be refitted there
            return super()._select_best_index(refit, refit_metric, results)
        return self._fitted.index(row)
