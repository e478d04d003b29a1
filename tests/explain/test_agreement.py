"""The parts of a result agree, and ignorance is no finding."""

import pickle
import re

import numpy as np
import pytest
from helpers import SQUARE, bowl, bowls, drive, noisy
from matplotlib import text

from pbnb_core import (
    Categorical,
    GuidedLevelSet,
    GuidedSearch,
    Integer,
    Measurement,
    OperatingWindow,
    Optimizer,
    Ordinal,
    PBnB,
    PBnBWithCI,
    Real,
    minimize,
    plot,
)

pytestmark = pytest.mark.filterwarnings("ignore:a budget of", "ignore:.* cannot model")
DIMENSIONS = [
    Real(-3, 7),
    Real(1e-4, 10, log=True),
    Real(0, 0.9, step=0.1),
    Integer(1, 40),
    Categorical(["a", "b", "c"]),
    Categorical([0.1 + 0.2, 0.7 * 3, 5.0]),
    Ordinal(["low", "middle", "high"]),
]
METHODS = [
    GuidedSearch(),
    GuidedSearch(statistic="median"),
    GuidedLevelSet(0.2, epsilon=0.2),
    OperatingWindow(0.4, purity=0.6),
    PBnB(0.2, 0.25),
    PBnBWithCI(0.2, 0.2, 0.2, replications=2, max_replications=2),
]


def random_result(seed):
    """Optima often lie at an edge, and some parameters are idle."""
    rng, dim = np.random.default_rng(seed), 1 + seed % 4
    space = {f"p{i}": DIMENSIONS[at] for i, at in enumerate(rng.integers(len(DIMENSIONS), size=dim))}
    centre, weights, sd = (
        rng.uniform(-0.3, 1.3, dim),
        rng.choice([0, 0.2, 1], dim),
        rng.choice([0, 0.01, 0.2]),
    )
    optimizer = Optimizer(space, METHODS[seed % len(METHODS)], noisy=bool(sd), budget=45, seed=seed)
    is_constrained = rng.random() < 0.4

    def objective(x):
        (unit,) = optimizer._space.encode([x])
        limits = {"c": unit[0] - 0.6 + rng.normal(0, sd)} if is_constrained else None
        return Measurement(weights @ (unit - centre) ** 2 + rng.normal(0, sd), constraints=limits)

    drive(optimizer, objective, 45)
    return space, optimizer.result()


def holds(dimension, limit, value):
    return value in limit if isinstance(dimension, Categorical | Ordinal) else limit[0] <= value <= limit[1]


@pytest.mark.parametrize("seed", range(9))
def test_the_parts_of_any_result_agree(seed):
    space, result = random_result(seed)
    summary, records, rules = result.summary(), result.parameters(), result.rules()
    assert result.value_interval[0] <= result.value <= result.value_interval[1]
    assert not result.front or result.classify([result.x]) != ["pruned"]
    assert all(holds(space[one["name"]], one["good_range"], result.x[one["name"]]) for one in records)
    assert not re.search(r"0{8}\d|9{8}", summary)
    assert all(remark in summary for remark in result.remarks)
    assert (result.window is not None) == ("Allowed" in summary)
    if "Boxes that" in summary:
        inside = [
            all(holds(space[n], limit, result.x[n]) for n, limit in one["limits"].items()) for one in rules
        ]
        assert any(inside) != ("lies in none" in summary)
        idle = {one["name"] for one in records if one["matters"] is False}
        assert summary.count("hardly matters") == len(idle)
        assert not idle & {name for rule in rules for name in rule["limits"]}
    if seed % 5 == 0:
        assert pickle.loads(pickle.dumps(result)).summary() == summary


def observed(space, points, values, **options):
    (optimizer := Optimizer(space, seed=0, **options)).observe_batch(points, values)
    return optimizer.result()


def verdicts(result):
    return {record["name"]: record["matters"] for record in result.parameters()}


def test_a_choice_with_a_narrow_peak_is_among_the_good_ones():
    points = [{"a": a, "kind": kind} for a in np.linspace(0, 1, 41) for kind in ("narrow", "flat")]
    values = [300 * (x["a"] - 0.5) ** 2 - 0.1 if x["kind"] == "narrow" else 0.01 * x["a"] for x in points]
    result = observed({"a": Real(0, 1), "kind": Categorical(["narrow", "flat"])}, points, values, noisy=False)
    ranges = {record["name"]: record["good_range"] for record in result.parameters()}
    assert result.x["kind"] == "narrow" in ranges["kind"] and ranges["a"][1] >= 0.5


@pytest.mark.parametrize(("limit", "binds"), [(4.5, True), (-5, False)])
def test_a_constraint_binds_if_it_rules_out_the_better_settings(limit, binds):
    points = [{"n": n} for n in range(1, 13)]
    values = Measurement([x["n"] for x in points], constraints={"c": [limit - x["n"] for x in points]})
    assert observed({"n": Integer(1, 12)}, points, values, noisy=False).constraints["c"]["binds"] == binds


def test_a_parameter_hardly_matters_only_on_evidence():
    points = (rng := np.random.default_rng(0)).random((80, 3))
    values = bowls(points[:, :2]) + rng.normal(0, 0.01, 80)
    assert verdicts(observed([(0, 1)] * 3, points, values)) == {"x0": True, "x1": True, "x2": False}
    swamped = observed([(0, 1)] * 3, points[:40], values[:40] + rng.normal(0, 3, 40))
    points[:, 2] = 0.5
    never_varied = observed([(0, 1)] * 3, points, values)
    assert False not in verdicts(swamped).values() and verdicts(never_varied)["x2"] is not False
    assert "hardly matters" not in swamped.summary() + never_varied.summary()


def test_a_parameter_that_a_constraint_seldom_lets_move_is_not_called_idle():
    result = minimize(lambda x: x[0], SQUARE, constraint=lambda x: abs(x[0] - x[1]) < 0.08, budget=25, seed=0)
    assert verdicts(result)["x1"] is not False


def test_a_candidate_window_can_be_read_and_drawn():
    result = minimize(noisy(bowl, 0.01), SQUARE, OperatingWindow(0.1, purity=0.9), budget=50, seed=0)
    (low, high), (rule,) = result.window.bounds[0], result.rules()
    assert result.window.status == "undecided" and f"{low:g} to {high:g}" in result.summary()
    assert rule["limits"]["x0"] == (low, high) and 0.5 < rule["purity"] <= 1
    assert f"candidate: {low:g} to {high:g}" in [one.get_text() for one in plot.plot_ranges(result).texts]
    with pytest.raises(ValueError, match="no window is proved"):
        result.sample(1)


def test_an_exact_cost_beside_a_noisy_constraint_is_stated_as_it_is():
    rng = np.random.default_rng(0)
    points = [{"n": n} for n in [*range(1, 13)] * 6]
    limits = {"c": [4.5 - x["n"] + rng.normal(0, 0.1) for x in points]}
    result = observed(
        {"n": Integer(1, 12)}, points, Measurement([13.58 * x["n"] for x in points], constraints=limits)
    )
    assert "Value: 67.9 (exact)" in result.summary()


def test_no_title_or_label_is_cut_off():
    names = ["temperature_of_the_second_reactor_jacket_in_celsius", "residence time of the feed, in minutes"]
    solvents = ["2-methyltetrahydrofuran (anhydrous)", "N,N-dimethylformamide", "water"]
    space = dict.fromkeys([*names, *"abcd"], Real(0, 1)) | {"solvent": Categorical(solvents)}
    points = (rng := np.random.default_rng(0)).random((40, 6))
    table = dict(zip(space, [*points.T, rng.choice(solvents, 40)], strict=True))
    result = observed(space, table, Measurement(bowls(points[:, :2]), constraints={"c": points[:, 0] - 0.5}))
    for draw in (
        plot.plot_partition,
        plot.plot_ranges,
        lambda one: plot.plot_pairs(one, [names[0], "solvent"]),
    ):
        figure = np.ravel(draw(result))[0].figure
        figure.draw_without_rendering()
        drawn, page = figure.get_tightbbox(), figure.bbox_inches
        assert (drawn.min >= page.min - 0.01).all() and (drawn.max <= page.max + 0.01).all()
        words = "".join(one.get_text() for one in figure.findobj(text.Text)).replace("\n", "")
        assert names[0] in words
