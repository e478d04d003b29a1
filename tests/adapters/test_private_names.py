"""The frameworks' private names that we rely on. A failure here names the one that has gone."""

import ast
from pathlib import Path

import nevergrad as ng
import optuna
import pytest
from nevergrad.parametrization import _datalayers
from skopt import BayesSearchCV

import pbnb_adapters
import pbnb_core


def optuna_trial():
    study = optuna.create_study()
    study.ask()
    return study.trials[0]


def bounding_layer():
    return _datalayers.Bound.filter_from(ng.p.Scalar(lower=0, upper=1))[0]


def dask_executor():
    from distributed.cfexecutor import ClientExecutor

    return ClientExecutor(None)


def dask_cluster():
    from distributed import LocalCluster

    options = {"processes": False, "protocol": "inproc://", "dashboard_address": None}
    with LocalCluster(n_workers=0, **options) as cluster:
        return cluster


USED = [
    (optuna.create_study, "_storage _study_id"),
    (optuna_trial, "_trial_id"),
    (lambda: optuna.samplers.PartialFixedSampler({}, None), "_fixed_params _base_sampler"),
    (lambda: optuna.distributions.FloatDistribution(0, 1), "_contains"),
    (lambda: ng.optimizers.OnePlusOne(2), "_num_objectives _no_hypervolume"),
    (ng.p.Dict, "_content _constraint_checkers _losses"),
    (lambda: ng.p.TransitionChoice(3), "_ref _repetitions"),
    (ng.p.Scalar, "_value"),
    (bounding_layer, "_method _layer_index"),
    (lambda: ng.optimizers.base.Optimizer, "_internal_ask_candidate"),
    (
        lambda: BayesSearchCV,
        "_make_optimizer _run_search _step _select_best_index _check_refit_for_multimetric",
    ),
    (dask_executor, "_client _kwargs"),
    (dask_cluster, "_adaptive"),
]


@pytest.mark.parametrize(("make", "name"), [(make, name) for make, names in USED for name in names.split()])
def test_it_is_still_there(make, name):
    thing = make()
    assert hasattr(thing, name), f"{thing!r} has lost {name}: see the module that uses it for what it was for"


def attributes(package, context):
    trees = [ast.parse(path.read_text("utf-8")) for path in Path(package.__file__).parent.rglob("*.py")]
    nodes = [node for tree in trees for node in ast.walk(tree)]
    names = {node.attr for node in nodes if isinstance(node, ast.Attribute) and isinstance(node.ctx, context)}
    if context is ast.Store:
        names |= {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
        names |= {node.id for node in nodes if isinstance(node, ast.Name) and isinstance(node.ctx, context)}
    return {name for name in names if name.startswith("_") and not name.startswith("__")}


def test_the_adapters_read_no_other_private_name():
    listed = {name for _, names in USED for name in names.split()}
    assert attributes(pbnb_adapters, ast.Load) - attributes(pbnb_adapters, ast.Store) - listed == set()
    assert {"_engine", "_ledger"} <= attributes(pbnb_core, ast.Store) - attributes(pbnb_adapters, ast.Store)
