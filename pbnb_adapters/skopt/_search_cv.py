"""Cross-validated search for scikit-learn."""

import copy
import re
import warnings
from collections.abc import Callable
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.exceptions import FitFailedWarning
from skopt import BayesSearchCV
from skopt.space import check_dimension

from pbnb_adapters.skopt._optimizer import PBnBOptimizer
from pbnb_core.methods.base import Method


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
        dimensions = [check_dimension(copy.deepcopy(params_space[name])) for name in sorted(params_space)]
        for name, dimension in zip(sorted(params_space), dimensions, strict=True):
            dimension.name = name
        noisy = self._reshuffles() if self.noisy is None else self.noisy
        optimizer = PBnBOptimizer(dimensions, self.method, noisy=noisy, **self.optimizer_kwargs_)
        optimizer._core._engine.context.recommend_evaluated = True  # best_index_ must name a row
        return optimizer

    def _run_search(self, evaluate_candidates: Callable[..., dict[str, Any]]) -> None:
        self._unlisted: list[dict[str, Any]] = []
        self._listed: list[tuple[PBnBOptimizer, dict[str, Any]]] = []
        self._fit_error: ValueError | None = None
        super()._run_search(evaluate_candidates)
        error, self._fit_error = self._fit_error, None
        if error is not None and not self._listed:
            raise error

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
        try:
            results = evaluate_candidates(self._unlisted + candidates)
        except ValueError as error:
            # scikit-learn raises if every fit of one call fails, whatever error_score says. Such
            # candidates are told as failures, and get their rows along with the next one that works.
            if self.error_score == "raise" or not re.search(r"All the \d+ fits failed", str(error)):
                raise
            warnings.warn(f"every fit failed for {candidates}", FitFailedWarning, stacklevel=2)
            self._unlisted, self._fit_error = self._unlisted + candidates, error
            return optimizer.tell(points, [np.nan] * len(points)), score_name
        self._listed += [(optimizer, candidate) for candidate in self._unlisted + candidates]
        self._unlisted = []
        if score_name is None:
            names = [key.removeprefix("mean_test_") for key in results if key.startswith("mean_test_")]
            if len(names) > 1:
                self._check_refit_for_multimetric(names)
            score_name = f"mean_test_{self.refit if len(names) > 1 else names[0]}"
        return optimizer.tell(points, -results[score_name][-len(points) :]), score_name

    def _select_best_index(self, refit: Any, refit_metric: str, results: dict[str, Any]) -> int:
        found = [
            (r, o) for r, o in zip(self._optim_results, self.optimizers_, strict=True) if np.isfinite(r.fun)
        ]
        if not found:
            return 0
        result, optimizer = min(found, key=lambda pair: pair[0].fun)
        space, scores = optimizer._core._space, results[f"mean_test_{refit_metric}"]
        rows = [
            i for i, (owner, _) in enumerate(self._listed) if owner is optimizer and np.isfinite(scores[i])
        ]
        offsets = space.encode([self._listed[row][1] for row in rows]) - space.encode([result.x])
        return rows[int(np.argmin(np.abs(offsets).sum(axis=1)))]
