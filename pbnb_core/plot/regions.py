"""Pictures of where the good settings lie."""

import itertools
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import collections, lines, patches
from matplotlib.axes import Axes

from pbnb_core.common.arrays import Array
from pbnb_core.common.formatting import listed, nearest, text
from pbnb_core.explain.findings import Findings
from pbnb_core.explain.parameters import VERDICTS
from pbnb_core.geometry.dimensions import Listed
from pbnb_core.geometry.partition import STATUS_NAMES
from pbnb_core.plot.drawing import (
    CANDIDATE,
    COLOURS,
    DOTS,
    GRID,
    MOST_PAIRED,
    MOST_RANGES,
    STAR,
    WINDOW,
    axes_of,
    dress,
    ends_of,
    evaluated,
    grid_of,
    label_of,
    positions,
    recommended,
)


def _slice_through(result: Findings) -> Array:
    """The middle of a window, or else the recommended point."""
    cube, best = result._space.cube, result._best
    middle = np.full((1, cube.dim), 0.5)
    return (result._window.fill(middle) if result._window else best if len(best) else cube.snap(middle))[0]


def _fixed_values(result: Findings, shown: list[int], through: Array) -> str | None:
    space = result._space
    values = [
        column.tolist()[0] for column in space.named_columns(space.cube.to_numbers(through[None])).values()
    ]
    fixed = [
        f"{text(name)} = {nearest(value) if isinstance(value, float) else text(value)}"
        for axis, (name, value) in enumerate(zip(space.dimensions, values, strict=True))
        if axis not in shown and space.cube.active(through[None])[0, axis]
    ]
    return label_of(f"slice at {listed(fixed, ', ', 170)}", 60, 5) if fixed else None


def _outline_window(result: Findings, ax: Axes, shown: list[int], fill: str = "none") -> None:
    if (box := result._window) is None:
        return
    spans = [
        positions(result, box.spans(axis)[..., None] * np.ones(box.cube.dim))[..., axis] for axis in shown
    ]
    for (left, right), (bottom, top) in itertools.product(*spans):
        ax.add_patch(
            patches.Rectangle(
                (left, bottom), right - left, top - bottom, fc=fill, ec=WINDOW, lw=2, zorder=1.5
            )
        )


def _hatch_infeasible(result: Findings, axes: Axes, shown: list[int], through: Any) -> patches.Patch:
    """Where the measured constraints are likely broken. Returns the legend's entry."""
    cube, steps = result._space.cube, np.linspace(0, 1, GRID)
    points = np.broadcast_to(through, (GRID**2, cube.dim)).copy()
    points[:, shown] = np.column_stack([side.ravel() for side in np.meshgrid(steps, steps)])
    chances = result._chance_feasible(cube.snap(points)).reshape(GRID, GRID)
    x, y = positions(result, points)[:, shown].T.reshape(2, GRID, GRID)
    axes.contourf(x, y, chances, [-1, 0.5], colors="none", hatches=["//"])
    if chances.min() < 0.5 < chances.max():
        axes.contour(x, y, chances, [0.5], colors="black", linewidths=1)
    return patches.Patch(fc="white", ec="#555555", hatch="//", label="likely infeasible")


def plot_partition(
    result: Findings, parameters: Sequence[str | int] | None = None, *, ax: Axes | None = None
) -> Axes:
    """The boxes over two parameters. With more, it is a slice, on which the evaluations are projected.

    The slice goes through the recommended point, or the middle of an operating window.
    """
    shown, partition, best = axes_of(result, parameters, 2), result._partition, recommended(result)
    if len(set(shown)) != 2 or len(shown) != 2:
        raise ValueError("plot_partition needs two parameters; for one, use plot_ranges")
    axes: Axes = grid_of(ax, (1, 1), (6.0, 5.2))[0, 0]
    leaves, through = partition.leaves(), np.minimum(_slice_through(result), 1 - 1e-15)
    holds = (partition.lower[leaves] <= through) & (through < partition.upper[leaves])
    leaves = leaves[np.delete(holds, shown, axis=1).all(axis=1)]
    (left, bottom), (right, top) = (
        positions(result, ends[leaves])[:, shown].T for ends in (partition.lower, partition.upper)
    )
    corners = np.array([[left, bottom], [right, bottom], [right, top], [left, top]]).transpose(2, 0, 1)
    sides = (partition.upper - partition.lower)[leaves][:, shown].min(axis=1)
    colours = np.array(COLOURS)[partition.status[leaves]].tolist()
    # Lines thin out with their boxes, or small boxes would be all outline.
    widths = np.clip(12 * sides, 0.03, 0.5).tolist()
    axes.add_collection(
        collections.PolyCollection(list(corners), facecolors=colours, edgecolors="#555555", linewidths=widths)
    )
    hatched = [_hatch_infeasible(result, axes, shown, through)] if result.constraints else []
    _outline_window(result, axes, shown, fill=CANDIDATE if result.certificate is None else "none")
    dots = axes.plot(*positions(result, evaluated(result))[:, shown].T, label="evaluated", **DOTS)
    axes.plot(*positions(result, best)[:, shown].T, **STAR)
    dress(result, axes, "x", shown[0])
    dress(result, axes, "y", shown[1])
    handles: list[Any] = [
        patches.Patch(fc=c, ec="#555555", label=name) for c, name in zip(COLOURS, STATUS_NAMES, strict=True)
    ]
    if result._window:
        colour, label = (COLOURS[0], "window") if result.certificate else (CANDIDATE, "candidate window")
        handles = [patches.Patch(fc=colour, ec=WINDOW, lw=2, label=label), handles[1]]
    handles += [*hatched, *dots, lines.Line2D([], [], label="recommended", **STAR)]
    axes.legend(
        handles=handles,
        title=_fixed_values(result, shown, through),
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        ncols=3,
        frameon=False,
        columnspacing=1,
        handlelength=1.2,
    )
    return axes


def _bins(result: Findings, axis: int, count: int) -> Array:
    """Edges in the unit cube that keep to the cells of a discrete axis."""
    cube = result._space.cube
    if cube.count[axis] <= count:
        numbers = np.tile(cube.low, (int(cube.count[axis]), 1))
        numbers[:, axis] += np.arange(len(numbers)) * cube.step[axis]
        return np.append(cube.cell_edges(cube.to_unit(numbers))[0][:, axis], 1.0)
    return np.unique(
        np.append(cube.cell_edges(np.outer(np.arange(count) / count, np.ones(cube.dim)))[0][:, axis], 1.0)
    )


def _density(result: Findings, shown: list[int], count: int) -> tuple[Array, list[Array]]:
    """How thickly the good set lies over some axes, from 0 to 1, and the bins' edges in the user's units."""
    edges = [_bins(result, axis, count) for axis in shown]
    points = result._good_set.points
    density = np.histogramdd(
        points[result._space.cube.active(points)[:, shown].all(axis=1)][:, shown], edges
    )[0]
    for position, bins in enumerate(edges):
        density /= np.diff(bins).reshape([-1 if i == position else 1 for i in range(len(shown))])
    ones = np.ones(result._space.cube.dim)
    return density / max(density.max(), 1e-300), [
        positions(result, np.outer(e, ones))[:, a] for e, a in zip(edges, shown, strict=True)
    ]


def plot_pairs(result: Findings, parameters: Sequence[str | int] | None = None, *, axes: Any = None) -> Array:
    """The good set projected on each pair of parameters (by default the five that matter most).

    Darker is more of it. For k parameters, `axes` is a k − 1 by k − 1 grid.
    """
    shown = axes_of(result, parameters, 5)
    if not 2 <= len(shown) <= MOST_PAIRED:
        raise ValueError(f"plot_pairs takes 2 to {MOST_PAIRED} parameters, not {len(shown)}")
    k, best = len(shown) - 1, positions(result, recommended(result))
    grid = grid_of(axes, (k, k), (2.2 * k + 2, 2.2 * k + 1.6))
    for (row, column), ax in np.ndenumerate(grid):
        if column > row:
            ax.set_axis_off()
            continue
        pair = [shown[column], shown[row + 1]]
        density, edges = _density(result, pair, 16)
        ax.pcolormesh(*edges, density.T, cmap="Blues", vmin=0, vmax=1)
        _outline_window(result, ax, pair)
        ax.plot(*positions(result, evaluated(result))[:, pair].T, **DOTS | {"markersize": 2})
        ax.plot(*best[:, pair].T, **STAR)
        dress(result, ax, "x", pair[0], labelled=row == k - 1)
        dress(result, ax, "y", pair[1], labelled=column == 0)
    key = f"Darker: more of {result._good_set.description}. Dots: evaluations"
    grid[0, 0].set_title(textwrap.fill(key, 28), fontsize="medium", loc="left")
    return grid


def plot_ranges(result: Findings, *, ax: Axes | None = None) -> Axes:
    """For each parameter, where the good set lies between its bounds. Those that matter most come first."""
    space, records, best = result._space, result.parameters()[:MOST_RANGES], recommended(result)
    if not records:
        raise ValueError("there are no ranges to plot, since nothing is known to be good: use plot_partition")
    window = space.box_bounds(result._window) if result._window else None
    kind = "good" if not window else "window" if result.certificate else "candidate"
    axes: Axes = grid_of(ax, (1, 1), (7.5, 1.2 + 0.95 * len(records)))[0, 0]
    for row, record in enumerate(records):
        axis, dimension = list(space.dimensions).index(record["name"]), space.dimensions[record["name"]]
        edges = _bins(result, axis, 30)
        axes.pcolormesh(
            edges, [row - 0.2, row + 0.2], _density(result, [axis], 30)[0][None], cmap="Blues", vmin=0, vmax=1
        )
        axes.add_patch(patches.Rectangle((0, row - 0.2), 1, 0.4, fill=False, ec="#555555", lw=0.5))
        for low, high in result._window.spans(axis) if result._window else ():
            axes.add_patch(patches.Rectangle((low, row - 0.2), high - low, 0.4, fill=False, ec=WINDOW, lw=2))
        tried = evaluated(result)[:, axis]
        axes.plot(tried, np.full(len(tried), row - 0.27), "|", markersize=3, color="black", alpha=0.45)
        axes.plot(best[:, axis], np.full(len(best), row), **STAR)
        if isinstance(dimension, Listed):
            count = len(dimension.choices)
            marks = [
                ((i + 0.5) / count, label_of(dimension.choices[i], 60 // min(count, 6), 3), "center")
                for i in range(0, count, -(-count // 6))
            ]
        else:
            ends = (
                [f"{end:.15g}" for end in window[record["name"]]]
                if window
                else ends_of(*record["good_range"])
            )
            good = f"{kind}: {' to '.join(ends)}" + " (log scale)" * dimension.log
            good = good if window or record["matters"] else "log scale" * dimension.log
            low, high = ends_of(dimension.low, dimension.high)
            marks = [(0, low, "left"), (0.5, good, "center"), (1, high, "right")]
        for place, mark, alignment in marks:
            axes.text(place, row + 0.25, mark, ha=alignment, va="top", fontsize="small")
    verdicts = [VERDICTS.get(record["matters"], f"matters {record['importance']:.0%}") for record in records]
    names = [label_of(record["name"]) for record in records]
    labels = names if window else list(map("\n".join, zip(names, verdicts, strict=True)))
    axes.set_yticks(range(len(records)), labels)
    axes.set(xlim=(-0.01, 1.01), ylim=(len(records) - 0.4, -0.4), xticks=[], frame_on=False)
    axes.tick_params(left=False)
    key = f"Darker: more of {result._good_set.description}. Ticks: evaluations"
    axes.set_title(textwrap.fill(key, 56), fontsize="medium")
    return axes
