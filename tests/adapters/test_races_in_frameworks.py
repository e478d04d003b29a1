"""`ConfirmedSearch` through each adapter."""

import nevergrad as ng
import numpy as np
import optuna
import pytest
from helpers import SQUARE, scenario
from sklearn.datasets import load_iris
from sklearn.model_selection import ShuffleSplit
from sklearn.neighbors import KNeighborsClassifier

from pbnb_adapters import nevergrad, skopt
from pbnb_adapters.optuna import PBnBSampler
from pbnb_core import ConfirmedSearch


def branching(trial):
    luck = np.random.default_rng(trial.study.sampler.seed_of(trial)).normal(0, [1, 0.01])
    if trial.suggest_categorical("kind", ["tree", "line"]) == "tree":
        return trial.suggest_int("depth", 1, 9) + luck[0]
    return trial.suggest_float("rate", 0.01, 1, log=True) + luck.sum()


def test_optuna_workers_share_one_race_among_branches():
    finalists = [{"kind": "line", "rate": 0.03}, {"kind": "line", "rate": 0.7}]
    method = ConfirmedSearch(finalists=finalists, baseline={"kind": "tree", "depth": 3})
    name = optuna.create_study(storage=(storage := optuna.storages.InMemoryStorage())).study_name
    samplers = [PBnBSampler(method, noisy="seeded") for _ in range(4)]
    studies = [optuna.load_study(study_name=name, storage=storage, sampler=one) for one in samplers]
    for _ in range(12):
        for trial, value in [(trial := study.ask(), branching(trial)) for study in studies][::-1]:
            trial.study.tell(trial, value)
    result = samplers[0].result(studies[0])
    assert result.active_params() == finalists[0] and 2.8 < result.guarantees["beats_baseline"].value < 2.97
    assert sum(one.n_evaluations for one in result.finalists) >= 24


def test_optuna_names_what_a_baseline_lacks():
    with pytest.raises(ValueError, match="give after="):
        PBnBSampler(ConfirmedSearch())
    method = ConfirmedSearch(baseline={"kind": "tree", "dpeth": 3}, after=20)
    with pytest.raises(ValueError, match="lacks the parameter 'depth'"):
        optuna.create_study(sampler=PBnBSampler(method)).optimize(branching, 6)


def test_skopt_and_nevergrad_plan_by_their_budgets():
    method = ConfirmedSearch(finalists=1, baseline=[0.9, 0.1])
    found = skopt.pbnb_minimize(scenario, SQUARE, method, n_calls=42, noisy="seeded", random_state=0)
    assert found.pbnb.guarantees["beats_baseline"].value > 0.3 and found.x == found.pbnb.x.tolist()
    parameters = ng.p.Array(init=np.array([0.9, 0.1]), lower=0, upper=1)
    method = ConfirmedSearch(finalists=1, baseline=parameters)
    optimizer = nevergrad.PBnBOptimizer(parameters, budget=44, method=method, noisy="seeded")
    assert optimizer.minimize(scenario).value == pytest.approx(optimizer.result().finalists[0].x)
    assert optimizer.result().guarantees["beats_baseline"].value > 0.3
    with pytest.raises(ValueError, match="give after="):
        nevergrad.PBnBOptimizer(2, method=ConfirmedSearch())


def test_a_race_with_several_points_always_out_loses_none():
    optimizer = skopt.PBnBOptimizer(SQUARE, ConfirmedSearch(finalists=[[0.3, 0.7], [0.5, 0.5]]))
    out = optimizer.ask(3)
    for _ in range(90):
        out.append(optimizer.ask())
        optimizer.tell(x := out.pop(0), scenario(x, None))
    assert [(one.n_evaluations, one.n_failed) for one in optimizer.get_result().pbnb.finalists] == [
        (45, 0)
    ] * 2


@pytest.mark.parametrize(("cv", "is_claimed"), [(2, False), (ShuffleSplit(1, test_size=0.5), True)])
def test_fixed_folds_prove_nothing(cv, is_claimed):
    method = ConfirmedSearch(finalists=[{"n_neighbors": 5}], baseline={"n_neighbors": 70}, value_range=(0, 1))
    search = skopt.PBnBSearchCV(
        KNeighborsClassifier(), {"n_neighbors": (1, 70)}, n_iter=12, cv=cv, method=method
    )
    result = search.fit(*load_iris(return_X_y=True)).optimizer_results_[0].pbnb
    assert bool(result.guarantees) == is_claimed != ("same folds" in result.summary())
    assert search.best_params_ == {"n_neighbors": 5}
