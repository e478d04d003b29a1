"""PBnB in the forms of scikit-optimize."""

from pbnb_core.extras import require

require("skopt", "skopt")

from pbnb_adapters.skopt._minimize import pbnb_minimize  # noqa: E402
from pbnb_adapters.skopt._optimizer import PBnBOptimizer  # noqa: E402
from pbnb_adapters.skopt._search_cv import PBnBSearchCV  # noqa: E402

__all__ = ["PBnBOptimizer", "PBnBSearchCV", "pbnb_minimize"]
