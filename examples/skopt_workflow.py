"""A scikit-optimize script with only the optimizer changed."""

import sys

import numpy as np
from sklearn.datasets import load_breast_cancer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC
from skopt import expected_minimum
from skopt.space import Real
from skopt.utils import use_named_args

from pbnb_adapters.skopt import PBnBSearchCV, pbnb_minimize

n_calls = int(sys.argv[1]) if len(sys.argv) > 1 else 80
rng = np.random.default_rng(0)
dimensions = [Real(-2, 2, name="offset"), Real(1e-3, 10, prior="log-uniform", name="gain")]


@use_named_args(dimensions)
def objective(offset, gain):
    return (offset - 0.5) ** 2 + np.log10(gain / 0.1) ** 2 + rng.normal(0, 0.2)


res = pbnb_minimize(objective, dimensions, n_calls=n_calls, random_state=0)  # was gp_minimize
print(res.pbnb.summary())
print("expected_minimum:", np.round(expected_minimum(res, n_random_starts=2, random_state=0)[0], 3))

search = PBnBSearchCV(  # was BayesSearchCV
    make_pipeline(StandardScaler(), SVC()),
    {"svc__C": (1e-2, 1e3, "log-uniform"), "svc__gamma": (1e-5, 1.0, "log-uniform")},
    n_iter=n_calls // 2,
    cv=3,
    random_state=0,
).fit(*load_breast_cancer(return_X_y=True))
print("PBnBSearchCV:", search.best_params_, f"scores {search.best_score_:.3f}")
