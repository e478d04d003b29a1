"""What the first release stored opens whole and goes on, and the modules that its docs named import."""

import json
import math
import pickle
import shutil
from pathlib import Path

import jobs
import optuna
import pytest
import skopt
from sklearn.datasets import load_iris

from pbnb_adapters.optuna import PBnBSampler
from pbnb_core import GuidedLevelSet, IntervalBranchAndBound, Optimizer, StochasticBranchAndBound, minimize

STORED = Path(__file__).parent / "fixtures" / "v1"
EXPECTED = json.loads((STORED / "expected.json").read_text())
METHODS = {
    "interval.pbnb": IntervalBranchAndBound(jobs.formula),
    "stochastic.pbnb": StochasticBranchAndBound(jobs.lower_bound),
}


def unpickled(name):
    return pickle.loads((STORED / name).read_bytes())


def result_of(name, folder):
    if name.endswith(".pbnb"):
        return Optimizer.load(STORED / name, method=METHODS.get(name)).result()
    if name == "study.log":
        backend = optuna.storages.journal.JournalFileBackend(shutil.copy(STORED / name, folder))
        study = optuna.load_study(study_name="s", storage=optuna.storages.JournalStorage(backend))
        return PBnBSampler(GuidedLevelSet(epsilon=0.05), noisy=False).result(study)
    readers = {
        "skopt-result.pkl": lambda: skopt.load(STORED / name).pbnb,
        "skopt-optimizer.pkl": lambda: unpickled(name).get_result().pbnb,
        "study.pkl": lambda: (study := unpickled(name)).sampler.result(study),
        "optimizer.pkl": lambda: unpickled(name).result(),
        "nevergrad.pkl": lambda: unpickled(name).result(),
    }
    return readers[name]() if name in readers else unpickled(name)


@pytest.mark.parametrize("name", EXPECTED)
def test_it_opens_whole(name, tmp_path):
    result, expected = result_of(name, tmp_path), EXPECTED[name]
    values = [record["value"] for record in result.evaluation_records()]
    assert (len(values), math.fsum(values)) == (expected["count"], expected["sum"])
    assert sum(region.volume for region in result.regions) == pytest.approx(1)
    if "bounds" in expected:
        bounds = [result.certificate.wrongly_pruned, result.certificate.wrongly_maintained]
        assert bounds == pytest.approx(expected["bounds"]) and result.volumes == pytest.approx(
            expected["volumes"]
        )


def test_an_audit_goes_on(tmp_path):
    path = shutil.copy(STORED / "mid-audit.pbnb", tmp_path)
    assert minimize(jobs.exact, [(0, 1)] * 2, GuidedLevelSet(), noisy=False, checkpoint=path).certificate


def test_pickled_optimizers_go_on():
    (study := unpickled("study.pkl")).optimize(jobs.trial, 3)
    assert study.sampler.result(study).n_evaluations == 28
    res = unpickled("skopt-optimizer.pkl").run(jobs.noisy, 3)
    assert res.pbnb.n_evaluations == 28 and res.models[-1].predict([[0.3, 0.3]]) < 0.05
    nevergrad = unpickled("nevergrad.pkl")
    assert jobs.exact(nevergrad.minimize(jobs.noisy).value) < 0.01 and nevergrad.result().n_evaluations == 60
    optimizer, query = unpickled("pending-query.pkl")
    optimizer.tell(query, -0.5)
    assert (optimizer.result().n_evaluations, optimizer.result().n_failed, optimizer.pending) == (31, 1, [])


def test_pickled_results_keep_their_models():
    assert skopt.load(STORED / "skopt-result.pkl").models[-1].predict([[0.3, 0.3]]) < 0.05
    assert unpickled("search-cv.pkl").score(*load_iris(return_X_y=True)) > 0.9
    for name in ("described-result.pkl", "sketched-result.pkl"):
        result = unpickled(name)
        assert result.classify([[0.3, 0.3]]) != ["pruned"] and result.classify([[0.9, 0.9]]) == ["pruned"]
        assert "Boxes that describe" in result.summary()


def test_the_modules_of_its_docs_and_examples_import():
    from pbnb_core.partition import Partition
    from pbnb_core.queries import NoMoreQueries
    from pbnb_core.space import Space

    from pbnb_core.methods.base import Method, Report, Search, Stage  # noqa: F401
    from pbnb_core.methods.incumbents import recommend  # noqa: F401

    assert len(Partition(Space([(0, 1)]).cube).leaves()) == 1 and NoMoreQueries.__module__ == "pbnb_core"
