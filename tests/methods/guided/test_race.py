"""`ConfirmedSearch` proves its answer, and says when it cannot."""

import pickle

import numpy as np
import pandas as pd
import pytest
import races
from helpers import MIXED, SQUARE, bowl, drive, most_failures, noisy, scenario

from pbnb_core import ConfirmedSearch, Integer, Measurement, Optimizer, Real, maximize, minimize
from pbnb_core.methods.guided.confirmed.sequences import Columns, student_reach
from pbnb_core.plot import plot_finalists

FIVE = races.FINALISTS


def race(draw, budget=120, count=3, noisy=True, run=minimize, **settings):
    """Of so many numbered finalists, of which the last is the baseline."""
    method, rng = (
        ConfirmedSearch(finalists=FIVE[: count - 1], baseline=FIVE[count - 1], **settings),
        np.random.default_rng(0),
    )
    return run(lambda x: draw(x["i"], rng), races.SPACE, method, noisy=noisy, budget=budget, seed=0)


def test_the_normal_bound_is_crossed_at_any_moment_no_more_often_than_its_risk():
    draws, n = np.random.default_rng(0).standard_normal((4000, 150)), np.arange(1, 151)
    means = draws.cumsum(axis=1) / n
    sds, reaches = (
        np.sqrt(np.abs((draws**2).cumsum(axis=1) / n - means**2)),
        [student_reach(i, 0.2) for i in n],
    )
    crossed = ((means[:, 1:] + reaches[1:] * sds[:, 1:]) < 0).any(axis=1)
    assert 0.08 * 4000 < crossed.sum() <= most_failures(4000, 0.2)


def test_the_betting_bound_holds_for_rare_losses_at_any_moment():
    draws = 1.0 * (np.random.default_rng(0).random((120, 2000)) < 0.05)
    bounds = np.array([Columns.of(draws[:n], 1).betting_bounds(0.3, 1) for n in range(1, 121, 3)])
    assert np.sum(bounds.min(axis=0) < 0.05) <= most_failures(2000, 0.3) and np.median(bounds[-1]) < 0.16


@pytest.mark.filterwarnings("ignore:the audit waits")
@pytest.mark.parametrize(
    "case", ["8 workers, and bad runs are slow", "shared seeds that mostly tie", "a noisy constraint"]
)
def test_false_statements_are_rare(case):
    assert sum(races.one_race(case, seed, 60)[0] for seed in range(15)) <= most_failures(15, 0.05)


def test_a_search_ends_in_a_proved_gain_over_the_baseline():
    today = [0.6, 0.6]
    result = minimize(scenario, SQUARE, ConfirmedSearch(baseline=today), noisy="seeded", budget=120, seed=0)
    records, gain = result.evaluation_records(), result.guarantees["beats_baseline"]
    assert [records[0]["params_x0"], records[0]["params_x1"]] == today
    assert 0.03 < gain.value < bowl(today) - bowl(result.x) and gain.probability == 0.95
    assert result.value_basis == "replications" and result.value == result.finalists[0].value
    points = np.array([one.x for one in result.finalists])
    assert len(points) == 5 and np.sort(np.abs(points[:, None] - points).max(axis=2))[:, 1].min() > 0.1
    searched, raced = (
        [one["seed"] for one in records if (one["reason"] == "audit") == kind] for kind in (0, 1)
    )
    assert len(raced) == 40 == sum(one.n_evaluations for one in result.finalists)
    assert len(set(raced[:5])) == 1 and not set(raced) & set(searched)
    assert result.summary().startswith(
        "With 95% confidence, the recommended setting is better than the baseline"
    )
    assert pickle.loads(pickle.dumps(result)).summary() == result.summary()
    assert len(plot_finalists(result).get_yticklabels()) == 5


def test_a_runner_up_is_the_best_of_another_basin_and_no_copy_along_an_idle_axis():
    optimizer = Optimizer(SQUARE, ConfirmedSearch(finalists=2, after=1), seed=0)
    points = np.random.default_rng(0).random((80, 2))
    optimizer.observe_batch(points, np.cos(4 * np.pi * points[:, 0]) + 0.1 * points[:, 0])
    assert [query.x[0] for query in (optimizer.ask(), optimizer.ask())] == pytest.approx(
        [0.25, 0.75], abs=0.05
    )


@pytest.mark.parametrize(
    ("means", "opening"),
    [
        ((0, 0, 0), "No difference"),
        ((3, 3, 0), "With 95% confidence, the baseline is the best of the 3 finalists"),
        ((0, 3, 6), "With 95% confidence, the recommended setting is better than the baseline by at least"),
    ],
)
def test_the_summary_leads_with_a_plain_answer(means, opening):
    lowest = race(lambda i, rng: rng.normal(means[i]))
    highest = race(lambda i, rng: -rng.normal(means[i]), run=maximize)
    assert lowest.summary().startswith(opening) and "not about the whole space" in lowest.summary()
    assert highest.guarantees == lowest.guarantees and highest.value == -lowest.value
    assert highest.value_interval == tuple(-end for end in lowest.value_interval[::-1])


def test_a_tolerance_ends_it_and_a_larger_budget_goes_on(tmp_path):
    result = race(lambda i, rng: rng.normal(i), budget=None, tolerance=0.5)
    assert result.stop_reason.name == "confirmed" and result.guarantees["best_finalist"].value <= 0.5

    def run(budget, path):
        method = ConfirmedSearch(finalists=[[0.3, 0.7], [0.4, 0.7]], baseline=np.array([0.9, 0.9]))
        return minimize(
            scenario, SQUARE, method, noisy="seeded", budget=budget, checkpoint=tmp_path / path, seed=0
        )

    assert run(20, "a").n_evaluations == 20 and run(70, "a").summary() == run(70, "b").summary()
    assert Optimizer.load(tmp_path / "a").result().summary() == run(70, "a").summary()


def test_rounds_count_in_the_order_asked():
    optimizer = Optimizer(races.SPACE, ConfirmedSearch(finalists=FIVE[:2]), noisy="seeded", seed=0)
    first, *later = (optimizer.ask() for _ in range(20))
    for query in later[::-1]:
        optimizer.tell(query, scenario([query.x["i"], 0], query.seed))
    assert "The race waits for query 0" in optimizer.result().summary()
    assert optimizer.result().guarantees == {} and len({query.seed for query in later}) == 10
    optimizer.cancel(first)
    optimizer.tell(again := optimizer.ask(), scenario([again.x["i"], 0], again.seed))
    assert (again.x, again.seed) == (first.x, first.seed)
    assert [one.n_evaluations for one in optimizer.result().finalists] == [10, 10]


def test_without_noise_one_value_of_each_settles_it():
    result = race(lambda i, _: [2.0, 1.0, 4.0][i], budget=None, noisy=False)
    assert {name: (one.value, one.probability) for name, one in result.guarantees.items()} == {
        "best_finalist": (0, 1),
        "beats_baseline": (3, 1),
    }
    assert result.n_evaluations == 3 and result.x == {"i": 1} and result.value_basis == "exact"
    assert "say noisy=False" in race(lambda i, _: 2.0 + i, budget=40).summary()


def test_far_values_withhold_the_claim_unless_there_is_a_range():
    def unlucky():
        calls = iter(range(1000))
        return lambda i, rng: rng.uniform(3 * i, 3 * i + 1) + 30 * (next(calls) == 40)

    assert (
        not (result := race(unlucky(), count=2, budget=80)).guarantees
        and "Give value_range" in result.summary()
    )
    assert race(unlucky(), count=2, budget=80, value_range=(0, 40)).guarantees
    narrow = race(unlucky(), count=2, value_range=(0, 5))
    assert narrow.stop_reason.name == "out_of_range" and not narrow.guarantees


def test_failures_are_counted_and_said():
    def draw(i, rng):
        return None if i == 1 or (i == 0 and rng.random() < 0.6) else rng.uniform(0, 1) + (i == 2)

    plain, ranged = race(draw), race(draw, value_range=(0, 6))
    assert plain.x == {"i": 0} and "over the runs that work" in plain.summary().splitlines()[0]
    assert (plain.finalists[-1].n_failed, plain.finalists[-1].n_evaluations) == (6, 6)
    assert ranged.finalists[0].is_baseline and "counts as the worst value" in ranged.summary()
    assert race(lambda *_: None).stop_reason.name == "all_failed"
    assert not race(lambda i, rng: Measurement(None if i else rng.random(), curve={1: 0.5})).guarantees


def test_only_a_finalist_that_is_shown_feasible_wins():
    def fenced(limits):
        return lambda i, rng: Measurement(rng.normal(i, 0.1), constraints={"c": rng.normal(limits[i])})

    result = race(fenced([3, 0, -3, -3]), count=4)
    assert result.x == {"i": 2} and result.guarantees["best_finalist"].value > 1
    assert [one.is_feasible for one in result.finalists] == [True, None, True, False]
    assert "undecided whether the constraint 'c' is met by finalist 2" in result.summary()
    nowhere = race(fenced([3, 3, 3]))
    assert nowhere.stop_reason.name == "infeasible" and not nowhere.guarantees and not nowhere.front


def test_one_finalists_penalty_blurs_nothing_among_the_others():
    assert (
        race(lambda i, rng: rng.normal(0.02 * i, 0.01) if i < 2 else 1e12, tolerance=0.005).n_evaluations
        < 100
    )
    result = race(
        lambda i, rng: Measurement(rng.normal(i), constraints={"c": rng.normal() if i < 2 else 1e15}), 60
    )
    assert not result.guarantees and not any(one.is_feasible for one in result.finalists)


def test_seeds_that_fail_one_finalist_alone_withhold_the_claim():
    def cost(x, seed):
        luck = np.random.default_rng(seed).normal()
        return None if x["i"] and luck > 0.5 else luck + 0.2 * x["i"]

    result = minimize(cost, races.SPACE, ConfirmedSearch(finalists=FIVE[:2]), noisy="seeded", budget=150)
    assert not result.guarantees and "some seeds fail one finalist" in result.summary()


def test_large_plates_leave_the_race_its_third():
    optimizer = Optimizer(SQUARE, ConfirmedSearch(finalists=3), noisy="seeded", budget=72, seed=0)
    for _ in range(2):
        plate = optimizer.ask_batch(36)
        optimizer.tell_batch(plate, list(map(scenario, plate.x, plate.seeds)))
    assert sum(record["reason"] == "audit" for record in optimizer.result().evaluation_records()) == 24
    assert optimizer.result().guarantees["best_finalist"].value < 0.1


def test_a_finalist_is_far_enough_inside_a_noisy_limit_to_be_shown_feasible():
    def gain(seed):
        rng, method = np.random.default_rng(seed), ConfirmedSearch(baseline=[0.1], finalists=2)
        result = maximize(
            lambda x: Measurement(rng.normal(x[0], 0.01), constraints={"c": rng.normal(x[0] - 0.7, 0.02)}),
            [(0, 1)],
            method,
            budget=105,
            seed=seed,
        )
        return result.guarantees["beats_baseline"].value

    assert any(0.45 < gain(seed) < 0.6 for seed in range(3))


def test_given_settings_come_back_with_their_own_digits():
    table = pd.DataFrame({"rate": [0.003, 0.01, 0.003], "depth": [5, 6, 5], "loss": ["l2"] * 3})
    optimizer = Optimizer(MIXED, ConfirmedSearch(finalists=table, baseline=table.iloc[1]), seed=0)
    drive(optimizer, noisy(lambda x: x["depth"], 0.1), 10)
    result = optimizer.result()
    assert [one.x for one in result.finalists] == table[:2].to_dict("records") and result.finalists[
        1
    ].is_baseline


@pytest.mark.parametrize(
    ("settings", "options", "message"),
    [
        ({}, {}, "give after="),
        ({"baseline": {"a": 2, "n": 1}, "after": 5}, {}, "the baseline .* a = 2.0 is outside the space"),
        ({"finalists": [{"a": 1, "m": 1}]}, {}, "the finalist .* expected the parameters"),
        (
            {"finalists": [{"a": 1, "n": 1}]},
            {"constraint": lambda x: x["a"] < 0.5},
            "does not meet the constraint",
        ),
        ({"finalists": []}, {}, "1 to 100 finalists"),
        ({"finalists": {"a": 1, "n": 1}}, {}, "a count or a list"),
        ({"finalists": [{"a": 1, "n": 1}], "after": 5}, {}, "after has no meaning"),
        ({"value_range": 5}, {}, r"must be \(low, high\)"),
        ({"after": 5}, {"direction": ["minimize"] * 2}, "takes one objective"),
    ],
)
def test_what_cannot_work_is_refused_at_the_start(settings, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        Optimizer({"a": Real(0, 1), "n": Integer(0, 3)}, ConfirmedSearch(**settings), **options)


def test_losses_that_the_search_met_near_the_leader_withhold_the_claims_until_they_are_corrected():
    optimizer = Optimizer([(0, 1)], ConfirmedSearch(baseline=[0.9], finalists=1, after=30), budget=50, seed=0)
    drive(optimizer, noisy(lambda x: 30 * (x[0] - 0.3) ** 2, 1.0), 50)
    proved = optimizer.result()
    nearest = sorted(proved.evaluation_records()[:30], key=lambda one: abs(one["params_x0"] - proved.x[0]))
    for record in nearest[:9:4]:
        optimizer.correct(record["id"], 5000.0)
    assert not optimizer.result().guarantees and "shows a rare large loss" in optimizer.result().summary()
    for record in nearest[:9:4]:
        optimizer.correct(record["id"], record["value"])
    assert optimizer.result().guarantees == proved.guarantees != {}
