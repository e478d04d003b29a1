"""Earlier data in, and predictions out."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from helpers import MIXED, SQUARE, bowl, bowls, drive, mixed_cost, noisy
from hypothesis import given, settings
from hypothesis import strategies as st

from pbnb_core import Categorical, GuidedLevelSet, Integer, Measurement, Optimizer, PBnB, Real, minimize

SPACE = {"heat": Real(20, 90, step=0.5), "n": Integer(1, 9), "kind": Categorical(["A", "B", None])}


def recorded(optimizer, *keys):
    return [[record[key] for key in keys] for record in optimizer.result().evaluation_records()]


def without_ids(records):
    return [{key: cell for key, cell in record.items() if key not in ("id", "reason")} for record in records]


def test_a_table_is_read_as_people_have_it():
    table = pd.DataFrame(
        {
            "note": ["x", None, "", None],
            "kind": ["A ", None, "B", None],
            "n": pd.array([1, 2, 9, None], dtype="Int64"),
            "heat": np.array([20.1, 33.3, 90.2, np.nan], dtype=np.float32),
            "yield": ["81.5", 70, "", None],
        },
        index=[10, 11, 12, 13],
    )
    optimizer = Optimizer(SPACE, direction="maximize")
    with pytest.warns(UserWarning) as said:
        optimizer.observe_batch(table, table["yield"].sort_index(ascending=False))
    expected = [[20, 1, "A", 81.5], [33.5, 2, None, 70], [90, 9, "B", None]]
    assert recorded(optimizer, "params_heat", "params_n", "params_kind", "value") == expected
    rounding, skipped, blank = (str(one.message) for one in said if one.category is UserWarning)
    assert "heat was rounded" in rounding and "row 13" in skipped and "failed evaluation in row 12" in blank


def test_every_unusable_row_is_named_and_nothing_changes():
    table = pd.DataFrame({"heat": [50, 95, 50, "hot", 21], "n": [1, 1, None, 1, 1], "kind": list("AAACA")})
    optimizer = Optimizer(SPACE, constraint=lambda x: x["heat"] > 30)
    with pytest.raises(ValueError) as error:
        optimizer.observe_batch(table, ["n/a", 1, 1, 1, 1])
    starts = [
        "0: the value = 'n/a'",
        "1: heat = 95 is outside",
        "2: n is blank",
        "3: heat",
        "3: kind",
        "4: the point",
    ]
    for line, start in zip(str(error.value).splitlines()[1:], starts, strict=True):
        assert line.strip().startswith(f"row {start}")
    assert not len(optimizer._ledger)


@pytest.mark.parametrize(
    ("points", "values", "cause"),
    [
        ({"heat": [50], "n": [1]}, [1], "no column 'kind'"),
        ({"heat": [50], "n": [1], "kind": ["A"]}, None, "no column 'value'"),
        ({"heat": [50], "n": [1], "kind": ["A"]}, [1, 2], "length 1"),
        ({"heat": [50], "n": [1], "kind": ["A"]}, "yield", "an entry for each row"),
        ({"heat": 50, "n": 1, "kind": "A"}, [1], "put it in a list"),
        ([[50, 1]], [1], "row 0 must have"),
        ("runs.csv", None, "expected a data frame"),
    ],
)
def test_a_table_of_the_wrong_form_is_refused(points, values, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        Optimizer(SPACE).observe_batch(points, values)


def test_arrays_and_measurements_of_columns_are_taken():
    optimizer, points = Optimizer(SQUARE), np.array([[0.1, 0.2], [0.3, 0.4]])
    optimizer.observe_batch(points, Measurement(pd.Series([1.0, 2.0]), constraints={"c": points[:, 0]}))
    optimizer.observe_batch(
        pd.DataFrame(points, columns=["a", "b"]), [Measurement(3, constraints={"c": 0}), None]
    )
    optimizer.observe_batch([], [])
    assert recorded(optimizer, "value", "constraint_c") == [[1, 0.1], [2, 0.3], [3, 0], [None, None]]


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.sampled_from(["records", "json", "frame", "csv"]), st.booleans())
def test_records_carry_everything_to_a_wider_space(seed, form, several):
    rng, direction = np.random.default_rng(seed), ["maximize", "minimize"] if several else "maximize"
    kinds = Categorical([True, 1.5, "x", None, (1, 2)])
    old = Optimizer({"a": Real(0.25, 1, step=0.25), "kind": kinds}, direction=direction, seed=seed)
    for kind in rng.integers(4, size=6).tolist():
        value, error = ((1.0 + kind, 2.5), (0.5, None)) if several else (1.0 + kind, 0.5)
        curve = None if several else {1: 0.5, 2: 0.75}
        told = [None, Measurement(None, curve=curve), Measurement(value, standard_error=error, curve=curve)]
        old.tell(old.ask(), [*told, Measurement(value, constraints={"c": -np.inf, "d": 0.25})][kind])
    records = old.result().evaluation_records()
    table = {
        "records": lambda: records,
        "json": lambda: json.loads(json.dumps(records)),
        "frame": lambda: pd.DataFrame(records, dtype=object),
        "csv": lambda: pd.read_csv(io.StringIO(pd.DataFrame(records, dtype=object).to_csv())),
    }[form]()
    new = Optimizer({"a": Real(0, 2, step=0.25), "kind": kinds}, direction=direction)
    new.observe_batch(table)
    assert without_ids(new.result().evaluation_records()) == without_ids(records)


def test_another_method_goes_on_from_records():
    first = minimize(mixed_cost, MIXED, noisy=False, budget=60, seed=0)
    optimizer = Optimizer(MIXED, GuidedLevelSet(threshold=1, epsilon=0.05), noisy=False, seed=0)
    optimizer.observe_batch(first.evaluation_records())
    drive(optimizer, mixed_cost, 1000)
    assert optimizer.result().stop_reason.name == "certified" and optimizer.result().value <= first.value


@pytest.mark.parametrize("sd", [0, 0.05])
def test_predictions_cover_every_output_in_the_users_direction(sd):
    probes, covered = np.random.default_rng(0).random((300, 2)), []

    def truth(x):
        return np.column_stack([np.sin(5 * x[:, 0]) * x[:, 1], 100 * bowls(x), np.exp(2 * x[:, 0]) - 3])

    for seed in range(6):
        rng, optimizer = np.random.default_rng(seed), Optimizer(SQUARE, direction=["maximize", "minimize"])
        told = rng.normal(truth(points := rng.random((40, 2))), sd)
        optimizer.observe_batch(points, Measurement(told[:, :2], constraints={"c": told[:, 2]}))
        guess = optimizer.result().predict(probes)
        low, high = (
            np.column_stack([getattr(one, end) for one in (guess, guess.constraints["c"])])
            for end in ("low", "high")
        )
        covered.append(((low <= truth(probes)) & (truth(probes) <= high)).mean(axis=0))
        assert (np.median(high - low, axis=0) < truth(probes).std(axis=0)).all()
    assert np.mean(covered, axis=0).min() >= 0.93


def test_any_method_predicts_once_something_has_worked():
    result = minimize(noisy(bowl, 0.01), SQUARE, PBnB(max_iterations=2), budget=200, seed=0)
    assert result.predict([[0.3, 0.7], [0.9, 0.1]]).value == pytest.approx([0, 0.72], abs=0.05)
    assert result.predict([]).value.shape == (0,)
    with pytest.raises(ValueError, match="no model"):
        minimize(lambda x: None, SQUARE, budget=3).predict([[0.5, 0.5]])


def test_values_under_other_labels_are_refused():
    table = pd.DataFrame({"x0": [0.1, 0.2], "x1": 0.5}, index=["r1", "r2"])
    with pytest.raises(ValueError, match=r"index differs.*'r2 '"):
        Optimizer(SQUARE).observe_batch(table, pd.Series([2, 1], index=["r2 ", "r1"]))
