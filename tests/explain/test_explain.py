import io
import json

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import regions
from helpers import METHODS, MIXED, SQUARE, bowl, mixed_cost, noisy
from yardstick import hartmann

from pbnb_core import Categorical, GuidedLevelSet, Integer, PBnB, Real, minimize
from pbnb_core.plot import plot_pairs, plot_partition, plot_progress, plot_ranges

ODD = {
    "cost in $ or $\\frac{": Real(1e-3, 1, log=True),
    "<script>é\nx" + "long " * 30: Integer(0, 9),
    "value": Categorical(["$a$", "<b>", None, (1, 2), len]),
}


@pytest.fixture(scope="module")
def odd_result():
    def objective(x):
        cost, count, kind = x.values()
        return None if count == 9 else np.log(cost / 0.1) ** 2 + abs(count - 4) + 2 * (kind != "<b>")

    return minimize(objective, ODD, budget=80, seed=0)


def test_rules_recover_a_good_set_that_is_a_box():
    space = {"rate": Real(1e-4, 1, log=True), "depth": Integer(1, 10), "idle": Categorical(["l1", "l2"])}

    def objective(x):
        return max(abs(np.log10(x["rate"]) + 2) / 0.5, abs(x["depth"] - 5.5) / 2)

    result = minimize(objective, space, GuidedLevelSet(), noisy=False, seed=0)
    rule = result.rules()[0]
    assert rule["limits"].keys() == {"rate", "depth"} and rule["limits"]["depth"] == (4, 7)
    assert np.log10(rule["limits"]["rate"]) == pytest.approx([-2.5, -1.5], abs=0.1)
    assert min(rule["coverage"], rule["purity"]) > 0.9
    assert [record["name"] for record in result.parameters()] == ["rate", "depth", "idle"]
    assert "With 95% confidence" in result.summary() and "hardly matters" in result.summary()


def test_rules_beat_a_tree_on_hartmann():
    unit = np.random.default_rng(0).random((20_000, 6))
    good = hartmann(unit) <= np.quantile(hartmann(unit), 0.1)
    _, _, ours, *_, tree = regions.describe("hartmann-6", False, 400, 0, unit, good)
    assert ours > tree


def test_users_text_stays_text(odd_result):
    text, page = odd_result.summary(), odd_result._repr_html_()
    assert "<script>é\\nx" in text and text._repr_html_() == page
    assert "&lt;script&gt;" in page and "<script>" not in page and "<b>" not in page and "$a$" not in page


def test_records_are_ready_for_json_and_pandas(odd_result):
    evaluations, boxes = (
        json.loads(json.dumps(r, allow_nan=False))
        for r in (odd_result.evaluation_records(), odd_result.region_records())
    )
    frame = pd.DataFrame(evaluations)
    assert (
        len(frame) == 80
        and frame["value"].isna().sum() == odd_result.n_failed > 0
        and "params_value" in frame
    )
    assert pd.DataFrame(boxes).groupby("status")["volume"].sum()["undecided"] == pytest.approx(
        odd_result.volumes["undecided"]
    )


def test_classify_takes_dicts_columns_and_frames():
    result = minimize(noisy(mixed_cost, 0.1), MIXED, PBnB(max_iterations=3), seed=0)
    points = result.sample(20)
    for form in (points, pd.DataFrame(points), pd.DataFrame(points).to_dict("list")):
        assert result.classify(form).tolist() == ["undecided"] * 20


def render(axes):
    figure = np.ravel(axes)[0].figure
    figure.savefig(io.BytesIO(), format="png")
    plt.close(figure)
    return sum(ax.has_data() for ax in figure.axes)


@pytest.mark.parametrize(
    ("plot", "panels"), [(plot_partition, 1), (plot_pairs, 3), (plot_ranges, 1), (plot_progress, 2)]
)
def test_plots_render_odd_names(odd_result, plot, panels):
    assert render(plot(odd_result)) == panels


@pytest.mark.parametrize(
    "name", ["GuidedSearch", "ConfirmedSearch", "GuidedLevelSet", "OperatingWindow", "Interval"]
)
def test_each_kind_of_result_has_a_summary_and_plots(name):
    result = minimize(bowl, SQUARE, METHODS[name], noisy=False, budget=120, seed=0)
    ax = plt.subplots()[1]
    assert plot_partition(result, ax=ax) is ax and len(ax.collections[0].get_paths()) == len(result.regions)
    assert render(ax) == render(plot_ranges(result)) == render(plot_pairs(result)) == 1
    assert render(plot_progress(result)) == 2 + (name == "GuidedLevelSet")
    assert "Recommended: x0 = 0." in result.summary() and 0 < result.rules()[0]["coverage"] <= 1


def test_plots_name_a_wrong_argument(odd_result):
    with pytest.raises(ValueError, match="unknown parameter 'z'"):
        plot_partition(odd_result, ["value", "z"])
    with pytest.raises(ValueError, match="2 by 2 axes"):
        plot_pairs(odd_result, axes=[None])
