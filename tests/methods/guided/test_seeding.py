"""A seeded search compares settings on shared seeds, and still speaks of the mean over all seeds."""

import pickle
from collections import Counter

import numpy as np
import pytest
from helpers import SQUARE, bowl, most_failures, posterior_of, scenario
from scipy.optimize import approx_fprime

from pbnb_core import Integer, Measurement, Optimizer, minimize
from pbnb_core.model import prior
from pbnb_core.model.fitting import MarginalLikelihood


def on_seeds(seeds, count, objective=scenario):
    """So many uniform points on each seed."""
    optimizer, rng = Optimizer(SQUARE, noisy="seeded", seed=0), np.random.default_rng(seeds[0])
    for seed in np.repeat(seeds, count).tolist():
        optimizer.observe(x := rng.random(2), objective(x, seed), seed=seed)
    return optimizer


def test_noise_that_swamps_the_differences_does_no_harm_if_it_is_shared():
    result = minimize(lambda x, seed: scenario(x, seed, 1), SQUARE, noisy="seeded", budget=70, seed=0)
    assert bowl(result.x) < 0.01 and result.value_interval[0] < 0 < result.value_interval[1]
    assert "same noise" not in result.summary() and "changed" not in result.summary()


def test_the_interval_counts_seeds_and_not_evaluations():
    results = [on_seeds(range(3 * run, 3 * run + 3), 15).result() for run in range(12)]
    misses = sum(not one.value_interval[0] <= bowl(one.x) <= one.value_interval[1] for one in results)
    assert misses <= most_failures(12, 0.05)


def test_one_seed_is_one_scenario_and_its_copies_are_no_repeats():
    optimizer = on_seeds([7], 20)
    optimizer.observe_batch(optimizer.result().evaluation_records())
    result = optimizer.result()
    assert result.value_basis == "model" and result.value_interval == (-np.inf, np.inf)
    assert "Every value is of the seed 7" in result.summary()


def test_skewed_scenarios_count_in_full():
    def cost(x, seed):
        """Its mean is least at 0.6, and the mean of its logarithm at 0.2."""
        return 0.01 + (x[1] - 0.5) ** 2 + (6 * (x[0] - 0.8) ** 2 if seed % 4 == 0 else (x[0] - 0.2) ** 2)

    assert on_seeds(range(12), 12, cost).result().x[0] > 0.45


OUTPUTS = {
    "failures": ("minimize", lambda x, seed: scenario(x, seed) if seed % 4 else None),
    "a front": (["minimize"] * 2, lambda x, seed: (scenario(x, seed), -x[0])),
    "a constraint": (
        "minimize",
        lambda x, seed: Measurement(scenario(x, seed), constraints={"c": 0.5 - x[0]}),
    ),
}


@pytest.mark.parametrize("outputs", OUTPUTS)
def test_no_point_is_asked_twice_on_a_seed_whatever_the_calls(outputs):
    (direction, measure), rng, asked = OUTPUTS[outputs], np.random.default_rng(0), Counter()
    optimizer = Optimizer(
        {"a": Integer(0, 2), "b": Integer(0, 1)}, direction=direction, noisy="seeded", seed=0
    )
    while asked.total() < 70:
        copy, batch = pickle.loads(pickle.dumps(optimizer)), optimizer.ask_batch(int(rng.integers(1, 20)))
        assert batch.seeds.tolist() == [copy.ask().seed for _ in batch.ids]
        asked.update(zip(batch.x["a"], batch.x["b"], batch.seeds, strict=True))
        optimizer.cancel(optimizer.pending[-1])
        for query in optimizer.pending[::-1][1:]:
            optimizer.tell(query, measure([query.x["a"] / 2, query.x["b"]], query.seed))
    assert max(asked.values()) == 1 and len({seed for *_, seed in asked}) < asked.total()


def test_a_noisy_limit_gets_the_scenarios_that_it_needs():
    def fenced(x, seed):
        return Measurement(
            bowl(x), constraints={"c": 0.5 - x[0] + np.random.default_rng(seed).normal(0, 0.1)}
        )

    def late_seeds(result):
        return {record["seed"] for record in result.evaluation_records()[30:]}

    results = (minimize(fenced, SQUARE, noisy="seeded", budget=60, seed=seed) for seed in range(4))
    assert any(
        len(late_seeds(result)) > 22 and 0.47 < result.x[0] < 0.7 for result in results
    )  # pairs have 15


def test_seeds_that_crash_are_not_used_again_and_are_still_counted():
    result = minimize(
        lambda x, seed: scenario(x, seed) if seed % 2 else None, SQUARE, noisy="seeded", budget=60, seed=0
    )
    failed = [record["seed"] for record in result.evaluation_records() if record["value"] is None]
    assert len(set(failed)) == len(failed) and "nearest to the recommendation failed" in result.summary()


def test_the_gradient_of_the_fit_is_right_with_shared_seeds():
    gp = posterior_of(on_seeds(range(4), 5)).gp
    data, seeds, *_ = gp.data.by_seed
    cost = MarginalLikelihood(gp.kernel, data, np.abs(data.targets), np.ones(len(data)), seeds)
    at = prior.mean(gp.kernel.embedding).vector() + 0.1
    np.testing.assert_allclose(cost(at)[1], approx_fprime(at, lambda theta: cost(theta)[0], 1e-6), atol=1e-3)
