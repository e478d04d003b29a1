import math
from collections import Counter

import numpy as np
import pytest
from helpers import MIXED
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import Bounds

from pbnb_core import Categorical, Integer, Optimizer, PBnB, Real, minimize
from pbnb_core.geometry.partition import Partition
from pbnb_core.geometry.space import Space

lows, widths = st.floats(-1e3, 1e3), st.floats(1e-3, 1e3)
dimensions = st.one_of(
    st.builds(lambda low, width: Real(low, low + width), lows, widths | st.just(0)),
    st.builds(lambda low, ratio: Real(low, low * ratio, log=True), st.floats(1e-9, 10), st.floats(1.01, 1e9)),
    st.builds(
        lambda n, step, log: Real(0.1, 0.1 + n * step, step=step, log=log),
        st.integers(0, 30),
        st.sampled_from([0.1, 0.25, 3.0]),
        st.booleans(),
    ),
    st.builds(
        lambda low, n, step: Integer(low, low + n, step=step),
        st.integers(-50, 50),
        st.integers(0, 40),
        st.integers(1, 4),
    ),
    st.builds(lambda low, n: Integer(low, low + n, log=True), st.integers(1, 9), st.integers(0, 10**9)),
    st.builds(lambda n: Categorical([None, "a", 1, True, (1, 2), 2.5][:n]), st.integers(1, 6)),
)
spaces = st.lists(dimensions, min_size=1, max_size=4).map(
    lambda ds: Space({f"p{i}": d for i, d in enumerate(ds)})
)


def holds(limit, value, dimension):
    return value in limit if isinstance(dimension, Categorical) else limit[0] <= value <= limit[1]


@given(spaces)
def test_points_are_native_in_range_and_survive_a_round_trip(space):
    corners = np.outer([0, 1], np.ones(space.cube.dim))
    unit = space.cube.snap(np.vstack([corners, np.random.default_rng(0).random((30, space.cube.dim))]))
    points = space.points(unit)
    for name, dimension in space.dimensions.items():
        for point in points:
            if isinstance(dimension, Categorical):
                assert any(point[name] is choice for choice in dimension.choices)
            else:
                assert type(point[name]) is (int if isinstance(dimension, Integer) else float)
                assert dimension.low <= point[name] <= dimension.high
    np.testing.assert_allclose(space.encode(points), unit, atol=1e-8)
    np.testing.assert_allclose(space.encode(space.columns(space.cube.to_numbers(unit))), unit, atol=1e-8)


@given(spaces, st.integers(2, 4))
def test_boxes_tile_the_space_exactly(space, parts):
    rng, partition = np.random.default_rng(1), Partition(space.cube)
    for _ in range(3):
        leaves = partition.leaves()
        partition.branch(leaves, rng.integers(space.cube.dim, size=len(leaves)), parts)
    leaves, unit = partition.leaves(), space.cube.uniform(40, rng)
    assert partition.volumes(leaves).sum() == pytest.approx(1) and (partition.volumes(leaves) > 0).all()
    boxes = space.bounds(partition.lower[leaves], partition.upper[leaves])
    for point, leaf in zip(space.points(unit), partition.locate(unit), strict=True):
        inside = [
            all(
                holds(box[n], point[n], d)
                for n, d in space.dimensions.items()
                if not isinstance(d, Categorical)
            )
            for box in boxes
        ]
        assert inside[list(leaves).index(leaf)]
        if not space.cube.categorical.any():
            assert sum(inside) == 1
    copy = Partition.from_arrays(space.cube, partition.to_arrays())
    np.testing.assert_array_equal(copy.lower, partition.lower)


def test_an_integer_range_splits_into_contiguous_parts():
    space = Space({"n": Integer(1, 7)})
    partition = Partition(space.cube)
    parts = partition.branch(np.array([0]), np.array([0]), 3)
    limits = sorted(box["n"] for box in space.bounds(partition.lower[parts], partition.upper[parts]))
    assert [n for low, high in limits for n in range(low, high + 1)] == list(range(1, 8))
    assert sorted(7 * partition.volumes(parts)) == pytest.approx([2, 2, 3])


def test_volume_is_uniform_on_each_dimensions_own_scale():
    space, n = Space(MIXED | {"size": Integer(1, 100, log=True)}), 40_000
    x = space.columns(space.cube.to_numbers(space.cube.uniform(n, np.random.default_rng(0))))
    tolerance = 4 * 0.5 / math.sqrt(n)
    assert np.mean(x["rate"] < 1e-4) == pytest.approx(0.25, abs=tolerance)
    assert np.array(list(Counter(x["depth"]).values())) / n == pytest.approx([1 / 11] * 11, abs=tolerance)
    assert np.mean(x["size"] == 1) == pytest.approx(math.log(3) / math.log(201), abs=tolerance)


def test_stepped_values_are_the_decimals_that_were_meant():
    space = Space({"x": Real(0, 0.75, step=0.1)})
    assert [p["x"] for p in space.points(space.cube.listing)] == [0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7]


def test_volumes_do_not_underflow_in_50_dimensions():
    result = minimize(
        lambda x: np.abs(x - 0.3).sum(axis=1),
        [(0, 1)] * 50,
        PBnB(0.5, 0.25),
        noisy=False,
        vectorized=True,
        seed=0,
    )
    (region,) = (
        region
        for region in result.regions
        if region.status == "undecided"
        and (region.bounds[:, 0] <= result.x).all()
        and (result.x < region.bounds[:, 1]).all()
    )
    assert 0 < result.volumes["undecided"] < 1e-90
    assert region.log_volume == pytest.approx(np.log(np.diff(region.bounds)).sum())


def test_scipy_bounds_are_a_list_space():
    x = Optimizer(Bounds([0, 5], [1, 6]), seed=0).ask().x
    assert x.shape == (2,) and 5 <= x[1] <= 6


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Real(2, 1), "reversed"),
        (lambda: Real(0, math.inf), "high must be finite"),
        (lambda: Real(math.nan, 1), "low must be finite"),
        (lambda: Real(-1e308, 1e308), "too wide"),
        (lambda: Real(0, 1, log=True), "log range"),
        (lambda: Real(0, 1, step=0), "step must be positive"),
        (lambda: Real("0", 1), "must be a number"),
        (lambda: Integer(0.5, 3), "integer"),
        (lambda: Integer(0, 10**13), "limit"),
        (lambda: Categorical([]), "empty"),
        (lambda: Categorical("abc"), "list"),
        (lambda: Categorical(["a", "a"]), "repeated"),
        (lambda: Space([]), "empty"),
        (lambda: Space([(0, 1), (3, 2)]), "dimension 1.*reversed"),
        (lambda: Space([(0, 1, 2)]), "pair"),
        (lambda: Space({"a": (0, 1)}), "'a' must be a Real"),
        (lambda: Space([(0, 1)] * 1001), "1000"),
        (lambda: Space(MIXED).encode([{"rate": 1.0, "depth": 3, "loss": "l1"}]), "rate = 1.0 is outside"),
        (lambda: Space(MIXED).encode([{"rate": 0.01, "depth": 3.5, "loss": "l1"}]), "depth = 3.5 is outside"),
        (lambda: Space(MIXED).encode([{"rate": 0.01, "depth": 3, "loss": "l3"}]), "not among the choices"),
        (lambda: Space(MIXED).encode([{"rate": 0.01}]), "expected the parameters"),
    ],
)
def test_bad_input_names_its_cause(make, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        make()
