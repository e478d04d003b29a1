"""Every query has a seed, which the objective, the records and the files carry."""

import pickle
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import METHODS, SQUARE, bowl, scenario
from hypothesis import given
from hypothesis import strategies as st

from pbnb_core import Integer, Optimizer, PBnB, Real, minimize
from pbnb_core.common.seeds import scrambled, seed_keys


def seeds_of(result):
    return [record["seed"] for record in result.evaluation_records()]


@given(st.integers(0, 2**53), st.integers(0, 2**31 - 5001))
def test_tickets_have_different_seeds_in_range(run, first):
    seeds = scrambled(first + np.arange(5000), keys := seed_keys(run))
    assert len(set(seeds)) == 5000 and 0 <= seeds.min() <= seeds.max() < 2**31
    assert scrambled(first, keys) == seeds[0]


@pytest.mark.parametrize("name", METHODS)
def test_seeds_are_fresh_and_the_same_after_a_resume(name, tmp_path):
    shares = name in ("GuidedSearch", "ConfirmedSearch")
    optimizer = Optimizer(SQUARE, METHODS[name], noisy=shares or "seeded", seed=0)
    batch, query = optimizer.ask_batch(12), optimizer.ask()
    optimizer.tell_batch(batch, list(map(scenario, batch.x, batch.seeds)))
    optimizer.save(tmp_path / "run")
    loaded = Optimizer.load(tmp_path / "run", method=METHODS[name])
    assert seeds_of(loaded.result()) == batch.seeds.tolist() and loaded.pending[0].seed == query.seed
    assert (later := loaded.ask().seed) == optimizer.ask().seed and type(later) is int
    assert len({*batch.seeds, query.seed, later}) == 14


def test_an_audit_draws_fresh_seeds_in_a_seeded_run():
    result = minimize(
        lambda x, seed: scenario(x, seed, 1e-3), SQUARE, METHODS["OperatingWindow"], noisy="seeded"
    )
    assert result.certificate and len(set(seeds_of(result))) == result.n_evaluations


def test_a_fresh_seed_is_none_that_was_observed():
    first, second = Optimizer(SQUARE, seed=0), Optimizer(SQUARE, seed=0)
    taken = first.ask_batch(4).seeds[2:].tolist()
    for seed in taken:
        second.observe([0.5, 0.5], 1.0, seed=seed)
    assert not set(taken) & set(second.ask_batch(3).seeds.tolist())


def by_name(x, days=3, *, seed):
    return scenario(x, seed) + days


def for_arrays(x, seeds):
    return list(map(scenario, x, seeds))


@pytest.mark.parametrize(
    ("objective", "kind", "offset"),
    [(scenario, None, 0), (by_name, ProcessPoolExecutor, 3), (for_arrays, ThreadPoolExecutor, 0)],
)
def test_any_evaluation_can_be_reproduced_from_its_record(objective, kind, offset):
    executor = kind and kind(2)
    result = minimize(
        objective, SQUARE, noisy="seeded", budget=24, executor=executor, vectorized=objective is for_arrays
    )
    for record in pickle.loads(pickle.dumps(result)).evaluation_records():
        assert (
            record["value"] == scenario([record["params_x0"], record["params_x1"]], record["seed"]) + offset
        )
    assert len(set(seeds_of(result))) < 20 and (executor is None or executor.shutdown() is None)


def test_an_objective_without_a_seed_is_refused_before_anything_is_written(tmp_path):
    with pytest.raises(TypeError, match=r"a point and a seed, but it takes \(x\)"):
        minimize(bowl, SQUARE, noisy="seeded", budget=5, checkpoint=tmp_path / "run")
    assert not list(tmp_path.iterdir())
    minimize(bowl, SQUARE, budget=2, checkpoint=tmp_path / "run")
    with pytest.raises(ValueError, match="had noisy=True, not 'seeded'"):
        minimize(scenario, SQUARE, noisy="seeded", budget=5, checkpoint=tmp_path / "run")


@pytest.mark.parametrize("seed", [-1, 2**31, 1.5, "7", True])
def test_a_bad_seed_is_refused(seed):
    with pytest.raises((TypeError, ValueError), match="seed"):
        (optimizer := Optimizer(SQUARE, noisy="seeded")).observe([0.5, 0.5], 1.0, seed=seed)
    assert optimizer.ask().id == 0


def test_tables_carry_seeds_where_that_is_what_the_column_means():
    def read(space, table, **options):
        (optimizer := Optimizer(space, PBnB(), **options)).observe_batch(table)
        return optimizer.result()

    space, table = {"a": Real(0, 1)}, pd.DataFrame({"a": [0.1, 0.2], "seed": [7, None], "value": [1, 2]})
    assert seeds_of(result := read(space, table, noisy="seeded")) == [7, None]
    assert seeds_of(read(space, pd.DataFrame(result.evaluation_records()))) == [7, None]
    assert seeds_of(read(space, table.assign(seed=["wheat", "rye"]))) == [None, None]
    assert seeds_of(read(space | {"seed": Integer(0, 9)}, table[:1], noisy="seeded")) == [None]
    with pytest.raises(ValueError, match=r"row 1: seed = 2\.5 is not a whole number"):
        read(space, table.assign(seed=[1, 2.5]), noisy="seeded")


def test_a_run_that_was_stored_without_seeds_goes_on_with_them():
    optimizer = Optimizer.load(Path(__file__).parents[1] / "compat/fixtures/v3/ordinal.pbnb")
    assert set(seeds_of(optimizer.result())) == {None}
    optimizer.tell(query := optimizer.pending[0], 1.0)
    assert seeds_of(optimizer.result())[-1] == query.seed != optimizer.ask().seed
