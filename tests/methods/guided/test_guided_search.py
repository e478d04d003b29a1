import best_point
import numpy as np
import pytest
from helpers import MIXED, SQUARE, bowl, drive, mixed_cost, most_failures, noisy, posterior_of
from scipy.stats import gmean

from pbnb_core import Categorical, GuidedSearch, Integer, Optimizer, maximize, minimize


def test_regret_on_the_yardstick_is_below_the_best_peers():
    runs = [
        best_point.run("yardstick", [150], index, ["PBnB", "PBnB-24"][index % 2], 0) for index in (0, 3, 5, 6)
    ]
    assert gmean([run["regret at 150"] for run in runs]) < 0.04  # about theirs at 200
    assert sum(not run["covered at 150"] for run in runs) <= most_failures(len(runs), 0.05)


def test_a_mixed_space_is_solved_and_its_optimum_stays_undecided():
    result = minimize(noisy(mixed_cost, 0.1), MIXED, budget=150, seed=0)
    assert mixed_cost(result.x) < 0.11 and result.certificate is None
    assert result.classify([{"rate": 3e-3, "depth": 5, "loss": "l2"}]) == ["undecided"]
    assert result.volumes["undecided"] < 0.25


def test_two_equal_basins_both_stay_undecided():
    def twins(x):
        return min(np.sum((x - 0.2) ** 2), np.sum((x - 0.8) ** 2))

    result = minimize(noisy(twins, 0.01), SQUARE, budget=200, seed=0)
    assert (
        result.classify([[0.2, 0.2], [0.8, 0.8], [0.5, 0.5], [0.2, 0.8]]).tolist()
        == ["undecided"] * 2 + ["pruned"] * 2
    )


def test_a_pruned_box_comes_back_on_new_evidence():
    optimizer, far = Optimizer(SQUARE, seed=0), np.array([0.9, 0.1])
    drive(optimizer, noisy(bowl, 0.01), 70)
    assert optimizer.result().classify([far]) == ["pruned"]
    for x in far + np.random.default_rng(0).uniform(-0.08, 0.08, (30, 2)):
        optimizer.observe(x, np.sum((x - far) ** 2) - 1)
    assert optimizer.result().classify([far]) == ["undecided"]


def test_the_search_learns_to_avoid_failures():
    objective = noisy(bowl, 0.01)
    points = np.array(drive(Optimizer(SQUARE, seed=0), lambda x: None if x[0] > 0.45 else objective(x), 200))
    assert np.mean(points[100:, 0] > 0.45) < 0.1


def test_observations_help():
    optimizer = Optimizer(SQUARE, noisy=False, seed=0)
    for x in np.random.default_rng(0).random((40, 2)):
        optimizer.observe(x, bowl(x))
    assert min(map(bowl, drive(optimizer, bowl, 4))) < 1e-3


@pytest.mark.parametrize(("scale", "offset"), [(1e-30, 0), (1e30, 0), (1, 1e8)])
def test_the_scale_of_the_values_does_not_matter(scale, offset):
    objective = noisy(bowl, 0.01)
    assert bowl(minimize(lambda x: offset + scale * objective(x), SQUARE, budget=80, seed=0).x) < 0.005


def test_huge_penalties_and_wild_outliers_do_not_derail_it():
    rng = np.random.default_rng(0)
    result = minimize(
        lambda x: 1e300 if x[0] > 0.8 else bowl(x) + 0.01 * rng.standard_cauchy(), SQUARE, budget=200, seed=0
    )
    assert bowl(result.x) < 0.01 and result.value_basis == "model"


def test_many_categories():
    result = minimize(
        noisy(lambda x: abs(x["c"] - 41) ** 0.5, 0.05), {"c": Categorical(range(60))}, budget=200, seed=0
    )
    assert result.x == {"c": 41}


def test_the_data_choose_the_warp():
    def bend(values):
        (optimizer := Optimizer(SQUARE)).observe_batch(points, values)
        return posterior_of(optimizer).gp.kernel.theta.bend

    rng = np.random.default_rng(0)
    points = rng.random((40, 2))
    losses = np.sin(4 * points).sum(axis=1) + 0.1 * rng.standard_normal(40)
    assert bend(losses) < 1 and bend(np.exp(2.5 * losses)) > 2.5


@pytest.mark.parametrize("sd", [0, 0.01])
def test_a_tolerance_ends_the_search_rightly_and_for_good(sd, tmp_path):
    options = {"noisy": sd > 0, "checkpoint": tmp_path / "run", "seed": 0}
    result = maximize(noisy(lambda x: 5 - bowl(x), sd), SQUARE, GuidedSearch(tolerance=0.02), **options)
    assert result.stop_reason.name == "converged" and result.n_evaluations < 300
    assert bowl(result.x) <= result.possible_gain <= 0.02 and "Still to gain: at most" in result.summary()
    assert Optimizer.load(tmp_path / "run").done


def test_a_tolerance_is_refused_where_it_has_no_meaning():
    with pytest.raises(ValueError, match="must be positive"):
        GuidedSearch(tolerance=0)
    with pytest.raises(ValueError, match="no meaning with several"):
        Optimizer(SQUARE, GuidedSearch(tolerance=1), direction=["minimize"] * 2)


def test_a_loss_of_many_orders_of_magnitude_is_described_and_predicted():
    rng = np.random.default_rng(0)
    result = minimize(lambda x: 10 ** (15 * bowl(x) - 6) * rng.lognormal(0, 0.3), SQUARE, budget=50, seed=0)
    low, high = np.transpose(list(result.rules()[0]["limits"].values()))
    assert bowl((low + high) / 2) < 0.01 and -1e-5 < result.value_interval[0] < result.value < 1e-5
    assert 0 < result.predict([[0.3, 0.7]]).value[0] < 1e-4


def test_a_few_results_say_nothing_of_what_matters():
    assert "hardly matters" not in minimize(lambda x: 100 * x[0], SQUARE, budget=3, seed=0).summary()


def test_rare_wins_are_found():
    regrets = [best_point.run("mixed", [200], 3, "PBnB", seed)["regret at 200"] for seed in range(3)]
    assert gmean(regrets) < 0.4


def test_a_short_study_seldom_repeats():
    space = {name: Integer(0, 5) for name in "abc"}
    for seed in range(3):
        points = drive(Optimizer(space, seed=seed), noisy(lambda x: sum(x.values()), 1, seed), 30)
        assert len({tuple(x.values()) for x in points}) >= 26


def test_an_answer_is_fitted_to_all_results_and_leaves_the_search_alone():
    watched, left_alone = Optimizer(SQUARE, seed=0), Optimizer(SQUARE, seed=0)
    objective, points = noisy(bowl, 0.05), []
    for _ in range(4):
        points += drive(watched, objective, 6)
        watched.result()
    assert np.array_equal(points, drive(left_alone, noisy(bowl, 0.05), 24))
    search = watched._engine.settle()
    assert (search.answers.at(22).gp.kernel.lengths != search.model.at(22).gp.kernel.lengths).all()


@pytest.mark.parametrize("seed", range(4))
def test_no_estimate_goes_past_every_result(seed):
    result = minimize(lambda x: 10 ** (8 * bowl(x) - 3), SQUARE, budget=8, seed=seed)
    assert result.value >= min(record["value"] for record in result.evaluation_records())


def test_a_tie_among_a_few_results_does_not_collapse_the_interval():
    points = np.random.default_rng(0).random((7, 2))[[0, 1, 2, 3, 1, 5, 6]]
    optimizer = Optimizer(SQUARE, direction="maximize", seed=0)
    optimizer.observe_batch(points, [0.85, 0.95, 0.6, 0.75, 0.95, 0.85, 0.85])
    assert optimizer.result().value_interval[0] < 0.88
