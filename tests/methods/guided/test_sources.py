"""Related tasks shape the search, and are never taken for this one."""

import pickle

import nevergrad as ng
import numpy as np
import optuna
import pandas as pd
import pytest
from helpers import METHODS, SQUARE, bowl, bowls, drive, noisy, posterior_of
from scipy.optimize import approx_fprime

from pbnb_adapters import nevergrad, skopt
from pbnb_adapters.optuna import PBnBSampler
from pbnb_core import Categorical, Measurement, Optimizer, Real, minimize
from pbnb_core.model import prior
from pbnb_core.model.fitting import MarginalLikelihood

POINTS = np.random.default_rng(0).random((60, 2))
OLD = 1000 * bowls(POINTS - 0.02) - 5000  # another scale, and far better than any value of this task


def test_the_search_starts_where_a_source_points_and_counts_none_of_its_rows(tmp_path):
    result = minimize(
        noisy(bowl, 0.002), SQUARE, budget=3, sources={"old": (POINTS, OLD)}, checkpoint=tmp_path / "run"
    )
    assert (
        result.evaluation_records()[0]["value"] < 0.02 and result.n_evaluations == 3 and result.value > -0.1
    )
    loaded = Optimizer.load(tmp_path / "run", budget=9)
    assert np.array_equal(pickle.loads(pickle.dumps(loaded)).ask().x, loaded.ask().x)
    resumed = minimize(noisy(bowl, 0.002), SQUARE, budget=12, checkpoint=tmp_path / "run")
    assert "'old' agrees (" in resumed.summary() and bowl(resumed.x) < 0.01


def test_the_summary_tells_a_useful_source_from_one_that_misleads():
    sources = {"old": (POINTS, OLD), "negated": (POINTS, -OLD), "flat": (POINTS, 0 * OLD)}
    result = minimize(noisy(bowl, 0.002), SQUARE, budget=20, sources=sources, seed=0)
    assert bowl(result.x) < 0.01 and pickle.loads(pickle.dumps(result)).summary() == result.summary()
    assert all(
        part in result.summary()
        for part in ("'flat' says nothing", "'negated' runs the other", "'old' agrees")
    )


def test_a_result_is_read_in_its_own_direction_and_a_resume_may_correct_a_source(tmp_path):
    (earlier := Optimizer(SQUARE, direction="maximize")).observe_batch(POINTS, -OLD)
    minimize(bowl, SQUARE, budget=1, sources={"old": (POINTS, -OLD)}, checkpoint=tmp_path / "run")
    result = minimize(bowl, SQUARE, budget=3, sources={"old": earlier.result()}, checkpoint=tmp_path / "run")
    assert result.evaluation_records()[0]["value"] > 0.3 and bowl(result.x) < 0.08


def test_what_cannot_be_used_is_counted_and_the_rest_is_kept():
    optimizer = Optimizer({"a": Real(0, 1), "b": Real(0, 1), "kind": Categorical(["u", "v"])}, seed=0)
    table = pd.DataFrame(
        {"a": [*POINTS[:30, 0], 1.1, 9, 0.5, 0.5], "kind": ["u"] * 33 + ["w"], "operator": "night"}
    )
    with pytest.warns(UserWarning) as caught:
        optimizer.observe_batch(table, [*(POINTS[:30, 0] - 0.3) ** 2, 0.6, 0, None, 0], source="old")
    said = " ".join(str(one.message) for one in caught)
    assert "lacks 'b'" in said and "3 of the 34 rows" in said and "the 1 that lie close" in said
    assert optimizer.ask().x["a"] == pytest.approx(0.3, abs=0.12)
    with pytest.raises(ValueError, match="has none of the parameters"):
        optimizer.observe_batch(table[["operator"]], np.ones(34), source="other")
    with pytest.raises(RuntimeError, match="no result yet"):
        optimizer.result()


def test_each_output_has_its_own_sources_and_a_right_gradient():
    def measure(x):
        return Measurement((bowl(x), -x[0]), constraints={"c": x[1] - 0.8})

    optimizer = Optimizer(SQUARE, direction=["minimize"] * 2, noisy="seeded", seed=0)
    for half in (POINTS[:30], POINTS[30:]):
        optimizer.observe_batch(half, list(map(measure, half)), source="old")
    drive(optimizer, measure, 8)
    outputs = posterior_of(optimizer).outputs
    for output, truth in zip(outputs, (bowls(POINTS), -POINTS[:, 0], POINTS[:, 1]), strict=True):
        assert np.corrcoef(output.gp.kernel.sources.each(POINTS)[:, 0], truth)[0, 1] > 0.85
    gp = outputs[0].gp
    cost = MarginalLikelihood(gp.kernel, gp.data, np.abs(gp.data.targets), np.ones(len(gp.data)))
    at = prior.mean(gp.kernel.embedding).vector() + 0.1
    np.testing.assert_allclose(cost(at)[1], approx_fprime(at, lambda theta: cost(theta)[0], 1e-6), atol=1e-3)


def test_the_first_design_keeps_to_what_was_feasible_in_a_source():
    optimizer = Optimizer(SQUARE, seed=0)
    optimizer.observe_batch(POINTS, Measurement(OLD, constraints={"c": 0.6 - POINTS[:, 0]}), source="old")
    assert optimizer.ask().x == pytest.approx([0.6, 0.7], abs=0.17)


def test_a_source_that_misleads_spoils_no_proof():
    result = minimize(
        bowl, SQUARE, METHODS["OperatingWindow"], noisy=False, sources={"old": (POINTS, -OLD)}, seed=0
    )
    assert np.mean(bowls(result.sample(500)) <= 0.1) >= result.certificate.purity
    with pytest.warns(UserWarning, match="PBnB has no model that a source could shape"):
        Optimizer(SQUARE, METHODS["PBnB"]).observe_batch(POINTS, OLD, source="old")


def test_optuna_reads_each_study_in_its_own_direction():
    def objective(trial):
        return bowl([trial.suggest_float(name, 0, 1) for name in "ab"])

    earlier = optuna.create_study(
        study_name="May", direction="maximize", sampler=optuna.samplers.RandomSampler(0)
    )
    earlier.optimize(lambda trial: -objective(trial), 60)
    study = optuna.create_study(sampler=pickle.loads(pickle.dumps(PBnBSampler(source_studies=[earlier]))))
    study.optimize(objective, 9)
    assert study.trials[0].params == earlier.best_params and study.trials[1].value < 0.05
    assert "'May' agrees" in (result := study.sampler.result(study)).summary() and result.n_evaluations == 9
    with pytest.raises(TypeError, match="a list of Optuna studies"):
        PBnBSampler(source_studies=earlier)


def test_skopt_and_nevergrad_take_sources_in_their_own_forms():
    earlier = skopt.PBnBOptimizer(SQUARE).tell(POINTS.tolist(), OLD.tolist())
    assert skopt.pbnb_minimize(bowl, SQUARE, n_calls=1, sources={"old": earlier}).fun < 0.02
    parameters = ng.p.Dict(a=ng.p.Scalar(lower=0, upper=1), b=ng.p.Scalar(lower=0, upper=1))
    candidates = [parameters.spawn_child({"a": a, "b": b}) for a, b in POINTS.tolist()]
    assert bowl(nevergrad.PBnBOptimizer(parameters, sources={"old": (candidates, OLD)}).ask().value) < 0.02
