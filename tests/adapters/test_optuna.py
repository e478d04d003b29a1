import copy
import itertools
import json
import math
import shutil
import warnings
from pathlib import Path

import numpy as np
import optuna
import pytest
from helpers import METHODS, bowl, noisy
from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution
from optuna.trial import TrialState

from pbnb_adapters.optuna import PBnBSampler
from pbnb_core import GuidedLevelSet, PBnB, Real

pytestmark = pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning")
ROOT = Path(__file__).parents[2]


def point(trial):
    return [trial.suggest_float("a", 0, 1), trial.suggest_float("b", 0, 1)]


def objective(trial):
    return bowl(point(trial))


def new_study(*arguments, direction="minimize", pruner=None, **options):
    return optuna.create_study(
        sampler=PBnBSampler(*arguments, **{"seed": 0} | options), direction=direction, pruner=pruner
    )


def test_every_distribution_is_searched_when_maximising():
    def score(trial):
        costs = [
            math.log10(trial.suggest_float("log", 1e-6, 1, log=True) / 1e-3) ** 2 / 4,
            (trial.suggest_float("stepped", 0, 1, step=0.1) - 0.3) ** 2,
            (trial.suggest_int("even", -8, 8, step=2) - 4) ** 2 / 40,
            math.log(trial.suggest_int("size", 1, 500, log=True) / 30) ** 2 / 8,
            trial.suggest_categorical("kind", [None, "x", 2.5, True]) != "x",
            trial.suggest_int("single", 3, 3) - 3,
        ]
        return -sum(costs)

    study = new_study(direction="maximize")
    with warnings.catch_warnings(action="error"):
        study.optimize(score, 120)
    result = study.sampler.result(study)
    assert score(optuna.trial.FixedTrial(result.x)) > -0.03 and result.n_evaluations == 120
    assert max(len(json.dumps(trial.system_attrs)) for trial in study.trials) < 400


def test_conditional_parameters_are_searched_and_warn_once():
    def branching(trial):
        kind = trial.suggest_categorical("kind", ["p", "q", "r"])
        return "qpr".index(kind) / 10 + sum(
            (trial.suggest_float(f"{kind}{i}", 0, 1) - 0.7) ** 2 for i in range(2)
        )

    study = new_study()
    with pytest.warns(UserWarning, match="at random") as caught:
        study.optimize(branching, 150)
    assert len(caught) == 1
    assert branching(optuna.trial.FixedTrial(study.sampler.result(study).x)) < 0.01
    assert np.quantile([trial.value for trial in study.trials[100:]], 0.3) < 0.1


def test_a_declared_space_needs_no_random_trial():
    study = new_study(search_space={"a": FloatDistribution(0, 1), "b": Real(0, 1)})
    study.optimize(objective, 1)
    assert "pbnb" in study.trials[0].system_attrs


def test_an_edited_range_is_followed():
    study = new_study()
    study.optimize(lambda trial: (trial.suggest_float("x", 0, 10) - 2) ** 2, 20)
    study.optimize(lambda trial: (trial.suggest_float("x", 5, 30) - 20) ** 2 / 100, 40)
    assert study.sampler.result(study).x["x"] == pytest.approx(20, abs=1)


def test_a_range_that_depends_on_another_parameter():
    def wedge(trial):
        a = trial.suggest_float("a", 0.1, 1)
        return bowl([a, trial.suggest_float("b", 0, a)])

    study = new_study()
    study.optimize(wedge, 100)
    x = study.sampler.result(study).x
    assert x["b"] <= x["a"] and bowl(x) < 0.09


@pytest.mark.filterwarnings("ignore:Fixed parameter")
def test_foreign_trials_help_but_fill_no_stage():
    study = optuna.create_study(sampler=optuna.samplers.RandomSampler(seed=0))
    study.optimize(objective, 5)
    study.sampler = PBnBSampler(METHODS["PBnB"], noisy=False, seed=0)
    distributions = dict.fromkeys("ab", FloatDistribution(0, 1))
    study.add_trial(optuna.create_trial(params={"a": 0.3, "b": 0.7}, distributions=distributions, value=0.0))
    for params in ({"a": 0.5}, {"a": 0.1, "b": 0.2}, {"a": 7.0, "b": 0.2}):
        study.enqueue_trial(params)
    study.optimize(objective, 200)
    result, plain = study.sampler.result(study), new_study(METHODS["PBnB"], noisy=False)
    plain.optimize(objective, 200)
    assert result.x == pytest.approx({"a": 0.3, "b": 0.7}) and study.trials[6].params["a"] == 0.5
    assert result.history == plain.sampler.result(plain).history


def test_partial_fixed_sampler_searches_the_slice():
    def tilted(trial):
        a, b = point(trial)
        return (a - b) ** 2 + (b - 0.2) ** 2

    study = new_study()
    sampler = study.sampler
    study.optimize(tilted, 20)
    study.sampler = optuna.samplers.PartialFixedSampler({"b": 0.9}, sampler)
    study.optimize(tilted, 30)
    assert sampler.result(study).x == pytest.approx({"a": 0.9, "b": 0.9}, abs=0.03)


@pytest.mark.parametrize(
    "pruner",
    [optuna.pruners.MedianPruner(), optuna.pruners.HyperbandPruner(1, 9)],
    ids=["median", "hyperband"],
)
def test_a_pruned_trials_value_is_no_evaluation(pruner):
    values = noisy(bowl, 0.01)

    def stepped(trial):
        value = values(point(trial))
        for step in range(1, 10):
            trial.report(value - 5, step)
            if trial.should_prune():
                raise optuna.TrialPruned
        return value

    study = optuna.create_study(
        study_name="a", sampler=PBnBSampler(seed=0), pruner=pruner
    )  # it seeds brackets
    study.optimize(stepped, 80)
    result = study.sampler.result(study)
    assert result.n_stopped == len(study.get_trials(states=[TrialState.PRUNED])) > 0 == result.n_failed
    assert result.n_evaluations == 80 and abs(result.value) < 0.05 and bowl(result.x) < 0.02


def test_trial_constraints_keep_the_recommendation_feasible():
    def constrained(trial):
        a, b = point(trial)
        if hasattr(trial, "set_constraint"):
            trial.set_constraint("a", 0.5 - a)
        else:  # where Optuna 4 keeps them
            trial.storage.set_trial_system_attr(trial._trial_id, "constraints", [0.5 - a])
        return bowl([a, b])

    study = new_study()
    study.optimize(constrained, 120)
    x = study.sampler.result(study).x
    assert 0.5 <= x["a"] < 0.58 and x["b"] == pytest.approx(0.7, abs=0.1)


def test_trials_past_the_end_search_on_or_the_study_stops():
    stopping, going = (
        new_study(PBnB(0.3, 0.25, max_iterations=2), noisy=False, stop_when_done=stop)
        for stop in (True, False)
    )
    for study in (stopping, going):
        study.optimize(objective, 80)
    result = stopping.sampler.result(stopping)
    assert len(stopping.trials) == 1 + result.history[-1]["n_evaluations"] < 60
    assert set(result.classify([trial.params for trial in going.trials[60:]])) == {"undecided"}


def test_five_objectives_are_refused():
    study = optuna.create_study(directions=["minimize"] * 5, sampler=PBnBSampler())
    with pytest.raises(ValueError, match="up to 4 objectives"):
        study.optimize(lambda trial: (objective(trial), 0), 1)


def test_one_sampler_serves_two_studies():
    sampler = PBnBSampler(seed=0)
    studies = [
        optuna.create_study(sampler=sampler, direction=direction) for direction in ("minimize", "maximize")
    ]
    for study in studies * 2:
        study.optimize(lambda trial: trial.suggest_float("x", 0, 1), 10)
    assert [round(sampler.result(study).x["x"]) for study in studies] == [0, 1]


def test_a_trial_failed_from_outside_is_asked_again_and_spoils_nothing():
    study = new_study(METHODS["PBnBWithCI"], noisy=False, stop_when_done=True)
    study.optimize(objective, 5)
    lost = study.ask()
    params = point(lost)
    study._storage.set_trial_state_values(lost._trial_id, TrialState.FAIL)  # as a heartbeat check does
    study.optimize(objective, 1000)
    assert list(study.trials[6].params.values()) == params and study.sampler.result(study).certificate


def test_a_study_from_before_the_tolerance_followed_delta_keeps_its_certificate():
    study = new_study(GuidedLevelSet(0.09, epsilon=0.025), noisy=False, stop_when_done=True)
    study.optimize(objective, 1000)
    certificate = PBnBSampler(GuidedLevelSet(0.09), noisy=False).result(study).certificate
    assert certificate == study.sampler.result(study).certificate is not None


def test_a_newer_format_is_refused():
    study = new_study()
    study.add_trial(optuna.create_trial(value=1.0, system_attrs={"pbnb": {"v": 2}}))
    with pytest.raises(ValueError, match="newer PBnB"):
        study.optimize(objective, 1)


def test_format_version_1_opens_whole(tmp_path):
    path = shutil.copy(ROOT / "tests" / "compat" / "fixtures" / "v1-study.log", tmp_path)
    storage = optuna.storages.JournalStorage(optuna.storages.journal.JournalFileBackend(path))
    study = optuna.load_study(
        study_name="v1", storage=storage, sampler=PBnBSampler(METHODS["GuidedLevelSet"], noisy=False)
    )
    result = study.sampler.result(study)
    assert result.stop_reason.name == "certified" and result.n_evaluations == len(study.trials)
    assert result.certificate.wrongly_pruned == pytest.approx(0.072288294)
    study.optimize(objective, 3)
    assert study.sampler.result(study).certificate == result.certificate


def test_the_optunahub_package_loads():
    optunahub = pytest.importorskip("optunahub")
    module = optunahub.load_local_module("samplers/pbnb", registry_root=str(ROOT / "examples" / "optunahub"))
    study, values = optuna.create_study(sampler=module.PBnBSampler(seed=0)), noisy(bowl, 0.01)
    study.optimize(lambda trial: values(point(trial)), 40)
    assert bowl(study.sampler.result(study).x) < 0.02


@pytest.mark.filterwarnings("ignore:PBnBSampler draws")
def test_an_inactive_parameter_makes_no_point_new():
    def branching(trial):
        if trial.suggest_categorical("kind", ["a", "b"]) == "a":
            return trial.suggest_int("i", 0, 9)
        return 3 + trial.suggest_float("z", 0, 1)

    study = new_study(noisy=False)
    study.optimize(branching, 40)
    assert len({str(trial.params) for trial in study.trials}) == 40


def test_stray_ranges_do_not_move_the_answer():
    study = new_study(search_space={"a": Real(-5, 5)})
    study.optimize(lambda trial: trial.suggest_float("a", 0, 1) + trial.suggest_float("b", -5, 5) ** 2, 40)
    study.add_trial(
        optuna.create_trial(params={"b": -3.5}, distributions={"b": FloatDistribution(-4, -3)}, value=12.0)
    )
    assert study.sampler.result(study).x == pytest.approx({"a": 0, "b": 0}, abs=0.3)


def test_a_vast_integer_range():
    study = new_study()
    study.optimize(
        lambda trial: (
            trial.suggest_int("seed", 0, 2**63 - 1) / 2**63 + trial.suggest_int("n", 1, 10**13, log=True) % 2
        ),
        15,
    )
    result = study.sampler.result(study)
    points = [result.x, *result.sample(3), *(trial.params for trial in study.trials)]
    limits = [
        *(pair for region in result.regions for pair in region.bounds.values()),
        *(pair for rule in result.rules() for pair in rule["limits"].values()),
        *(record["good_range"] for record in result.parameters()),
        *((record["low_n"], record["high_seed"]) for record in result.region_records()),
    ]
    assert {type(v) for values in [*limits, *(point.values() for point in points)] for v in values} == {int}
    # Optuna stores a float, which rounds the upper bound.
    ran = [{"seed": min(point["seed"], 2**63 - 1), "n": point["n"]} for point in points[4:]]
    assert [{"seed": r["params_seed"], "n": r["params_n"]} for r in result.evaluation_records()] == ran


def test_an_enqueued_integer_beyond_64_bits_is_recommended_as_it_is():
    study, best = new_study(noisy=False), int(1.2345678912345e21)
    study.enqueue_trial({"n": best})
    study.optimize(lambda trial: abs(trial.suggest_int("n", 1, 2**72, log=True) - best) / 2**72, 4)
    assert study.sampler.result(study).x == {"n": best}


KINDS = [
    FloatDistribution(1, 9),
    FloatDistribution(1, 9, log=True),
    IntDistribution(1, 9),
    CategoricalDistribution(["a", "b"]),
    CategoricalDistribution(["a", "c", 2]),
]


@pytest.mark.filterwarnings("ignore:PBnBSampler draws")
@pytest.mark.parametrize(("old", "new"), list(itertools.permutations(KINDS, 2)))
def test_imported_trials_may_have_any_other_distribution(old, new):
    source, study = new_study(noisy=False), new_study(noisy=False)
    for target, distribution in ((source, old), (study, new)):
        for _ in range(3):
            trial = target.ask({"p": distribution})
            target.tell(trial, len(str(trial.params["p"])))
        if target is source:
            study.add_trials(source.trials)
    found = study.sampler.result(study).x["p"]
    assert new._contains(new.to_internal_repr(found)) and study.trials[-1].distributions == {"p": new}


def test_the_end_of_an_added_trials_range_stands_for_no_other_point():
    study = new_study(noisy=False)
    study.optimize(lambda trial: -trial.suggest_float("x", 0, 10), 2)
    study.add_trial(
        optuna.create_trial(params={"x": 1.0}, distributions={"x": FloatDistribution(0, 1)}, value=-1)
    )
    study.optimize(lambda trial: -trial.suggest_float("x", 0, 10), 12)
    records = study.sampler.result(study).evaluation_records()
    assert [-r["value"] for r in records] == pytest.approx([r["params_x"] for r in records])


def test_an_unseeded_sampler_gives_each_study_its_own_points():
    sampler = PBnBSampler()
    studies = [optuna.create_study(sampler=one) for one in (copy.deepcopy(sampler), sampler, sampler)]
    for study in studies:
        study.optimize(objective, 3)
    assert len({trial.params["a"] for study in studies for trial in study.trials}) == 9


@pytest.mark.parametrize("start", ["first", "issued", "enqueued"])
def test_a_stage_counts_a_retried_point_as_failed_at_its_third_loss(start):
    study = optuna.create_study(sampler=PBnBSampler(PBnB(), seed=0))
    study.optimize(objective, 0 if start == "first" else 3)
    if start == "enqueued":
        study.enqueue_trial({"a": 0.1, "b": 0.2})
    retry = getattr(optuna.storages, "RetryHeartbeatStaleTrialCallback", None)
    lost, failures = study.ask(), []
    for _ in range(3):
        point(lost)
        study._storage.set_trial_state_values(lost._trial_id, TrialState.FAIL)
        (retry or optuna.storages.RetryFailedTrialCallback)()(study, study.trials[lost.number])
        lost = study.ask()
        study.optimize(objective, 1)
        failures.append(study.sampler.result(study).n_failed)
    assert failures == [0, 0, 1]


def test_a_constraint_of_nan_is_not_met():
    study = new_study()
    options = {"params": {"a": 0.5}, "distributions": {"a": FloatDistribution(0, 1)}, "value": 0.0}
    study.add_trial(optuna.create_trial(system_attrs={"constraints": [math.nan]}, **options))
    with pytest.warns(UserWarning, match="NaN, which counts as broken"):
        assert study.sampler.result(study).feasibility < 0.5
