"""Public names are promises. public_interface.txt may gain lines and optional arguments, and lose nothing."""

import dataclasses
import importlib
import inspect
import subprocess
import sys
from pathlib import Path

import pytest

from pbnb_core import minimize

MODULES = ["pbnb_core", "pbnb_core.intervals", "pbnb_core.plot", "pbnb_core.scenario_bounds"]
FRAMEWORKS = ["optuna", "skopt", "nevergrad"]


def signature(function):
    parameters = [p.replace(annotation=p.empty) for p in inspect.signature(function).parameters.values()]
    return str(inspect.Signature(parameters))


def describe(name, thing):
    if inspect.isfunction(thing):
        yield name + signature(thing)
        return
    is_built_by_users = "__init__" in vars(thing) and thing.__name__ != "Result"
    yield name + (signature(thing) if is_built_by_users else "")
    fields = [field.name for field in dataclasses.fields(thing)] if dataclasses.is_dataclass(thing) else []
    ours = [kind for kind in thing.__mro__ if kind.__module__.startswith("pbnb")]
    for member in dict.fromkeys(member for kind in ours for member in vars(kind)):
        if not member.startswith(("_", "set_")) and member not in fields:
            value = getattr(thing, member)
            yield f"{name}.{member}" + (signature(value) if callable(value) else "")


def interface():
    for module in map(importlib.import_module, MODULES + [f"pbnb_adapters.{name}" for name in FRAMEWORKS]):
        for name in module.__all__:
            yield from describe(f"{module.__name__}.{name}", getattr(module, name))
    result = minimize(sum, [(0, 1)], budget=1)
    yield from (f"pbnb_core.Result.{name}" for name in vars(result) if not name.startswith("_"))


def test_the_signatures_are_pinned():
    assert sorted(interface()) == (Path(__file__).parent / "public_interface.txt").read_text().splitlines()


def python(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)


@pytest.mark.parametrize("own", [None, *FRAMEWORKS])
def test_an_import_loads_no_other_framework(own):
    module = f"pbnb_adapters.{own}" if own else "pbnb_core, pbnb_adapters"
    others = {*FRAMEWORKS} - {own} | (set() if own else {"matplotlib", "sklearn", "pandas"})
    assert python(f"import sys, {module}; print(sorted({others} & sys.modules.keys()))").stdout == "[]\n"


def test_a_missing_extra_says_how_to_install_it(monkeypatch):
    for module, needs, extra in [
        ("pbnb_core.plot", "matplotlib", "plot"),
        *((f"pbnb_adapters.{n}", n, n) for n in FRAMEWORKS),
    ]:
        monkeypatch.delitem(sys.modules, module, raising=False)
        monkeypatch.setitem(sys.modules, needs, None)
        with pytest.raises(ModuleNotFoundError, match=rf'pip install "\.\[{extra}\]"'):
            importlib.import_module(module)
