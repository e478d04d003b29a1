"""Outputs that have names, and limits in their own units."""

import json
import pickle
from collections import namedtuple

import numpy as np
import optuna
import pandas as pd
import pytest
from helpers import drive

from pbnb_adapters.optuna import PBnBSampler
from pbnb_core import CheckpointError, Measurement, OperatingWindow, Optimizer, PBnB, Real, maximize, minimize
from pbnb_core.plot import plot_effects, plot_front, plot_progress

SPACE = {"heat": Real(40, 110)}
NAMED = {"direction": {"yield": "maximize"}, "limits": {"impurity": (None, 1.0), "pH": (6, 8)}}
TWO = {"yield": "maximize", "cost": "minimize"}


def react(x):
    """The yield rises with the heat, and the impurity reaches its limit at 90."""
    return {"yield": x["heat"] / 2, "impurity": (x["heat"] - 40) / 50, "pH": 5 + (x["heat"] - 40) / 20}


def outputs_of(optimizer, names=("yield", "impurity", "pH")):
    return [[record[name] for name in names] for record in optimizer.result().evaluation_records()]


@pytest.fixture(scope="module")
def result():
    return minimize(react, SPACE, noisy=False, budget=20, seed=0, **NAMED)


def test_the_answer_is_at_the_limit_and_in_its_units(result):
    assert 88 < result.x["heat"] <= 90 and result.value == result.x["heat"] / 2
    for name in ("impurity", "pH"):
        assert result.constraints[name]["value"] == pytest.approx(react(result.x)[name])
        assert result.constraints[name]["limits"] == NAMED["limits"][name]
    assert result.constraints["impurity"]["binds"] and set(result.constraints) == {"impurity", "pH"}
    assert "\nyield: 4" in result.summary() and "(at most 1: binds)" in result.summary()
    assert "(from 6 to 8: " in result.summary()


def test_records_predictions_and_plots_use_the_names_and_units(result):
    for record in result.evaluation_records():
        assert {name: record[name] for name in ("yield", "impurity", "pH")} == react(
            {"heat": record["params_heat"]}
        )
    guess = result.predict([{"heat": 65}, {"heat": 95}])
    for name, truth in (("yield", [32.5, 47.5]), ("impurity", [0.5, 1.1]), ("pH", [6.25, 7.75])):
        assert guess[name].value == pytest.approx(truth, rel=0.1)
        assert (guess[name].low <= guess[name].value).all() and (guess[name].value <= guess[name].high).all()
    with pytest.raises(KeyError, match="did you mean 'impurity'"):
        guess["purity"]
    assert [ax.get_ylabel() for ax in plot_effects(result).flat] == ["yield", "impurity", "pH"]
    assert plot_progress(result)[1].get_ylabel() == "yield"


def test_the_low_side_of_a_limit_binds_too():
    found = minimize(
        react, SPACE, noisy=False, budget=20, seed=0, **NAMED | {"direction": {"yield": "minimize"}}
    )
    assert 60 <= found.x["heat"] < 62 and found.constraints["pH"]["binds"]
    assert found.constraints["pH"]["value"] == pytest.approx(6, abs=0.1)


def test_a_window_keeps_within_both_sides():
    found = minimize(react, SPACE, OperatingWindow(25, purity=0.9), noisy=False, seed=0, **NAMED)
    low, high = found.window.bounds["heat"]
    assert found.certificate and 57 < low < high < 93
    assert "have yield at least 25 and impurity at most 1 and pH from 6 to 8." in found.summary()


ROWS = [{"yield": 30.0, "impurity": 0.4, "pH": 6.1}, {"yield": 41.5, "impurity": 1.3, "pH": 7.0}]
FORMS = {
    "dicts": ROWS,
    "frame": pd.DataFrame(ROWS)[["pH", "yield", "impurity"]].assign(note="fine"),
    "columns": pd.DataFrame(ROWS).to_dict("list"),
    "series": [pd.Series(row) for row in ROWS],
    "structured": pd.DataFrame(ROWS).to_records(index=False),
    "measurements": [Measurement(row, standard_error={"yield": 0.1}) for row in ROWS],
    "constraints": Measurement([30, 41.5], constraints={"impurity": [0.4, 1.3], "pH": [6.1, 7]}),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_a_batch_gives_the_same(form):
    told, observed = (Optimizer(SPACE, seed=0, **NAMED) for _ in range(2))
    told.tell_batch(told.ask_batch(2), FORMS[form])
    observed.observe_batch([{"heat": 50}, {"heat": 60}], FORMS[form])
    assert outputs_of(told) == outputs_of(observed) == [list(row.values()) for row in ROWS]


def test_a_frame_is_matched_by_its_ids_or_its_index():
    optimizer, frame = Optimizer(SPACE, seed=0, **NAMED), pd.DataFrame(ROWS).assign(id=[0, 1], heat=[50, 60])
    optimizer.tell_batch(optimizer.ask_batch(2), frame[::-1])
    optimizer.observe_batch(frame, frame[::-1])
    optimizer.observe_batch(frame)
    assert outputs_of(optimizer) == [list(row.values()) for row in ROWS] * 3


@pytest.mark.parametrize(
    ("value", "error", "message"),
    [
        ({"yeild": 1, "impurity": 0, "pH": 7}, ValueError, "'yeild'.*did you mean 'yield'"),
        ({"yield": 1, "impurity": 0, "ph": 7}, ValueError, "'ph'.*did you mean 'pH'"),
        ({"yield": 1, "pH": 7}, ValueError, "lacks the output 'impurity'"),
        (3.0, ValueError, "lacks the output 'impurity'"),
        ({"yield": [1, 2], "impurity": 0, "pH": 7}, TypeError, "'yield' must be one real number"),
        ({"yield": 1, "impurity": "low", "pH": 7}, TypeError, "'impurity' must be one real number"),
    ],
)
def test_a_wrong_name_is_explained_and_loses_nothing(value, error, message):
    optimizer = Optimizer(SPACE, **NAMED)
    with pytest.raises(error, match=message):
        optimizer.tell(optimizer.ask(), value)
    assert len(optimizer.pending) == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"limits": {"pH": 7}}, r"must be \(low, high\)"),
        ({"limits": {"pH": (8, 6)}}, "low end below"),
        ({"limits": {"pH": (None, np.inf)}}, "open on both sides"),
        ({"limits": [("pH", 6, 8)]}, "must be a dict"),
        ({"direction": {"yield": "max"}}, "must be one of"),
        ({"direction": {"heat": "maximize"}}, "both a parameter and an output"),
        ({"direction": {"id": "maximize"}}, "cannot be named 'id'"),
    ],
)
def test_wrong_declarations_are_refused(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        Optimizer(SPACE, **arguments)


def test_failures_and_unmeasured_limits():
    optimizer = Optimizer(SPACE, seed=0, **NAMED)
    with pytest.warns(UserWarning, match="lacks the constraint 'impurity'"):
        for value in (ROWS[0], None, dict.fromkeys(ROWS[0], np.nan), ROWS[0] | {"impurity": None}):
            optimizer.tell(optimizer.ask(), value)
    assert optimizer.result().n_failed == 2 and outputs_of(optimizer)[3] == [30, None, 6.1]


def test_an_objective_may_have_a_limit_or_go_without_a_name():
    both = minimize(
        react,
        SPACE,
        direction={"yield": "maximize"},
        limits={"yield": (None, 40)},
        budget=15,
        noisy=False,
        seed=0,
    )
    Outputs = namedtuple("Outputs", "value impurity")
    unnamed = maximize(
        lambda x: Outputs(*list(react(x).values())[:2]),
        SPACE,
        limits={"impurity": (None, 1)},
        budget=15,
        noisy=False,
        seed=0,
    )
    assert 38 < both.value <= 40 and 43 < unnamed.value <= 45


@pytest.mark.filterwarnings("ignore:.*cannot model measured")
def test_a_method_without_constraints_keeps_the_values_that_break_a_limit():
    optimizer = Optimizer(SPACE, PBnB(), seed=0, **NAMED)
    optimizer.tell_batch(optimizer.ask_batch(2), ROWS)
    assert outputs_of(optimizer) == [list(row.values()) for row in ROWS] and optimizer.result().value == 30


def test_several_objectives_are_read_by_name():
    def trade(x):
        return {"cost": x["heat"] ** 2 / 100, "yield": x["heat"] / 2}

    found = pickle.loads(pickle.dumps(minimize(trade, SPACE, direction=TWO, noisy=False, budget=14, seed=0)))
    for member in [found, *found.front]:
        assert (
            dict(member.value) == pytest.approx(trade(member.x), rel=0.05)
            and member.value[0] == member.value["yield"]
        )
        assert member.value_interval["cost"][0] <= member.value["cost"]
    assert "cost, to minimize: " in found.summary() and "objective" not in found.summary()
    assert plot_front(found, ("cost", "yield")).get_xlabel() == "cost, to minimize"
    assert found.predict([{"heat": 80}])["cost"].value == pytest.approx([64], rel=0.1)


def test_records_and_results_carry_over_to_other_runs(result):
    wider = Optimizer(
        {"heat": Real(20, 120)}, direction={"yield": "maximize"}, limits={"impurity": (None, 0.5)}
    )
    wider.observe_batch(json.loads(json.dumps(result.evaluation_records())))
    assert 60 < wider.result().x["heat"] <= 65
    for arguments in (NAMED, {"direction": {"loss": "minimize"}}, {}):
        optimizer = Optimizer(SPACE, seed=0, **arguments)
        optimizer._add_sources({"May": result})
        source = optimizer._ledger.notes["source:May"]
        assert source["points"][np.argmin(source["objective:0"])] == source["points"].max()
    optimizer = Optimizer(SPACE, **NAMED)
    optimizer.observe_batch([{"heat": 50}, {"heat": 60}], [1, 2], source="without the limits")


def test_a_checkpoint_keeps_the_names_and_refuses_other_limits(tmp_path):
    path = tmp_path / "run.pbnb"
    first = minimize(react, SPACE, budget=4, seed=0, checkpoint=path, **NAMED)
    assert (
        minimize(react, SPACE, budget=6, checkpoint=path, **NAMED).evaluation_records()[:4]
        == first.evaluation_records()
    )
    drive(optimizer := Optimizer.load(path, budget=7), react, 1)
    assert len(outputs_of(optimizer)) == 7
    with pytest.raises(CheckpointError, match="its run had limits="):
        minimize(react, SPACE, budget=8, checkpoint=path, **NAMED | {"limits": {"pH": (6, 9)}})


@pytest.mark.filterwarnings("ignore:.*experimental")
def test_optunas_metric_names_are_added_and_change_nothing_else():
    study = optuna.create_study(directions=list(TWO.values()), sampler=PBnBSampler(seed=0))
    study.optimize(lambda trial: (heat := trial.suggest_float("heat", 40, 110), heat**2), n_trials=8)
    before = study.sampler.result(study)
    study.set_metric_names(list(TWO))
    found = pickle.loads(pickle.dumps(study.sampler.result(study)))
    assert found.value == before.value and found.value["cost"] == before.value[1]
    assert "yield, to maximize: " in found.summary() and plot_front(found).get_ylabel() == "cost, to minimize"
    assert found.evaluation_records() == [
        one | {"yield": one["value_0"], "cost": one["value_1"]} for one in before.evaluation_records()
    ]
    assert found.predict([found.x])["cost"].value == found.predict([found.x]).value[:, 1]
