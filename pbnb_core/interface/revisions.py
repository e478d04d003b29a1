"""What really happened: a setting that differs from the one asked, and a value that is corrected."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pbnb_core.common.arrays import Array, Mask, Points, Rows
from pbnb_core.common.checks import warn
from pbnb_core.common.formatting import suggestion
from pbnb_core.common.ledger import AUDIT, Ledger
from pbnb_core.common.readings import ROUNDED
from pbnb_core.explain.records import measured
from pbnb_core.interface.measurements import Measurement
from pbnb_core.interface.naming import cells_of, has_failed, of_record
from pbnb_core.interface.reader import Reader, Told
from pbnb_core.interface.tables import Table
from pbnb_core.machine.engine import Engine
from pbnb_core.methods.base import Context

SAME = 1e-10  # of an axis: the way from numbers to the unit cube and back moves a point by less
ELSEWHERE = (
    "a draw of the proof was run at another setting, so it proves nothing and is asked again. If you must "
    "round a parameter to run it, give it a step, as in Real(40, 110, step=0.5)"
)


class Settings(NamedTuple):
    """As a table's reader gives them."""

    points: Points
    numbers: Array
    are_rounded: Mask

    def take(self, at: Any) -> "Settings":
        return Settings(*(part[at] for part in self))

    def differ_from(self, ledger: Ledger, rows: Rows) -> Mask:
        were_rounded = ~np.isnan(ledger.read().column(ROUNDED, rows))
        is_apart = (np.abs(self.points - ledger.coordinates(rows)) > SAME).any(axis=1)
        return np.asarray(is_apart | (self.are_rounded != were_rounded))


def asked_points(ledger: Ledger, rows: Rows) -> Points:
    return ledger.points.data[ledger.read().asked_entries(ledger.point.data)[rows]]


def _setting_run(context: Context, row: int, x: Any) -> Settings:
    """A mapping needs only the parameters that differ."""
    space, rows = context.space, np.array([row])
    names, (so_far,) = list(space.dimensions), context.ledger.coordinates(rows)
    if isinstance(x, Mapping):
        for name in (name for name in x if name not in names):
            raise ValueError(f"x has the unknown parameter {name!r}: {suggestion(name, names)}")
        x = {
            name: one[0] for name, one in space.named_columns(space.cube.to_numbers(so_far[None])).items()
        } | dict(x)
    table = Table([x], space, labels=[row], noun="query")
    points, numbers, are_rounded = table.checked("x is not a setting of the space")
    for reading in table.readings:
        warn(reading)
    asked = asked_points(context.ledger, rows)
    return Settings(np.where(np.abs(points - asked) <= SAME, asked, points), numbers, are_rounded)


def move(context: Context, rows: Rows, settings: Settings) -> None:
    """Those of the rows whose setting is another. It must be called inside `Engine.revise`."""
    differs = settings.differ_from(context.ledger, rows)
    if len(rows := rows[differs]):
        context.keep_digits(settings.points[differs], settings.numbers[differs])
        context.ledger.move(rows, settings.points[differs], settings.are_rounded[differs])


def spoils_a_draw(ledger: Ledger, rows: Rows, settings: Settings) -> bool:
    is_apart = (settings.points != asked_points(ledger, rows)).any(axis=1) | settings.are_rounded
    return bool((is_apart & settings.differ_from(ledger, rows) & (ledger.reason.data[rows] == AUDIT)).any())


def record_of(context: Context, row: int) -> dict[str, Any]:
    """What a row says now, by the columns of records."""
    ledger, rows = context.ledger, np.array([row])
    columns = measured(context.outputs, ledger.read(), rows, ledger.value.data[rows])
    _, steps, numbers = ledger.read().curves(rows)
    return {name: float(column[0]) for name, column in columns.items()} | {
        "curve": dict(zip(steps.tolist(), (context.sign * numbers).tolist(), strict=True)),
        "stopped": ledger.read().were_stopped(rows, ledger.value.data[rows])[0],
    }


def _corrected(context: Context, reader: Reader, row: int, value: Any) -> Told | None:
    """What `value` leaves out stays, unless it says that the run failed. `None` if nothing is new."""
    outputs, record = context.outputs, record_of(context, row)
    old, new = of_record(outputs, record), value if isinstance(value, Measurement) else Measurement(value)
    if outputs.are_named and (cells := cells_of(new.value)) is not None:
        strays = [name for name in cells if name not in outputs.columns]
        if (missing := [name for name in outputs.columns if name not in cells]) and strays:
            raise ValueError(
                f"the value has {strays[0]!r}, which is no output: {suggestion(strays[0], missing)}"
            )
        new = replace(new, value={name: record[name] for name in missing} | cells)
    elif not new.curve and has_failed(new.value):
        old = Measurement(None)
    merged = Measurement(
        new.value,
        constraints={**(old.constraints or {}), **(new.constraints or {})},
        standard_error=old.standard_error if new.standard_error is None else new.standard_error,
        curve=old.curve if new.curve is None else new.curve,
    )
    told = reader.each([merged])
    return (
        None
        if _are_equal(told, replace(reader, say=lambda _: None).each([of_record(outputs, record)]))
        else told
    )


def _are_equal(one: Told, other: Told) -> bool:
    def numbers(told: Told) -> dict[str, bytes]:
        value = np.nan_to_num(told.values, nan=np.inf, posinf=np.inf, neginf=np.inf)
        return {"": value.tobytes()} | {r.key: np.append(r.number, r.step).tobytes() for r in told.readings}

    return numbers(one) == numbers(other)


def _news_of_the_setting(context: Context, reader: Reader, rows: Rows, x: Any) -> Settings | None:
    if (
        x is None
        or not (setting := _setting_run(context, int(rows[0]), x)).differ_from(context.ledger, rows)[0]
    ):
        return None
    if spoils_a_draw(context.ledger, rows, setting):
        reader.say(ELSEWHERE)
    return setting


def tell(engine: Engine, reader: Reader, row: int, value: Any, x: Any) -> None:
    rows, told = np.array([row]), reader.each([value])
    if (setting := _news_of_the_setting(engine.context, reader, rows, x)) is None:
        return engine.record(rows, *told)

    def change(ledger: Ledger) -> None:
        ledger.enter(rows, *told)
        move(engine.context, rows, setting)

    engine.revise(change, is_news=True)


def correct(engine: Engine, reader: Reader, row: int, value: Any, x: Any) -> None:
    rows, told = np.array([row]), None if value is ... else _corrected(engine.context, reader, row, value)
    setting = _news_of_the_setting(engine.context, reader, rows, x)

    def change(ledger: Ledger) -> None:
        if told is not None:
            ledger.correct(rows, *told)
        if setting is not None:
            move(engine.context, rows, setting)

    if told is not None or setting is not None:
        engine.revise(change)
