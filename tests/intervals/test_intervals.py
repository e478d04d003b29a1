import math

import interval_paper
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mpmath import iv

from pbnb_core import Categorical, Integer, IntervalBranchAndBound, Real, maximize, minimize
from pbnb_core.intervals import estimate_range

DATA = np.array([0.5, -1.25, 3.0])
# Each takes the library, numpy or mpmath's, and is defined on the whole line.
UNARY = [
    lambda m, a: -a,
    lambda m, a: abs(a),
    lambda m, a: a**2,
    lambda m, a: a**3,
    lambda m, a: 0.1 * a + 0.7,
    lambda m, a: m.sin(a),
    lambda m, a: m.cos(a),
    lambda m, a: m.exp(m.sin(a) * 3),
    lambda m, a: m.sqrt(abs(a)),
    lambda m, a: m.log(abs(a) + 0.5),
    lambda m, a: (abs(a) + 0.5) ** -1.5,
]
BINARY = [lambda a, b: a + b, lambda a, b: a - b, lambda a, b: a * b, lambda a, b: a / (b**2 + 0.5)]
expressions = st.recursive(
    st.sampled_from([lambda m, x: x[0], lambda m, x: x[1]]),
    lambda inner: (
        st.builds(lambda f, a: lambda m, x: f(m, a(m, x)), st.sampled_from(UNARY), inner)
        | st.builds(lambda f, a, b: lambda m, x: f(a(m, x), b(m, x)), st.sampled_from(BINARY), inner, inner)
    ),
    max_leaves=5,
)
ends = st.floats(-8, 8) | st.sampled_from([0.0, math.pi / 2, math.pi, -1.0])
boxes = st.lists(st.tuples(ends, ends).map(sorted), min_size=2, max_size=2).map(np.array)


def enclosure(expression, box):
    return tuple(end[0] for end in estimate_range(expression, [box]))


def samples_of(box):
    return np.vstack(
        [box.T, np.clip(box[:, 0] + np.random.default_rng(0).random((60, 2)) * np.diff(box).T, *box.T)]
    )


@settings(max_examples=300)
@given(expressions, boxes)
def test_standard_enclosures_hold_sampled_values_and_match_mpmath(expression, box):
    low, high = enclosure(lambda x: expression(np, x), box)
    values = expression(np, samples_of(box).T)
    assert low <= values.min() and values.max() <= high
    iv.prec = 120
    exact = expression(iv, [iv.mpf(side) for side in box.tolist()])
    assert low <= exact.a and exact.b <= high
    assert (low, high) == pytest.approx((float(exact.a), float(exact.b)), rel=1e-4, abs=1e-3)


@pytest.mark.parametrize(
    "expression",
    [
        lambda x: np.sum((x - DATA[:2]) ** 2) + np.mean(np.exp(-DATA * x[0])),
        lambda x: np.prod(np.cos(x / np.sqrt([1, 2]))) - sum(v for v in x) / len(x),
        lambda x: (DATA[:, None] * x).sum(axis=1).mean() + (x[None] * DATA[:, None]).prod(axis=0)[-1],
        lambda x: np.sum(np.abs(x[1:] - x[:-1])) + DATA[:2] @ x + np.dot(x, np.eye(2))[0],
        lambda x: np.sum(np.exp(np.array([x[0], 2 * x[1]]))) + np.sum(np.asarray(x) ** 2),
        lambda x: np.sum(x[0] ** np.arange(4)) + 2 ** x[1] + (x[0] + 9) ** x[1] + np.maximum(x[0], 0),
        lambda x: 1 / x[0] + x[1] ** -2 + np.log(x[0]) + np.sqrt(x[1]) + x[0] ** 0.3,
        lambda x: np.exp(200 * x[0]) * x[1] - np.exp(200 * x[1]),
    ],
)
@given(boxes)
def test_array_code_runs_unchanged(expression, box):
    low, high = enclosure(expression, box)
    with np.errstate(all="ignore"):
        values = np.array([expression(x) for x in samples_of(box)])
    assert all(low <= value <= high for value in values[np.isfinite(values)])


@pytest.mark.parametrize(
    ("expression", "side", "expected"),
    [
        (lambda x: 1 / x[0], (-1, 2), (-math.inf, math.inf)),
        (lambda x: 1 / x[0], (0, 2), (0.5, math.inf)),
        (lambda x: 0 * (1 / x[0]), (-1, 2), (0, 0)),
        (lambda x: np.log(x[0]), (-1, math.e), (-math.inf, 1)),
        (lambda x: np.log(x[0]) * 0 + 1, (-2, -1), (math.nan, math.nan)),
        (lambda x: np.sqrt(x[0]), (-1, 4), (0, 2)),
        (lambda x: 3.0, (0, 1), (3, 3)),
    ],
)
def test_undefined_places_have_defined_results(expression, side, expected):
    assert enclosure(expression, [side]) == pytest.approx(expected, nan_ok=True)


@pytest.mark.parametrize(
    ("expression", "cause"),
    [
        (lambda x: np.tan(x[0]), "numpy.tan"),
        (lambda x: np.sort(x)[0], "numpy.sort"),
        (lambda x: x[0] % 2, "remainder"),
        (lambda x: math.exp(x[0]), "math module"),
        (lambda x: x.max(), r"\.max"),
        (lambda x: x[0] if x[0] > 0 else -x[0], "branch.*greater"),
        (lambda x: max(x[0], x[1]), "branch"),
        (lambda x: 1 if x[0] else 0, "branch"),
        (lambda x: x, "one number"),
    ],
)
def test_what_is_unsupported_is_named(expression, cause):
    with pytest.raises((TypeError, ValueError, AttributeError), match=cause):
        enclosure(expression, [(0, 1), (0, 1)])


def test_inner_arithmetic_takes_the_middle_two_results():
    assert np.ravel(estimate_range(lambda x: x[0] - x[1], [[(0, 4), (1, 2)]], "inner")) == pytest.approx(
        [-1, 2]
    )


@pytest.mark.parametrize(
    ("name", "column", "arithmetic"),
    [
        ("Rosenbrock", 0, "stochastic"),
        ("Goldstein-Price", 0, "stochastic"),
        ("Goldstein-Price", 1, "balanced"),
    ],
)
def test_the_lengths_of_table_1(name, column, arithmetic):
    function, box, printed = interval_paper.TABLE_1[name]
    low, high = estimate_range(function, np.tile(box, (4000, 1, 1)), arithmetic, seed=0)
    assert np.mean(high - low) == pytest.approx(printed[column][0], rel=0.03)


@pytest.mark.parametrize("arithmetic", ["standard", "stochastic", "extreme"])
def test_the_result_says_whether_its_bound_is_rigorous(arithmetic):
    method = IntervalBranchAndBound(
        None if arithmetic == "extreme" else interval_paper.camel, arithmetic, tolerance=0.01
    )
    result = minimize(interval_paper.camel, [(-3, 2.7), (-2, 1.9)], method, noisy=False, seed=0)
    bound = result.guarantees["optimum_bound"]
    assert result.stop_reason.name == "converged" and result.classify([result.x]) == ["undecided"]
    assert (bound.probability, bound.statement.split()[0]) == (
        (1.0, "Rigorous") if arithmetic == "standard" else (None, "Probabilistic")
    )
    assert result.value == pytest.approx(-1.0316285, abs=0.011)
    if arithmetic == "standard":
        assert bound.value <= -1.0316284 and set(result.classify([[0.0898, -0.7126], [-0.0898, 0.7126]])) == {
            "undecided"
        }


def test_maximising_over_integers_and_a_partly_undefined_range():
    def gain(x):
        with np.errstate(invalid="ignore"):
            return np.sqrt(x["dose"]) - x["dose"] - (x["n"] - 3.4) ** 2

    result = maximize(
        gain, {"dose": Real(-3, 2), "n": Integer(0, 20)}, IntervalBranchAndBound(gain), noisy=False
    )
    assert (
        result.x["n"] == 3
        and result.value <= 0.09 <= result.guarantees["optimum_bound"].value <= result.value + 1e-3
    )


def test_an_expression_that_is_not_the_objective_gives_no_bound():
    result = minimize(
        lambda x: x[0] ** 2 - 1, [(-1, 2)], IntervalBranchAndBound(lambda x: x[0] ** 2), noisy=False
    )
    assert not result.guarantees and "differ" in result.summary()
    with pytest.raises(ValueError, match="Categorical"):
        minimize(len, {"c": Categorical([1, 2])}, IntervalBranchAndBound(len))


def test_in_place_operations_act_as_they_do_on_arrays():
    def shifted(x):
        copy = alias = x * 1.0
        alias -= 5
        np.negative(alias, out=alias)
        return np.sum(np.dot(2.0, copy) ** 2)

    def through_a_slice(x):
        part = x[:1]
        part -= 5
        return x.sum()

    assert enclosure(shifted, [(1, 1), (2, 2)]) == pytest.approx((100, 100))
    with pytest.raises(TypeError, match="in place"):
        enclosure(through_a_slice, [(1, 1), (2, 2)])


def test_a_stepped_dimension_is_bounded_at_the_values_the_objective_gets():
    def root(x):
        return np.sqrt(0.3 - x["x"])

    result = minimize(root, {"x": Real(0, 1, step=0.1)}, IntervalBranchAndBound(root), noisy=False)
    assert result.x == {"x": 0.3} and result.guarantees["optimum_bound"].value <= 0


@pytest.mark.parametrize(
    "expression",
    [
        lambda x: abs(x[0] + 2j),
        lambda x: abs(x @ np.array([1, 1j])),
        lambda x: abs(np.sum(x * [x[0], np.complex64(1j)])),
        lambda x: abs(2 ** (1j * x[0])),
        lambda x: abs(complex(x[0])),
        lambda x: 1j,
    ],
)
def test_complex_numbers_are_refused(expression):
    with pytest.raises(TypeError, match="complex"):
        enclosure(expression, [(0, 1), (0, 1)])


def test_a_root_that_python_takes_through_complex_numbers_gives_no_bound():
    def cost(x):
        return -abs(x["a"] ** 0.5)

    result = minimize(cost, {"a": Real(-4, 1)}, IntervalBranchAndBound(cost), noisy=False)
    assert not result.guarantees and "differ" in result.remarks[0]


def test_the_value_under_noise_is_the_expressions_even_where_its_enclosure_is_wide():
    def cost(x):
        return x["a"] ** x["n"]

    space = {"a": Real(-3, -2), "n": Integer(3, 5, step=2)}
    result = minimize(cost, space, IntervalBranchAndBound(cost, max_splits=50))
    assert result.value == cost(result.x) == min(record["value"] for record in result.evaluation_records())
