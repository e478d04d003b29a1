"""What really happened: settings that differ from those asked, and corrected values."""

import copy
import pickle

import numpy as np
import pytest
from helpers import METHODS, SQUARE, bowl, bowls, drive, noisy
from hypothesis import given
from hypothesis import strategies as st

from pbnb_core import (
    ConfirmedSearch,
    GuidedLevelSet,
    GuidedSearch,
    Measurement,
    OperatingWindow,
    Optimizer,
    PBnB,
    Real,
    minimize,
)

SPACE = {"heat": Real(40, 110, step=0.5), "time": Real(1, 10)}
NAMED = {"direction": {"yield": "maximize"}, "limits": {"impurity": (None, 1.0)}}


def told(*values, **options):
    optimizer = Optimizer(SPACE, seed=0, **options)
    for value in values:
        optimizer.tell(optimizer.ask(), value)
    return optimizer


def last(optimizer):
    return optimizer.result().evaluation_records()[-1]


def test_the_setting_that_was_run_is_recorded_under_its_id_and_costs_budget():
    optimizer = Optimizer(SPACE, budget=2, seed=0)
    first, second = optimizer.ask(), optimizer.ask()
    optimizer.tell(first, 1.0, x=first.x)
    assert "moved" not in last(optimizer)
    optimizer.tell(second, 0.0, x={"time": 3.3})
    record = last(optimizer)
    assert (record["id"], record["params_heat"], record["params_time"]) == (1, second.x["heat"], 3.3)
    assert (
        record["moved"]
        and optimizer.done
        and "another setting than was asked: evaluation 1" in optimizer.result().summary()
    )


def test_a_setting_between_steps_is_rounded_and_one_outside_is_refused():
    optimizer = Optimizer(SPACE, seed=0, constraint=lambda x: x["time"] < 9.9)
    query = optimizer.ask()
    for x, message in [
        ({"heat": 120}, "query 0: heat = 120 is outside"),
        ({"het": 50}, "did you mean 'heat'"),
        ({"time": 10}, "constraint"),
    ]:
        with pytest.raises(ValueError, match=message):
            optimizer.tell(query, 1.0, x=x)
    with pytest.warns(UserWarning, match="heat was rounded"):
        optimizer.tell(query, 1.0, x={"heat": query.x["heat"] + 0.1})
    assert last(optimizer)["moved"] and last(optimizer)["params_heat"] == query.x["heat"]


@pytest.mark.filterwarnings("ignore:a draw of the proof")
@pytest.mark.parametrize("is_noisy", [False, True])
@pytest.mark.parametrize("name", ["ConfirmedSearch", "OperatingWindow", "PBnB", "PBnBWithCI"])
def test_a_draw_that_was_run_elsewhere_is_asked_again(name, is_noisy):
    method = (
        ConfirmedSearch(finalists=[[0.2, 0.2], [0.6, 0.6]]) if name == "ConfirmedSearch" else METHODS[name]
    )
    optimizer, objective = (
        Optimizer(SQUARE, method, noisy=is_noisy, seed=0),
        noisy(bowl, 0.01 * is_noisy),
    )
    while (query := optimizer.ask()) and optimizer._ledger.stage.data[query.id] < 0:
        optimizer.tell(query, objective(query.x))
    optimizer.tell(query, -1e-3, x=[0.3, 0.7])
    for one in (pickle.loads(pickle.dumps(optimizer)), optimizer):
        assert (one.ask().x == query.x).all()
    assert "proves nothing" in optimizer.result().summary()


def test_a_correction_replaces_what_it_names_and_the_file_keeps_the_old(tmp_path, recwarn):
    optimizer = told({"yield": 963, "impurity": 1.5}, **NAMED)
    optimizer.save(path := tmp_path / "run.pbnb")
    before = optimizer.result()
    optimizer.correct(0, {"yield": 96.3})
    optimizer.correct(0, {"impurity": 0.15})
    optimizer.correct(0, {"impurity": 0.15})  # which is no news
    optimizer.save(path)
    record = last(loaded := Optimizer.load(path))
    assert [record[key] for key in ("yield", "impurity", "was_yield", "was_impurity")] == [
        96.3,
        0.15,
        963,
        1.5,
    ]
    assert len(loaded._ledger.revised()) == 2 and loaded.result().feasibility > 0.5 > before.feasibility
    assert (
        before.evaluation_records()[0]["yield"] == 963
        and "Corrected: evaluation 0." in loaded.result().remarks
    )
    assert list(tmp_path.iterdir()) == [path] and not recwarn


def test_a_file_with_a_correction_is_not_lost_to_a_run_without_it(tmp_path):
    stale, optimizer = told(1.0), told(1.0)
    optimizer.correct(0, 2.0)
    optimizer.save(tmp_path / "run.pbnb")
    with pytest.warns(UserWarning, match="kept as"):
        stale.save(tmp_path / "run.pbnb")


def test_a_failure_can_be_mended_or_declared():
    optimizer = told(None, Measurement(2.0, constraints={"late": 3}, standard_error=0.1, curve={1: 5.0}))
    optimizer.correct(0, Measurement(1.0, constraints={"late": -1}))
    optimizer.correct(1, 2.5)
    assert [last(optimizer)[key] for key in ("value", "constraint_late", "standard_error", "curve")] == [
        2.5,
        3,
        0.1,
        [[1, 5]],
    ]
    optimizer.correct(1, x={"heat": 41})
    assert optimizer.result().n_failed == 0 and (
        last(optimizer)["value"],
        last(optimizer)["params_heat"],
    ) == (2.5, 41)
    optimizer.correct(1, None)
    assert optimizer.result().n_failed == 1 and last(optimizer)["constraint_late"] is None


def test_what_cannot_be_corrected_is_refused():
    optimizer = told({"yield": 50, "impurity": 0.5}, **NAMED)
    records = optimizer.result().evaluation_records()
    for arguments, message in [
        ((optimizer.ask(), 1.0), "tell it"),
        ((7, 1.0), "unknown query"),
        ((0, {"yeild": 5}), "did you mean 'yield'"),
    ]:
        with pytest.raises(ValueError, match=message):
            optimizer.correct(*arguments)
    with pytest.raises(ValueError, match="use correct"):
        optimizer.tell(0, 1.0)
    assert optimizer.result().evaluation_records() == records


def test_a_correction_that_is_cut_short_changes_nothing(monkeypatch):
    optimizer = told(1.0, 2.0)
    records = optimizer.result().evaluation_records()
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        reindex, calls = type(optimizer._ledger).reindex, iter([KeyboardInterrupt])

        def interrupted(ledger):
            for error in calls:
                raise error
            reindex(ledger)

        patch.setattr(type(optimizer._ledger), "reindex", interrupted)
        optimizer.correct(0, 5.0, x={"heat": 41})
    assert optimizer.result().evaluation_records() == records


def test_a_callbacks_correction_reaches_the_checkpoint(tmp_path):
    def mend(optimizer):
        if optimizer._ledger.n_spent == 3:
            optimizer.correct(0, -7.0, x=[0.25, 0.5])

    minimize(bowl, SQUARE, budget=5, callback=mend, checkpoint=tmp_path / "run.pbnb", seed=0)
    record = Optimizer.load(tmp_path / "run.pbnb").result().evaluation_records()[0]
    assert (record["value"], record["params_x0"], record["was_value"] >= 0) == (-7, 0.25, True)


def test_a_search_that_converged_on_a_typo_goes_on():
    optimizer = Optimizer([(0, 1)], GuidedSearch(tolerance=0.05), noisy=False, seed=0)
    drive(optimizer, lambda x: (x[0] - 0.3) ** 2, 200)
    assert optimizer.result().stop_reason.name == "converged"
    for record in optimizer.result().evaluation_records()[::2]:
        optimizer.correct(record["id"], -50.0 * (record["id"] % 7))
    assert not optimizer.done


def test_a_race_with_a_typo_corrected_is_the_race_without_it():
    def race(typo):
        method, rng = ConfirmedSearch(finalists=[[0.3, 0.7]], baseline=[0.9, 0.1]), np.random.default_rng(0)
        optimizer = Optimizer(SQUARE, method, budget=24, seed=0)
        values = [
            bowl(query.x) + rng.normal(0, 0.05) for query in (optimizer.ask_batch(24) and optimizer.pending)
        ]
        optimizer.tell_batch(range(24), [*values[:5], values[5] + typo, *values[6:]])
        before = optimizer.result().guarantees
        optimizer.correct(5, values[5])
        return before, optimizer.result()

    (right, _), (wrong, mended) = race(0), race(1)
    assert wrong != right and mended.guarantees == right and "proof was worked out again" in mended.summary()


@pytest.mark.parametrize("is_noisy", [False, True])
def test_a_certificate_is_worked_out_again_and_its_other_draws_still_serve(is_noisy):
    optimizer, objective = (
        Optimizer(SQUARE, OperatingWindow(0.1, purity=0.85), noisy=is_noisy, seed=0),
        noisy(bowl, 0.01 * is_noisy),
    )
    drive(optimizer, objective, 2000)
    proved = optimizer.result()
    count, (_, n_seen, _) = len(audits := optimizer._engine.settle().audits), audits[-1]
    draws = [record for record in proved.evaluation_records()[n_seen:] if record["reason"] == "audit"]

    harmless = copy.deepcopy(optimizer)
    harmless.correct(draws[1]["id"], draws[1]["value"] + 1e-9)
    assert harmless.result().certificate == proved.certificate
    assert "proof was worked out again" in harmless.result().summary()

    ruined = copy.deepcopy(optimizer)
    for draw in draws[::2]:
        ruined.correct(draw["id"], 0.5)
    assert ruined.result().certificate is None

    optimizer.correct(draws[1]["id"], 0.5)
    drive(optimizer, objective, 2000)
    audit, _, _ = optimizer._engine.settle().audits[count - 1]
    assert optimizer.result().certificate and audit.n_evaluations > 0.8 * len(draws)
    used = np.concatenate(optimizer._engine._drawn) if is_noisy else np.arange(1)
    assert len(set(used.tolist())) == len(used)
    assert pickle.loads(pickle.dumps(optimizer)).result().certificate == optimizer.result().certificate


@pytest.mark.filterwarnings("ignore:a draw of the proof")
def test_a_revision_that_changes_nothing_leaves_every_audit_of_a_run_on_plates_as_it_was():
    """Pockets that the model cannot see make audits fall short."""
    rng, method = np.random.default_rng(0), OperatingWindow(0.15, purity=0.9)
    optimizer = Optimizer(SQUARE, method, budget=720, seed=0)
    optimizer.tell(optimizer.ask(), 0.1, x=[0.5, 0.5])
    while not optimizer.done:
        batch = optimizer.ask_batch(24)
        pockets = (batch.x * 37 % 1 < 0.4).all(axis=1)
        optimizer.tell_batch(batch, bowls(batch.x) + 0.2 * pockets + rng.normal(0, 0.01, len(batch)))

    def course(run):
        return [audit.n_evaluations for audit, _, _ in run._engine.settle().audits], run.done

    first = next(one for one in optimizer.result().evaluation_records() if one["reason"] == "audit")
    (sizes, is_done), loaded = course(optimizer), pickle.loads(pickle.dumps(optimizer))
    loaded.correct(0, 0.1 + 1e-9)
    assert course(loaded) == (sizes, is_done)
    loaded.correct(first["id"], first["value"] + 1e-9)
    assert course(loaded) == ([0, *sizes[1:]] if len(sizes) > 1 else sizes, is_done)


def test_an_obstacle_that_was_a_typo_does_not_end_the_run():
    optimizer = Optimizer(SQUARE, GuidedLevelSet(0.2), noisy=False, seed=0)
    points = drive(optimizer, lambda x: max(bowl(x), 0.2), 5000)
    assert optimizer.result().stop_reason.name == "ties"
    for row, x in enumerate(points):
        optimizer.correct(row, bowl(x))
    drive(optimizer, bowl, 5000)
    assert optimizer.result().stop_reason.name == "certified"


STEPS = st.tuples(
    st.sampled_from(["ask", "tell", "move", "correct", "resite", "cancel", "load"]), st.integers(0, 99)
)


@pytest.mark.filterwarnings("ignore")
@given(st.lists(STEPS, max_size=30), st.booleans())
def test_any_history_leaves_the_latest_word_on_each_evaluation(steps, is_noisy):
    optimizer, expected = Optimizer(SQUARE, PBnB(), noisy=is_noisy, seed=0), {}
    for action, number in steps:
        pending, x = optimizer.pending, np.array([number / 100, 0.5])
        if action == "load":
            optimizer = pickle.loads(pickle.dumps(optimizer))
        elif action in ("correct", "resite") and expected:
            row = list(expected)[number % len(expected)]
            optimizer.correct(row, -number, x=x if action == "resite" else None)
            expected[row] = [-number, *(x if action == "resite" else expected[row][1:])]
        elif action == "cancel" and pending:
            optimizer.cancel(pending[number % len(pending)])
        elif action != "ask" and pending:
            query = pending[number % len(pending)]
            optimizer.tell(query, number, x=x if action == "move" else None)
            expected[query.id] = [number, *(x if action == "move" else query.x)]
        else:
            optimizer.ask_batch(2)
    records = optimizer.result().evaluation_records() if expected else []
    assert {one["id"]: [one["value"], one["params_x0"], one["params_x1"]] for one in records} == expected
    assert (pickle.loads(pickle.dumps(optimizer)).ask().x == optimizer.ask().x).all()
