"""The rules of the state machine, for every method."""

import dataclasses
import itertools
import math
import pickle

import numpy as np
import pytest
from helpers import METHODS, MIXED, SQUARE, bowl, bowls, drive, mixed_cost, noisy
from hypothesis import given, settings
from hypothesis import strategies as st

from pbnb_core import (
    Categorical,
    GuidedLevelSet,
    Integer,
    NoMoreQueries,
    Optimizer,
    PBnB,
    PBnBWithCI,
    Real,
    maximize,
    minimize,
)

every_method = pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)
black_box_methods = pytest.mark.parametrize("method", list(METHODS.values())[:5], ids=list(METHODS)[:5])


def fingerprint(result):
    return repr(
        (
            result.x,
            result.value,
            result.value_interval,
            result.volumes,
            result.history,
            result.certificate,
            result.stop_reason,
        )
    )


@pytest.mark.parametrize(
    ("method", "is_noisy"), [*zip(METHODS.values(), itertools.cycle([True, True, False]))], ids=METHODS
)
def test_saving_and_reading_results_do_not_alter_a_run(method, is_noisy, tmp_path):
    def run(interrupted):
        objective = noisy(bowl, 0.01 * is_noisy)
        optimizer, out, points = Optimizer(SQUARE, method, noisy=is_noisy, budget=240, seed=3), [], []
        for step in range(105 if method._searches else 170):
            while len(out) < 3 and not optimizer.done and optimizer._engine.refusal() is None:
                out.append(optimizer.ask())
            if not out:
                break
            points.append((query := out.pop(step % len(out))).x)
            optimizer.tell(query.id, objective(query.x))
            if interrupted and step in (0, 37, 100):
                optimizer.result().volumes  # noqa: B018
                optimizer.save(tmp_path / "run")
                optimizer = Optimizer.load(tmp_path / "run", method=method)
                assert [q.id for q in optimizer.pending] == [q.id for q in out]
            if interrupted and step == 90:
                optimizer = pickle.loads(pickle.dumps(optimizer))
        return np.array(points), fingerprint(optimizer.result())

    (points, result), (resumed_points, resumed_result) = run(False), run(True)
    np.testing.assert_array_equal(resumed_points, points)
    assert resumed_result == result


@settings(max_examples=25)
@given(
    st.sampled_from(list(METHODS.values())[:4]),
    st.booleans(),
    st.lists(st.tuples(st.sampled_from("aabtttfco"), st.integers(0, 40)), max_size=60),
)
def test_any_sequence_of_calls_keeps_the_books(method, is_noisy, calls):
    optimizer, budget = Optimizer(MIXED, method, noisy=is_noisy, budget=80, seed=0), 80
    out, told, observed = {}, 0, 0
    for call, number in calls:
        if call in "ab" and told + len(out) == budget:
            with pytest.raises(NoMoreQueries):
                optimizer.ask()
        elif call in "ab" and not optimizer.done:
            ids = [optimizer.ask().id] if call == "a" else optimizer.ask_batch(number + 1).ids.tolist()
            assert len(ids) == (1 if call == "a" else min(number + 1, budget - told - len(out)))
            out = {query.id: query.x for query in optimizer.pending}
            assert set(ids) <= out.keys()
        elif call == "o":
            optimizer.observe(x := {"rate": 0.01, "depth": 2 + number % 11, "loss": "l1"}, mixed_cost(x))
            observed += 1
        elif out and call in "tfc":
            chosen = list(out)[number % len(out)]
            x = out.pop(chosen)
            if call == "c":
                optimizer.cancel(chosen)
            else:
                optimizer.tell(chosen, mixed_cost(x) if call == "t" else None)
                told += 1
        assert [query.id for query in optimizer.pending] == list(out)
    if told + observed:
        result = optimizer.result()
        assert result.n_evaluations == told + observed
        assert sum(result.volumes.values()) == pytest.approx(1)


@pytest.mark.parametrize("method", [METHODS["PBnB"], METHODS["PBnBWithCI"]], ids=["PBnB", "PBnBWithCI"])
def test_a_stage_decides_on_its_own_sample(method):
    """Neither the order of results, nor extra points, nor flattering observations move a decision."""
    plain = minimize(bowl, SQUARE, method, noisy=False, seed=1)
    optimizer = Optimizer(SQUARE, method, noisy=False, seed=1)
    while not optimizer.done:
        optimizer.observe(np.random.default_rng(len(optimizer._ledger)).random(2), -100.0)
        queries = [optimizer.ask() for _ in range(70)]
        for query in sorted(queries, key=lambda query: bowl(query.x)):
            optimizer.tell(query, bowl(query.x))
    assert optimizer.result().history == plain.history


def test_a_cancelled_point_of_a_stage_is_asked_again_and_refunded():
    optimizer = Optimizer(SQUARE, PBnB(), budget=2, seed=0)
    first, _ = optimizer.ask(), optimizer.ask()
    optimizer.cancel(first)
    again = optimizer.ask()
    assert again.id != first.id and (again.x == first.x).all()
    assert (first.reason, optimizer.pending[0].reason) == ("new", "replication")


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda o: o.tell(99, 1.0), "unknown query id 99"),
        (lambda o: o.tell(-1, 1.0), "unknown query id"),
        (lambda o: o.tell(0, 1.0), "already told"),
        (lambda o: o.cancel(0), "already told"),
        (lambda o: o.tell("1", 1.0), "integer id"),
        (lambda o: o.tell(1, "1.5"), "one real number"),
        (lambda o: o.tell(1, [1.0, 2.0]), "one real number"),
        (lambda o: o.tell(1, 1j), "one real number"),
        (lambda o: o.tell_batch([1, 2], [1.0]), "length 2"),
        (lambda o: o.tell_batch([1, 2], [1.0, "x"]), "one real number"),
        (lambda o: o.tell_batch([1, 1], [1.0, 2.0]), "repeated"),
        (lambda o: o.tell_batch([1, 0], [1.0, 2.0]), "already told"),
        (lambda o: o.observe([0.5], 1.0), "length 2"),
        (lambda o: o.observe([0.5, 7.0], 1.0), "outside the space"),
        (lambda o: o.observe([0.5, 0.5], "x"), "one real number"),
        (lambda o: o.ask_batch(0), "at least 1"),
        (lambda o: o.ask_batch(10**9), "limit"),
    ],
)
def test_a_rejected_call_changes_nothing(call, cause, tmp_path):
    optimizer = Optimizer(SQUARE, PBnB(), seed=0)
    optimizer.ask_batch(3)
    optimizer.tell(0, 1.0)
    optimizer.save(tmp_path / "before")
    with pytest.raises((TypeError, ValueError), match=cause):
        call(optimizer)
    optimizer.save(tmp_path / "after")
    assert (tmp_path / "before").read_bytes() == (tmp_path / "after").read_bytes()


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: PBnB(delta=1), "delta"),
        (lambda: PBnBWithCI(alpha=0), "alpha"),
        (lambda: GuidedLevelSet(epsilon=math.nan), "epsilon"),
        (lambda: GuidedLevelSet(epsilon=1e-9), r"2,995,732,274 points"),
        (lambda: PBnB(schedule="fixed"), "max_iterations"),
        (lambda: Optimizer(SQUARE, PBnB(delta=1e-9)), r"needs 11,066,638,\d+ points"),
        (lambda: Optimizer(SQUARE, PBnBWithCI(epsilon=1e-12)), "above the limit"),
        (lambda: Optimizer(SQUARE, PBnB), "method must be"),
        (lambda: Optimizer(SQUARE, direction="up"), "direction"),
        (lambda: Optimizer(SQUARE, budget=0), "budget"),
        (lambda: Optimizer(SQUARE, constraint=lambda x: False).ask(), "constraint rejected all"),
        (lambda: Optimizer(SQUARE, PBnB(), constraint=lambda x: False), "constraint rejected all"),
        (lambda: Optimizer([(0, 1)] * 201), "up to 200 dimensions"),
        (lambda: minimize(bowl, SQUARE), "give a budget"),
        (lambda: minimize(lambda x: 1.0, SQUARE, budget=5, vectorized=True), "one value a point"),
    ],
)
def test_bad_settings_name_their_cause(make, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        make()


@black_box_methods
def test_a_finite_noise_free_space_is_never_evaluated_twice(method):
    space, seen = {"n": Integer(0, 5), "kind": Categorical(["a", "b", "c"]), "fixed": Real(2, 2)}, []

    def objective(x):
        seen.append(tuple(x.values()))
        return abs(x["n"] - 3.2) + "bac".index(x["kind"]) / 7

    result = minimize(objective, space, method, noisy=False, seed=0)
    assert len(seen) == len(set(seen)) <= 18
    assert result.x == {"n": 3, "kind": "b", "fixed": 2.0} and result.stop_reason


@black_box_methods
def test_a_space_of_one_point(method):
    assert minimize(lambda x: 4.0, [(1, 1)], method, noisy=False).n_evaluations == 1
    assert minimize(noisy(lambda x: 4.0, 0.01), [(1, 1)], method, budget=30).value == pytest.approx(
        4, abs=0.05
    )


@every_method
@pytest.mark.parametrize("budget", [1, 2, 7])
@pytest.mark.parametrize("is_noisy", [False, True])
def test_tiny_budgets_are_kept_and_give_a_result(method, budget, is_noisy):
    result = minimize(bowl, SQUARE, method, noisy=is_noisy, budget=budget, seed=0)
    assert 1 <= result.n_evaluations <= budget and result.x.shape == (2,)


@black_box_methods
def test_failures_enter_no_mean_and_are_not_recommended(method):
    objective, failures = noisy(bowl, 0.01), itertools.cycle([-math.inf, None, math.nan, math.inf])
    result = minimize(
        lambda x: next(failures) if x[0] < 0.2 else objective(x),
        SQUARE,
        method,
        budget=80 if method._searches else 300,
        seed=0,
    )
    assert result.n_failed > 0 and result.x[0] >= 0.2
    assert result.value == pytest.approx(bowl(result.x), abs=0.03)


@every_method
@pytest.mark.parametrize("is_noisy", [False, True])
def test_an_objective_that_always_fails_ends(method, is_noisy):
    result = minimize(lambda x: None, SQUARE, method, noisy=is_noisy, budget=10**5, seed=0)
    assert result.n_failed == result.n_evaluations < 1000 and result.certificate is None
    if method is not METHODS["Interval"]:  # which has the formula to go on
        assert result.x is None and result.stop_reason.name == "all_failed" and "failed" in result.summary()


@pytest.mark.parametrize("method", [PBnB(), PBnBWithCI(), GuidedLevelSet()], ids=repr)
@pytest.mark.parametrize(
    "objective", [lambda x: np.full(len(x), 0.1), lambda x: np.floor(3 * x[:, 0])], ids=["constant", "tied"]
)
def test_tied_objectives_end_and_say_why(method, objective):
    result = minimize(objective, [(0, 1)] * 3, method, noisy=False, vectorized=True, seed=0)
    assert result.stop_reason.name == "ties" and result.n_evaluations < 100_000


@black_box_methods
def test_maximising_mirrors_minimising(method):
    budget = 60 if method._searches else 400
    low = minimize(noisy(bowls, 0.01), SQUARE, method, budget=budget, vectorized=True, seed=0)
    objective = noisy(bowls, 0.01)
    if getattr(method, "threshold", None):
        method = dataclasses.replace(method, threshold=-method.threshold)
    high = maximize(lambda x: -objective(x), SQUARE, method, budget=budget, vectorized=True, seed=0)
    assert (high.x == low.x).all() and high.value == -low.value and high.volumes == low.volumes
    assert high.value_interval == (-low.value_interval[1], -low.value_interval[0])
    assert [row["value"] for row in high.history] == [-row["value"] for row in low.history]
    if low.threshold:
        assert (high.threshold.low, high.threshold.high) == (-low.threshold.high, -low.threshold.low)


@every_method
def test_a_constraint_is_kept_and_volumes_are_shares_of_the_feasible_set(method):
    def feasible(x):
        return x[0] + x[1] < 0.9

    optimizer = Optimizer(SQUARE, method, noisy=False, budget=400, constraint=feasible, seed=0)
    assert all(map(feasible, drive(optimizer, bowl, 80 if method._searches else 400)))
    result, points = optimizer.result(), np.random.default_rng(0).random((20_000, 2))
    assert feasible(result.x) and all(map(feasible, result.sample(50)))
    status = result.classify(points[points.sum(axis=1) < 0.9])
    assert result.volumes == pytest.approx(
        {name: np.mean(status == name) for name in result.volumes}, abs=0.03
    )
    assert result.classify([[0.9, 0.9]]) == ["pruned"]


def test_batches_of_a_dict_space_are_columns():
    batch = Optimizer(MIXED, PBnB(), seed=0).ask_batch(5)
    assert len(batch) == 5 and batch.x["depth"].dtype == np.int64 and set(batch.x["loss"]) <= {"l1", "l2"}


def test_a_result_is_a_snapshot():
    optimizer = Optimizer(SQUARE, seed=0)
    drive(optimizer, bowl, 30)
    early, twin = optimizer.result(), optimizer.result()
    expected = twin.volumes, twin.evaluation_records()
    drive(optimizer, bowl, 60)
    assert (early.volumes, early.evaluation_records()) == expected


def test_a_callback_stops_the_run():
    result = minimize(bowl, SQUARE, seed=0, callback=lambda optimizer: optimizer.result().n_evaluations == 12)
    assert (result.n_evaluations, result.stop_reason.name) == (12, "callback")


def test_the_run_goes_on_after_the_users_constraint_raises():
    broken = []

    def constraint(x):
        if broken:
            raise OSError(broken.pop())
        return True

    optimizer = Optimizer(SQUARE, constraint=constraint, seed=0)
    drive(optimizer, bowl, 32)
    broken.append("disk")
    with pytest.raises(OSError, match="disk"):
        optimizer.ask_batch(5)
    assert not optimizer.pending
    drive(optimizer, bowl, 10)
    assert optimizer.result().n_evaluations == 42


def test_the_library_is_silent_off_a_terminal(capfd):
    minimize(bowl, SQUARE, budget=20, progress=True)
    assert capfd.readouterr() == ("", "")


def test_a_terminal_gets_a_progress_bar(capsys, monkeypatch):
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    minimize(bowl, SQUARE, budget=20)
    assert "20/20" in capsys.readouterr().err
