"""Workers that share nothing but a storage. PBNB_TEST_POSTGRES, a database URL, adds PostgreSQL."""

import multiprocessing
import os
import signal
import uuid
from collections import Counter
from dataclasses import replace

import optuna
import pytest
from helpers import METHODS, bowl

from pbnb_adapters.optuna import PBnBSampler

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs signals")

SHORT = {"one iteration": replace(METHODS["PBnBWithCI"], delta=0.4, epsilon=0.3, max_iterations=1)}
on_one_storage = pytest.mark.parametrize(
    "address", ["postgres" if "PBNB_TEST_POSTGRES" in os.environ else "journal"], indirect=True
)


@pytest.fixture(params=["sqlite", "journal", "postgres"])
def address(request, tmp_path):
    if request.param == "postgres":
        return os.environ.get("PBNB_TEST_POSTGRES") or pytest.skip("PBNB_TEST_POSTGRES is not set")
    return (
        f"sqlite:///{tmp_path}/study.db?timeout=120"
        if request.param == "sqlite"
        else str(tmp_path / "study.log")
    )


def storage(address):
    return (
        address
        if "://" in address
        else optuna.storages.JournalStorage(optuna.storages.journal.JournalFileBackend(address))
    )


def objective(trial):
    return bowl([trial.suggest_float("a", 0, 1), trial.suggest_float("b", 0, 1)])


def load(address, name, method, is_noisy, seed=0):
    sampler = PBnBSampler((METHODS | SHORT)[method], noisy=is_noisy, seed=seed, stop_when_done=True)
    return optuna.load_study(study_name=name, storage=storage(address), sampler=sampler)


def work(address, name, method, is_noisy, n_trials, dies):
    def mortal(trial):
        value = objective(trial)
        if (
            dies
            and trial.storage.get_trial_system_attrs(trial._trial_id).get("pbnb", {}).get("stage", -1) >= 0
        ):
            os.kill(os.getpid(), signal.SIGKILL)
        return value

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    load(address, name, method, is_noisy).optimize(mortal, n_trials)


def run_workers(address, method, is_noisy, n_trials, deaths):
    name = optuna.create_study(storage=storage(address), study_name=uuid.uuid4().hex).study_name
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["pbnb_adapters.optuna", "sqlalchemy.orm", "pytest"])
    workers = [
        context.Process(target=work, args=(address, name, method, is_noisy, n_trials, dies))
        for dies in deaths
    ]
    for worker in workers:
        worker.start()
    for worker in workers:
        worker.join()
    return load(address, name, method, is_noisy, seed=99), [worker.exitcode for worker in workers]


def repeats(study, *keys):
    tags = [
        trial.system_attrs.get("pbnb")
        for trial in study.get_trials(states=[optuna.trial.TrialState.COMPLETE])
    ]
    counts = Counter(str([tag[key] for key in keys]) for tag in tags if tag)
    return sum(counts.values()) - len(counts)


@on_one_storage
def test_processes_share_an_audit_and_outlive_a_killed_worker(address):
    study, exits = run_workers(address, "GuidedLevelSet", False, 600, deaths=[False, False, True])
    result = study.sampler.result(study)
    assert exits[:2] == [0, 0] and len(study.get_trials(states=[optuna.trial.TrialState.RUNNING])) == (
        exits[2] != 0
    )
    assert result.stop_reason.name == "certified" and not result.n_failed
    assert repeats(study, "point") == 0 and len(study.trials) < 500


def test_a_stage_outlives_a_worker_that_dies_inside_it(tmp_path):
    study, exits = run_workers(str(tmp_path / "study.log"), "PBnBWithCI", False, 5, deaths=[True])
    study.optimize(objective, 600)
    assert exits == [-signal.SIGKILL] and study.sampler.result(study).certificate and len(study.trials) < 400


@on_one_storage
def test_processes_with_one_seed_split_a_replicated_stage(address):
    # While one worker holds a stage's last slot the others run spare trials, so no fixed count is enough.
    study, _ = run_workers(address, "one iteration", True, 1000, deaths=[False] * 3)
    result = study.sampler.result(study)
    assert repeats(study, "point", "stage", "slot") == 0 and result.history and result.stop_reason


@pytest.mark.parametrize("method", ["GuidedSearch", "PBnBWithCI"])
def test_threads_repeat_nothing(method):
    study = optuna.create_study(sampler=PBnBSampler(METHODS[method], noisy=False, seed=0))
    study.optimize(objective, 260, n_jobs=4)
    assert len({tuple(trial.params.values()) for trial in study.trials}) == 260
    assert study.sampler.result(study).value < 0.01


@pytest.mark.parametrize("method", ["GuidedSearch", "GuidedLevelSet", "PBnB"])
def test_a_new_sampler_resumes_and_gives_the_same_answer(method, tmp_path):
    address = str(tmp_path / "study.log")
    optuna.create_study(storage=storage(address), study_name="s")
    for seed in (0, 0, None):
        study = load(address, "s", method, False, seed)
        study.optimize(objective, 45)
    fresh = load(address, "s", method, False, seed=7)
    assert fresh.sampler.result(fresh).summary() == study.sampler.result(study).summary()
    assert repeats(study, "point") == 0
