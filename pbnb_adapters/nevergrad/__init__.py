"""PBnB as a Nevergrad optimizer. Importing this registers it as "PBnB"."""

from pbnb_core.seam import require, versions

require("nevergrad", "nevergrad")

from pbnb_adapters.nevergrad._layout import Layout  # noqa: E402, F401 - for pickles to name
from pbnb_adapters.nevergrad._optimizer import PBnBOptimizer  # noqa: E402

__all__ = ["PBnBOptimizer"]

versions.publish(globals(), *__all__, "Layout")
