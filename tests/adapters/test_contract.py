"""What holds for the core and for every adapter, with every method."""

import math
import pickle

import nevergrad as ng
import numpy as np
import optuna
import pytest
from helpers import METHODS, bowl, noisy

from pbnb_adapters import nevergrad, skopt
from pbnb_adapters.optuna import PBnBSampler
from pbnb_core import NoMoreQueries, Optimizer

pytestmark = pytest.mark.filterwarnings("ignore:Clipping very high value")


class Core:
    def __init__(self, method, is_noisy, seed, dim=2):
        self.optimizer = Optimizer([(0, 1)] * dim, method, noisy=is_noisy, seed=seed)

    def ask(self):
        query = self.optimizer.ask()
        return query.id, query.x

    def tell(self, handle, value):
        self.optimizer.tell(handle, value)

    def result(self):
        return self.optimizer.result()

    def recommended(self):
        x = self.result().x
        return np.array(list(x.values())) if isinstance(x, dict) else x


class Optuna(Core):
    def __init__(self, method, is_noisy, seed, dim=2):
        self.study, self.dim = (
            optuna.create_study(sampler=PBnBSampler(method, noisy=is_noisy, seed=seed)),
            dim,
        )

    def ask(self):
        trial = self.study.ask()
        return trial.number, np.array([trial.suggest_float(f"x{i:02}", 0, 1) for i in range(self.dim)])

    def tell(self, handle, value):
        self.study.tell(handle, *([None, optuna.trial.TrialState.FAIL] if math.isnan(value) else [value]))

    def result(self):
        return self.study.sampler.result(self.study)


class Skopt(Core):
    def __init__(self, method, is_noisy, seed, dim=2):
        self.optimizer = skopt.PBnBOptimizer([(0.0, 1.0)] * dim, method, noisy=is_noisy, random_state=seed)

    def ask(self):
        x = self.optimizer.ask()
        return x, np.array(x)

    def tell(self, handle, value):
        self.optimizer._record([handle], [value])  # tell, less the result that it builds each time

    def result(self):
        return self.optimizer.get_result().pbnb

    def recommended(self):
        return np.array(self.optimizer.get_result().x)


class Nevergrad(Core):
    def __init__(self, method, is_noisy, seed, dim=2):
        self.optimizer = nevergrad.PBnBOptimizer(
            ng.p.Array(shape=(dim,), lower=0, upper=1), method=method, noisy=is_noisy
        )
        self.optimizer.parametrization.random_state.seed(seed)

    def ask(self):
        candidate = self.optimizer.ask()
        return candidate, candidate.value

    def recommended(self):
        return self.optimizer.recommend().value


FRONTS = [Core, Optuna, Skopt, Nevergrad]
every_front = pytest.mark.parametrize("front", FRONTS)


def run(driver, objective, count, pending=1):
    """Results come back newest first."""
    points = []
    while len(points) < count:
        out = []
        try:
            out += (driver.ask() for _ in range(pending))
        except NoMoreQueries:
            assert type(driver) is Core
            if not out:
                break
        for handle, x in reversed(out):
            driver.tell(handle, float(objective(x)))
            points.append(x)
    return np.array(points)


@every_front
@pytest.mark.parametrize("name", [name for name in METHODS if name != "ConfirmedSearch"])
def test_every_method_runs_to_its_end_with_pending_points(front, name):
    driver = front(METHODS[name], False, 0)
    points = run(driver, bowl, 40 if name == "GuidedSearch" else 320, pending=4)
    result = driver.result()
    assert len(np.unique(points, axis=0)) == len(points) == result.n_evaluations
    assert (
        result.value == pytest.approx(min(map(bowl, points))) == bowl(driver.recommended())
        and result.value < 0.01
    )
    assert (result.stop_reason is None) == (name == "GuidedSearch")
    assert (result.certificate is not None) == (name in ("GuidedLevelSet", "OperatingWindow", "PBnBWithCI"))
    outside = "undecided" if name == "OperatingWindow" else "pruned"
    assert result.volumes[outside] > 0.2 and result.classify([[0.98, 0.02]]) == [outside]


@every_front
@pytest.mark.parametrize("name", ["GuidedSearch", "PBnB", "Stochastic"])
def test_the_estimate_is_not_the_luckiest_draw_and_survives_failures(front, name):
    driver, objective, rng = front(METHODS[name], True, 0), noisy(bowl, 0.1), np.random.default_rng(1)
    run(
        driver,
        lambda x: rng.choice([np.nan, np.inf]) if rng.random() < 0.05 else objective(x),
        70 if name == "GuidedSearch" else 300,
    )
    result = driver.result()
    luckiest = min(record["value"] for record in result.evaluation_records() if record["value"] is not None)
    assert result.n_failed > 0 and luckiest < -0.1 < result.value
    assert result.value == pytest.approx(bowl(driver.recommended()), abs=0.15)


@every_front
def test_a_seed_fixes_the_run_also_across_a_pickle(front):
    whole = run(front(None, True, 5), bowl, 40)
    first = run(driver := front(None, True, 5), bowl, 25)
    np.testing.assert_array_equal(
        np.vstack([first, run(pickle.loads(pickle.dumps(driver)), bowl, 15)]), whole
    )
    assert not np.array_equal(run(front(None, True, 6), bowl, 5), whole[:5])
