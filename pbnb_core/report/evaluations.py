"""The report's tables of evaluations and corrections, cut to a size that can be sent."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from pbnb_core.common.arrays import Rows
from pbnb_core.common.formatting import choice, text
from pbnb_core.common.readings import CORRECTED, MOVED, ROUNDED
from pbnb_core.common.seeds import SEEDED
from pbnb_core.explain.claims import Table
from pbnb_core.explain.findings import Findings
from pbnb_core.explain.records import CONSTRAINT, evaluation_records, measured, replaced
from pbnb_core.explain.wording import setting, settings_of
from pbnb_core.report.page import Block, size_of

MOST_ROWS, MOST_PARAMETERS, MOST_OUTPUTS = 2000, 12, 6
ROOM = 1_200_000  # bytes for the evaluations
MOST_CORRECTIONS = 100


def _number(cell: Any) -> str:
    return "" if cell is None or cell != cell else f"{cell:.7g}" if isinstance(cell, float) else text(cell)


def _chosen(result: Findings, count: int) -> Rows:
    """In the order told: the best half by the first objective, and the latest."""
    run, told = result._run, result._run.column("told")
    if len(told) <= count:
        return told
    values = np.where(run.readings.are_broken(told), np.nan, run.column("value")[told])
    best = np.argpartition(values, count // 2)[: count // 2]
    latest = np.setdiff1d(np.arange(len(told) - count, len(told)), best)[len(best) - count :]
    return told[np.union1d(best, latest)]


def _shown(result: Findings) -> list[str]:
    names = list(result._space.dimensions)
    if result.x is None:
        return names[:MOST_PARAMETERS]
    return [names[axis] for axis in result._foremost(MOST_PARAMETERS)]


def _table(result: Findings, rows: Rows) -> Table:
    run, dimensions, shown = result._run, result._space.dimensions, _shown(result)
    records, values = evaluation_records(result, rows), run.column("value")[rows]
    outputs = list(measured(run.outputs, run.readings, rows, values))[:MOST_OUTPUTS]
    labels = result._outputs.labels + [
        text(name.removeprefix(CONSTRAINT)) for name in outputs[len(run.signs) :]
    ]
    numbers = [*result._names] or ["id"]
    numbers += ["seed"] * (run.options["noisy"] == SEEDED)
    settings = result._space.named_columns(result._space.cube.to_numbers(run.coordinates(rows)))
    failed, broken = run.readings.have_failed(rows, values), run.readings.are_broken(rows)
    table = [[*numbers, *map(text, shown), *labels, "note"]]
    for at, (record, had) in enumerate(zip(records, result._inactive.had(rows), strict=True)):
        cells = [
            setting(dimension, settings[name][at : at + 1].tolist()[0]) if is_there else ""
            for (name, dimension), is_there in zip(dimensions.items(), had, strict=True)
            if name in shown
        ]
        notes = [record["reason"]] * (record["reason"] != "new") + ["failed"] * int(failed[at])
        notes += ["breaks a limit"] * int(broken[at])
        notes += [key for key in ("stopped", ROUNDED, MOVED, CORRECTED) if record.get(key) is True]
        table.append(
            [
                *(_number(record[key]) for key in numbers),
                *cells,
                *(_number(record[key]) for key in outputs),
                ", ".join(notes),
            ]
        )
    return table


def evaluations(result: Findings) -> Sequence[Block]:
    count = MOST_ROWS
    while sum(map(size_of, table := _table(result, _chosen(result, count)))) > ROOM:
        count = min(count, len(table)) // 2
    lines = [
        f"These are {len(table) - 1:,} of the {result.n_evaluations:,} evaluations: the best and the "
        "latest, in the order told. The result's evaluation_records() has them all."
    ] * (len(table) <= result.n_evaluations)
    lines += [f"Only the {MOST_PARAMETERS} parameters that seem to matter most are shown."] * (
        result._space.cube.dim > MOST_PARAMETERS
    )
    return [*lines, table]


def corrections(result: Findings) -> Sequence[Block]:
    run, table = result._run, [["id", "What", "Was", "Is now"]]
    rows, before = replaced(run.outputs, run.readings)
    now = measured(run.outputs, run.readings, rows, run.column("value")[rows])
    for at, row in enumerate(rows.tolist()):
        for name in before | now:
            was, is_now = (float(one[name][at]) if name in one else math.nan for one in (before, now))
            if was != is_now and not (math.isnan(was) and math.isnan(is_now)):
                table.append(
                    [
                        str(row),
                        text(name),
                        *(choice(one) if one == one else "no value" for one in (was, is_now)),
                    ]
                )
    moved, entries, _ = run.readings.revisions(MOVED)
    for row, entry in zip(moved[:MOST_CORRECTIONS].tolist(), entries.astype(int).tolist(), strict=False):
        points = run.column("points")[[entry, run.column("point")[row]]]
        table.append(
            [str(row), "the setting", *(settings_of(result, x) for x in result._space.points(points))]
        )
    more = len(table) - 1 + max(len(moved) - MOST_CORRECTIONS, 0) - MOST_CORRECTIONS
    return [table[: MOST_CORRECTIONS + 1], *[f"And {more:,} more."] * (more > 0)] * (len(table) > 1)
