"""From the attributes that the first release pickled to today's versioned states."""

from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import numpy as np

from pbnb_core.common.ledger import NO_STAGE
from pbnb_core.common.outputs import Outputs
from pbnb_core.common.versions import State
from pbnb_core.geometry.partition import Partition
from pbnb_core.geometry.space import Space
from pbnb_core.methods.base import Context, Method
from pbnb_core.methods.guided.level_set.method import GuidedLevelSet
from pbnb_core.methods.guided.search.method import GuidedSearch
from pbnb_core.storage.snapshot import Snapshot

FIXED_EPSILON = 0.025


def with_fixed_epsilon(method: Method) -> Method:
    """The default `epsilon` did not follow `delta`."""
    if (
        isinstance(method, GuidedLevelSet)
        and method.threshold is None
        and method.epsilon == method._default_epsilon
    ):
        return replace(method, epsilon=FIXED_EPSILON)
    return method


def _space(old: Any) -> Space:
    pairs = [] if old.named else [(dimension.low, dimension.high) for dimension in old.dimensions.values()]
    return Space(pairs or old.dimensions, old.constraint)


def _optimizer(state: State) -> State:
    engine = state["_engine"]
    old, rows = engine.context, engine.ledger
    context = Context(_space(old.space), Outputs((old.sign,)), old.noisy, old.budget, old.seed)
    context.recommend_evaluated, ledger = old.recommend_evaluated, context.ledger
    ledger.add(rows.points.data, rows.point.data, rows.reason.data, rows.stage.data, rows.slot.data)
    ledger.record(rows.told.data, rows.value.data[rows.told.data])
    ledger.cancel(rows.cancelled.data)
    ledger.notes = rows.notes
    others = {name: state[name] for name in state.keys() - {"_engine", "_ledger", "_space", "_sign"}}
    return {"run": Snapshot.of(engine.method, context).encode(), "fingerprints": None, "others": others}


def _result(state: State) -> State:
    """Boxes and a model that were a guided method's opinion are formed again, from the evaluations."""
    old = SimpleNamespace(**state)
    context = Context(_space(old._space), Outputs((old._sign,)), old.value_basis != "exact", None, old._seed)
    context.ledger.add(old._points, old._entries, old._reasons, NO_STAGE, 0)
    context.ledger.record(old._told, old._values[old._told])
    has_boxes, method = isinstance(old._source, Partition), None
    if old._predict is not None or not has_boxes:
        method = GuidedLevelSet(old._delta) if old._predict is None else GuidedSearch()
    return {
        "run": Snapshot.of(method, context).encode(),
        "boxes": old._source.to_arrays() if has_boxes else None,
        "delta": old._delta,
        "attributes": {"n_stopped": 0, "feasibility": None, "constraints": {}}
        | {name: state[name] for name in state if name[0] != "_" and name != "regions"},
    }


def _query(state: Any) -> State:
    return dict(zip(("id", "x", "reason") if len(state) == 3 else ("ids", "x"), state, strict=True))


def _sampler(state: State) -> State:
    return {name: value for name, value in state.items() if name != "_mirror"} | {
        "_is_seeded": True,
        "_constraint": None,
        "_constraints_func": None,
    }


def _skopt_surrogate(state: State) -> State:
    space = _space(state["_space"]).as_given()
    results = {"_points": np.asarray(state["_points"]), "_values": np.asarray(state["_values"])}
    return {"_skopt_space": state["_skopt_space"], "_space": space, "_count": len(state["_values"])} | results


UPGRADES = {
    "optimizer": _optimizer,
    "result": _result,
    "query": _query,
    "Optuna sampler": _sampler,
    "skopt optimizer": lambda state: state | {"_timed": False, "_first_model": 10, "_log_times": []},
    "skopt model": _skopt_surrogate,
    "Nevergrad optimizer": lambda state: state | {"_starts": [], "_outside": {}, "_drawn": []},
    "Nevergrad layout": lambda state: {"_root": state["_root"]},
}
