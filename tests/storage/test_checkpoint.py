import contextlib
import itertools
import os
import pickle
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from helpers import METHODS, MIXED, SQUARE, bowl, drive, mixed_cost
from hypothesis import assume, given
from hypothesis import strategies as st

from pbnb_core import Categorical, CheckpointError, GuidedLevelSet, Optimizer, PBnB, minimize
from pbnb_core.common.arrays import Column
from pbnb_core.storage import records

FIXTURES = Path(__file__).parents[1] / "compat" / "fixtures"
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs signals and resource limits")


class Counted:
    def __init__(self, stop_at=None, error=RuntimeError):
        self.points, self._stop_at, self._error = [], stop_at, error

    def __call__(self, x):
        if len(self.points) == self._stop_at:
            raise self._error("stop")
        self.points.append(x.tolist())
        return bowl(x)


@pytest.mark.parametrize(
    ("method", "error"),
    [*zip(METHODS.values(), itertools.cycle([KeyboardInterrupt, RuntimeError]))],
    ids=METHODS,
)
def test_a_resumed_run_is_the_unbroken_one(method, error, tmp_path):
    options = {"noisy": False, "budget": 60 if method._searches else 150, "seed": 0}
    whole, rest, none = Counted(), Counted(), Counted()
    expected = minimize(whole, SQUARE, method, **options)
    first = Counted(2 * len(whole.points) // 3, error)
    with pytest.raises(error):
        minimize(first, SQUARE, method, checkpoint=tmp_path / "run", **options)
    result = minimize(rest, SQUARE, method, checkpoint=tmp_path / "run", **options)
    minimize(none, SQUARE, method, checkpoint=tmp_path / "run", **options)
    assert first.points + rest.points == whole.points and not none.points
    assert (result.volumes, result.certificate) == (expected.volumes, expected.certificate)
    assert os.listdir(tmp_path) == ["run"]


def test_a_larger_budget_extends_a_run_and_is_remembered(tmp_path):
    minimize(bowl, SQUARE, budget=20, checkpoint=tmp_path / "run")
    minimize(more := Counted(), SQUARE, budget=30, checkpoint=tmp_path / "run")
    assert len(more.points) == 10
    assert (
        Optimizer.load(tmp_path / "run", budget=31).ask().id == 30 and Optimizer.load(tmp_path / "run").done
    )


SCRIPT = """
import os, resource, signal, sys
from pbnb_core import PBnB, minimize
path, size_limit = sys.argv[1], int(sys.argv[3])
log = os.open(sys.argv[2], os.O_WRONLY | os.O_APPEND | os.O_CREAT)
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (size_limit, size_limit))
def objective(x):
    os.write(log, b".")
    return float(x.sum())
minimize(objective, [(0, 1)] * 5, PBnB(), budget=10**7, seed=0, checkpoint=path)
"""


@posix_only
def test_kill_9_and_a_full_disk_lose_at_most_the_evaluation_in_hand(tmp_path):
    path, log = tmp_path / "run", tmp_path / "log"
    command = [sys.executable, "-c", SCRIPT, path, log]
    full = subprocess.run([*command, "20000"], capture_output=True, text=True)
    assert "File too large" in full.stderr and path.stat().st_size == 20_000
    for crashes in range(1, 4):
        assert 0 <= log.stat().st_size - Optimizer.load(path).result().n_evaluations <= crashes
        before, worker = log.stat().st_size, subprocess.Popen([*command, str(10**9)])
        while log.stat().st_size < before + 300 and worker.poll() is None:
            time.sleep(0.005)
        with pytest.raises(CheckpointError, match="in use"):
            Optimizer(SQUARE).save(path)
        worker.send_signal(signal.SIGKILL)
        assert worker.wait() == -signal.SIGKILL
    assert Optimizer.load(path).result().n_evaluations >= log.stat().st_size - 4 > 900


def test_a_run_from_before_the_tolerance_followed_delta_goes_on_with_its_own(tmp_path):
    minimize(bowl, SQUARE, GuidedLevelSet(0.05, epsilon=0.025), budget=20, checkpoint=tmp_path / "run")
    assert minimize(bowl, SQUARE, GuidedLevelSet(0.05), checkpoint=tmp_path / "run").n_evaluations <= 20


def test_two_runs_cannot_write_one_file(tmp_path):
    def intruder(x):
        return minimize(bowl, SQUARE, budget=5, checkpoint=tmp_path / "run").value

    with pytest.raises(CheckpointError, match="in use by another run"):
        minimize(intruder, SQUARE, budget=5, checkpoint=tmp_path / "run")


def test_each_evaluation_adds_the_same_few_bytes(tmp_path):
    sizes = []
    minimize(
        bowl,
        SQUARE,
        PBnB(),
        budget=3000,
        checkpoint=tmp_path / "run",
        callback=lambda _: sizes.append((tmp_path / "run").stat().st_size),
    )
    assert len(set(np.diff(sizes))) == 1 and sizes[1] - sizes[0] < 300


@pytest.fixture(scope="module")
def journal(tmp_path_factory):
    path = tmp_path_factory.mktemp("journal") / "run"
    minimize(bowl, SQUARE, PBnB(), budget=6, seed=0, checkpoint=path)
    return path


@given(st.data())
def test_any_flipped_bit_is_refused(journal, data):
    content = bytearray(journal.read_bytes())
    content[data.draw(st.integers(0, len(content) - 1))] ^= 1 << data.draw(st.integers(0, 7))
    (damaged := journal.with_name("damaged")).write_bytes(content)
    with pytest.raises(CheckpointError, match="damaged"):
        minimize(bowl, SQUARE, PBnB(), budget=6, checkpoint=damaged)
    assert damaged.read_bytes() == content


@given(st.integers(1, 1300))
def test_a_torn_end_loses_only_its_own_record(journal, missing):
    (torn := journal.with_name("torn")).write_bytes(journal.read_bytes()[:-missing])
    record = len(records.pack(*records.unpack(journal.read_bytes(), len(b"PBNB 1\n"))[0][-1]))
    minimize(rest := Counted(), SQUARE, PBnB(), budget=6, checkpoint=torn)
    assert len(rest.points) == -(-missing // record) and torn.read_bytes() == journal.read_bytes()


@given(st.integers(0, 1300), st.integers(0, 5000))
def test_a_tail_of_zeros_is_a_torn_end(journal, blank, more):
    content = journal.read_bytes()
    (torn := journal.with_name("zeros")).write_bytes(content[: len(content) - blank] + bytes(blank + more))
    assert minimize(bowl, SQUARE, PBnB(), budget=6, checkpoint=torn).n_evaluations == 6
    assert torn.read_bytes() == (content if blank else content + bytes(more))


@given(st.integers(1, 1300), st.integers(1, 255))
def test_what_precedes_damage_is_counted_and_can_be_recovered(journal, back, flips):
    content = bytearray(journal.read_bytes())
    record = len(records.pack(*records.unpack(bytes(content), len(b"PBNB 1\n"))[0][-1]))
    content[-back] ^= flips
    assume(content[-1])  # a zero there would be a torn end
    (path := journal.with_name("flipped")).write_bytes(content)
    whole = 6 + -back // record
    with pytest.raises(CheckpointError, match=rf" {whole} evaluations .*recover=True"):
        Optimizer.load(path)
    with pytest.warns(UserWarning, match=f" {whole} evaluations"):
        values = Optimizer.load(path, recover=True)._ledger.results()[1]
    assert values.tolist() == Optimizer.load(journal)._ledger.results()[1][:whole].tolist()


@pytest.mark.parametrize(("name", "wrong"), [("told", 0), ("told", -1), ("told", 9), ("owner", 1)])
def test_a_record_that_contradicts_the_run_is_damage_and_the_run_can_go_on(journal, name, wrong, tmp_path):
    content = journal.read_bytes()
    _, arrays = records.unpack(content, len(b"PBNB 1\n"))[0][-1]
    arrays |= {"told": np.array([6], np.int32)} | {name: np.array([wrong], np.int32)}
    (path := tmp_path / "run").write_bytes(content := content + records.pack({}, arrays))
    with pytest.raises(CheckpointError, match="6 evaluations"):
        Optimizer.load(path)
    with pytest.warns(UserWarning, match="recovered|kept as"):
        Optimizer.load(path, recover=True).save(path)
    minimize(rest := Counted(), SQUARE, PBnB(), budget=8, checkpoint=path)
    assert len(rest.points) == 2 and (tmp_path / "run.kept-1").read_bytes() == content


@pytest.mark.parametrize("then", [lambda: True, lambda: 1 / 0], ids=["stops", "raises"])
def test_what_a_callback_enters_reaches_the_file(then, tmp_path):
    def callback(optimizer):
        optimizer.observe([0.5, 0.5], 7.0)
        optimizer.cancel(optimizer.ask())
        return then()

    with contextlib.suppress(ZeroDivisionError):
        minimize(bowl, SQUARE, budget=5, checkpoint=tmp_path / "run", callback=callback)
    loaded = Optimizer.load(tmp_path / "run")
    assert loaded.result().evaluation_records()[1]["value"] == 7 and loaded.ask().id == 3


class Bomb:
    def __reduce__(self):
        return pytest.fail, ("the file's code was run",)


@pytest.mark.parametrize(
    ("change", "options", "cause"),
    [
        (lambda data: b"", {}, "not a PBnB checkpoint"),
        (lambda data: pickle.dumps(Bomb()), {}, "not a PBnB checkpoint"),
        (lambda data: data.replace(b"PBNB 3", b"PBNB 4"), {}, "version 4, needs a newer release"),
        (lambda data: data[:200], {}, "damaged"),
        (lambda data: data + records.pack({}, {}), {}, "damaged"),
        (bytes, {"space": [(0, 1), (0, 2)]}, "another space: 'x1' had high=1.0, not 2.0"),
        (bytes, {"space": [(0, 1)]}, "parameter 1 was 'x1', not None"),
        (bytes, {"space": MIXED}, "was a list, not a dict"),
        (bytes, {"method": None}, "was PBnB, not GuidedSearch"),
        (bytes, {"method": PBnB(0.3)}, "another method: it had delta=0.1, not 0.3"),
        (bytes, {"noisy": False}, "noisy=True"),
        (bytes, {"seed": 5}, "seed=0"),
        (bytes, {"constraint": lambda x: True}, "had no constraint"),
    ],
)
def test_a_wrong_file_is_refused_by_name_and_left_untouched(journal, change, options, cause, tmp_path):
    (path := tmp_path / "other.pbnb").write_bytes(content := change(journal.read_bytes()))
    with pytest.raises(CheckpointError, match=rf"other\.pbnb.*{cause}"):
        minimize(bowl, **{"space": SQUARE, "method": PBnB(), "budget": 9, "checkpoint": path} | options)
    assert path.read_bytes() == content


def test_what_a_file_cannot_hold_is_passed_again(tmp_path):
    space = {"f": Categorical([min, max]), "shape": Categorical([(1, 2), None, float("inf")])}
    Optimizer(space, METHODS["Stochastic"].__class__(lambda box, rng: 0.0), constraint=bool).save(
        tmp_path / "run"
    )
    for given_again, cause in [
        ({}, "constraint"),
        ({"constraint": bool}, "space= again"),
        ({"constraint": bool, "space": space}, "method= again"),
    ]:
        with pytest.raises(CheckpointError, match=cause):
            Optimizer.load(tmp_path / "run", **given_again)
    Optimizer({"shape": space["shape"]}, noisy=False).save(tmp_path / "run")
    assert {x["shape"] for x in drive(Optimizer.load(tmp_path / "run"), lambda x: 1.0, 9)} == {
        (1, 2),
        None,
        float("inf"),
    }


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    (tmp_path / "run").write_bytes(b"old")

    def full_disk(descriptor):
        raise OSError("No space left on device")

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        Optimizer(SQUARE).save(tmp_path / "run")
    assert (tmp_path / "run").read_bytes() == b"old" and os.listdir(tmp_path) == ["run"]


def test_format_version_1_opens_whole():
    certified = Optimizer.load(FIXTURES / "v1-level-set.pbnb").result()
    assert certified.stop_reason.name == "certified" and certified.n_evaluations == 498
    assert certified.certificate.wrongly_pruned == pytest.approx(0.084839568)
    paused = Optimizer.load(FIXTURES / "v1-paused.pbnb")
    assert len(paused.pending) == 2 and len(paused.result().history) == 1 and paused.result().n_failed == 0
    assert paused._space.dimensions == MIXED
    for query in paused.pending:
        paused.tell(query, mixed_cost(query.x))
    assert len(drive(paused, mixed_cost, 1000)) == 300 - 202


def test_choices_that_are_functions_are_told_apart(tmp_path):
    Optimizer({"f": Categorical([np.sin, np.cos])}).save(tmp_path / "run")
    with pytest.raises(CheckpointError, match=r"another space: 'f' had choices\[0\]=sin, not cos"):
        Optimizer.load(tmp_path / "run", space={"f": Categorical([np.cos, np.sin])})


@pytest.mark.parametrize("workers", [0, 3])
def test_ctrl_c_in_the_middle_of_the_books_loses_nothing(workers, tmp_path, monkeypatch):
    append, calls = Column.append, itertools.count()

    def interrupted(column, row):
        if next(calls) == 150:
            signal.raise_signal(signal.SIGINT)
        append(column, row)

    monkeypatch.setattr(Column, "append", interrupted)
    with ThreadPoolExecutor(3) as pool, pytest.raises(KeyboardInterrupt):
        minimize(
            first := Counted(),
            SQUARE,
            PBnB(),
            budget=60,
            checkpoint=tmp_path / "run",
            executor=pool if workers else None,
        )
    assert 15 < len(first.points) <= Optimizer.load(tmp_path / "run").result().n_evaluations + workers
    assert minimize(bowl, SQUARE, PBnB(), budget=60, checkpoint=tmp_path / "run").n_evaluations == 60
