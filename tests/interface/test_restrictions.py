"""Given parameters and lists of candidates."""

import pickle
import warnings

import numpy as np
import optuna
import pandas as pd
import pytest
from helpers import METHODS, SQUARE, bowl, noisy

from pbnb_adapters.optuna import PBnBSampler
from pbnb_core import Categorical, Integer, Measurement, NoMoreQueries, Optimizer, Real

SPACE = {"damp": Real(0, 100), "heat": Real(40, 110), "kind": Categorical(["A", "B"])}
SHELF = pd.DataFrame(
    {"damp": np.arange(12) * 5.5, "heat": 50.1 + 5 * (np.arange(12) * 5 % 12), "kind": list("AB") * 6}
)


def regret(x):
    return ((x["heat"] - 50 - x["damp"] / 2) / 70) ** 2 + 0.05 * (x["kind"] == "A")


def cost(x):
    return regret(x) + x["damp"] / 100


def test_one_model_learns_across_given_values_and_answers_for_a_new_one(tmp_path):
    optimizer, objective, regrets = Optimizer(SPACE, seed=0), noisy(cost, 0.005), []
    for damp in np.random.default_rng(0).integers(1000, size=36) / 10:
        query = optimizer.ask(fixed={"damp": damp})
        assert query.x["damp"] == damp
        optimizer.tell(query, objective(query.x))
        regrets.append(regret(query.x))
    result = optimizer.result(fixed={"damp": 55})
    assert np.mean(regrets[24:]) < 0.02  # random settings have 0.15
    assert (
        result.x["damp"] == 55 and regret(result.x) < 0.02 and "best for the given damp" in result.summary()
    )
    assert result.value_interval[0] < cost(result.x) < result.value_interval[1]
    assert pickle.loads(pickle.dumps(result)).summary() == result.summary()
    optimizer.save(tmp_path / "run")
    assert Optimizer.load(tmp_path / "run").result().evaluation_records() == result.evaluation_records()


OUTPUTS = {
    "one objective": ("minimize", cost),
    "a constraint": ("minimize", lambda x: Measurement(cost(x), constraints={"hot": x["heat"] - 75})),
    "a front": (["minimize"] * 2, lambda x: (cost(x), -x["heat"])),
}


@pytest.mark.parametrize("outputs", OUTPUTS)
def test_every_query_and_answer_keeps_to_its_restriction(outputs):
    (direction, measure), rows = OUTPUTS[outputs], SHELF.to_dict("records")
    optimizer = Optimizer(
        SPACE, direction=direction, noisy="seeded", constraint=lambda x: x["heat"] < 100, seed=0
    )
    restrictions = [
        ({"among": SHELF}, lambda x: x in rows),
        ({"fixed": {"kind": "A", "damp": 7}}, lambda x: (x["kind"], x["damp"]) == ("A", 7)),
        (
            {"fixed": {"damp": 3}, "among": SHELF[["heat", "kind"]]},
            lambda x: x["damp"] == 3 and x["heat"] in set(SHELF["heat"]),
        ),
    ]
    for options, is_kept in restrictions * 2:
        optimizer.ask_batch(4, **options)
        for query in optimizer.pending:
            assert is_kept(query.x) and query.x["heat"] < 100
            optimizer.tell(query, measure(query.x))
    for options, is_kept in restrictions:
        result = optimizer.result(**options)
        assert result.front and all(is_kept(member.x) for member in result.front) and is_kept(result.x)
        assert outputs != "a constraint" or result.x["heat"] <= 75


def test_without_noise_each_row_comes_once():
    optimizer, asked = Optimizer(SPACE, noisy=False, seed=0), []
    for size in (3, 4, 9):
        optimizer.ask_batch(size, among=SHELF)
        for query in optimizer.pending:
            asked.append(query.x)
            optimizer.tell(query, cost(query.x))
    assert sorted(asked, key=cost) == sorted(SHELF.to_dict("records"), key=cost)
    assert optimizer.result(among=SHELF).x == min(asked, key=cost)
    with pytest.raises(NoMoreQueries):
        optimizer.ask(among=SHELF)


def test_a_poor_slice_is_searched_and_judged_on_its_own_scale():
    def height(x):
        return (x["heat"] / 50 - 1.6) ** 2 + 100 * (x["kind"] == "B")

    optimizer = Optimizer({name: SPACE[name] for name in ("heat", "kind")}, noisy=False, seed=0)
    for kind, count in (("A", 20), ("B", 4)):
        if kind == "B":
            assert optimizer.result().possible_gain == np.inf
        for _ in range(count):
            optimizer.tell(query := optimizer.ask(fixed={"kind": kind}), height(query.x))
    rows = [{"heat": one["params_heat"], "kind": "B"} for one in optimizer.result().evaluation_records()[20:]]
    assert optimizer.result(among=rows).x == min(rows, key=height)
    assert optimizer.result(fixed={"kind": "B"}).value == pytest.approx(100, abs=10)


def test_an_answer_avoids_what_has_failed_and_else_is_the_closest_or_says_so():
    optimizer, rows = Optimizer(SPACE, seed=0), SHELF.to_dict("records")
    measured = [Measurement(cost(x), constraints={"c": x["heat"] - 30}) for x in rows]
    for x, measurement in zip(rows, measured, strict=True):
        optimizer.observe(x, measurement if x["kind"] == "A" else None)
    assert optimizer.result(among=rows[1:]).x == min(rows[2::2], key=lambda x: x["heat"])
    assert "has failed or is likely to" in optimizer.result(fixed={"kind": "B"}).summary()


def test_the_best_rows_of_a_long_list_are_found():
    optimizer, rows = Optimizer(SQUARE, seed=0), np.random.default_rng(0).random((30_000, 2))
    optimizer.observe_batch(rows[:30], list(map(noisy(bowl, 0.001), rows[:30])))
    x, batch = optimizer.result(among=rows).x, optimizer.ask_batch(8, among=rows).x
    assert bowl(x) < 0.003 and len(np.unique(batch, axis=0)) >= 6
    assert all((rows == point).all(axis=1).any() for point in (x, *batch))
    assert optimizer.ask(fixed={1: 0.25}).x[1] == 0.25


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fixed": {"Dampp": 5}}, "did you mean 'damp'"),
        ({"fixed": {"damp": 101}}, "damp = 101.0 is outside the space"),
        ({"fixed": {"kind": "C"}}, "'C'"),
        ({"fixed": [5]}, "must be a dict"),
        ({"fixed": {"n": 2}}, "no setting with fixed=.* meets the constraint"),
        ({"among": []}, "has no rows"),
        ({"among": SHELF}, "no column 'n'"),
        ({"among": SHELF.assign(n=[0] * 11 + [7])}, "row 11: n = 7 is outside"),
        ({"among": SHELF.assign(n=2)}, "no row of among meets the constraint"),
        ({"among": SHELF.assign(n=1), "fixed": {"n": 0}}, "no row of among has the values"),
    ],
)
def test_a_restriction_that_cannot_be_met_changes_nothing(options, message, monkeypatch):
    monkeypatch.setattr("pbnb_core.geometry.cube.MAX_REJECTED", 2000)
    optimizer = Optimizer(SPACE | {"n": Integer(0, 2)}, constraint=lambda x: x["n"] < 2, seed=0)
    before = optimizer._ledger.mark()[1]
    with pytest.raises((TypeError, ValueError), match=message):
        optimizer.ask_batch(2, **options)
    assert optimizer._ledger.notes == before and optimizer.ask().id == 0


@pytest.mark.parametrize("name", ["ConfirmedSearch", "OperatingWindow", "PBnB"])
def test_a_method_that_proves_says_that_it_cannot_be_restricted(name):
    with pytest.raises(ValueError, match=f"{name} .* cannot honour fixed= or among="):
        Optimizer(SQUARE, METHODS[name]).ask(fixed={0: 0.5})


@pytest.mark.parametrize("way", ["enqueued", "partially fixed"])
def test_optuna_suits_the_other_parameters_to_the_given_ones(way):
    def objective(trial):
        x = {"damp": trial.suggest_float("damp", 0, 100), "heat": trial.suggest_float("heat", 40, 110)}
        return cost(x | {"kind": "B"})

    study = optuna.create_study(sampler=(sampler := PBnBSampler(seed=0)))
    for damp in np.random.default_rng(0).uniform(0, 100, 24).tolist():
        if way == "enqueued":
            study.enqueue_trial({"damp": damp})
        else:
            with warnings.catch_warnings(action="ignore"):
                study.sampler = optuna.samplers.PartialFixedSampler({"damp": damp}, sampler)
        study.optimize(objective, 1)
    assert np.mean([regret(trial.params | {"kind": "B"}) for trial in study.trials[16:]]) < 0.01
    assert (sampler.result(study).x["damp"] == damp) == (way != "enqueued")
    assert sampler.result(study, fixed={"damp": 80}).x == pytest.approx({"damp": 80, "heat": 90}, abs=5)
