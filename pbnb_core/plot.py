"""Pictures of a result. Each function draws on the axes it is given, or on new ones, and returns them."""

import textwrap
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from pbnb_core.common.arrays import Array
from pbnb_core.common.extras import require
from pbnb_core.common.formatting import digits_for, nearest, text
from pbnb_core.common.readings import OBJECTIVE
from pbnb_core.geometry.dimensions import Categorical
from pbnb_core.geometry.partition import STATUS_NAMES
from pbnb_core.interface.result import Result

require("matplotlib", "plot")

from matplotlib import collections, lines, patches, pyplot, ticker  # noqa: E402
from matplotlib.axes import Axes  # noqa: E402

__all__ = ["plot_front", "plot_pairs", "plot_partition", "plot_progress", "plot_ranges"]

# Blue, orange and light grey differ in lightness too, so they survive colour blindness and grey print.
_COLOURS = ("#0072B2", "#E69F00", "#F0F0F0")
_STAR: dict[str, Any] = {
    "marker": "*",
    "markersize": 14,
    "color": "black",
    "markeredgecolor": "white",
    "linestyle": "",
}
_GRID = 120
_MOST_PAIRED, _MOST_RANGES, _MOST_TICKS = 8, 30, 12


def _label(value: Any, width: int = 24, most_lines: int = 2) -> str:
    line = text(value, width * most_lines - 3)
    return "\n".join(textwrap.wrap(line, width)).replace("$", r"\$")


def _ends(low: float, high: float) -> list[str]:
    return [
        str(end) if isinstance(end, int) else nearest(end, digits_for(end, high - low)) for end in (low, high)
    ]


def _axes_of(result: Result, names: Sequence[str | int] | None, count: int) -> list[int]:
    """The positions of the named parameters, or of the `count` that matter most."""
    known = list(result._space.dimensions)
    if names is None:
        ranked = [record["name"] for record in result.parameters()] if len(known) > count else []
        return sorted(known.index(name) for name in (ranked or known)[:count])
    if unknown := [name for name in names if name not in known and name not in range(len(known))]:
        raise ValueError(f"unknown parameter {unknown[0]!r}; the space has {known}")
    return [known.index(name) if isinstance(name, str) else name for name in names]


def _positions(result: Result, unit: Array) -> Array:
    """Where unit coordinates lie on axes in the user's units."""
    return result._space.cube.unrounded(unit)


def _recommended(result: Result) -> Array:
    space = result._space
    return np.empty((0, space.cube.dim)) if result.x is None else space.encode([result.x])


def _dress(result: Result, ax: Axes, side: Literal["x", "y"], axis: int, labelled: bool = True) -> None:
    cube, (name, dimension) = result._space.cube, list(result._space.dimensions.items())[axis]
    limits = _positions(result, np.outer([0, 1], np.ones(cube.dim)))[:, axis]
    ax.set(**{f"{side}scale": "log" if cube.log[axis] else "linear", f"{side}lim": limits})
    scale = ax.xaxis if side == "x" else ax.yaxis
    if isinstance(dimension, Categorical):
        shown = range(0, len(dimension.choices), -(-len(dimension.choices) // _MOST_TICKS))
        slant: dict[str, Any] = {"rotation": 40, "ha": "right"} if side == "x" else {}
        scale.set_ticks(list(shown), [_label(dimension.choices[i], 18, 1) for i in shown], **slant)
    elif cube.log[axis]:
        scale.set_minor_formatter(
            ticker.NullFormatter() if limits[1] > 10 * limits[0] else ticker.LogFormatter(labelOnlyBase=False)
        )
    else:
        scale.set_major_locator(
            ticker.MaxNLocator("auto", steps=[1, 2, 5, 10], integer=cube.step[axis] >= 1, min_n_ticks=1)
        )
    scale.set_label_text(_label(name) if labelled else "")
    ax.tick_params(axis=side, which="both", **{"labelbottom" if side == "x" else "labelleft": labelled})


def _grid(axes: Any, shape: tuple[int, int], size: tuple[float, float]) -> Array:
    if axes is None:
        axes = pyplot.subplots(*shape, figsize=size, layout="constrained", squeeze=False)[1]
    if np.size(axes) != shape[0] * shape[1]:
        raise ValueError(f"this plot needs {shape[0]} by {shape[1]} axes, not {np.size(axes)}")
    return np.reshape(np.array(axes, dtype=object), shape)


def _hatch_infeasible(result: Result, axes: Axes, shown: list[int], through: Any) -> patches.Patch:
    """Where the measured constraints are likely broken. Returns the legend's entry."""
    cube, steps = result._space.cube, np.linspace(0, 1, _GRID)
    points = np.broadcast_to(through, (_GRID**2, cube.dim)).copy()
    points[:, shown] = np.column_stack([side.ravel() for side in np.meshgrid(steps, steps)])
    chances = result._chance_feasible(cube.snap(points)).reshape(_GRID, _GRID)
    x, y = _positions(result, points)[:, shown].T.reshape(2, _GRID, _GRID)
    axes.contourf(x, y, chances, [-1, 0.5], colors="none", hatches=["//"])
    if chances.min() < 0.5 < chances.max():
        axes.contour(x, y, chances, [0.5], colors="black", linewidths=1)
    return patches.Patch(fc="white", ec="#555555", hatch="//", label="likely infeasible")


def plot_partition(
    result: Result, parameters: Sequence[str | int] | None = None, *, ax: Axes | None = None
) -> Axes:
    """The boxes over two parameters. With more, it is the slice through the recommended point."""
    shown, partition, best = _axes_of(result, parameters, 2), result._partition, _recommended(result)
    if len(set(shown)) != 2 or len(shown) != 2:
        raise ValueError("plot_partition needs two parameters; for one, use plot_ranges")
    axes: Axes = _grid(ax, (1, 1), (6.0, 5.2))[0, 0]
    leaves, through = partition.leaves(), np.minimum(best[0], 1 - 1e-15) if len(best) else 0.5
    holds = (partition.lower[leaves] <= through) & (through < partition.upper[leaves])
    leaves = leaves[np.delete(holds, shown, axis=1).all(axis=1)]
    (left, bottom), (right, top) = (
        _positions(result, ends[leaves])[:, shown].T for ends in (partition.lower, partition.upper)
    )
    corners = np.array([[left, bottom], [right, bottom], [right, top], [left, top]]).transpose(2, 0, 1)
    sides = (partition.upper - partition.lower)[leaves][:, shown].min(axis=1)
    colours = np.array(_COLOURS)[partition.status[leaves]].tolist()
    # Lines thin out with their boxes, or small boxes would be all outline.
    widths = np.clip(12 * sides, 0.03, 0.5).tolist()
    axes.add_collection(
        collections.PolyCollection(list(corners), facecolors=colours, edgecolors="#555555", linewidths=widths)
    )
    hatched = [_hatch_infeasible(result, axes, shown, through)] if result.constraints else []
    axes.plot(*_positions(result, best)[:, shown].T, **_STAR)
    _dress(result, axes, "x", shown[0])
    _dress(result, axes, "y", shown[1])
    handles: list[Any] = [
        patches.Patch(fc=c, ec="#555555", label=name) for c, name in zip(_COLOURS, STATUS_NAMES, strict=True)
    ]
    handles += [*hatched, lines.Line2D([], [], label="recommended", **_STAR)]
    title = "slice through the recommended point" if result._space.cube.dim > 2 else None
    axes.legend(
        handles=handles,
        title=title,
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        ncols=3 if hatched else 4,
        frameon=False,
        columnspacing=1,
        handlelength=1.2,
    )
    return axes


def _bins(result: Result, axis: int, count: int) -> Array:
    """Edges in the unit cube that keep to the cells of a discrete axis."""
    cube = result._space.cube
    if cube.count[axis] <= count:
        numbers = np.tile(cube.low, (int(cube.count[axis]), 1))
        numbers[:, axis] += np.arange(len(numbers)) * cube.step[axis]
        return np.append(cube.cell_edges(cube.to_unit(numbers))[0][:, axis], 1.0)
    return np.unique(
        np.append(cube.cell_edges(np.outer(np.arange(count) / count, np.ones(cube.dim)))[0][:, axis], 1.0)
    )


def _density(result: Result, shown: list[int], count: int) -> tuple[Array, list[Array]]:
    """How thickly the good set lies over some axes, from 0 to 1, and the bins' edges in the user's units."""
    edges = [_bins(result, axis, count) for axis in shown]
    density = np.histogramdd(result._good_set.points[:, shown], edges)[0]
    for position, bins in enumerate(edges):
        density /= np.diff(bins).reshape([-1 if i == position else 1 for i in range(len(shown))])
    ones = np.ones(result._space.cube.dim)
    return density / max(density.max(), 1e-300), [
        _positions(result, np.outer(e, ones))[:, a] for e, a in zip(edges, shown, strict=True)
    ]


def plot_pairs(result: Result, parameters: Sequence[str | int] | None = None, *, axes: Any = None) -> Array:
    """The good set projected on each pair of parameters (by default the five that matter most).

    Darker is more of it. For k parameters, `axes` is a k − 1 by k − 1 grid.
    """
    shown = _axes_of(result, parameters, 5)
    if not 2 <= len(shown) <= _MOST_PAIRED:
        raise ValueError(f"plot_pairs takes 2 to {_MOST_PAIRED} parameters, not {len(shown)}")
    k, best = len(shown) - 1, _positions(result, _recommended(result))
    grid = _grid(axes, (k, k), (2.2 * k + 2, 2.2 * k + 1.6))
    for (row, column), ax in np.ndenumerate(grid):
        if column > row:
            ax.set_axis_off()
            continue
        pair = [shown[column], shown[row + 1]]
        density, edges = _density(result, pair, 16)
        ax.pcolormesh(*edges, density.T, cmap="Blues", vmin=0, vmax=1)
        ax.plot(*best[:, pair].T, **_STAR)
        _dress(result, ax, "x", pair[0], labelled=row == k - 1)
        _dress(result, ax, "y", pair[1], labelled=column == 0)
    grid[0, 0].set_title(
        textwrap.fill(f"Darker: more of {result._good_set.description}", 32), fontsize="medium", loc="left"
    )
    return grid


def plot_ranges(result: Result, *, ax: Axes | None = None) -> Axes:
    """For each parameter, where the good set lies between its bounds. Those that matter most come first."""
    space, records, best = result._space, result.parameters()[:_MOST_RANGES], _recommended(result)
    axes: Axes = _grid(ax, (1, 1), (7.5, 1.0 + 0.7 * len(records)))[0, 0]
    for row, record in enumerate(records):
        axis, dimension = list(space.dimensions).index(record["name"]), space.dimensions[record["name"]]
        edges = _bins(result, axis, 30)
        axes.pcolormesh(
            edges, [row - 0.2, row + 0.2], _density(result, [axis], 30)[0][None], cmap="Blues", vmin=0, vmax=1
        )
        axes.add_patch(patches.Rectangle((0, row - 0.2), 1, 0.4, fill=False, ec="#555555", lw=0.5))
        axes.plot(best[:, axis], np.full(len(best), row), **_STAR)
        if isinstance(dimension, Categorical):
            count = len(dimension.choices)
            marks = [
                ((i + 0.5) / count, _label(dimension.choices[i], 60 // min(count, 6) + 4, 1), "center")
                for i in range(0, count, -(-count // 6))
            ]
        else:
            good = "good: " + " to ".join(_ends(*record["good_range"])) + " (log scale)" * dimension.log
            low, high = _ends(dimension.low, dimension.high)
            marks = [(0, low, "left"), (0.5, good, "center"), (1, high, "right")]
        for place, mark, alignment in marks:
            axes.text(place, row + 0.25, mark, ha=alignment, va="top", fontsize="small")
    axes.set_yticks(
        range(len(records)), [f"{_label(r['name'])}\nmatters {r['importance']:.0%}" for r in records]
    )
    axes.set(xlim=(-0.01, 1.01), ylim=(len(records) - 0.4, -0.4), xticks=[], frame_on=False)
    axes.tick_params(left=False)
    axes.set_title(f"Darker: more of {result._good_set.description}", fontsize="medium")
    return axes


def plot_front(result: Result, objectives: Sequence[int] = (0, 1), *, ax: Axes | None = None) -> Axes:
    """Two of the objectives: the evaluations, and the front with its 95% intervals."""
    signs, readings, rows = result._run.signs, result._run.readings, result._run.column("told")
    if len(signs) == 1:
        raise ValueError("plot_front needs several objectives; for one, use plot_progress")
    if len(objectives) != 2 or len(set(objectives) & set(range(len(signs)))) != 2:
        raise ValueError(
            f"objectives must be two different numbers from 0 to {len(signs) - 1}, not {objectives!r}"
        )
    axes: Axes = _grid(ax, (1, 1), (6.5, 5.0))[0, 0]
    shown, is_broken = list(objectives), readings.are_broken(rows)
    told = np.array([signs[i] * readings.column(f"{OBJECTIVE}{i}", rows) for i in shown])
    axes.plot(*told[:, ~is_broken], ".", color="#999999", label="evaluations")
    if is_broken.any():
        axes.plot(*told[:, is_broken], "x", color=_COLOURS[1], markersize=4, label="infeasible")
    if result.front:
        x, y = np.array([member.value for member in result.front]).T[shown]
        across, up = np.array([member.value_interval for member in result.front]).transpose(1, 2, 0)[shown]
        axes.hlines(y, *across, color=_COLOURS[0], alpha=0.3, label="95% intervals")
        axes.vlines(x, *up, color=_COLOURS[0], alpha=0.3)
        axes.plot(x, y, "o", color=_COLOURS[0], markersize=4, label="front")
        axes.plot(*np.take(result.value, shown), label="recommended", **_STAR)
    labels = [f"objective {i}, to {result._run.options['direction'][i]}" for i in shown]
    axes.set(xlabel=labels[0], ylabel=labels[1])
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
    return axes


def plot_progress(result: Result, *, axes: Any = None) -> Array:
    """Against evaluations: the volumes, the incumbent's value and, for a level set, the quantile.

    `axes` holds one for each: two, or three for a level set.
    """
    if len(result._run.signs) > 1:
        raise ValueError("several objectives have no one best value to follow: use plot_front")
    history = result.history
    panels = 2 if result.threshold is None else 3
    grid = _grid(axes, (panels, 1), (6.5, 2.3 * panels + 0.4))[:, 0]

    def series(key: str) -> tuple[Array, Array]:
        pairs = np.array(
            [(row["n_evaluations"], row[key]) for row in history if key in row], dtype=float
        ).reshape(-1, 2)
        return pairs[:, 0], np.where(np.isfinite(pairs[:, 1]), pairs[:, 1], np.nan)

    for status, colour, marker in zip(STATUS_NAMES, (*_COLOURS[:2], "#777777"), "os^", strict=True):
        counts, shares = series(status)
        shares = np.append(shares, result.volumes[status])
        if shares.any():
            grid[0].plot(
                np.append(counts, result.n_evaluations),
                np.where(shares > 0, shares, np.nan),
                color=colour,
                marker=marker,
                markersize=4,
                label=status,
            )
    grid[0].set(ylabel="share of the space", yscale="log")
    grid[1].plot(*series("value"), color=_COLOURS[0], marker="o", markersize=4, label="incumbent")
    if len(series("bound_value")[0]):
        grid[1].plot(*series("bound_value"), color=_COLOURS[1], linestyle="--", label="bound")
    grid[1].plot(result.n_evaluations, result.value, label="recommended", **_STAR)
    grid[1].set_ylabel("value")
    if panels == 3:
        (counts, low), (_, high) = series("threshold_low"), series("threshold_high")
        grid[2].vlines(counts, low, high, color=_COLOURS[0], linewidth=3, label="interval")
        grid[2].axhline(
            getattr(result.threshold, "estimate", np.nan),
            color="black",
            linewidth=0.8,
            label="final estimate",
        )
        grid[2].set_ylabel("quantile")
    first = max(1, min([result.n_evaluations] + [row["n_evaluations"] for row in history]))
    for ax in grid:
        ax.set(xscale="log", xlim=(first / 1.3, 1.3 * result.n_evaluations))
        ax.xaxis.set_major_locator(
            ticker.LogLocator(subs=(1, 2, 5) if result.n_evaluations < 100 * first else (1,))
        )
        ax.xaxis.set_major_formatter("{x:,.0f}")
        ax.xaxis.set_minor_formatter(ticker.NullFormatter())
        ax.legend(frameon=False, fontsize="small")
    grid[-1].set_xlabel("evaluations")
    return grid
