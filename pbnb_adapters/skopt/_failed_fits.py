"""Candidates whose fits all fail.

scikit-learn raises when every fit of one call fails, whatever `error_score` says, and keeps no row for
its candidates. Here a call is often one candidate, so those rows are added, in the documented form of
`cv_results_`.
"""

import re
from typing import Any

import numpy as np
from scipy.stats import rankdata


def all_fits_failed(error: ValueError) -> bool:
    """The error has no class of its own."""
    return re.search(r"All the \d+ fits failed", str(error)) is not None


def _param_column(candidates: list[dict[str, Any]], name: str, known: Any) -> Any:
    values = np.fromiter((candidate.get(name) for candidate in candidates), object)
    absent = np.array([name not in candidate for candidate in candidates])
    if (
        known is not None
        and known.dtype.kind in "fi"
        and all(type(v) in (int, float) for v in values[~absent])
    ):
        values = np.array(np.where(absent, 0, values).tolist())
    return np.ma.MaskedArray(values, absent)


def with_failed_rows(
    results: dict[str, Any], candidates: list[dict[str, Any]], fitted: list[int], error_score: float
) -> dict[str, Any]:
    """A row for each of the `candidates`, where `results` has only those at the indices `fitted`."""
    whole: dict[str, Any] = results | {"params": candidates}
    for key, column in results.items():
        if not key.startswith(("param", "rank_")):
            is_score = re.match(r"(mean|split\d+)_(test|train)_", key)
            whole[key] = np.full(len(candidates), error_score if is_score else 0.0, dtype=float)
            whole[key][fitted] = column
    for key in results:
        if key.startswith("rank_"):
            means = whole[key.replace("rank_", "mean_", 1)]
            whole[key] = rankdata(np.where(np.isnan(means), np.inf, -means), "min").astype(np.int32)
        elif key.startswith(("std_test_", "std_train_")):
            whole[key][np.isnan(whole[key.replace("std_", "mean_", 1)])] = np.nan
    for name in sorted({name for candidate in candidates for name in candidate}):
        whole[f"param_{name}"] = _param_column(candidates, name, results.get(f"param_{name}"))
    return whole
