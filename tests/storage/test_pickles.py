"""Pickles hold a versioned encoding and public names, so that the inner classes are free to change."""

import io
import pickle

import nevergrad as ng
import optuna
import pytest
from helpers import METHODS, SQUARE, bowl, drive
from sklearn.datasets import load_iris
from sklearn.tree import DecisionTreeClassifier

from pbnb_adapters import nevergrad, skopt
from pbnb_adapters.optuna import PBnBSampler
from pbnb_core import IntervalBranchAndBound, Optimizer, minimize
from pbnb_core.common import versions

STABLE = {
    "pbnb_core",
    "pbnb_core.seam",
    *(f"pbnb_adapters.{name}" for name in ("optuna", "skopt", "nevergrad")),
}


def copied(thing):
    """Through a pickle, which must name none of our inner modules."""

    class Reader(pickle.Unpickler):
        def find_class(self, module, name):
            assert module in STABLE or not module.startswith("pbnb"), f"{module}.{name}"
            return super().find_class(module, name)

    return Reader(io.BytesIO(pickle.dumps(thing))).load()


def allowed(x):
    return x[0] < 0.9


@pytest.mark.parametrize("name", METHODS)
def test_optimizers_and_results(name):
    optimizer = Optimizer(SQUARE, METHODS[name], noisy=False, budget=250, seed=0)
    drive(optimizer, bowl, 40 if name == "GuidedSearch" else 250)
    result = optimizer.result()
    twin = copied(copied(result))
    assert twin.evaluation_records() == result.evaluation_records()
    assert twin.summary() == result.summary() == copied(optimizer).result().summary()
    assert copied(result).volumes == result.volumes


def test_a_result_leaves_out_the_functions_of_its_method():
    method = IntervalBranchAndBound(lambda x: bowl(x))
    result = minimize(bowl, SQUARE, method, noisy=False)
    assert copied(result).guarantees == result.guarantees


def test_the_adapters():
    study = optuna.create_study(sampler=PBnBSampler(seed=0))
    study.optimize(lambda trial: trial.suggest_int("seed", 0, 2**63 - 1) / 2**63, 12)
    assert copied(study.sampler.result(study)).x == copied(study).sampler.result(study).x
    res = skopt.pbnb_minimize(bowl, SQUARE, n_calls=12, space_constraint=allowed, random_state=0)
    assert res.models[-1].predict([[0.5, 0.5]]) == copied(res).models[-1].predict([[0.5, 0.5]])
    search = skopt.PBnBSearchCV(DecisionTreeClassifier(), {"max_depth": (1, 4)}, n_iter=3, cv=2)
    assert copied(search.fit(*load_iris(return_X_y=True))).best_params_ == search.best_params_
    parameter = ng.p.Array(shape=(2,), lower=0, upper=1)
    parameter.register_cheap_constraint(allowed)
    (optimizer := nevergrad.PBnBOptimizer(parameter, 12)).minimize(bowl)
    assert (copied(optimizer).ask().value == optimizer.ask().value).all()


def test_a_pickle_from_a_newer_release_is_refused(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(versions, "PICKLE_FORMAT", 99)
        data = pickle.dumps(Optimizer(SQUARE))
    with pytest.raises(ValueError, match="newer release"):
        pickle.loads(data)
