"""Thresholds and windows through the three adapters."""

import nevergrad as ng
import optuna
import pytest
from helpers import SQUARE, bowl
from sklearn.datasets import load_iris
from sklearn.neighbors import KNeighborsClassifier

from pbnb_adapters.nevergrad import PBnBOptimizer
from pbnb_adapters.optuna import PBnBSampler
from pbnb_adapters.skopt import PBnBSearchCV, pbnb_minimize
from pbnb_core import GuidedLevelSet, GuidedSearch, OperatingWindow, Optimizer, Real
from pbnb_core.seam import HostedOptimizer


def in_optuna(method):
    sampler = PBnBSampler(method, noisy=False, seed=0, stop_when_done=True)
    study = optuna.create_study(sampler=sampler)
    study.optimize(lambda trial: bowl([trial.suggest_float(name, 0, 1) for name in "ab"]), 400)
    return PBnBSampler(method, noisy=False).result(study)


def in_skopt(method):
    return pbnb_minimize(bowl, SQUARE, method, n_calls=150, noisy=False, random_state=0).pbnb


def in_nevergrad(method):
    parameter = ng.p.Array(shape=(2,), lower=0, upper=1)
    parameter.random_state.seed(0)
    (optimizer := PBnBOptimizer(parameter, budget=150, method=method, noisy=False)).minimize(bowl)
    return optimizer.result()


@pytest.mark.parametrize(
    ("framework", "method"),
    [
        (in_optuna, OperatingWindow(0.08, 0.9)),
        (in_skopt, GuidedLevelSet(threshold=0.08, epsilon=0.07)),
        (in_nevergrad, OperatingWindow(0.08, 0.9)),
    ],
)
def test_it_is_certified(framework, method):
    result = framework(method)
    assert result.stop_reason.name == "certified" and result.volumes["maintained"] > 0.12
    assert result.classify([[0.3, 0.7]]) == ["maintained"]
    assert result.predict([[0.5, 0.5]]).value == pytest.approx([0.08], abs=0.01)


def test_skopt_stops_at_a_tolerance():
    assert (
        len(pbnb_minimize(bowl, SQUARE, GuidedSearch(tolerance=1), n_calls=70, random_state=0).x_iters) < 50
    )


def test_a_cross_validated_search_takes_its_threshold_as_a_score():
    search = PBnBSearchCV(KNeighborsClassifier(), {"n_neighbors": (1, 99)}, n_iter=60, cv=3, random_state=0)
    search.set_params(method=OperatingWindow(0.93, purity=0.8)).fit(*load_iris(return_X_y=True))
    low, high = search.optimizer_results_[0].pbnb.window.bounds["n_neighbors"]
    assert low < 10 < high < 70


def test_records_from_optuna_carry_the_trial_number_and_its_own_table_is_read():
    study = optuna.create_study(sampler=PBnBSampler(seed=0))
    trials = [study.ask({"a": optuna.distributions.FloatDistribution(0, 1)}) for _ in range(4)]
    for trial in reversed(trials[1:]):
        study.tell(trial, 10 * trial.number)
    records = study.sampler.result(study).evaluation_records()
    assert [(record["trial"], record["value"]) for record in records] == [(3, 30), (2, 20), (1, 10)]
    with pytest.raises(ValueError, match="row 0: state = 'RUNNING'"):
        Optimizer({"a": Real(0, 1)}).observe_batch(study.trials_dataframe())


def test_a_noisy_draw_that_was_given_up_on_counts_against_the_audit():
    def audit_size(drops_one):
        optimizer = HostedOptimizer(SQUARE, OperatingWindow(0.1, 0.8), seed=0)
        while not optimizer.done:
            optimizer.give_up_on_stragglers()
            if (query := optimizer.ask()).reason == "audit" and drops_one:
                drops_one = False
            else:
                optimizer.tell(query, bowl(query.x))
        return sum(record["reason"] == "audit" for record in optimizer.result().evaluation_records())

    assert audit_size(drops_one=True) > 1.2 * audit_size(drops_one=False)
