import copy

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import skopt
from helpers import METHODS, SQUARE, bowl, noisy
from sklearn.base import clone
from sklearn.datasets import load_iris
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV, ShuffleSplit
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier
from skopt import plots
from skopt.callbacks import CheckpointSaver, DeltaXStopper, DeltaYStopper, StdStopper
from skopt.space import Categorical, Integer, Real
from skopt.utils import use_named_args

from pbnb_adapters.skopt import PBnBOptimizer, PBnBSearchCV, pbnb_minimize

IRIS = load_iris(return_X_y=True)
DIMENSIONS = [
    Real(1e-4, 1, prior="log-uniform", name="rate"),
    Integer(1, 9, name="depth"),
    Categorical(["a", "b"], name="kind"),
]


@use_named_args(DIMENSIONS)
def cost(rate, depth, kind):
    return np.log10(rate / 0.01) ** 2 + (depth - 4) ** 2 / 4 + (kind == "a")


def test_ask_and_tell_take_skopts_forms():
    optimizer = PBnBOptimizer([(1, 5), (1.0, 5.0), (1, 2, 3)], random_state=0)
    assert [type(d) for d in optimizer.space.dimensions] == [Integer, Real, Categorical]
    x, one, three = optimizer.ask(), optimizer.ask(1), optimizer.ask(n_points=3)
    assert [type(v) for v in x] == [int, float, int] and (len(one), len(three)) == (1, 3)
    optimizer.tell(three[::-1], [3.0, 2.0, 1.0])
    optimizer.tell([2, 2.0, 2], 9.0)  # never asked for
    res = optimizer.tell(x, 4.0)
    assert res.x_iters == optimizer.Xi == [
        *three[::-1],
        [2, 2.0, 2],
        x,
    ] and res.func_vals.tolist() == optimizer.yi == [3, 2, 1, 9, 4]
    assert isinstance(optimizer, skopt.Optimizer) and len(optimizer._core.pending) == 1 and res.x in res.space
    for bad in [([9, 2.0, 2], 1.0), ([2, 2.0], 1.0), ([x, x], [1.0]), (x, "1")]:
        with pytest.raises((TypeError, ValueError)):
            optimizer.tell(*bad)
    assert len(optimizer.Xi) == optimizer.get_result().pbnb.n_evaluations == 5


def test_copy_is_independent():
    optimizer = PBnBOptimizer(SQUARE, random_state=0)
    optimizer.run(bowl, 15)
    twin, other = optimizer.copy(), optimizer.copy(random_state=1)
    assert twin.ask() == optimizer.ask() != other.ask()
    twin.run(bowl, 2)
    assert (len(twin.Xi), len(optimizer.Xi)) == (17, 15) and isinstance(twin, PBnBOptimizer)


def test_a_point_that_is_dropped_does_not_stall_a_stage():
    optimizer = PBnBOptimizer(SQUARE, METHODS["PBnB"], noisy=False, random_state=0)
    dropped = optimizer.ask()
    assert optimizer.run(bowl, 300).pbnb.stop_reason.name == "iterations"
    assert optimizer.tell(dropped, bowl(dropped)).pbnb.n_evaluations == 301


def test_a_call_written_for_gp_minimize():
    before = copy.deepcopy(DIMENSIONS)
    with pytest.warns(UserWarning, match="acq_func, n_initial_points, base_estimator"):
        res = pbnb_minimize(
            cost, DIMENSIONS, "GP", n_calls=60, acq_func="EI", n_initial_points=5, random_state=0
        )
    assert len(res.x_iters) == 60 and cost(res.x) < 0.1 and res.pbnb.x["kind"] == "b"
    assert [repr(d) for d in DIMENSIONS] == [repr(d) for d in before]
    with pytest.raises(TypeError, match="n_call"):
        pbnb_minimize(cost, DIMENSIONS, n_call=5)


@pytest.mark.parametrize(
    ("start", "total"),
    [
        ({"x0": [0.1, 0.2]}, 10),
        ({"x0": [[0.1, 0.2], [0.3, 0.3]]}, 10),
        ({"x0": [[0.1, 0.2]], "y0": [0.29]}, 11),
        ({"x0": [0.1, 0.2], "y0": 0.29}, 11),
    ],
)
def test_x0_counts_toward_n_calls_only_without_y0(start, total):
    calls = []
    res = pbnb_minimize(lambda x: calls.append(x) or bowl(x), SQUARE, n_calls=10, **start)
    assert len(calls) == 10 and len(res.x_iters) == total and res.x_iters[0] == [0.1, 0.2]


def test_callbacks_and_space_constraint():
    res = pbnb_minimize(
        bowl,
        SQUARE,
        x0=[0.1, 0.1],
        callback=[lambda res: len(res.x_iters) == 25],
        space_constraint=lambda x: x[0] > 0.5,
    )
    assert len(res.x_iters) == 25 and all(x[0] > 0.5 for x in [*res.x_iters[1:], res.x])


@pytest.mark.parametrize("method", ["GuidedSearch", "PBnB"])
def test_the_result_works_in_skopts_tools(method, tmp_path):
    saver = CheckpointSaver(tmp_path / "checkpoint.pkl", store_objective=False)
    res = pbnb_minimize(
        noisy(bowl, 0.001),
        SQUARE,
        METHODS[method],
        25 if method == "GuidedSearch" else 60,
        callback=saver,
        random_state=0,
    )
    skopt.dump(res, tmp_path / "result.pkl", store_objective=False)
    for name in ("result.pkl", "checkpoint.pkl"):
        loaded = skopt.load(tmp_path / name)
        assert loaded.x == res.x and loaded.pbnb.volumes == res.pbnb.volumes
    assert skopt.expected_minimum(loaded, n_random_starts=2, random_state=0)[0] == pytest.approx(
        [0.3, 0.7], abs=0.1
    )
    assert plots.plot_convergence(res).lines[0].get_ydata()[-1] == res.func_vals.min()
    plt.close("all")


def test_skopts_plots_take_a_mixed_space():
    res = pbnb_minimize(cost, DIMENSIONS, n_calls=40, random_state=0)
    for draw in (plots.plot_evaluations, lambda res: plots.plot_objective(res, n_points=5, n_samples=10)):
        draw(res)
        assert sum(ax.has_data() for ax in plt.gcf().axes) >= 6
        plt.close("all")
    assert res.models[-1].predict(res.space.transform([[0.01, 4, "b"]])) == pytest.approx(0, abs=0.2)


def test_search_cv_with_a_pipeline_refits_on_the_recommendation():
    pipeline = Pipeline([("scale", StandardScaler()), ("model", SVC())])
    spaces = [
        ({"model": Categorical([SVC()]), "model__C": (1e-3, 1e2, "log-uniform")}, 14),
        ({"model": Categorical([DecisionTreeClassifier(random_state=0)]), "model__max_depth": (1, 2)}, 4),
    ]
    search = clone(
        PBnBSearchCV(pipeline, spaces, cv=ShuffleSplit(2, test_size=0.5), n_points=2, random_state=0)
    ).fit(*IRIS)
    best = min(search.optimizer_results_, key=lambda res: res.fun)
    assert search.best_params_ == best.pbnb.x == search.cv_results_["params"][search.best_index_]
    assert len(search.cv_results_["params"]) == 18 and search.score(*IRIS) > 0.9


def test_search_cv_repeats_no_candidate_on_fixed_folds():
    space = {"max_depth": (1, 4), "min_samples_leaf": (1, 4)}
    scoring = {"hits": "accuracy", "f1": "f1_macro"}
    search = PBnBSearchCV(
        DecisionTreeClassifier(random_state=0), space, n_iter=16, cv=3, scoring=scoring, refit="f1"
    ).fit(*IRIS)
    assert len({tuple(params.values()) for params in search.cv_results_["params"]}) == 16
    assert search.best_score_ == search.cv_results_["mean_test_f1"].max()


@pytest.mark.filterwarnings("ignore")
def test_search_cv_honours_error_score():
    search = PBnBSearchCV(LogisticRegression(), {"C": (-1.0, 1.0)}, n_iter=12, cv=2, random_state=0)
    with pytest.raises(ValueError, match="'C' parameter"):
        clone(search).fit(*IRIS)
    search.set_params(error_score=np.nan).fit(*IRIS)
    assert len(search.cv_results_["params"]) == 12
    assert search.best_params_["C"] > 0 and np.isnan(search.cv_results_["mean_test_score"]).any()
    with pytest.raises(ValueError, match="fits failed"):
        search.set_params(search_spaces={"C": (-2.0, -1.0)}, n_iter=3).fit(*IRIS)


def test_categories_reach_the_objective_as_they_are():
    costs = {object(): 1.0, object(): 0.0, (8, 8): 2.0}
    res = pbnb_minimize(
        lambda x: costs[x[0]] + x[1],
        [Categorical(list(costs)), (0.0, 1.0)],
        n_calls=20,
        x0=[(8, 8), 0.5],
        random_state=0,
    )
    assert costs[res.x[0]] == 0 and res.x_iters[0] == [(8, 8), 0.5]


def test_frames_series_and_dicts_are_read_by_name():
    frame = pd.DataFrame(
        {"loss": [2.0, 1.0], "kind": ["a", "b"], "depth": [3.0, 4.0], "rate": [0.5, 0.1]}, [7, 0]
    )
    points, optimizer = [[0.5, 3, "a"], [0.1, 4, "b"]], PBnBOptimizer(DIMENSIONS)
    optimizer.tell(frame, frame["loss"])
    optimizer.tell(frame.to_dict("list"), frame["loss"])
    optimizer.tell(frame.to_dict("records"), frame["loss"])
    for _, row in frame.iterrows():
        optimizer.tell(row, row["loss"])
    assert repr(optimizer.Xi) == repr(points * 4) and optimizer.yi == [2, 1] * 4
    assert pbnb_minimize(cost, DIMENSIONS, n_calls=2, x0=frame).x_iters == points
    with pytest.raises(ValueError, match="expected the parameters"):
        optimizer.tell(frame[["depth", "loss", "kind"]], frame["loss"])
    with pytest.warns(UserWarning, match="by position"):
        assert optimizer.tell(pd.Series(points[0], list("uvw")), 1.0).x_iters[-1] == points[0]


@pytest.mark.filterwarnings("ignore:these options")
@pytest.mark.parametrize("acq_func", ["EIps", "PIps"])
def test_values_that_come_with_their_times(acq_func):
    optimizer = PBnBOptimizer(SQUARE, acq_func=acq_func)
    optimizer.tell(optimizer.ask(), (5.0, 1.0))
    optimizer.tell(optimizer.ask(2), [(6.0, np.e), (7.0, 1.0)])
    res = optimizer.tell(optimizer.ask(2), [8.0, 9.0])
    assert res.func_vals.tolist() == [5, 6, 7, 8, 9] and res.log_time[:3].tolist() == [0, 1, 0]
    res = pbnb_minimize(
        lambda x: (3.0, 1.0), SQUARE, n_calls=1, x0=[0.1, 0.2], y0=[(2.0, 1.0)], acq_func=acq_func
    )
    assert res.func_vals.tolist() == [2, 3]


@pytest.mark.filterwarnings("ignore:these options")
def test_models_follow_the_run_as_skopts_do():
    res = pbnb_minimize(lambda x: x[0] ** 2, [(-2.0, 2.0)], n_calls=8, n_initial_points=5, random_state=0)
    spreads = [res.func_vals[:count].std() for count in range(5, 9)]
    assert [model.y_train_std_ for model in res.models] == pytest.approx(spreads)
    plots.plot_gaussian_process(res, n_calls=2, n_points=20, show_acq_func=True, show_next_point=True)
    plt.close("all")
    assert len(pbnb_minimize(bowl, SQUARE, n_calls=20, callback=StdStopper(5)).x_iters) == 10


@pytest.mark.parametrize("stopper", [DeltaXStopper(1e-9), DeltaYStopper(1e-12, n_best=2)])
def test_replications_are_not_taken_for_convergence(stopper):
    options = {"n_calls": 6, "x0": [[0.3, 0.7]] * 2, "callback": stopper, "random_state": 0}
    assert len(pbnb_minimize(bowl, SQUARE, **options).x_iters) == 6
    assert len(pbnb_minimize(bowl, SQUARE, noisy=False, **options).x_iters) == 2


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("error_score", [np.nan, -9.0, 9.0])
def test_search_cv_reports_failed_candidates_as_a_grid_search_does(error_score):
    def scoring(model, X, y):
        return {"fit": model.score(X, y), "size": model.alpha}

    options = {"scoring": scoring, "cv": 2, "error_score": error_score, "return_train_score": True}
    bad = {"alpha": (-2.0, -1.0), "tol": (0.1, 0.2)}
    spaces = [
        (bad, 1),
        ({"alpha": (1e3, 1e4)}, 2),
        ({"alpha": (5.0, 6.0)}, 0),
        ({"alpha": (1.0, 2.0)}, 2),
        (bad, 1),
    ]
    search = PBnBSearchCV(Ridge(), spaces, refit="fit", random_state=0, **options).fit(*IRIS)
    ours = search.cv_results_
    grid = [{name: [value] for name, value in params.items()} for params in ours["params"]]
    theirs = GridSearchCV(Ridge(), grid, refit=False, **options).fit(*IRIS).cv_results_
    columns = [key for key in theirs if "time" not in key]
    pd.testing.assert_frame_equal(
        pd.DataFrame(ours)[columns], pd.DataFrame(theirs)[columns], check_dtype=False
    )
    assert search.best_params_ == ours["params"][search.best_index_]
    assert search.best_score_ == ours["mean_test_fit"][1:5].max()
