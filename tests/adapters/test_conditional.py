"""Parameters that only some branches have."""

import pickle
from io import StringIO

import nevergrad as ng
import numpy as np
import optuna
import pandas
import pytest
import trees

from pbnb_adapters.nevergrad import PBnBOptimizer
from pbnb_adapters.optuna import PBnBSampler
from pbnb_adapters.optuna._conditions import ConditionFinder
from pbnb_core import Categorical, Integer, Optimizer, Real
from pbnb_core.plot import plot_partition


def conditions_of(objective):
    (study := optuna.create_study(sampler=optuna.samplers.RandomSampler(0))).optimize(objective, 150)
    finder = ConditionFinder()
    for trial in study.trials:
        finder.add(trial)
    return finder.conditions({name: d for trial in study.trials for name, d in trial.distributions.items()})


def test_nested_categories_and_counts_are_recognised():
    pipeline, network = conditions_of(trees.pipeline), conditions_of(trees.network)
    assert (pipeline["gamma"], pipeline["kernel"]) == (("kernel", [(1, 1)]), ("model", [(2, 2)]))
    assert network["kind3"] == ("layers", [(4, float("inf"))]) and network["units3"] == ("kind3", [(1, 1)])
    assert not {"subsample", "model", "layers", "kind0"} & {*pipeline, *network}


def test_a_parameter_that_was_merely_added_later_has_no_condition():
    def objective(trial):
        trial.suggest_categorical("kind", ["a", "b"])
        return trial.suggest_float("new", 0, 1) if trial.number > 20 else 1.0

    assert conditions_of(objective) == {}


def test_the_model_ignores_what_is_inactive():
    (study := optuna.create_study(sampler=PBnBSampler(seed=0))).optimize(trees.pipeline, 40)
    result = pickle.loads(pickle.dumps(study.sampler.result(study)))
    points = [result.x | {"model": "forest", "gamma": gamma} for gamma in (0.0, 1.0)]
    assert len(set(result.predict(points).value)) == 1


def test_boxes_and_the_summary_ignore_what_is_inactive():
    def objective(trial):
        model = trial.suggest_categorical("model", ["a", "b", "c"])
        return trees.off(trial, f"rate_{model}", 0.3) + 0.2 * (model != "a") + rng.normal(0, 0.01)

    rng = np.random.default_rng(0)
    (study := optuna.create_study(sampler=PBnBSampler(seed=0))).optimize(objective, 60)
    result = study.sampler.result(study)
    copies = [result.x | {"rate_b": b, "rate_c": c} for b, c in rng.random((100, 2))]
    assert set(result.classify(copies)) == {"undecided"} and result.volumes["pruned"] > 0.5
    assert set(result.rules()[0]["limits"]) == {"model", "rate_a"}
    assert "rate_b" not in result.summary().splitlines()[0]


def test_a_branch_that_was_never_tried_is_not_pruned():
    def objective(trial):
        if trial.suggest_categorical("model", ["tree", "svm"]) == "tree":
            return trees.off(trial, "depth", 0.3)
        return 5.0 + len(trial.suggest_categorical("kernel", ["linear", "rbf"]))

    study = optuna.create_study(sampler=PBnBSampler(seed=0))
    for params in [{"model": "svm", "kernel": "linear"}] * 3 + [{"model": "tree"}] * 25:
        study.enqueue_trial(params)
    study.optimize(objective, 28)
    result = study.sampler.result(study)
    assert result.classify([result.x | {"model": "svm", "kernel": "rbf"}]) == ["undecided"]
    assert result.possible_gain == float("inf") and "Still to gain: unknown" in result.summary()


def test_the_best_branch_is_found_although_another_is_better_on_average():
    assert trees.run(0, "PBnB", 0)["regret at 200"] < 0.05


def test_nevergrads_branches_are_conditions():
    inner = ng.p.Choice([ng.p.Scalar(lower=0, upper=1), "none"])
    parameter = ng.p.Dict(
        model=ng.p.Choice(["plain", ng.p.Dict(rate=ng.p.Scalar(lower=0, upper=1), extra=inner)])
    )
    assert PBnBOptimizer(parameter, budget=5)._layout.conditions == {
        "model.1.rate": ("model", [(1, 1)]),
        "model.1.extra": ("model", [(1, 1)]),
        "model.1.extra.0": ("model.1.extra", [(0, 0)]),
    }


def test_only_the_parameters_of_one_branch_count_toward_the_limit():
    def objective(trial):
        branch = trial.suggest_categorical("branch", list("abcde"))
        return sum(trial.suggest_float(f"{branch}{i}", 0, 1) for i in range(45))

    study = optuna.create_study(sampler=PBnBSampler(seed=0))
    study.optimize(objective, 12)
    assert len(study.sampler.result(study).x) == 226


@pytest.fixture(scope="module")
def two_models():
    def objective(trial):
        if trial.suggest_categorical("model", ["svc", "knn"]) == "svc":
            return (trial.suggest_float("C", 0, 1) - 0.7) ** 2 + (trial.suggest_int("degree", 1, 5) - 3) ** 2
        return 3 + trial.suggest_int("k", 1, 30) / 10

    (study := optuna.create_study(sampler=optuna.samplers.RandomSampler(0))).optimize(objective, 50)
    return study, pickle.loads(pickle.dumps(PBnBSampler().result(study)))


def test_records_and_plots_give_no_value_for_an_inactive_parameter(two_models):
    study, result = two_models
    records = result.evaluation_records()
    for record in records:
        had = {name: record[f"params_{name}"] for name in result.x if record[f"params_{name}"] is not None}
        assert had == pytest.approx(study.trials[record["trial"]].params)
    dots = next(line for line in plot_partition(result, ["C", "k"]).lines if line.get_label() == "evaluated")
    assert np.isnan(dots.get_xydata()).any(axis=1).all()

    space = {
        "C": Real(0, 1),
        "degree": Integer(1, 5),
        "k": Integer(1, 30),
        "model": Categorical(["svc", "knn"]),
    }
    (optimizer := Optimizer(space)).observe_batch(
        pandas.read_csv(StringIO(pandas.DataFrame(records).to_csv()))
    )
    again = optimizer.result()
    assert [one["params_k"] for one in again.evaluation_records()] == [one["params_k"] for one in records]
    assert again.active_params().keys() == {"model", "C", "degree"}


def test_a_trials_params_are_taken_as_they_are(two_models):
    study, result = two_models
    params = [trial.params for trial in study.trials]
    for points in (params, pandas.DataFrame(params)):
        assert result.predict(points).value == pytest.approx([trial.value for trial in study.trials], abs=1)
    assert result.active_params().keys() == {"model", "C", "degree"} < result.x.keys()
    assert result.classify([result.active_params()]) == ["undecided"]
    with pytest.raises(ValueError, match="lacks the parameter 'k'"):
        result.predict([{"model": "knn"}])


def test_a_parameter_of_a_poor_branch_is_not_said_to_hardly_matter(two_models):
    assert {one["name"]: one["matters"] for one in two_models[1].parameters()}["k"] is not False
