"""PBnB in the forms of scikit-optimize."""

from pbnb_core.seam import require, versions

require("skopt", "skopt")

from pbnb_adapters.skopt._minimize import pbnb_minimize  # noqa: E402
from pbnb_adapters.skopt._optimizer import PBnBOptimizer  # noqa: E402
from pbnb_adapters.skopt._search_cv import PBnBSearchCV  # noqa: E402
from pbnb_adapters.skopt._surrogate import Surrogate  # noqa: E402, F401 - for pickles to name

__all__ = ["PBnBOptimizer", "PBnBSearchCV", "pbnb_minimize"]

versions.publish(globals(), *__all__, "Surrogate")
