"""Points, values, queries and a constraint's answers are read as they were meant."""

import dataclasses
import pickle
import re
from collections import namedtuple
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from helpers import SQUARE

from pbnb_core import Batch, Categorical, Integer, Optimizer, PBnB, Query, Real
from pbnb_core.common.checks import as_value, as_values
from pbnb_core.geometry.space import Space

pytestmark = pytest.mark.filterwarnings("error")
NAMED = {"x0": Real(0, 1), "x1": Real(0, 1)}
both_spaces = pytest.mark.parametrize("space", [NAMED, SQUARE], ids=["dict", "list"])


class Tensor:
    """Like torch's with a gradient: `size` is a method, and NumPy cannot read it."""

    def __init__(self, numbers):
        array = np.array(numbers)
        self.shape, self.item, self.tolist = array.shape, array.item, array.tolist
        self.size = self.detach = pytest.fail

    def __array__(self, *_, **__):
        raise RuntimeError("it requires a gradient")


@pytest.mark.parametrize(
    "value", [Decimal("2.5"), Fraction(5, 2), np.array([[2.5]]), pd.Series([2.5]), Tensor(2.5), Tensor([2.5])]
)
def test_one_element_is_a_number(value):
    assert as_value(value) == 2.5 and as_values([value, 1], 2).tolist() == [2.5, 1]


@pytest.mark.parametrize(
    "value", [pd.NA, pd.NaT, np.ma.masked, np.ma.array([3.0], mask=True), np.array(None)]
)
def test_a_missing_value_is_a_failure(value):
    assert np.isnan(as_value(value))


@pytest.mark.parametrize("value", [Tensor([1, 2]), Tensor(1j), np.clongdouble(1), np.array("1"), np.empty(0)])
def test_other_things_are_no_values(value):
    with pytest.raises(TypeError, match="one real number"):
        as_value(value)


@pytest.mark.parametrize(
    "values",
    [
        np.ma.array([-999, 5], mask=[1, 0]),
        np.ma.array([-999, 5], mask=[1, 0], dtype=object),
        [np.ma.masked, 5],
        pd.Series([None, 5], dtype="Int64"),
        pd.Series([pd.NA, Decimal(5)]),
        Tensor([[np.nan], [5]]),
    ],
)
def test_failures_within_a_batch(values):
    np.testing.assert_array_equal(as_values(values, 2), [np.nan, 5])


def values_by_id(optimizer):
    return {record["id"]: record["value"] for record in optimizer.result().evaluation_records()}


def test_a_series_is_read_by_id_only_when_its_index_says_so():
    by_id, by_place = Optimizer(SQUARE, PBnB()), Optimizer(SQUARE, PBnB())
    values = pd.Series([7.0, 8.0], index=[1, 0])
    by_id.tell_batch(by_id.ask_batch(2), values.rename_axis("id"))
    with pytest.warns(UserWarning, match="by position"):
        by_place.tell_batch(by_place.ask_batch(2), values)
    by_place.tell_batch(by_place.ask_batch(2).ids[::-1], pd.Series([3.0, 2.0]))
    assert values_by_id(by_id) == {1: 7, 0: 8} and values_by_id(by_place) == {0: 7, 1: 8, 2: 2, 3: 3}
    with pytest.raises(ValueError, match="other ids"):
        by_id.tell_batch(by_id.ask_batch(2), values.rename_axis("id"))


@both_spaces
@pytest.mark.parametrize(
    "form",
    [
        lambda frame: frame,
        lambda frame: list(frame.itertuples()),
        lambda frame: list(frame[["x1", "x0"]].itertuples(index=False)),
        lambda frame: [row for _, row in frame.iterrows()],
        lambda frame: frame.to_records(),
        lambda frame: list(frame[["x1", "x0"]].to_records(index=False)),
    ],
)
def test_named_rows_are_read_by_name(space, form):
    frame = pd.DataFrame({"x1": [0.25, 0.5], "loss": [3.0, 4.0], "x0": [0.75, 1.0]})
    assert Space(space).encode(form(frame)).tolist() == [[0.75, 0.25], [1.0, 0.5]]


def test_a_tuple_with_other_names_is_read_by_position_unless_they_contradict_it():
    with pytest.warns(UserWarning, match="by position"):
        assert Space(NAMED).encode([namedtuple("P", "u v")(0, 1)]).tolist() == [[0, 1]]
    for point in (namedtuple("P", "x1 v")(0, 1), pd.Series({"u": 0, "v": 1}), {"x0": 0, "x1": 0, "x2": 0}):
        with pytest.raises(ValueError, match="expected the parameters"):
            Space(NAMED).encode([point])


@both_spaces
def test_a_masked_coordinate_is_refused(space):
    points = np.ma.array([[0.5, 0.5]], mask=[[0, 1]])
    for form in (points, list(points)):
        with pytest.raises(ValueError, match="x1 = nan"):
            Space(space).encode(form)


@pytest.mark.parametrize("other", [{"space": SQUARE, "seed": 1}, {"space": [(0, 2)] * 2}, {"space": NAMED}])
def test_what_another_optimizer_asked_is_refused(other):
    ours = Optimizer([(0, 1.001)] * 2, seed=0)
    ours.ask_batch(3)
    theirs = Optimizer(**{"seed": 0} | other)
    query, batch = pickle.loads(pickle.dumps(theirs.ask())), theirs.ask_batch(2)
    for call in (
        lambda: ours.tell(query, 1),
        lambda: ours.cancel(query),
        lambda: ours.tell_batch(batch, [1, 2]),
    ):
        with pytest.raises(ValueError, match="another optimizer"):
            call()
    assert len(ours.pending) == 3


@both_spaces
def test_our_own_queries_are_known_in_any_form(space, tmp_path):
    optimizer = Optimizer(space, seed=0)
    changed, copied, bare, old, wrong = (optimizer.ask() for _ in range(5))
    batch, plain = optimizer.ask_batch(2), optimizer.ask_batch(2)
    optimizer.save(tmp_path / "run")
    optimizer = Optimizer.load(tmp_path / "run")
    changed.x["x0" if space is NAMED else 0] = batch.x["x0" if space is NAMED else 0] = -5
    optimizer.tell(pickle.loads(pickle.dumps(changed)), 1)
    optimizer.tell(Query(**dataclasses.asdict(copied)), 1)
    optimizer.tell(Query(bare.id, None, "new"), 1)
    (unpickled := object.__new__(Query)).__setstate__([old.id, old.x, old.reason])
    optimizer.tell(unpickled, 1)
    optimizer.tell_batch(batch, [1, 2])
    optimizer.tell_batch(Batch(plain.ids, plain.x), [1, 2])
    with pytest.raises(ValueError, match="another optimizer"):
        optimizer.tell(Query(wrong.id, copied.x, "new"), 1)
    with pytest.warns(UserWarning, match="id alone"):
        optimizer.tell(Query(wrong.id, "see the log", "new"), 1)
    assert not optimizer.pending


def feasible(answer):
    return Space(SQUARE, lambda x: answer).cube.feasible(np.zeros((3, 2))).all()


def test_plain_answers_of_a_constraint_pass_in_silence():
    assert all(map(feasible, [True, np.True_, 1, 1.0, np.array([True]), Tensor(True)]))
    assert not any(map(feasible, [False, np.False_, 0, None, np.array([False])]))


@pytest.mark.parametrize(
    ("answer", "meaning"),
    [
        (np.nan, False),
        (pd.NA, False),
        (np.ma.masked, False),
        ([], False),
        (3, True),
        (re.match("a", "a"), True),
    ],
)
def test_doubtful_answers_warn_once(answer, meaning):
    with pytest.warns(UserWarning, match="True or False") as caught:
        assert feasible(answer) == meaning
    assert len(caught) == 1


@pytest.mark.parametrize("answer", [[False], (True, False), iter([False]), np.ones(2), -0.5, np.array([-1])])
def test_lists_and_margins_are_refused(answer):
    with pytest.raises((TypeError, ValueError), match="True or False"):
        feasible(answer)


@pytest.mark.parametrize(
    ("choices", "value", "index"),
    [
        ([1, True], np.True_, 1),
        ([1.0, 1], np.int64(1), 1),
        ([2**60 + 1, 2**60], np.float64(2**60), 1),
        ([0.5, 0.1], np.float32(0.1), 1),
    ],
)
def test_a_numpy_scalar_finds_its_own_choice(choices, value, index):
    assert Categorical(choices)._index(value) == index


def test_choices_come_back_exact(tmp_path):
    choices = np.array([2**63 + 1, 2**63 + 2], dtype=np.uint64)
    Optimizer({"n": Categorical(choices)}, noisy=False).save(tmp_path / "run")
    assert sorted(Optimizer.load(tmp_path / "run").ask_batch(2).x["n"]) == [2**63 + 1, 2**63 + 2]
    times = np.array(["2020-01-01"], dtype="datetime64[ns]")
    assert isinstance(Optimizer({"t": Categorical(times)}).ask().x["t"], np.datetime64)


@pytest.mark.parametrize(
    "dimension",
    [
        Real(1e15, 1e15 + 1, log=True),
        Real(1e-300, 1e-300 + 1e-314, log=True),
        Integer(10**15, 10**15 + 8, log=True),
    ],
)
def test_a_log_range_narrower_than_its_logarithms_is_searched(dimension):
    space = Space({"x": dimension})
    points = space.points(space.cube.uniform(300, np.random.default_rng(0)))
    found = {point["x"] for point in points}
    assert len(found) >= 9 and dimension.low <= min(found) and max(found) <= dimension.high
    assert space.points(space.encode(points)) == points
