from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import nevergrad as ng
import numpy as np
import pytest
from helpers import bowl

from pbnb_adapters.nevergrad import PBnBOptimizer
from pbnb_core import PBnB

pytestmark = pytest.mark.filterwarnings("ignore::nevergrad.common.errors.NevergradRuntimeWarning")


def seeded(parameter, *arguments, **options):
    parameter.random_state.seed(0)
    return PBnBOptimizer(parameter, *arguments, **options)


def square():
    return ng.p.Array(shape=(2,), lower=0, upper=1)


def test_a_tree_of_every_kind_of_parameter():
    parameter = ng.p.Instrumentation(
        ng.p.Tuple(ng.p.Scalar(lower=-1, upper=3), "constant"),
        rate=ng.p.Log(lower=1e-5, upper=1),
        depth=ng.p.Scalar(lower=1, upper=6).set_integer_casting(),
        model=ng.p.Choice(
            ["none", ng.p.Dict(width=ng.p.Scalar(lower=0, upper=1), act=ng.p.Choice(["relu", "tanh"]))]
        ),
        size=ng.p.TransitionChoice([16, 32, 64]),
    )

    def loss(pair, rate, depth, model, size):
        inner = 2 if model == "none" else (model["width"] - 0.6) ** 2 + (model["act"] == "relu")
        return (
            (pair[0] - 2) ** 2 / 4
            + np.log10(rate / 1e-3) ** 2 / 4
            + (depth - 6) ** 2 / 4
            + inner
            + (size != 32)
        )

    optimizer = seeded(parameter, 200)
    best = optimizer.minimize(loss)
    assert loss(*best.args, **best.kwargs) < 0.05 and type(best.kwargs["depth"]) is int
    assert best.loss == optimizer.result().value and optimizer.result().x["model.1.act"] == "tanh"


@pytest.mark.parametrize(
    "parameter",
    [
        ng.p.Log(lower=3e-7, upper=0.7),
        ng.p.Log(lower=1, upper=1000).set_integer_casting(),
        ng.p.Scalar(init=0.9, lower=0, upper=1),
        ng.p.Array(init=np.ones((2, 2))).set_bounds(-3, np.array([[2, 3], [4, 5]]), method="arctan"),
        ng.p.Array(init=[0.5]).set_bounds(0, 1, method="tanh"),
        ng.p.Array(shape=(2,), lower=-2, upper=2).set_integer_casting(),
        ng.p.Scalar(init=2.0).set_mutation(exponent=2).set_bounds(0.1, 30),
        -2 * ng.p.Scalar(lower=1, upper=2),
        ng.p.Choice([1, 2, 3], repetitions=2),
        ng.p.TransitionChoice(4, repetitions=2, ordered=False),
    ],
    ids=lambda parameter: parameter.name[:30],
)
def test_a_candidate_is_the_point_that_was_asked_even_on_a_bound(parameter):
    optimizer = seeded(parameter)
    space = optimizer._core._space
    for unit in space.cube.snap(np.outer([0, 0.3, 1], np.ones(space.cube.dim))):
        candidate = optimizer._layout.candidate(space.point(unit))
        assert space.encode([optimizer._layout.point(candidate)])[0] == pytest.approx(unit, abs=1e-6)


def test_integers_and_choices_weigh_the_same():
    parameter = ng.p.Tuple(
        ng.p.Scalar(lower=0, upper=2).set_integer_casting(), ng.p.Choice("ab"), ng.p.Scalar(lower=0, upper=1)
    )
    optimizer = seeded(parameter, method=PBnB(delta=0.01), noisy=False)
    counts = Counter(optimizer.ask().value[:2] for _ in range(900))
    assert len(counts) == 6 and max(abs(count - 150) for count in counts.values()) < 4 * np.sqrt(150)


def test_an_unbounded_parameter_gets_a_box_and_a_warning():
    with pytest.warns(UserWarning, match="unbounded.*3 sigma"):
        optimizer = seeded(ng.p.Array(init=[10.0, 10.0]).set_mutation(sigma=2), 60)
    assert optimizer.minimize(lambda x: (x[0] - 12) ** 2 + x[1]).value == pytest.approx([12, 4], abs=0.2)
    with pytest.warns(UserWarning, match="unbounded"):
        assert ng.optimizers.registry["PBnB"](3, budget=5).ask().value.shape == (3,)


def test_minimize_with_an_executor_callbacks_and_more_asks_than_the_budget():
    optimizer, losses = seeded(square(), 60, num_workers=4), []
    optimizer.register_callback("tell", lambda optimizer, candidate, loss: losses.append(loss))
    with ThreadPoolExecutor(4) as pool:
        assert bowl(optimizer.minimize(bowl, executor=pool).value) < 0.005
    assert len(losses) == 60 and optimizer.ask().value.shape == (2,)


def test_suggest_and_points_that_were_not_asked():
    optimizer = seeded(square(), noisy=False)
    assert optimizer.recommend().value.tolist() == [0.5, 0.5]
    optimizer.suggest([0.3, 0.7])
    for _ in range(5):
        optimizer.tell(candidate := optimizer.ask(), bowl(candidate.value))
    assert optimizer.recommend().value == pytest.approx([0.3, 0.7]) and optimizer.num_tell_not_asked == 1


@pytest.mark.parametrize("late", [False, True])
def test_cheap_constraints(late):
    optimizer = seeded(square(), 40)
    if late:
        optimizer.tell(optimizer.ask(), 1.0)
        optimizer.skip_constraints = False
    optimizer.parametrization.register_cheap_constraint(lambda x: x[0] - 0.5)
    best = optimizer.minimize(bowl).value
    assert best[0] >= 0.5 and bowl(best) < 0.08 and not optimizer._core.pending
    assert late or optimizer.result().n_failed == 0


def test_the_initial_value_comes_first_and_sigma_says_where_to_look():
    target = np.linspace(-40, 45, 6)
    optimizer = seeded(ng.p.Array(init=target + 0.5).set_mutation(sigma=0.5).set_bounds(-100, 100), 90)
    tried = []

    def loss(x):
        tried.append(x)
        return float(np.log1p((x - target) ** 2).sum())

    best = optimizer.minimize(loss).value
    assert tried[0] == pytest.approx(target + 0.5) and np.abs(np.array(tried[:8]) - target).max() < 3
    assert len(tried) == 90 and loss(best) < 0.3 * loss(target + 0.5)


def test_bad_losses():
    optimizer = seeded(square())
    candidate = optimizer.ask()
    with pytest.raises(ValueError, match="up to 4 objectives"):
        optimizer.tell(candidate, [1.0] * 5)
    optimizer.tell(candidate, float("nan"))
    optimizer.tell(optimizer.ask(), -9.0, constraint_violation=[1.0])
    optimizer.tell(optimizer.ask(), 1e25)
    assert [record["value"] for record in optimizer.result().evaluation_records()] == [None, -9.0, 1e25]


def test_dump_and_load(tmp_path):
    optimizer = seeded(square(), 30)
    optimizer.minimize(bowl)
    optimizer.dump(tmp_path / "optimizer.pkl")
    assert (PBnBOptimizer.load(tmp_path / "optimizer.pkl").ask().value == optimizer.ask().value).all()


def test_a_dump_from_a_callback_resumes_and_a_dropped_candidate_stalls_nothing(tmp_path):
    optimizer = seeded(square(), 250, method=PBnB(0.2, 0.25, max_iterations=3), noisy=False)
    optimizer.register_callback("tell", ng.callbacks.OptimizerDump(tmp_path / "dump"))
    optimizer.ask()
    optimizer.tell(candidate := optimizer.ask(), bowl(candidate.value))
    resumed = PBnBOptimizer.load(tmp_path / "dump")
    assert resumed.result().n_evaluations == 1
    resumed.remove_all_callbacks()
    resumed.minimize(bowl)
    assert resumed.result().stop_reason.name == "iterations"


@pytest.mark.filterwarnings("ignore:x is unbounded")
@pytest.mark.parametrize(
    ("parameter", "box"),
    [
        (ng.p.Array(init=[5.0, 5.0]).set_bounds([0, -np.inf], [np.inf, 6]), [(0, 8), (2, 6)]),
        (ng.p.Array(init=[5.0, 5.0]).set_bounds(-np.inf, [np.inf, 20]), [(2, 8), (2, 20)]),
        (ng.p.Array(init=[5.0], lower=0, upper=np.inf), [(0, 8)]),
        (-2 * ng.p.Array(init=[5.0]).set_bounds(lower=1), [(-16, -2)]),
    ],
)
def test_each_open_side_ends_at_three_sigma(parameter, box):
    layout = seeded(parameter)._layout
    assert np.array(layout.space) == pytest.approx(np.array(box))
    for corner in np.array(box, dtype=float).T:
        assert layout.candidate(corner).value == pytest.approx(corner)


@pytest.mark.filterwarnings("ignore:.* is unbounded")
@pytest.mark.parametrize(("loss", "wins"), [(-1.0, True), (500.0, False)])
def test_a_told_point_outside_the_box_competes(loss, wins):
    optimizer = seeded(
        ng.p.Dict(a=ng.p.Scalar(init=1.0, lower=0, upper=np.inf), kind=ng.p.Choice(["p", "q"])),
        6,
        noisy=False,
    )
    optimizer.suggest(far := {"a": 12.0, "kind": "q"})
    with pytest.warns(UserWarning, match="cannot search near"):
        optimizer.tell(optimizer.ask(), loss)
    assert optimizer.recommend().value == far
    assert (optimizer.minimize(lambda x: x["a"] ** 2).value == far) == wins


@pytest.mark.parametrize("method", [None, PBnB()])
def test_a_tabu_list_costs_no_evaluation(method):
    parameter = ng.p.Array(shape=(2,), lower=0, upper=5).set_integer_casting()
    parameter.specify_tabu_length(5)
    optimizer, seen = seeded(parameter, 25, method=method), []
    optimizer.minimize(lambda x: seen.append(tuple(x)) or bowl(x / 5))
    result = optimizer.result()
    assert (result.n_evaluations, result.n_failed, optimizer._core.pending) == (25, 0, [])
    assert all(x not in seen[max(0, i - 5) : i] for i, x in enumerate(seen))


def test_violations_are_measured_constraints():
    optimizer = seeded(square())
    for _ in range(50):
        x = (candidate := optimizer.ask()).value
        optimizer.tell(candidate, bowl(x), constraint_violation=[0.5 - x[0], x[1] - 0.9])
    assert optimizer.recommend().value == pytest.approx([0.5, 0.7], abs=0.02)
    assert [facts["binds"] for facts in optimizer.result().constraints.values()] == [True, False]


def test_a_violation_of_nan_is_broken():
    optimizer = seeded(square())
    with pytest.warns(UserWarning, match="NaN, which counts as broken"):
        optimizer.tell(optimizer.ask(), 1.0, constraint_violation=[np.nan])
    assert optimizer.result().feasibility < 0.5


def test_a_violation_of_none_is_refused_before_anything_is_recorded():
    optimizer = PBnBOptimizer(ng.p.Scalar(lower=0, upper=1), budget=5)
    with pytest.raises(TypeError, match="must hold numbers"):
        optimizer.tell(candidate := optimizer.ask(), 1.0, [None])
    optimizer.tell(candidate, 1.0, [-1.0])
    assert optimizer.result().n_evaluations == 1


def test_vector_losses_give_a_front_even_after_a_failure():
    optimizer = seeded(square(), 40)
    optimizer.tell(optimizer.ask(), None)
    optimizer.minimize(lambda x: [bowl(x), bowl(x[::-1])])
    front = optimizer.pareto_front()
    assert len(front) > 20 and len(optimizer.pareto_front(5)) == 5
    for member in [*front, optimizer.recommend()]:
        assert member.value.sum() == pytest.approx(1, abs=0.1)
        assert member.losses == pytest.approx([bowl(member.value), bowl(member.value[::-1])], abs=0.01)
    with pytest.raises(ValueError, match="earlier ones had 2"):
        optimizer.tell(optimizer.ask(), [1, 2, 3])
