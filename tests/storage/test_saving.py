"""What `save` does to the file that is there, and what a load makes of choices that are objects."""

import errno
import functools
import os
import subprocess
import sys
import threading
from decimal import Decimal
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import SQUARE, bowl, drive
from sklearn.svm import SVC

from pbnb_core import Categorical, CheckpointError, Optimizer, PBnB, Real, minimize
from pbnb_core.storage import checkpoint, settings
from pbnb_core.storage.fingerprints import fingerprint

pytestmark = pytest.mark.filterwarnings("error")
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs modes, links and pipes")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.pbnb"


def told(values, space=SQUARE, **options):
    optimizer = Optimizer(space, PBnB(), seed=0, **options)
    optimizer.ask_batch(4)
    for row, value in values.items():
        optimizer.tell(row, value)
    return optimizer


def test_going_on_from_a_file_leaves_no_other(path):
    path.touch()
    told({}, [(0, 5)]).save(path)
    told({0: 1.0, 1: None}).save(path)
    told({1: None, 0: 1.0}).save(path)
    for _ in range(2):
        drive(optimizer := Optimizer.load(path), bowl, 3)
        optimizer.save(path)
        optimizer.save(path)
    assert os.listdir(path.parent) == [path.name] and Optimizer.load(path).result().n_evaluations == 8


@pytest.mark.parametrize(
    "other",
    [
        lambda: told({0: 1.0}),  # the second value repeats the first, at the same point
        lambda: told({0: 1.0, 1: 2.0, 2: 3.0}),
        lambda: told({0: 1.0, 1: 1.0}, [(0, 2), (0, 2)]),
        lambda: told({0: -1.0, 1: -1.0}, direction="maximize"),
    ],
)
def test_results_that_only_the_old_file_has_are_kept(path, other):
    told({0: 1.0, 1: 1.0}).save(path)
    old = path.read_bytes()
    with pytest.warns(UserWarning, match=r"lacks.*run\.kept-1\.pbnb") as caught:
        other().save(path)
    assert path.with_name("run.kept-1.pbnb").read_bytes() == old != path.read_bytes()
    assert caught[0].filename == __file__


@pytest.mark.parametrize("has_links", [True, False])
def test_foreign_files_are_kept_under_names_of_their_own(path, has_links, monkeypatch):
    if not has_links:
        monkeypatch.setattr(os, "link", refuse(errno.EPERM))
    for text in ("thesis", "PBNB 2\n"):
        path.write_text(text)
        with pytest.warns(UserWarning, match="kept as"):
            told({}).save(path)
    assert [p.read_text() for p in sorted(path.parent.glob("*kept*"))] == ["thesis", "PBNB 2\n"]


def test_a_run_that_could_not_be_loaded_replaces_nothing(path):
    (optimizer := told({0: 1.0})).save(path)
    optimizer._ledger.notes["plan"] = {"flags": np.zeros(2, np.float16)}
    with pytest.raises(CheckpointError, match="not saved"):
        optimizer.save(path)
    assert Optimizer.load(path).result().n_evaluations == 1


@posix_only
@pytest.mark.parametrize("mode", [0o600, 0o664, 0o444])
def test_permissions_and_links_survive(path, mode):
    told({}).save(path)
    path.chmod(mode)
    (link := path.with_name("link")).symlink_to(path)
    told({0: 1.0}).save(link)
    assert link.is_symlink() and path.stat().st_mode & 0o777 == mode
    assert Optimizer.load(path).result().n_evaluations == 1


def refuse(number):
    def call(*_):
        raise OSError(number, os.strerror(number))

    return call


@pytest.mark.parametrize(
    "write", [lambda p: told({}).save(p), lambda p: minimize(pytest.fail, SQUARE, budget=2, checkpoint=p)]
)
def test_a_bad_place_is_named_before_anything_is_paid_for(write, path, monkeypatch):
    def check(place, kind, cause):
        with pytest.raises(CheckpointError, match=cause) as caught:
            write(place)
        assert isinstance(caught.value, kind) and str(place) in str(caught.value)

    check(path.parent, IsADirectoryError, "is a folder")
    check(f"{path}{os.sep}", IsADirectoryError, "is a folder")
    check(path / "run", FileNotFoundError, "no folder")
    with monkeypatch.context() as patch:  # a mode would not stop an administrator
        patch.setattr(checkpoint, "locked", refuse(errno.EROFS))
        check(path, PermissionError, "read-only")
    assert not os.listdir(path.parent)
    if os.name == "posix":
        os.mkfifo(path)
        check(path, ValueError, "not a regular file")


def test_loading_tells_a_folder_from_a_missing_file(path):
    with pytest.raises(CheckpointError, match="is a folder"):
        Optimizer.load(path.parent)
    with pytest.raises(FileNotFoundError) as caught:
        Optimizer.load(path)
    assert not isinstance(caught.value, CheckpointError)


def holding_itself(n):
    thing = SimpleNamespace(n=n, lock=threading.Lock())
    thing.itself = thing
    return thing


MAKERS = {
    "estimator": lambda n: SVC(C=n),
    "closure": lambda n: lambda x: n * x,
    "partial": lambda n: functools.partial(max, n),
    "array": lambda n: np.full(3, n),
    "set": lambda n: {"a", "b", "c", str(n)},
    "path": lambda n: Path(f"data-{n}"),
    "decimal": Decimal,
    "time": lambda n: np.datetime64(n, "ns"),
    "nested": lambda n: {"scale": [SimpleNamespace(n=n)]},
    "cycle": holding_itself,
}


def space_of(*choices):
    return {"c": Categorical(choices), "a": Real(0, 1)}


@pytest.mark.parametrize("make", MAKERS.values(), ids=MAKERS)
def test_objects_of_one_type_cannot_be_swapped(make, path):
    told({}, space_of(make(1), make(2))).save(path)
    Optimizer.load(path, space=space_of(make(1), make(2)))
    with pytest.raises(CheckpointError, match="space= again"):
        Optimizer.load(path)
    with pytest.raises(CheckpointError, match=r"choices\[0\]"):
        Optimizer.load(path, space=space_of(make(2), make(1)))
    with pytest.raises((UserWarning, CheckpointError), match=r"choices\[1\]"):
        Optimizer.load(path, space=space_of(make(1), make(3)))


def test_fingerprints_are_the_same_in_another_process():
    code = "import test_saving as t; print([t.fingerprint(make(1)) for make in t.MAKERS.values()])"
    environment = os.environ | {"PYTHONHASHSEED": "1", "PYTHONPATH": os.pathsep.join(sys.path)}
    printed = subprocess.check_output([sys.executable, "-c", code], env=environment, text=True)
    assert printed.strip() == str([fingerprint(make(1)) for make in MAKERS.values()])


def test_choices_that_the_objective_changes_are_known_again(path):
    def fresh():
        return SimpleNamespace(calls=0), SVC()

    optimizer = told({}, space := space_of(*(used := fresh())))
    used[0].calls += 1
    optimizer.save(path)
    used[1].fit([[0], [1]], [0, 1])
    for given in (space, space_of(*fresh())):
        assert Optimizer.load(path, space=given)._space.dimensions == given


def test_equal_plain_choices_cannot_be_swapped(path):
    told({}, space_of(1, True)).save(path)
    with pytest.raises(CheckpointError, match=r"choices\[0\] of 'c' was choices\[1\]"):
        Optimizer.load(path, space=space_of(True, 1))


def test_a_file_with_type_names_alone_loads_with_a_warning(path):
    optimizer = told({0: 1.0}, space := space_of(SVC(C=1), SVC(C=2)))
    checkpoint.save(path, settings.describe(optimizer._engine), optimizer._ledger)
    with pytest.warns(UserWarning, match=r"cannot tell the choices \[0, 1\] apart"):
        assert Optimizer.load(path, space=space).result().n_evaluations == 1
