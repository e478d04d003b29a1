"""The next query follows from the evidence and from what is pending, however a run is driven."""

import pickle
from collections import Counter
from itertools import product

import numpy as np
import optuna
import pytest
from helpers import MIXED, SQUARE, bowl, drive, mixed_cost, most_failures, noisy

from pbnb_adapters.optuna import PBnBSampler
from pbnb_core import Categorical, Integer, Measurement, Optimizer

OUTPUTS = {
    "one objective": ("minimize", lambda x, value: value),
    "a constraint": ("minimize", lambda x, value: Measurement(value, constraints={"c": 6 - x["depth"]})),
    "a front": (["minimize"] * 2, lambda x, value: (value, -x["depth"])),
}


@pytest.mark.parametrize("outputs", OUTPUTS)
def test_a_copy_asks_what_the_original_does_after_any_calls(outputs):
    (direction, measure), rng = OUTPUTS[outputs], np.random.default_rng(0)
    optimizer, cost, out = Optimizer(MIXED, direction=direction, seed=0), noisy(mixed_cost, 0.1), []
    for step in range(70):
        copy = pickle.loads(pickle.dumps(optimizer)) if step % 7 == 0 else None
        out.append(optimizer.ask())
        assert copy is None or copy.ask().x == out[-1].x
        while out and rng.random() < 0.5:
            query, fate = out.pop(rng.integers(len(out))), rng.random()
            if fate < 0.1:
                optimizer.cancel(query)
            else:
                optimizer.tell(query, None if fate < 0.15 else measure(query.x, cost(query.x)))


def test_a_batch_is_the_same_as_so_many_single_asks():
    drive(optimizer := Optimizer(SQUARE, seed=0), noisy(bowl, 0.05), 20)
    copy = pickle.loads(pickle.dumps(optimizer))
    assert np.array_equal(optimizer.ask_batch(140).x, [copy.ask().x for _ in range(140)])


def test_a_fresh_sampler_for_each_trial_runs_the_study_that_one_sampler_does():
    def trials(is_fresh):
        study, objective = optuna.create_study(sampler=PBnBSampler(seed=0)), noisy(bowl, 0.05)
        for number in range(80):
            study.sampler = PBnBSampler(seed=0) if is_fresh and number > 60 else study.sampler
            study.optimize(lambda trial: objective([trial.suggest_float(name, 0, 1) for name in "ab"]), 1)
        return [trial.params for trial in study.trials]

    assert trials(True) == trials(False)


def test_a_plate_holds_many_settings():
    space = {"heat": Integer(0, 8), "dose": Integer(0, 9), "kind": Categorical(["A", "B", "C", "D"])}
    cost = noisy(lambda x: bowl([x["heat"] / 8, x["dose"] / 9]) + 0.2 * "ABCD".index(x["kind"]), 0.02)
    optimizer = Optimizer(space, seed=0)
    for _ in range(2):
        for query in (plate := [optimizer.ask() for _ in range(24)]):
            optimizer.tell(query, cost(query.x))
    assert len(Counter(tuple(query.x.values()) for query in plate)) >= 15


@pytest.mark.parametrize("choices", [list("abcdefg"), [1, 2, 4, 8, 16, 32, 64]])
def test_a_lead_among_choices_is_not_evaluated_again_and_again(choices):
    optimizer = Optimizer(dict.fromkeys("uvwx", Categorical(choices)), seed=0)
    table = np.random.default_rng(0).choice(choices, (8, 4)).tolist()
    optimizer.observe_batch(table + table[:1], [0.0, *np.linspace(2, 2.1, 7), 0.01])
    asked = drive(optimizer, noisy(lambda x: 2.0 * (list(x.values()) != table[0]), 0.01), 12)
    assert len({tuple(x.values()) for x in asked}) >= 10


def test_a_long_table_is_no_effort_spent():
    def cost(x):
        return np.sum((x - 0.3) ** 2, axis=-1)

    optimizer, table = Optimizer([(0, 1)] * 6, seed=0), np.random.default_rng(0).random((400, 6))
    optimizer.observe_batch(table, list(map(noisy(cost, 0.01), table)))
    assert min(map(cost, drive(optimizer, noisy(cost, 0.01), 10))) < 0.7 * cost(table).min()


def test_the_search_goes_on_when_no_query_is_run_quite_as_asked():
    optimizer, objective, rng = Optimizer(SQUARE, seed=0), noisy(bowl, 0.005), np.random.default_rng(0)
    for _ in range(30):
        optimizer.cancel(query := optimizer.ask())
        optimizer.observe(x := np.clip(rng.normal(query.x, 0.01), 0, 1), objective(x))
    assert bowl(optimizer.result().x) < 0.005


def test_only_a_first_evaluation_is_called_new():
    optimizer = Optimizer({"a": Integer(0, 3), "b": Integer(0, 3)}, seed=0)
    drive(optimizer, noisy(lambda x: x["a"] + x["b"], 1), 50)
    seen = set()
    for record in optimizer.result().evaluation_records():
        setting = record["params_a"], record["params_b"]
        assert record["reason"] == ("replication" if setting in seen else "new")
        seen.add(setting)


def test_pruning_keeps_its_doubt_about_pairs_that_were_never_tried():
    space = {name: Categorical(list("abcdefghi")[:size]) for name, size in (("u", 9), ("v", 9), ("w", 6))}
    cells = [dict(zip(space, row, strict=True)) for row in product(*(one.choices for one in space.values()))]
    lost = 0
    for seed in range(12):
        rng = np.random.default_rng(seed)
        values = sum(rng.standard_normal(shape) for shape in [(9, 9, 1), (9, 1, 1), (9, 6)]).ravel()
        rows, optimizer = rng.choice(len(cells), 60), Optimizer(space, seed=seed)
        optimizer.observe_batch([cells[row] for row in rows], values[rows] + rng.normal(0, 0.2, 60))
        lost += (
            optimizer.result().classify([cells[row] for row in np.argsort(values)[:3]]) == "pruned"
        ).all()
    assert lost <= most_failures(12, 0.03)
