"""The objective is the mean, however skewed the noise is."""

import numpy as np
import pytest
import risky
from helpers import SQUARE, bowl, bowls, most_failures, noisy

from pbnb_core import GuidedSearch, Optimizer, Real, maximize, minimize


def observed(points, values, method=None, **options):
    (optimizer := Optimizer(SQUARE, method, seed=0, **options)).observe_batch(points, values)
    return optimizer.result()


def scrap_table(seed):
    """Runs are cheaper to the right, where more of them are scrapped."""
    points = (rng := np.random.default_rng(seed)).random((500, 2))
    usual = 10 - 3 * points[:, 0] + 8 * (points[:, 1] - 0.5) ** 2 + rng.normal(0, 0.2, 500)
    return points, usual + 60 * (rng.random(500) < 0.02 + 0.25 * points[:, 0] ** 2)


@pytest.mark.parametrize("sign", [1, -1])
def test_losses_count_in_full_unless_the_median_is_asked_for(sign):
    (points, values), direction = scrap_table(0), "minimize" if sign > 0 else "maximize"
    mean = observed(points, sign * values, direction=direction)
    assert mean.x[0] < 0.5 and "count in full" in mean.summary()
    assert sign * mean.predict([[0.9, 0.5]]).value[0] == pytest.approx(20.6, abs=8)
    median = observed(points, sign * values, GuidedSearch(statistic="median"), direction=direction)
    assert median.x[0] > 0.85 and sign * median.value == pytest.approx(10 - 3 * median.x[0], abs=0.4)


def test_the_interval_covers_a_mean_that_losses_raise():
    covered = []
    for seed in range(10):
        result = observed(*scrap_table(seed))
        (a, b), (low, high) = result.x, result.value_interval
        covered.append(low <= 10 - 3 * a + 8 * (b - 0.5) ** 2 + 60 * (0.02 + 0.25 * a**2) <= high)
    assert covered.count(False) <= most_failures(10, 0.05)


def test_the_search_leaves_a_risk_that_the_usual_value_does_not_show():
    runs = (risky.run(0, "PBnB", seed)["regret at 300"] for seed in range(4))
    assert any(regret < 0.5 for regret in runs)


def test_many_losses_are_not_taken_for_as_many_spikes():
    points = (rng := np.random.default_rng(0)).random((140, 2))
    is_lost = rng.random(140) < 0.35 * (points[:, 0] > 0.5)
    result = observed(points, 10 - 2 * points[:, 0] + rng.normal(0, 0.1, 140) + 100 * is_lost)
    assert result.x[0] < 0.5 and result.possible_gain < 1000


def test_a_lone_value_that_its_neighbours_refute_is_set_aside_and_named():
    points = np.vstack([np.random.default_rng(0).random((80, 2)), [0.32, 0.68]])
    result = observed(points, [*map(noisy(bowl, 0.01), points[:-1]), 55.5])
    assert "55.5 of evaluation 80 is set aside" in result.summary()
    assert bowl(result.x) < 0.005 and result.value_interval[1] < 0.1


def test_a_cliff_beside_the_optimum_is_no_risk():
    objective = noisy(lambda x: bowl(x) if x[0] < 0.33 else 1000, 0.01)
    result = minimize(objective, SQUARE, budget=120, seed=0)
    assert bowl(result.x) < 0.01 and abs(result.value) < 0.05 and "by chance" not in result.summary()


def test_a_win_rate_is_not_understated():
    errors = []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        result = maximize(
            lambda x, rng=rng: float(rng.random() < 0.8 - bowl(x)), SQUARE, budget=80, seed=seed
        )
        errors.append(result.value - (0.8 - bowl(result.x)))
    assert abs(np.mean(errors)) < 0.1


def test_lucky_ties_make_nothing_exact():
    for seed in range(6, 12):
        rng = np.random.default_rng(seed)
        result = minimize(
            lambda x, rng=rng: x["stock"] + 5 * max(rng.exponential(100) - x["stock"], 0),
            {"stock": Real(0, 400)},
            budget=25,
            seed=seed,
        )
        assert result.value_basis == "model"


def test_nothing_is_exact_until_one_of_the_very_worst_values_has_recurred():
    points = np.random.default_rng(0).random((30, 2))
    values = bowls(points)
    good, worst = np.argsort(values)[[0, 1, 25]], np.argsort(values)[[0, 1, -1]]
    for rows, basis in ((good, "model"), (worst, "exact")):
        rows = np.append(np.arange(30), rows)
        assert observed(points[rows], values[rows]).value_basis == basis


@pytest.mark.parametrize(("rate", "is_stated"), [(0.6, True), (0, False)])
def test_a_recommendation_that_often_fails_says_so(rate, is_stated):
    points = (rng := np.random.default_rng(0)).random((200, 2))
    fails = rng.random(200) < np.where(points[:, 0] < 0.7, rate, 0.5)
    result = observed(points, np.where(fails, np.nan, list(map(noisy(bowl, 0.01), points))))
    assert ("nearest to the recommendation failed" in result.summary()) == is_stated


def test_a_statistic_is_checked_and_stored(tmp_path):
    with pytest.raises(ValueError, match="statistic"):
        GuidedSearch(statistic="mode")
    minimize(bowl, SQUARE, GuidedSearch(statistic="median"), budget=3, checkpoint=tmp_path / "run")
    with pytest.raises(ValueError, match="had statistic='median', not 'mean'"):
        Optimizer.load(tmp_path / "run", method=GuidedSearch())
