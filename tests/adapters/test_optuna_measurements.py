"""Constraints, pruners and several objectives in a study."""

import numpy as np
import optuna
import pytest
from helpers import bowl

from pbnb_adapters.optuna import PBnBSampler
from pbnb_adapters.optuna._curves import thinned
from pbnb_core import GuidedLevelSet, Real

pytestmark = pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning")


def point(trial):
    return [trial.suggest_float("a", 0, 1), trial.suggest_float("b", 0, 1)]


def test_a_constraints_func_steers_the_search_and_optunas_own_best_trial():
    sampler = PBnBSampler(seed=0, constraints_func=lambda trial: [0.5 - trial.params["a"]])
    study = optuna.create_study(sampler=sampler)
    study.optimize(lambda trial: bowl(point(trial)), 40)
    assert 0.5 <= study.best_params["a"] < 0.51
    assert PBnBSampler().result(study).x == pytest.approx({"a": 0.5, "b": 0.7}, abs=0.02)


def test_no_trial_breaks_a_cheap_constraint():
    space = {"a": Real(0, 1), "b": Real(0, 1)}
    sampler = PBnBSampler(seed=0, search_space=space, constraint=lambda x: x["a"] >= x["b"])
    study = optuna.create_study(sampler=sampler)
    study.optimize(lambda trial: bowl(point(trial)), 40)
    assert all(trial.params["a"] >= trial.params["b"] for trial in study.trials) and study.best_value < 0.085


def test_without_a_space_the_first_trial_is_said_to_be_unchecked():
    study = optuna.create_study(sampler=PBnBSampler(seed=0, constraint=lambda x: x["a"] >= x["b"]))
    with pytest.warns(UserWarning, match="may break the constraint"):
        study.optimize(lambda trial: bowl(point(trial)), 15)
    assert all(trial.params["a"] >= trial.params["b"] for trial in study.trials[1:])


def test_a_level_set_is_certified_under_a_pruner_if_audit_trials_finish():
    sampler = PBnBSampler(GuidedLevelSet(0.2, epsilon=0.05), noisy=False, seed=0, stop_when_done=True)

    def objective(trial):
        value = bowl(point(trial))
        for step in range(3):
            trial.report(value + 1 / (step + 1), step)
            if not sampler.is_audit(trial) and trial.should_prune():
                raise optuna.TrialPruned
        return value

    (study := optuna.create_study(sampler=sampler)).optimize(objective, 700)
    result = sampler.result(study)
    assert result.stop_reason.name == "certified" and result.n_stopped > 0


def test_instances_in_any_order_under_wilcoxons_pruner():
    rng = np.random.default_rng(0)
    hardness = rng.normal(0, 1, 20)

    def objective(trial):
        value, scores = bowl(point(trial)), []
        for instance in rng.permutation(20).tolist():
            scores.append(rng.normal(value + hardness[instance], 0.02))
            trial.report(scores[-1], instance)
            if trial.should_prune():
                raise optuna.TrialPruned
        return np.mean(scores)

    study = optuna.create_study(sampler=PBnBSampler(seed=0), pruner=optuna.pruners.WilcoxonPruner())
    study.optimize(objective, 50)
    result = study.sampler.result(study)
    assert result.n_stopped > 10 and bowl(result.x) < 0.005


def test_workers_share_a_front_with_a_conditional_parameter():
    def objective(trial):
        size, kind = trial.suggest_int("size", 1, 20), trial.suggest_categorical("kind", ["plain", "tuned"])
        bonus = 0.2 - (trial.suggest_float("rate", 0, 1) - 0.5) ** 2 if kind == "tuned" else 0
        return 1 - 1 / size + bonus, size

    options = {"storage": optuna.storages.InMemoryStorage(), "study_name": "s", "load_if_exists": True}
    workers = [
        optuna.create_study(directions=["maximize", "minimize"], sampler=PBnBSampler(seed=0), **options)
        for _ in range(2)
    ]
    for _ in range(25):
        for study, trial in [(study, study.ask()) for study in workers]:
            study.tell(trial, objective(trial))
    front = PBnBSampler().result(workers[0]).front
    assert len(front) >= 10 and {member.x["kind"] for member in front} == {"tuned"}
    assert np.median([abs(member.x["rate"] - 0.5) for member in front]) < 0.1


def test_the_search_reads_a_long_curve_in_stretches_and_the_records_keep_it_whole():
    curve = {step: 1 + 1 / (1 + step) for step in range(1000)}
    thin, cut_short = thinned(curve), thinned(dict(list(curve.items())[:700]))
    assert len(thin) <= 128 and cut_short.keys() < thin.keys()
    assert all(value == pytest.approx(curve[step], abs=1e-3) for step, value in thin.items())
    assert np.isnan(list(thinned(curve | {1000: np.nan}).values())[-1])

    trial = (study := optuna.create_study(sampler=PBnBSampler(seed=0))).ask()
    trial.suggest_float("x", 0, 1)
    for step in range(200):
        trial.report(curve[step], step)
    study.tell(trial, 1.0)
    assert len(study.sampler.result(study).evaluation_records()[0]["curve"]) == 200
