"""The first release's modules, which its examples import and its pickles name."""

import importlib
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# For each old module, where the names that live on are now.
MOVED = {
    "pbnb_core.checkpoint": "pbnb_core.storage.checkpoint",
    "pbnb_core.dimensions": "pbnb_core.geometry.dimensions",
    "pbnb_core.optimizer": "pbnb_core.interface.optimizer",
    "pbnb_core.outcomes": "pbnb_core.common.outcomes",
    "pbnb_core.partition": "pbnb_core.geometry.partition",
    "pbnb_core.queries": "pbnb_core.interface.queries",
    "pbnb_core.result": "pbnb_core",
    "pbnb_core.space": "pbnb_core.geometry.space",
    "pbnb_core.methods.guided_level_set": "pbnb_core",
    "pbnb_core.methods.guided_search": "pbnb_core",
    "pbnb_core.methods.interval_bnb": "pbnb_core",
    "pbnb_core.methods.pbnb": "pbnb_core",
    "pbnb_core.methods.pbnb_with_ci": "pbnb_core",
    "pbnb_core.methods.stochastic_bnb": "pbnb_core",
    "pbnb_adapters._endless": "pbnb_core.seam",
}
RENAMED = {"EndlessOptimizer": "HostedOptimizer"}
# Inner names that pickles hold. What they stood for is read by `old_pickles`, or dropped.
RETIRED = {
    "pbnb_core.arrays": ["Column"],
    "pbnb_core.audit": [],
    "pbnb_core.audit.outlook": ["Outlook"],
    "pbnb_core.cube": ["Cube"],
    "pbnb_core.engine": ["Engine"],
    "pbnb_core.ledger": ["Ledger"],
    "pbnb_core.methods.guided_level_set": ["_sketch"],
    "pbnb_core.methods.guided_search": ["_bound_cautiously"],
    "pbnb_core.surrogate": [],
    "pbnb_core.surrogate.evidence": ["Evidence", "Warp"],
    "pbnb_core.surrogate.hazard": ["Hazard"],
    "pbnb_core.surrogate.kernel": ["Frame", "Kernel"],
    "pbnb_core.surrogate.model": ["Belief"],
    "pbnb_core.surrogate.process": ["Process"],
}


class Remains:
    """The attributes of an object whose class is gone."""

    def predict(self) -> None:
        """A result held this method of its model."""


class OldModules(MetaPathFinder, Loader):
    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        return ModuleSpec(name, self, is_package=True) if name in MOVED or name in RETIRED else None

    def exec_module(self, module: ModuleType) -> None:
        if module.__name__ in MOVED:
            names = vars(importlib.import_module(MOVED[module.__name__]))
            vars(module).update({name: thing for name, thing in names.items() if not name.startswith("__")})
            vars(module).update({old: names[new] for old, new in RENAMED.items() if new in names})
        for name in RETIRED.get(module.__name__, ()):
            setattr(module, name, type(name, (Remains,), {}))
