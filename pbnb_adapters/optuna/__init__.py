"""PBnB as an Optuna sampler."""

from pbnb_core.extras import require

require("optuna", "optuna")

from pbnb_adapters.optuna._sampler import PBnBSampler  # noqa: E402

__all__ = ["PBnBSampler"]
