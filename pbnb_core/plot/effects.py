"""What each parameter does to each output, in a model's opinion."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from pbnb_core.common.arrays import LARGEST, Array, Mask, Points, Values
from pbnb_core.common.formatting import suggestion
from pbnb_core.explain.findings import Findings
from pbnb_core.explain.predictions import Prediction
from pbnb_core.explain.records import CONSTRAINT, measured
from pbnb_core.geometry.dimensions import Listed
from pbnb_core.plot.drawing import (
    COLOURS,
    DOTS,
    STAR,
    WINDOW,
    axes_of,
    drawn_rows,
    dress,
    evaluated,
    grid_of,
    label_of,
    positions,
    recommended,
)

STEPS, COLUMNS, MOST_PANELS = 60, 4, 64
USUAL_PARAMETERS, USUAL_OUTPUTS = 8, 4


def _line(result: Findings, axis: int) -> Points:
    """Through the recommendation, along one axis."""
    cube, points = result._space.cube, result._best.repeat(STEPS, axis=0)
    points[:, axis] = np.linspace(0, 1, STEPS)
    return np.unique(cube.snap(points), axis=0)


def _outputs(
    result: Findings, modelled: Collection[str], wanted: Sequence[str] | None
) -> dict[str, tuple[Values, list[float]]]:
    """By name, the values that were told and the levels that they must not cross."""
    run, outputs = result._run, result._outputs
    rows = drawn_rows(result)
    told = measured(outputs, run.readings, rows, run.column("value")[rows])
    found = {
        name: (told[name], [side.end for side in outputs.sides.get(name, [])]) for name in outputs.columns
    }
    if result._has_a_limit and result.threshold is not None:
        found[outputs.objectives[0]][1].append(result.threshold.estimate)
    found = {name: one for name, one in found.items() if name in (*outputs.objectives, *modelled)}
    found |= {
        name: (told.get(CONSTRAINT + name, rows * np.nan), [0.0]) for name in modelled if name not in found
    }
    for name in (name for name in wanted or () if name not in found):
        raise ValueError(f"there is no model of an output {name!r}: {suggestion(name, list(found))}")
    return {name: found[name] for name in wanted or list(found)[:USUAL_OUTPUTS]}


def _draw_model(result: Findings, ax: Axes, axis: int, line: Points, guess: Prediction) -> None:
    places = positions(result, line)[:, axis]
    works = result._space.cube.feasible(line) & ~result._workable.fails(line)
    value, low, high = np.where(works, [guess.value, guess.low, guess.high], np.nan)
    if isinstance(list(result._space.dimensions.values())[axis], Listed) or len(line) == 1:
        ax.vlines(places, low, high, color=COLOURS[0], alpha=0.25, linewidth=8, label="95% band")
        ax.plot(places, value, "o", color=COLOURS[0], label="model")
    else:
        ax.fill_between(places, low, high, color=COLOURS[0], alpha=0.25, linewidth=0, label="95% band")
        ax.plot(places, value, color=COLOURS[0], label="model")


def _span(told: Values, lines: Values, levels: list[float]) -> tuple[float, float]:
    """A model may stray past all values where it knows little, and a penalty may dwarf the others."""
    told = told[np.isfinite(told)] if np.isfinite(told).any() else lines
    ends = np.clip([lines.min(), lines.max(), *np.quantile(told, [0.1, 0.9])], told.min(), told.max())
    low, high = np.clip([min(*ends, *levels), max(*ends, *levels)], -LARGEST, LARGEST)
    margin = 0.12 * (high - low or abs(low) or 1)
    return low - margin, high + margin


def _draw_data(ax: Axes, places: Values, values: Values, span: tuple[float, float], failed: Mask) -> None:
    """What has no place on the axis is marked at its edge."""
    ax.plot(places, values, label="evaluations", **DOTS)
    edge: dict[str, Any] = {"transform": ax.get_xaxis_transform(), "color": WINDOW, "markersize": 4}
    for is_beyond, height, marker in ((values < span[0], 0.02, "v"), (values > span[1], 0.98, "^")):
        if is_beyond.any():
            ax.plot(
                places[is_beyond], np.full(is_beyond.sum(), height), marker, label="off the scale", **edge
            )
    if failed.any():
        ax.plot(places[failed], np.full(failed.sum(), 0.05), "x", label="failed", **edge)


def plot_effects(
    result: Findings,
    parameters: Sequence[str | int] | None = None,
    *,
    outputs: Sequence[str] | None = None,
    axes: Any = None,
) -> Array:
    """A model's value along each parameter, with the others as recommended, and its 95% band.

    The dots are all the evaluations, whatever their other parameters, so they need not lie on the line.
    It has a gap where evaluations fail.
    By default it shows the eight parameters that matter most, and four outputs. Each output has rows
    of up to four `axes`.
    """
    if result.x is None:
        raise ValueError("there are no effects to plot, since every evaluation failed")
    shown, best = axes_of(result, parameters, USUAL_PARAMETERS), recommended(result)
    shown = [axis for axis in shown if parameters is not None or not np.isnan(best[0, axis])]
    at_best = result._predictor(result._best)
    told = _outputs(result, at_best.constraints, [outputs] if isinstance(outputs, str) else outputs)
    if not 0 < len(shown) * len(told) <= MOST_PANELS:
        raise ValueError(f"plot_effects draws 1 to {MOST_PANELS} panels, not {len(shown) * len(told)}")
    columns = min(len(shown), COLUMNS)
    rows = -(-len(shown) // columns)
    grid = grid_of(
        axes, (rows * len(told), columns), (max(2.4 * columns + 0.6, 5.4), 2.3 * rows * len(told) + 0.7)
    )
    lines, places = [_line(result, axis) for axis in shown], positions(result, evaluated(result))
    told_rows = drawn_rows(result)
    failed = result._run.readings.have_failed(told_rows, result._run.column("value")[told_rows])
    guesses = [result._predictor(line) for line in lines]
    for panels, (name, (values, levels)) in zip(grid.reshape(len(told), -1), told.items(), strict=True):
        span = _span(values, np.concatenate([guess[name].value for guess in guesses]), levels)
        for at, (ax, axis) in enumerate(zip(panels, shown, strict=False)):
            _draw_model(result, ax, axis, lines[at], guesses[at][name])
            _draw_data(ax, places[:, axis], values, span, failed)
            ax.plot(positions(result, best)[:, axis], at_best[name].value, label="recommended", **STAR)
            for level in levels:
                ax.axhline(level, color=WINDOW, linewidth=1, label="limit")
            dress(result, ax, "x", axis)
            ax.set(ylim=span, ylabel=label_of(name) * (at % columns == 0))
            ax.tick_params(labelleft=at % columns == 0)
        for ax in panels[len(shown) :]:
            ax.set_axis_off()
    keys = {
        label: one for ax in grid.flat for one, label in zip(*ax.get_legend_handles_labels(), strict=True)
    }
    is_ours = grid.size == len((figure := grid[0, 0].figure).axes) and figure.get_constrained_layout()
    if is_ours:
        figure.legend(
            keys.values(),
            keys,
            loc="outside upper center",
            ncols=7 if columns > 2 else 3,
            frameon=False,
            columnspacing=1,
        )
    return grid
