"""Styles, labels and axes that the plots share."""

import re
import textwrap
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pbnb_core.common.arrays import Array, Rows, spread_over
from pbnb_core.common.formatting import choice, digits_for, nearest
from pbnb_core.explain.findings import Findings
from pbnb_core.geometry.dimensions import Listed

# Blue, orange and light grey differ in lightness too, so they survive colour blindness and grey print.
COLOURS = ("#0072B2", "#E69F00", "#F0F0F0")
STAR: dict[str, Any] = {
    "marker": "*",
    "markersize": 14,
    "color": "black",
    "markeredgecolor": "white",
    "linestyle": "",
}
GRID = 120
MOST_DOTS = 5000
DOTS: dict[str, Any] = {"marker": ".", "markersize": 3, "color": "black", "alpha": 0.45, "linestyle": ""}
WINDOW, CANDIDATE = "#D55E00", "#A6D4F0"
MOST_PAIRED, MOST_RANGES, MOST_TICKS = 8, 30, 12


def label_of(value: Any, width: int = 24, most_lines: int = 4) -> str:
    """Wrapped at spaces and underscores. Only what would not fit in `most_lines` loses its middle."""
    wrapper = textwrap.TextWrapper(width)
    wrapper.wordsep_re = re.compile(r"(\s+|[^\s_,-]*[_,-])")
    return "\n".join(wrapper.wrap(choice(value, width * most_lines - width // 2))).replace("$", r"\$")


def ends_of(low: float, high: float) -> list[str]:
    return [
        str(end) if isinstance(end, int) else nearest(end, digits_for(end, high - low)) for end in (low, high)
    ]


def axes_of(result: Findings, names: Sequence[str | int] | None, count: int) -> list[int]:
    """The positions of the named parameters, or of the `count` that matter most."""
    known, names = list(result._space.dimensions), [names] if isinstance(names, str) else names
    if names is None:
        return result._foremost(count)
    if unknown := [name for name in names if name not in known and name not in range(len(known))]:
        raise ValueError(f"unknown parameter {unknown[0]!r}; the space has {known}")
    return [known.index(name) if isinstance(name, str) else name for name in names]


def positions(result: Findings, unit: Array) -> Array:
    """Where unit coordinates lie on axes in the user's units."""
    return result._space.cube.unrounded(unit)


def recommended(result: Findings) -> Array:
    """As `evaluated`."""
    if result.x is None or not result._space.named:
        return result._best
    return np.where(
        np.isin(list(result._space.dimensions), list(result.active_params())), result._best, np.nan
    )


def drawn_rows(result: Findings) -> Rows:
    """Those of the evaluations that a plot shows."""
    return result._run.column("told")[spread_over(result.n_evaluations, MOST_DOTS)]


def evaluated(result: Findings) -> Array:
    """Unit points, with NaN, which is not drawn, for a parameter that one did not have."""
    rows = drawn_rows(result)
    return np.where(result._inactive.had(rows), result._run.coordinates(rows), np.nan)


def dress(result: Findings, ax: Axes, side: Literal["x", "y"], axis: int, labelled: bool = True) -> None:
    cube, (name, dimension) = result._space.cube, list(result._space.dimensions.items())[axis]
    limits = positions(result, np.outer([0, 1], np.ones(cube.dim)))[:, axis]
    ax.set(**{f"{side}scale": "log" if cube.log[axis] else "linear", f"{side}lim": limits})
    scale = ax.xaxis if side == "x" else ax.yaxis
    if isinstance(dimension, Listed):
        shown = range(0, len(dimension.choices), -(-len(dimension.choices) // MOST_TICKS))
        slant: dict[str, Any] = {"rotation": 40, "ha": "right"} if side == "x" else {}
        scale.set_ticks(
            list(shown),
            [label_of(dimension.choices[i], 24, 3 if len(shown) <= 6 else 1) for i in shown],
            **slant,
        )
    elif cube.log[axis]:
        scale.set_minor_formatter(
            ticker.NullFormatter() if limits[1] > 10 * limits[0] else ticker.LogFormatter(labelOnlyBase=False)
        )
    else:
        scale.set_major_locator(
            ticker.MaxNLocator("auto", steps=[1, 2, 5, 10], integer=cube.step[axis] >= 1, min_n_ticks=1)
        )
    scale.set_label_text(label_of(name) if labelled else "")
    ax.tick_params(axis=side, which="both", **{"labelbottom" if side == "x" else "labelleft": labelled})


def grid_of(axes: Any, shape: tuple[int, int], size: tuple[float, float]) -> Array:
    """`axes` may be an empty figure to lay them out on."""
    if axes is None:
        from matplotlib import pyplot  # which picks a backend, and so must not load for a report

        axes = pyplot.figure(layout="constrained")
    if isinstance(axes, Figure):
        axes.set_size_inches(size)
        axes = axes.subplots(*shape, squeeze=False)
    if np.size(axes) != shape[0] * shape[1]:
        raise ValueError(f"this plot needs {shape[0]} by {shape[1]} axes, not {np.size(axes)}")
    return np.reshape(np.array(axes, dtype=object), shape)
