"""Each adapter hands out the seed that was chosen with a point."""

import pickle

import nevergrad as ng
import optuna
import pytest
from helpers import SQUARE, bowl, scenario
from optuna.trial import FixedTrial, TrialState
from sklearn.svm import SVC

from pbnb_adapters import nevergrad, skopt
from pbnb_adapters.optuna import PBnBSampler


def check(result, count):
    """The records reproduce the values, seeds are shared, and no point has one twice."""
    records = result.evaluation_records()
    runs = [([one[key] for key in one if key.startswith("params_")], one["seed"]) for one in records]
    assert [one["value"] for one in records] == pytest.approx([scenario(*run) for run in runs])
    assert len({seed for _, seed in runs}) < 0.8 * count and len(set(map(repr, runs))) == count


def simulated(trial):
    seed = trial.study.sampler.seed_of(trial)  # before the point is known to the objective
    return scenario([trial.suggest_float(name, 0, 1) for name in "ab"], seed)


def test_optuna_shares_seeds_between_workers():
    storage = optuna.storages.InMemoryStorage()
    name = optuna.create_study(storage=storage).study_name
    for _ in range(6):
        studies = [
            optuna.load_study(study_name=name, storage=storage, sampler=PBnBSampler(noisy="seeded"))
            for _ in "abc"
        ]
        for trial, value in [(trial := study.ask(), simulated(trial)) for study in studies]:
            trial.study.tell(trial, value)
    study = studies[0]
    check(result := PBnBSampler(noisy="seeded").result(study), 18)
    for record in result.evaluation_records():
        assert study.sampler.seed_of(study.trials[record["trial"]]) == record["seed"]


def test_a_retried_trial_has_the_same_seed_and_an_enqueued_copy_another():
    study = optuna.create_study(sampler=(sampler := PBnBSampler(noisy="seeded")))
    study.optimize(simulated, 6)
    value = simulated(lost := study.ask())
    lost = study.tell(lost, state=TrialState.FAIL)
    parts = {name: getattr(lost, name) for name in ("params", "distributions", "system_attrs")}
    study.add_trial(optuna.create_trial(state=TrialState.WAITING, **parts))  # as Optuna's own retries do
    study.enqueue_trial(lost.params)
    study.optimize(simulated, 2)
    *earlier, retry, enqueued = map(sampler.seed_of, study.trials)
    assert study.trials[-2].value == value and retry == earlier[-1] and enqueued != retry
    assert 0 <= sampler.seed_of(FixedTrial({})) < 2**31


def test_an_objective_that_never_asks_for_its_seed_is_told_so():
    study = optuna.create_study(sampler=PBnBSampler(noisy="seeded"))
    with pytest.warns(UserWarning, match="did not call sampler.seed_of"):
        study.optimize(lambda trial: trial.suggest_float("a", 0, 1), 5)
    assert {record["seed"] for record in study.sampler.result(study).evaluation_records()} == {None}
    with pytest.raises(ValueError, match="trial 3 has no seed"):
        study.sampler.seed_of(study.trials[3])


def test_skopt_passes_seeds_in_one_call_and_in_a_loop():
    check(skopt.pbnb_minimize(scenario, SQUARE, n_calls=16, noisy="seeded", x0=[0.5, 0.5]).pbnb, 16)
    with pytest.raises(TypeError, match="a point and a seed"):
        skopt.pbnb_minimize(bowl, SQUARE, noisy="seeded")
    optimizer = skopt.PBnBOptimizer([(0, 1), (0, 1)], noisy="seeded")
    points = optimizer.ask(9)[::-1]  # of four, so some are out twice
    with pytest.raises(ValueError, match="several seeds"):
        [optimizer.seed_of(list(x)) for x in points]
    points, optimizer = pickle.loads(pickle.dumps((points, optimizer)))
    optimizer.tell(points, [scenario(x, optimizer.seed_of(x)) for x in points])
    records = optimizer.tell([0, 0], scenario([0, 0], 5), seed=5).pbnb.evaluation_records()
    assert all(r["value"] == scenario([r["params_x0"], r["params_x1"]], r["seed"]) for r in records)
    with pytest.raises(ValueError, match="noisy must be one of True, False"):
        skopt.PBnBSearchCV(SVC(), {"C": (1.0, 2.0)}, noisy="seeded").fit([[0], [1]] * 5, [0, 1] * 5)


@pytest.mark.parametrize(
    ("parameters", "objective"),
    [
        (ng.p.Array(shape=(2,), lower=0, upper=1), lambda x, stream: scenario(x, stream)),
        (
            ng.p.Instrumentation(**{name: ng.p.Scalar(lower=0, upper=1) for name in "ab"}),
            lambda seed, a, b: scenario([a, b], seed),
        ),
    ],
)
def test_nevergrad_passes_seeds(parameters, objective):
    optimizer = nevergrad.PBnBOptimizer(parameters, budget=30, noisy="seeded")
    with pytest.raises(TypeError, match="a point and a seed"):
        optimizer.minimize(bowl)
    optimizer.minimize(objective)
    check(optimizer.result(), 30)
