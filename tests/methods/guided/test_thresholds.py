"""Where a limit is met: `GuidedLevelSet(threshold=...)` and `OperatingWindow`."""

import pickle

import numpy as np
import pytest
import windows
from helpers import SQUARE, bowl, bowls, drive, noisy
from traps import TRAPS
from validity import METHODS

from pbnb_core import (
    Categorical,
    CheckpointError,
    GuidedLevelSet,
    Integer,
    Measurement,
    OperatingWindow,
    Optimizer,
    Real,
    maximize,
    minimize,
)
from pbnb_core.plot import plot_pairs, plot_partition, plot_progress, plot_ranges

PROBES = np.random.default_rng(0).random((20_000, 2))
BOTH = [GuidedLevelSet, OperatingWindow]


@pytest.mark.parametrize(("method", "sd"), [*zip(BOTH, [0.003, 0], strict=True)])
def test_good_means_the_threshold_in_the_users_direction_and_every_constraint(method, sd):
    rng = np.random.default_rng(0)

    def objective(x):
        return Measurement(rng.normal(80 - bowls(x), sd), constraints={"left": rng.normal(x[:, 0] - 0.4, sd)})

    result = maximize(objective, SQUARE, method(threshold=79.92), noisy=sd > 0, vectorized=True, seed=0)
    good, status = (bowls(PROBES) <= 0.08) & (PROBES[:, 0] <= 0.4), result.classify(PROBES)
    assert result.stop_reason.name == "certified" and result.n_evaluations < 2500
    assert good[status == "maintained"].mean() >= result.certificate.purity > 0.8
    assert np.mean(status[good] == "maintained") > 0.55
    assert np.mean(good & (status == "pruned")) <= result.certificate.wrongly_pruned <= 0.025
    assert "a value of at least 79.92, within every measured constraint" in result.summary()
    assert pickle.loads(pickle.dumps(result)).summary() == result.summary()


@pytest.mark.parametrize(
    ("threshold", "kept", "word", "sd"), [(-1, 0, "Nowhere", 0.02), (5, 1, "Everywhere", 0)]
)
def test_nowhere_and_everywhere_are_answers_with_bounds(threshold, kept, word, sd):
    result = minimize(noisy(bowl, sd), SQUARE, GuidedLevelSet(threshold=threshold), noisy=sd > 0, seed=0)
    assert (result.stop_reason.name, result.volumes["maintained"]) == ("certified", kept)
    assert 0 < result.certificate.wrongly_pruned + result.certificate.wrongly_maintained <= 0.025
    assert word in result.summary()


def test_the_default_epsilon_follows_a_small_good_set():
    result = minimize(bowls, SQUARE, GuidedLevelSet(threshold=0.01), noisy=False, vectorized=True, seed=0)
    assert result.stop_reason.name == "certified" and result.certificate.wrongly_pruned < 0.01


@pytest.mark.parametrize("method", BOTH)
def test_a_value_that_equals_the_threshold_is_good(method):
    result = minimize(lambda x: max(bowl(x) - 0.1, 0), SQUARE, method(threshold=0), noisy=False, seed=0)
    assert result.stop_reason.name == "certified" and result.volumes["maintained"] > 0.12


@pytest.mark.parametrize("method", BOTH)
def test_a_small_space_is_judged_exactly(method):
    space = {"n": Integer(0, 4), "kind": Categorical(list("abc"))}
    result = minimize(
        lambda x: x["n"] + 9 * (x["kind"] == "b"), space, method(threshold=2), noisy=False, seed=0
    )
    assert result.volumes["maintained"] == pytest.approx(6 / 15) and result.n_evaluations == 15


@pytest.mark.parametrize("method", BOTH)
def test_a_constraint_that_appears_late_voids_the_certificate(method):
    drive(optimizer := Optimizer(SQUARE, method(threshold=0.1), noisy=False, seed=0), bowl, 1000)
    assert optimizer.result().certificate is not None
    optimizer.observe([0.3, 0.7], Measurement(0.0, constraints={"new": 1.0}))
    assert optimizer.result().certificate is None and "'new' appeared after" in optimizer.result().summary()


@pytest.mark.parametrize(
    ("method", "trap"), [("threshold", TRAPS[0]), ("window", TRAPS[4]), ("threshold", TRAPS[8])]
)
def test_the_claims_survive_problems_built_to_fool_the_model(method, trap):
    assert not trap.is_false(trap.solve(METHODS[method](trap), 0, trap.budget))


@pytest.mark.parametrize(("index", "most", "volume"), [(0, 200, 0.055), (3, 400, 0.037)])
def test_a_window_is_large_and_cheap(index, most, volume):
    runs = (windows.run(index, False, seed) for seed in range(4))  # an audit's length is partly luck
    assert any(n <= most and found >= volume and purity >= 0.95 for n, found, purity in runs)


def test_a_window_is_one_region_with_sets_of_choices_and_whole_idle_ranges():
    space = {
        "rate": Real(1e-4, 1, log=True),
        "idle": Real(0, 5),
        "kind": Categorical(list("abc")),
        "n": Integer(1, 9),
    }

    def cost(x):
        return np.log10(x["rate"] / 0.01) ** 2 + 5 * (x["kind"] == "b") + 0.3 * max(x["n"] - 5, 0) ** 2

    result = minimize(cost, space, OperatingWindow(1.0), noisy=False, seed=0)
    (window,) = (region for region in result.regions if region.status == "maintained")
    assert (window.bounds["idle"], window.bounds["kind"], window.bounds["n"][0]) == ((0, 5), ("a", "c"), 1)
    assert window.volume == pytest.approx(result.volumes["maintained"]) and window.volume > 0.14
    assert result.summary().startswith("Operating window") and result.region_records()[0]["choices_kind"] == [
        "a",
        "c",
    ]
    assert "{:.15g} to {:.15g}".format(*window.bounds["rate"]) in result.summary()
    assert np.mean([cost(x) <= 1 for x in result.sample(500)]) > 0.95
    legend = plot_partition(result, ["rate", "kind"]).get_legend()
    assert "idle = 2.5" in legend.get_title().get_text() and legend.texts[0].get_text() == "window"
    assert len(plot_pairs(result)[1, 0].patches) == 2 and len(plot_ranges(result).patches) == 9
    assert len(plot_progress(result)[1].lines[0].get_xdata()) == result.n_evaluations


def test_a_window_that_is_not_proved_is_not_maintained():
    result = minimize(bowl, SQUARE, OperatingWindow(0.1), noisy=False, budget=50, seed=0)
    assert (result.certificate, result.volumes["maintained"], result.n_evaluations) == (None, 0, 50)
    assert "The best candidate" in result.summary() and "so far shown" in result.summary()
    with pytest.raises(ValueError, match="no window is proved"):
        result.sample(1)


@pytest.mark.parametrize(
    ("objective", "reason"),
    [
        (lambda x: 1 + bowls(x), "nowhere"),
        (lambda x: np.where(x[:, 0] * 977 % 1 < 0.2, np.nan, bowls(x)), "failures"),
    ],
)
def test_a_window_that_cannot_be_proved_stops_and_says_why(objective, reason):
    result = minimize(objective, SQUARE, OperatingWindow(0.1), noisy=False, vectorized=True, seed=0)
    assert (result.stop_reason.name, result.certificate) == (reason, None) and result.n_evaluations < 500


def test_bad_settings_are_refused(tmp_path):
    for make, cause in [
        (lambda: GuidedLevelSet(0.2, threshold=1), "not both"),
        (lambda: GuidedLevelSet(threshold=np.nan), "threshold must be finite"),
        (lambda: OperatingWindow(None), "threshold must be a number"),
        (lambda: OperatingWindow(1, purity=95), "purity must lie"),
    ]:
        with pytest.raises((TypeError, ValueError), match=cause):
            make()
    Optimizer(SQUARE, GuidedLevelSet()).save(tmp_path / "run")
    with pytest.raises(CheckpointError, match="threshold=None"):
        Optimizer.load(tmp_path / "run", method=GuidedLevelSet(epsilon=0.025, threshold=1))


def test_zero_defects_under_noise_is_about_the_median():
    rng = np.random.default_rng(0)
    result = minimize(
        lambda x: rng.poisson(8 * bowls(x)), SQUARE, OperatingWindow(0), vectorized=True, seed=0
    )
    assert result.stop_reason.name == "certified" and result.n_evaluations < 10_000
    assert np.mean(8 * bowls(result.sample(1000)) < np.log(2)) >= result.certificate.purity


@pytest.mark.parametrize(("threshold", "is_random"), [(0.9, True), (1, False)])
def test_a_window_of_passes_is_no_sliver(threshold, is_random):
    rng = np.random.default_rng(0)

    def passes(x):
        return 1.0 * (x[:, 0] + is_random * rng.logistic(0, 0.05, len(x)) > 0.4)

    result = maximize(passes, [(0, 1)], OperatingWindow(threshold), noisy=is_random, vectorized=True, seed=0)
    assert result.stop_reason.name == "certified" and result.volumes["maintained"] > 0.25


def test_two_plates_are_enough_for_a_window():
    optimizer = Optimizer(SQUARE, OperatingWindow(0.1), noisy=False, budget=192, seed=0)
    for _ in range(2):
        batch = optimizer.ask_batch(96)
        optimizer.tell_batch(batch, bowls(batch.x))
    assert optimizer.result().stop_reason.name == "certified"


def test_a_lost_query_that_holds_up_an_audit_is_named():
    optimizer = Optimizer(SQUARE, OperatingWindow(0.1), noisy=False, seed=0)
    while (query := optimizer.ask()).reason != "audit":
        optimizer.tell(query, bowl(query.x))
    with pytest.warns(UserWarning, match=f"waits for query {query.id},"):
        drive(optimizer, bowl, 120)
    assert f"waits for query {query.id}," in optimizer.result().summary()
