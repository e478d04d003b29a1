"""Printed numbers claim no more than was found, and lines stay short."""

import re
from dataclasses import replace

import pytest
from helpers import SQUARE, bowl, bowls, noisy
from hypothesis import given
from hypothesis import strategies as st

from pbnb_core import Categorical, Integer, PBnB, PBnBWithCI, Real, minimize
from pbnb_core.common.formatting import interval, listed, percent, percent_down, percent_up

FLOATS = st.floats(-1e300, 1e300, allow_subnormal=False)


@given(FLOATS, FLOATS | st.floats(0, 1e-3))
def test_an_interval_rounds_outward_and_keeps_its_width(low, width):
    high = low + abs(width)
    shown_low, shown_high = map(float, interval(low, high, high - low).split(" to "))
    assert shown_low <= low and high <= shown_high
    assert low == high or shown_high - shown_low <= 1.03 * (high - low)


@pytest.mark.parametrize(
    ("share", "down", "up", "nearest"),
    [
        (1 - 0.07, "93%", "93%", "93%"),
        (0.89879, "89.8%", "89.9%", "89.9%"),
        (1 - 1e-5, "99.999%", "100%", "over 99.9%"),
        (1 - 1e-16, "99.999999999999%", "100%", "over 99.9%"),
        (1.0, "100%", "100%", "100%"),
        (0.00012341, "0.0123%", "0.0124%", "0.0123%"),
    ],
)
def test_shares_round_to_the_safe_side(share, down, up, nearest):
    assert (percent_down(share), percent_up(share), percent(share)) == (down, up, nearest)


def test_a_list_says_how_much_it_leaves_out():
    assert listed(["aa", "bb", "cc", "dd"], ", ", 7) == "aa, bb, … (2 more)"


def test_values_far_from_zero_keep_their_digits():
    space = {"at": Real(7000.001, 7000.002), "n": Integer(10**9, 10**9 + 1)}
    objective = noisy(lambda x: 1e8 + 1e3 * abs(x["at"] - 7000.0013), 0.01)
    result = minimize(objective, space, PBnB(max_iterations=2), seed=0)
    at, n = re.search(r"at = (\S+), n = (\d+)", result.summary()).groups()
    low, high = map(float, re.search(r"interval (\S+) to (\S+),", result.summary()).groups())
    assert float(at) == pytest.approx(result.x["at"], abs=1e-8) and int(n) == result.x["n"]
    assert low <= result.value_interval[0] and result.value_interval[1] <= high < low + 0.02


def test_an_exact_value_far_from_zero_keeps_its_digits():
    result = minimize(lambda x: 1e9 + 0.25 + bowl(x), SQUARE, PBnB(max_iterations=2), noisy=False, seed=0)
    assert float(re.search(r"Value: (\S+)", result.summary())[1]) == pytest.approx(result.value, abs=1e-3)


def test_a_certificate_is_also_given_in_shares_of_the_good_set():
    result = minimize(bowls, SQUARE, PBnBWithCI(max_iterations=2), noisy=False, vectorized=True, seed=0)
    result.certificate = replace(result.certificate, wrongly_pruned=0.012341, wrongly_maintained=0.2)
    for part in ("80.5% confidence", "1.24% of the space", "12.4% of the good set", "200% of the good set's"):
        assert part in result.summary()
    assert "Purity (est.)" in result.summary() and "Space: " in result.summary()


def test_sampled_volumes_are_marked_as_estimates():
    result = minimize(bowl, SQUARE, PBnB(max_iterations=2), constraint=lambda x: x[0] < x[1], noisy=False)
    assert "Space (estimated): " in result.summary()


def test_no_line_runs_on():
    space = {
        "kind": Categorical([f"{i}" + "\0" * 99 for i in range(900)]),
        "name " * 900: Categorical([list(range(2000))]),
        **{f"parameter {i}": Real(0, 1) for i in range(40)},
    }
    result = minimize(lambda x: x["parameter 0"], space, PBnB(max_iterations=1), noisy=False, seed=0)
    assert max(map(len, result.summary().splitlines())) <= 600 and " more)" in result.summary()
