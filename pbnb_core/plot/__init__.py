"""Pictures of a result. Each function draws on the axes it is given, or on new ones, and returns them."""

from pbnb_core.common.extras import require

require("matplotlib", "plot")

from pbnb_core.plot.effects import plot_effects  # noqa: E402
from pbnb_core.plot.regions import plot_pairs, plot_partition, plot_ranges  # noqa: E402
from pbnb_core.plot.values import plot_finalists, plot_front, plot_progress  # noqa: E402

__all__ = [
    "plot_effects",
    "plot_finalists",
    "plot_front",
    "plot_pairs",
    "plot_partition",
    "plot_progress",
    "plot_ranges",
]
