from pbnb_adapters.optuna import PBnBSampler
from pbnb_core import GuidedLevelSet, GuidedSearch, PBnB, PBnBWithCI

__all__ = ["GuidedLevelSet", "GuidedSearch", "PBnB", "PBnBSampler", "PBnBWithCI"]
