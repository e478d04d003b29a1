"""Parameters that only some branches have."""

import pickle

import nevergrad as ng
import optuna
import trees

from pbnb_adapters.nevergrad import PBnBOptimizer
from pbnb_adapters.optuna import PBnBSampler
from pbnb_adapters.optuna._conditions import ConditionFinder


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


def test_the_best_branch_is_found_although_another_is_better_on_average():
    assert trees.run(0, "PBnB", 0) < 0.05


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
