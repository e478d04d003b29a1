"""PBnB as a Nevergrad optimizer. Importing this registers it as "PBnB"."""

from pbnb_core.extras import require

require("nevergrad", "nevergrad")

from pbnb_adapters.nevergrad._optimizer import PBnBOptimizer  # noqa: E402

__all__ = ["PBnBOptimizer"]
