import facility_table
import fixed_mix
import numpy as np
import pytest
from facility_location import Facilities, ordered
from helpers import SQUARE, bowl, bowl_bound, most_failures, noisy

from pbnb_core import StochasticBranchAndBound, maximize, minimize
from pbnb_core.scenario_bounds import corrected_bound, interchange_bound, product_bound, sum_bound


@pytest.mark.parametrize("customers", [10, 20, 50])
@pytest.mark.parametrize("count", [1, 2, 3])
def test_table_5_2_with_exact_bounds(customers, count):
    known, result = facility_table.OPTIMA[str(customers)][str(count)], Facilities(customers).solve(count)
    assert result.value == pytest.approx(known["true_objective"], rel=1e-3)
    assert result.history[-1]["n_splits"] <= 2 * known["paper_nodes"]
    assert result.value - known["true_objective"] <= result.guarantees["accuracy"].value
    assert result.classify([known["true_x"]]) == ["undecided"]


def test_the_l2_bound_lies_between_l1_and_the_truth():
    problem, rng = Facilities(20), np.random.default_rng(0)
    boxes = np.sort(rng.random((300, 2, 2)), axis=2)
    low, high, feasible = ordered(boxes)
    least = np.min(
        [problem.objective(low + rng.random(low.shape) * (high - low)) for _ in range(200)], axis=0
    )[feasible]
    first, second = problem.l1_bound(boxes, rng)[feasible], problem.l2_bound(boxes, rng)[feasible]
    assert (
        (first <= second + 1e-12).all()
        and (second <= least + 1e-12).all()
        and second.mean() > 1.05 * first.mean()
    )


@pytest.mark.parametrize(
    "settings",
    [{}, {"refresh": "all", "max_splits": 60}, {"sample_size": 50, "budget": 400}],
    ids=["lazy", "paper", "crude"],
)
def test_both_lemmas_hold_with_sampled_bounds(settings):
    gap, accurate, kept, undecided, _ = np.array(
        [facility_table.sampled(10, 1, seed, **settings) for seed in range(16)]
    ).T
    assert 16 - min(accurate.sum(), kept.sum()) <= most_failures(16, 0.05)
    assert "budget" in settings or (np.median(gap) < 0.005 and np.median(undecided) < 0.5)


def test_a_budget_leaves_room_for_the_final_draws():
    result = minimize(noisy(bowl, 0.01), SQUARE, StochasticBranchAndBound(bowl_bound), budget=200, seed=0)
    assert result.n_evaluations <= 200 and result.guarantees["accuracy"].probability == 0.95


def test_maximising_takes_an_upper_bound():
    result = maximize(
        lambda x: -bowl(x),
        SQUARE,
        StochasticBranchAndBound(lambda box, rng: -bowl_bound(box, rng)),
        noisy=False,
    )
    assert result.x == pytest.approx([0.3, 0.7], abs=1e-3)


def test_a_bound_that_a_point_refutes_guarantees_nothing():
    result = minimize(
        bowl, SQUARE, StochasticBranchAndBound(lambda box, rng: bowl_bound(box, rng) + 0.2), noisy=False
    )
    assert not result.guarantees and "better than the bound" in result.summary()
    assert not minimize(
        noisy(bowl, 0.01), SQUARE, StochasticBranchAndBound(lambda box, rng: 5.0), budget=200
    ).guarantees
    with pytest.raises(ValueError, match="lower_bound gave NaN"):
        minimize(bowl, SQUARE, StochasticBranchAndBound(lambda box, rng: np.nan))


def normal(rng):
    return rng.normal()


def mean_of(bound):
    rng = np.random.default_rng(0)
    return np.mean([bound(np.array([[-9.0, 9.0]]), rng) for _ in range(4000)])


def test_the_helpers_have_the_expectations_of_the_paper():
    """The cost is (x − θ)² for a standard normal θ, so the optimum is 1."""
    assert (
        mean_of(interchange_bound(normal, lambda box, theta: (np.clip(theta, *box[0]) - theta) ** 2, draws=2))
        == 0
    )
    assert mean_of(sum_bound(normal, lambda box, thetas: len(thetas) * np.var(thetas), 4)) == pytest.approx(
        0.75, abs=0.04
    )
    grid = np.linspace(-9, 9, 37)
    corrected = corrected_bound(
        normal,
        lambda box, theta, term: np.min((grid - theta) ** 2 + term(grid)),
        lambda x, theta: 2 * x * theta,
    )
    assert mean_of(corrected) == pytest.approx(1, abs=0.09)


@pytest.mark.parametrize("pivot", [0.3, 0.7, 1.0])
def test_the_product_bound_is_valid_for_any_pivot(pivot):
    """The gain is exp(−(x − θ)²/2), whose mean is at most √½."""
    bound = mean_of(
        product_bound(normal, lambda box, thetas: np.exp(-3 * np.var(thetas) / 2), 3, pivot=pivot)
    )
    assert bound > 0.5**0.5 and (pivot != 0.7 or bound < 0.85)


def test_the_portfolio_bound_is_valid_and_tight():
    rng = np.random.default_rng(0)
    for _ in range(15):
        growth, corner = fixed_mix.sample_growth(rng), rng.uniform(0, 0.35, 2)
        best = max(fixed_mix.wealth(corner + 0.1 * rng.random(2), growth) for _ in range(50))
        assert (
            best
            <= fixed_mix.greatest_wealth(np.column_stack([corner, corner + 0.1]), growth) + 1e-9
            < best + 0.05
        )
    assert fixed_mix.greatest_wealth(np.array([[0.6, 1], [0.6, 1]]), growth) == -np.inf


@pytest.mark.parametrize("offset", [0, 1e9])
def test_a_parents_point_refutes_the_bound_of_a_later_part(offset):
    def bound(box, rng):
        return offset + (-1.0 if np.ptp(box) > 0.3 else 0.5)

    method = StochasticBranchAndBound(bound, max_splits=3)
    result = minimize(lambda x: offset + 10 * abs(x[0] - 0.5), [(0, 1)], method, noisy=False)
    assert not result.guarantees and result.classify([result.x]) == ["undecided"]


def test_an_optimum_on_the_edge_of_an_infeasible_box_is_kept():
    method = StochasticBranchAndBound(lambda box, rng: -box[0, 1])
    result = minimize(lambda x: -x[0], [(0, 1)], method, constraint=lambda x: x[0] <= 0.5, noisy=False)
    assert result.x == [0.5] and result.guarantees and result.classify([result.x]) == ["undecided"]
