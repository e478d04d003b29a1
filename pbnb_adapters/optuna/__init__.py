"""PBnB as an Optuna sampler."""

from pbnb_core.seam import require, versions

require("optuna", "optuna")

from pbnb_adapters.optuna._sampler import PBnBSampler  # noqa: E402

__all__ = ["PBnBSampler"]

versions.publish(globals())
