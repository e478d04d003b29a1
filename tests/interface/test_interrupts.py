"""A call that is cut short at any line leaves the optimizer as it was before the call, or after it."""

import itertools
import os
import pickle
import sys

import numpy as np
import pytest
from helpers import SQUARE, bowl, drive

import pbnb_core
from pbnb_core import GuidedSearch, Optimizer, PBnB
from pbnb_core.common.arrays import Column
from pbnb_core.common.ledger import Ledger

PACKAGE = os.path.dirname(pbnb_core.__file__)
CALLS = {
    "ask": lambda o: o.ask(),
    "ask_batch": lambda o: o.ask_batch(3),
    "tell": lambda o: o.tell(14, 0.5),
    "tell_batch": lambda o: o.tell_batch([15, 13], [0.5, None]),
    "observe": lambda o: o.observe([0.5, 0.5], 0.25),
    "cancel": lambda o: o.cancel(14),
}


def cut_short(call, optimizer, line, error=KeyboardInterrupt):
    """Raise at the package's `line`-th line. False if the call has fewer."""
    lines, tracer = itertools.count(), sys.gettrace()

    def trace(frame, event, _):
        if event == "line" and next(lines) == line:
            raise error
        return trace if frame.f_code.co_filename.startswith(PACKAGE) else None

    sys.settrace(trace)
    try:
        call(optimizer)
    except error:
        return True
    finally:
        sys.settrace(tracer)
    return False


def started(method, noisy):
    """Sixteen rows, so that the next one moves every column. Three are pending."""
    optimizer = Optimizer(SQUARE, method, noisy=noisy, budget=40, seed=0)
    optimizer.tell_batch(optimizer.ask_batch(16).ids[:13], np.arange(13.0))
    return optimizer


def books(optimizer):
    ledger = optimizer._ledger
    columns = {name: c.data.tobytes() for name, c in vars(ledger).items() if isinstance(c, Column)}
    return columns, ledger.n_spent, dict(ledger.known or {}), list(ledger.notes)


def future(optimizer):
    return books(optimizer), optimizer.ask_batch(2).x.tolist()


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
@pytest.mark.parametrize(("noisy", "error"), [(False, KeyboardInterrupt), (True, MemoryError)])
def test_a_call_happens_whole_or_not_at_all(call, noisy, error):
    method = PBnB(0.2, 0.05)
    call(finished := started(method, noisy))
    before, after = future(started(method, noisy)), future(finished)
    for line in itertools.count():
        if not cut_short(call, optimizer := started(method, noisy), line, error):
            break
        assert future(optimizer) in (before, after), line
    assert line > 20


@pytest.mark.parametrize("call", [CALLS["ask"], Optimizer.result], ids=["ask", "result"])
def test_an_interrupted_model_is_fitted_again(call):
    call(finished := started(GuidedSearch(), True))
    before, after = future(started(GuidedSearch(), True)), future(finished)
    for line in (3**power for power in range(2, 9)):
        cut_short(call, optimizer := started(GuidedSearch(), True), line)
        assert future(optimizer) in (before, after), line


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_a_second_interrupt_only_delays_the_repair(call, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    before = future(started(PBnB(), False))
    for line in itertools.count(0, 3):
        optimizer = started(PBnB(), False)
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            for name in ("append", "extend"):
                patch.setattr(Column, name, interrupt)
            patch.setattr(Ledger, "undo", interrupt)
            call(optimizer)
        if not cut_short(lambda o: o.pending, optimizer, line):
            break
        assert future(pickle.loads(pickle.dumps(optimizer))) == future(optimizer) == before


def test_a_batch_too_large_to_translate_costs_no_budget(monkeypatch):
    def out_of_memory(numbers):
        raise MemoryError

    optimizer = Optimizer(SQUARE, PBnB(), budget=5, seed=0)
    monkeypatch.setattr(optimizer._space, "columns", out_of_memory)
    with pytest.raises(MemoryError):
        optimizer.ask_batch(5)
    assert len(drive(optimizer, bowl, 9)) == 5


def test_a_signal_handler_can_save_in_the_middle_of_a_call(tmp_path, monkeypatch):
    optimizer, twin, extend = started(PBnB(), True), started(PBnB(), True), Column.extend
    before = books(optimizer)
    twin.observe([0.5, 0.5], 1.0)

    def handle_a_signal(column, *arguments):
        extend(column, *arguments)
        if column is optimizer._engine.ledger.stage:
            optimizer.save(tmp_path / "run")

    monkeypatch.setattr(Column, "extend", handle_a_signal)
    optimizer.observe([0.5, 0.5], 1.0)
    assert books(Optimizer.load(tmp_path / "run")) == before and books(optimizer) == books(twin)


def test_an_interrupted_save_leaves_the_old_run_or_the_new(tmp_path):
    old, new = started(PBnB(), True), started(PBnB(), True)
    new.tell(14, 0.5)
    old.save(path := tmp_path / "run")
    content = path.read_bytes()
    for line in itertools.count():
        path.write_bytes(content)
        if not cut_short(lambda o: o.save(path), new, line):
            break
        assert books(Optimizer.load(path)) in (books(old), books(new))
    assert books(Optimizer.load(path)) == books(new) and os.listdir(tmp_path) == ["run"]
