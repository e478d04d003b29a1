"""What a framework takes for granted, an adapter does too."""

import pickle

import nevergrad as ng
import numpy as np
import optuna
import pytest
from helpers import bowl
from optuna.distributions import FloatDistribution

from pbnb_adapters.nevergrad import PBnBOptimizer
from pbnb_adapters.optuna import PBnBSampler, _attrs

pytestmark = pytest.mark.filterwarnings(
    "ignore::FutureWarning", "ignore::optuna.exceptions.ExperimentalWarning"
)
SPACE = {"a": FloatDistribution(0, 1), "b": FloatDistribution(0, 1)}


def test_a_trial_that_is_pickled_halfway_goes_on_with_its_query():
    study = optuna.create_study(sampler=PBnBSampler(seed=0, search_space=SPACE))
    (trial := study.ask()).suggest_float("a", 0, 1)
    copy = pickle.loads(pickle.dumps(trial))
    assert copy.suggest_float("b", 0, 1) == trial.suggest_float("b", 0, 1)
    copy.study.tell(copy, 1.0)
    assert copy.study.sampler.result(copy.study).evaluation_records()[0]["reason"] == "new"


def test_a_failure_from_outside_teaches_as_one_told_in_place():
    studies = []
    for is_outside in (False, True):
        storage = optuna.storages.InMemoryStorage()
        study = optuna.create_study(study_name="s", storage=storage, sampler=PBnBSampler(seed=0))
        teller = optuna.load_study(study_name="s", storage=storage) if is_outside else study
        for _ in range(20):
            trial = study.ask(SPACE)
            state = optuna.trial.TrialState.FAIL if trial.params["b"] > 0.5 else None
            teller.tell(trial.number, None if state else bowl(trial.params), state)
        studies.append(study)
    assert [trial.params for trial in studies[0].trials] == [trial.params for trial in studies[1].trials]
    assert PBnBSampler().result(studies[1]).n_failed > 0


def with_trials(constraints):
    """The later a trial, the worse its value."""
    study = optuna.create_study()
    for a, numbers in enumerate(constraints):
        attrs, params = {} if numbers is None else {"constraints": numbers}, {"a": a / 10, "b": 0.5}
        study.add_trial(optuna.create_trial(params=params, distributions=SPACE, value=a, system_attrs=attrs))
    return study


def test_true_is_a_broken_constraint():
    study = with_trials([[True], [False], [False]])
    assert PBnBSampler(noisy=False).result(study).value == study.best_value == 1


@pytest.mark.parametrize("constraints", [[None, [1.0], [-1.0]], [[1.0], None, [-1.0]]])
def test_a_trial_without_constraints_is_read_as_the_installed_optuna_reads_it(constraints, monkeypatch):
    study, sampler = with_trials(constraints), PBnBSampler(noisy=False)
    assert sampler.result(study).value == (constraints.index(None) if _attrs.NONE_IS_FEASIBLE else 2)
    assert (int(optuna.__version__.split(".")[0]) >= 5) == _attrs.NONE_IS_FEASIBLE
    monkeypatch.setattr(_attrs, "NONE_IS_FEASIBLE", False)
    assert sampler.result(study).value == 2


def test_where_a_range_ends_at_another_parameter_the_value_is_that_of_the_recommendation():
    def truth(x):
        return ((x["low"] - 12) / 20) ** 2 + ((x["high"] - 20) / 40) ** 2

    def objective(trial):
        trial.suggest_int("high", trial.suggest_int("low", 2, 60) + 1, 100)
        return truth(trial.params) + rng.normal(0, 0.005)

    rng, study = np.random.default_rng(0), optuna.create_study(sampler=PBnBSampler(seed=0))
    study.optimize(objective, 35)
    result = study.sampler.result(study)
    assert result.x in [trial.params for trial in study.trials] and abs(result.value - truth(result.x)) < 0.03
    for record in result.evaluation_records():
        assert record["params_high"] == study.trials[record["trial"]].params["high"]


def test_in_nevergrad_a_violation_that_is_left_out_is_met():
    optimizer = PBnBOptimizer(ng.p.Array(shape=(2,), lower=0, upper=1), noisy=False)
    for loss, violation in ((2.0, None), (1.0, [1.0]), (3.0, None)):
        optimizer.tell(optimizer.ask(), loss, violation)
    result = optimizer.result()
    assert (result.value, result.feasibility) == (2, 1)
    assert [record["constraint_0"] for record in result.evaluation_records()] == ["-inf", 1, "-inf"]


@pytest.mark.parametrize("wraps", [True, False])
def test_a_reference_tells_the_candidate_that_it_wraps(wraps):
    optimizer = PBnBOptimizer(ng.p.Array(shape=(2,), lower=0, upper=1))
    optimizer.tell(ng.p.MultiobjectiveReference(optimizer.ask() if wraps else None), [1.0, 1.0])
    optimizer.tell(optimizer.ask(), [0.5, 2.0])
    assert optimizer.result().n_evaluations == optimizer.num_tell == 1 + wraps
