"""Pictures of the values: a front, finalists, and progress."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from pbnb_core.common.arrays import Array, spread_over
from pbnb_core.common.readings import OBJECTIVE
from pbnb_core.explain.findings import Findings
from pbnb_core.explain.race import is_paired, standing
from pbnb_core.explain.wording import settings_of
from pbnb_core.geometry.partition import STATUS_NAMES
from pbnb_core.plot.drawing import COLOURS, DOTS, MOST_DOTS, STAR, WINDOW, drawn_rows, grid_of, label_of


def plot_front(result: Findings, objectives: Sequence[int | str] = (0, 1), *, ax: Axes | None = None) -> Axes:
    """Two of the objectives, by number or name: the evaluations, and the front with its 95% intervals."""
    signs, readings, rows = result._run.signs, result._run.readings, drawn_rows(result)
    if len(signs) == 1:
        raise ValueError("plot_front needs several objectives; for one, use plot_progress")
    outputs = result._outputs
    shown: list[Any] = [outputs.names.index(one) if one in outputs.names else one for one in objectives]
    if len(shown) != 2 or len(set(shown) & set(range(len(signs)))) != 2:
        names = f" or two of {list(outputs.names)}" * bool(outputs.names)
        raise ValueError(
            f"objectives must be two different numbers from 0 to {len(signs) - 1}{names}, not {objectives!r}"
        )
    axes: Axes = grid_of(ax, (1, 1), (6.5, 5.0))[0, 0]
    is_broken = readings.are_broken(rows)
    told = np.array([signs[i] * readings.column(f"{OBJECTIVE}{i}", rows) for i in shown])
    axes.plot(*told[:, ~is_broken], ".", color="#999999", label="evaluations")
    if is_broken.any():
        axes.plot(*told[:, is_broken], "x", color=COLOURS[1], markersize=4, label="infeasible")
    if result.front:
        x, y = np.array([member.value for member in result.front]).T[shown]
        across, up = np.array([member.value_interval for member in result.front]).transpose(1, 2, 0)[shown]
        axes.hlines(y, *across, color=COLOURS[0], alpha=0.3, label="95% intervals")
        axes.vlines(x, *up, color=COLOURS[0], alpha=0.3)
        axes.plot(x, y, "o", color=COLOURS[0], markersize=4, label="front")
        axes.plot(*np.take(result.value, shown), label="recommended", **STAR)
    labels = [f"{label_of(outputs.labels[i], 40, 2)}, to {outputs.words[i]}" for i in shown]
    axes.set(xlabel=labels[0], ylabel=labels[1])
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
    return axes


def plot_finalists(result: Findings, *, ax: Axes | None = None) -> Axes:
    """Each finalist's mean and 95% interval, best first. That of a beaten one may run off the axis."""
    if not (finalists := result.finalists):
        raise ValueError("there are no finalists: they come from ConfirmedSearch, once its race has begun")
    axes: Axes = grid_of(ax, (1, 1), (7.5, 1.4 + 0.6 * len(finalists)))[0, 0]
    numbers = np.array([[one.value, *one.value_interval] for one in finalists])
    known = np.append(numbers[:, 0], numbers[[one.is_baseline or not one.is_beaten for one in finalists]])
    known = known[np.isfinite(known)] if np.isfinite(known).any() else np.zeros(1)
    margin = 0.1 * (np.ptp(known) or abs(known[0]) or 1)
    limits, labels = (known.min() - margin, known.max() + margin), []
    for row, (one, (value, *ends)) in enumerate(zip(finalists, np.clip(numbers, *limits), strict=True)):
        colour = COLOURS[1] if one.is_baseline else "#777777" if one.is_beaten else COLOURS[0]
        axes.plot(ends if one.n_failed < one.n_evaluations else [np.nan] * 2, [row, row], color=colour, lw=3)
        axes.plot(value, row, **(STAR if not row else {"marker": "o", "color": colour}))
        note = f"{one.n_evaluations:,} runs; {standing(one, row + 1)}".removesuffix("; ")
        axes.annotate(note, (0.01, row - 0.2), xycoords=("axes fraction", "data"), fontsize="small")
        labels.append(label_of(f"{row + 1}. {settings_of(result, one.x)}".replace(" = ", "="), 36, 3))
    axes.set_yticks(range(len(labels)), labels, fontsize="small")
    axes.set(xlim=limits, ylim=(len(labels) - 0.5, -0.6))
    name = f" {label_of(result._outputs.labels[0], 40, 1)}" * bool(result._outputs.names)
    axes.set_xlabel(
        f"mean{name} with its 95% interval ({'lower' if result._sign > 0 else 'higher'} is better)"
    )
    if is_paired(result):
        axes.set_title(
            "On shared seeds, one can beat another although their intervals overlap.", fontsize="small"
        )
    return axes


def _plot_values(result: Findings, ax: Axes) -> None:
    run, rows = result._run, result._run.column("told")
    values, counts = run.column("value")[rows], np.arange(1, len(rows) + 1)
    records = np.fmin.accumulate(np.where(run.readings.are_broken(rows), np.nan, values))
    is_new = np.append(records[1:] != records[:-1], True) | np.append(True, records[1:] != records[:-1])
    dots = np.union1d(spread_over(len(rows), MOST_DOTS), np.flatnonzero(is_new & ~np.isnan(records)))
    ax.plot(counts[dots], result._sign * values[dots], label="evaluations", **DOTS)
    ax.step(
        counts[dots], result._sign * records[dots], where="post", color="#555555", lw=1, label="best so far"
    )
    if result.threshold is not None and result._has_a_limit:
        ax.axhline(result.threshold.estimate, color=WINDOW, linewidth=1, label="threshold")


def plot_progress(result: Findings, *, axes: Any = None) -> Array:
    """Against evaluations: the volumes, every value with the best so far and, for a best share, its quantile.

    `axes` holds one for each: two, or three for a best share.
    """
    if len(result._run.signs) > 1:
        raise ValueError("several objectives have no one best value to follow: use plot_front")
    history = result.history
    panels = 2 if result.threshold is None or result._has_a_limit else 3
    grid = grid_of(axes, (panels, 1), (6.5, 2.3 * panels + 0.4))[:, 0]

    def series(key: str) -> tuple[Array, Array]:
        pairs = np.array(
            [(row["n_evaluations"], row[key]) for row in history if key in row], dtype=float
        ).reshape(-1, 2)
        return pairs[:, 0], np.where(np.isfinite(pairs[:, 1]), pairs[:, 1], np.nan)

    for status, colour, marker in zip(STATUS_NAMES, (*COLOURS[:2], "#777777"), "os^", strict=True):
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
    if any(row.get("basis") == "model" and row["maintained"] for row in history):
        grid[0].set_title(
            "Until an audit has proved them, the shares are a model's forecast.", fontsize="small"
        )
    _plot_values(result, grid[1])
    grid[1].plot(*series("value"), color=COLOURS[0], marker="o", markersize=4, label="incumbent")
    if len(series("bound_value")[0]):
        grid[1].plot(*series("bound_value"), color=COLOURS[1], linestyle="--", label="bound")
    grid[1].plot(result.n_evaluations, result.value, label="recommended", **STAR)
    grid[1].set_ylabel(label_of(result._outputs.labels[0]))
    if panels == 3:
        (counts, low), (_, high) = series("threshold_low"), series("threshold_high")
        grid[2].vlines(counts, low, high, color=COLOURS[0], linewidth=3, label="interval")
        grid[2].axhline(
            getattr(result.threshold, "estimate", np.nan),
            color="black",
            linewidth=0.8,
            label="final estimate",
        )
        grid[2].set_ylabel("quantile")
    for ax in grid:
        ax.set(xscale="log", xlim=(1 / 1.3, 1.3 * result.n_evaluations))
        ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if result.n_evaluations < 1000 else (1,)))
        ax.xaxis.set_major_formatter("{x:,.0f}")
        ax.xaxis.set_minor_formatter(ticker.NullFormatter())
        ax.legend(frameon=False, fontsize="small")
    grid[-1].set_xlabel("evaluations")
    return grid
