"""The public ask/tell interface: it validates, translates and leaves the rest to the engine."""

import json
import os
import zlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from numbers import Integral
from types import EllipsisType
from typing import Any, Self, TypeVar

import numpy as np

from pbnb_core.common import versions
from pbnb_core.common.arrays import Array, Rows
from pbnb_core.common.checks import check_count, warn
from pbnb_core.common.ledger import CANCELLED, NO_STAGE, OBSERVED, PENDING, REASON_NAMES, SOURCE, TOLD, Ledger
from pbnb_core.common.outcomes import StopReason
from pbnb_core.common.outputs import Direction, Limits, Outputs
from pbnb_core.common.seeds import NO_SEED, check_noisy, check_seed
from pbnb_core.geometry.digits import Digits
from pbnb_core.geometry.space import Constraint, Space, SpaceLike
from pbnb_core.interface import revisions, sheets
from pbnb_core.interface.measurements import MAX_CONSTRAINTS, Measurement
from pbnb_core.interface.observations import Observations
from pbnb_core.interface.queries import Batch, NoMoreQueries, Query, check_points, in_order_of
from pbnb_core.interface.reader import Reader
from pbnb_core.interface.restrictions import Restriction
from pbnb_core.interface.result import Result
from pbnb_core.interface.sources import MAX_SOURCES, as_tables, joined, read_source
from pbnb_core.machine.engine import Engine
from pbnb_core.methods.base import Context, Method
from pbnb_core.methods.guided.search.method import GuidedSearch
from pbnb_core.storage import checkpoint, choices, settings
from pbnb_core.storage.snapshot import Snapshot

MAX_ASKED = 10**7
STATES = {
    PENDING: "has no value to correct: tell it",
    TOLD: "was already told: to replace its value, use correct",
    CANCELLED: "was already cancelled",
}

T = TypeVar("T")
Value = Measurement | float | Sequence[float] | Mapping[str, Any] | None


def check_method(method: Method | None) -> Method:
    if method is not None and not isinstance(method, Method):
        raise TypeError(f"method must be a method's settings, such as GuidedSearch(), not {method!r}")
    return GuidedSearch() if method is None else method


def check_objectives(method: Method, direction: Any, limits: Any = None) -> Outputs:
    outputs = Outputs.of(direction, limits)
    if len(signs := outputs.signs) <= (most := method._most_objectives):
        return outputs
    if most == 1:
        raise ValueError(f"{type(method).__name__} takes one objective, not {len(signs)}: use GuidedSearch")
    raise ValueError(
        f"{type(method).__name__} takes up to {most} objectives, not {len(signs)}: turn some into constraints"
    )


class Optimizer:
    """Hands out points to evaluate and takes their values, in any order.

    Args:
        space: A dict of dimensions, a list of `(low, high)` pairs or `scipy.optimize.Bounds`.
        method: A method's settings. The default is `GuidedSearch()`.
        direction: "minimize" or "maximize", or a list with one for each of several objectives.
            A value is then a sequence. With a dict such as `{"yield": "maximize"}` the objectives have
            names, and a value is a mapping.
        limits: For measured outputs, `(low, high)` by name, with `None` for an open side. Their values
            come in the same mapping as the objectives'.
        noisy: Whether evaluating a point again can give another value. With "seeded", each query's
            `seed` decides its random numbers, and settings are compared on the same ones.
        budget: The most queries to hand out, replications included. Observations are free.
        constraint: A cheap test of one point, true where it is feasible.
        seed: The same seed and the same calls give the same run.

    A call that is rejected or cut short changes nothing. Call an optimizer from one thread at a time.
    """

    def __init__(
        self,
        space: SpaceLike,
        method: Method | None = None,
        *,
        direction: Direction = "minimize",
        noisy: bool | str = True,
        budget: int | None = None,
        constraint: Constraint | None = None,
        seed: int | None = None,
        limits: Limits | None = None,
    ) -> None:
        method = check_method(method)
        check_noisy(noisy)
        context = Context(
            Space(space, constraint),
            check_objectives(method, direction, limits),
            noisy,
            None if budget is None else check_count("budget", budget),
            int(np.random.default_rng().integers(2**53)) if seed is None else check_count("seed", seed, 0),
        )
        for name in (
            name
            for name in (*context.outputs.names, *context.outputs.limits)
            if name in context.space.dimensions
        ):
            raise ValueError(f"{name!r} is both a parameter and an output: rename one of them")
        if len(context.outputs.side_named) > MAX_CONSTRAINTS:
            raise ValueError(f"a run may have {MAX_CONSTRAINTS} limits, of which each side counts as one")
        # Otherwise a feasible point may yet be observed, so the refusal waits for the first ask.
        if constraint is not None and (method._needs_uniform_points or context.cube.listing is not None):
            context.cube.uniform(1, context.rng("feasible"))  # refuses a constraint that nothing meets
        self._attach(method, context, choices.fingerprints(context.space))
        self._engine.settle()
        self._check_the_budget()

    def _check_the_budget(self) -> None:
        method, context = self._engine.method, self._engine.context
        if context.budget is None or not method._proves:
            return
        least = max(method._least_cost(context), self._engine.n_free_slots)
        if context.budget < (least := least if context.noisy else min(least, context.cube.size)):
            self._say_once(
                f"a budget of {context.budget:,} is too small for {type(method).__name__} to prove what was "
                f"asked: that takes about {least:,.0f} evaluations at the least"
            )

    def _attach(self, method: Method, context: Context, fingerprints: choices.Fingerprints | None) -> None:
        self._engine, self._space, self._sign = Engine(method, context), context.space, context.sign
        self._first_fingerprints, self._said = fingerprints, set[str]()

    @property
    def _reader(self) -> Reader:
        return Reader(
            self._engine.method, self._engine.context.outputs, self._engine.ledger.keys, self._say_once
        )

    def _say_once(self, message: str) -> None:
        if message not in self._said:
            warn(message)
            self._said.add(message)

    def __getstate__(self) -> versions.State:
        ours = ("_engine", "_space", "_sign", "_first_fingerprints", "_space_stamp")
        others = {name: value for name, value in vars(self).items() if name not in ours}  # of a subclass
        run = Snapshot.of(self._engine.method, self._engine.context).encode()
        return versions.versioned({"run": run, "fingerprints": self._first_fingerprints, "others": others})

    def __setstate__(self, state: versions.State) -> None:
        state = versions.current("optimizer", state)
        run = Snapshot.decode(state["run"])
        self._attach(check_method(run.method), run.context(), state["fingerprints"])
        vars(self).update(state["others"])

    @property
    def _ledger(self) -> Ledger:
        """The ledger, between calls: reading it undoes a change that is half made."""
        self._engine.repair()
        return self._engine.ledger

    @property
    def done(self) -> bool:
        """Whether the method has ended, or the whole budget has been told."""
        return self._engine.stop_reason is not None

    @property
    def pending(self) -> list[Query]:
        """The queries that are out, oldest first."""
        return [self._query(row) for row in self._ledger.pending().tolist()]

    def ask(self, *, fixed: Mapping[Any, Any] | None = None, among: Any = None) -> Query:
        """The next point to evaluate. Never blocks; raises `NoMoreQueries` if there is none.

        Args:
            fixed: Parameters that are given, by name. The others are chosen to suit them.
            among: A table of settings to choose from, in any form that `observe_batch` takes.
        """
        return self._hand_out(1, lambda rows: self._query(int(rows[0])), self._restriction(fixed, among))

    def ask_batch(
        self, n: int | None = None, *, fixed: Mapping[Any, Any] | None = None, among: Any = None
    ) -> Batch:
        """`n` points, or fewer if the budget ends; by default as many as the method can use now."""
        if n is not None and check_count("n", n) > MAX_ASKED:
            raise ValueError(f"a batch of {n:,} points is above the limit of {MAX_ASKED:,}")
        return self._hand_out(n, self._batch, self._restriction(fixed, among))

    def tell(self, query_or_id: Query | int, value: Value, *, x: Any = None) -> None:
        """Report a query's value. NaN, `None` or an infinity reports a failed evaluation.

        `x` is the setting that was really run, or a dict of the parameters that differ. A draw that was
        run elsewhere steers the search but proves nothing, so a proof asks for its own again.
        """
        row, engine = self._row(query_or_id, PENDING), self._engine
        if x is not None:
            return revisions.tell(engine, self._reader, row, value, x)
        if not isinstance(value, float) or engine.ledger.keys or not engine.context.outputs.is_one_number:
            return engine.record(np.array([row]), *self._reader.one(value))
        engine.atomically(engine.ledger.record_one, row, self._sign * value)

    def tell_batch(self, batch: Batch | Array | list[int], values: Any) -> None:
        """Report one value for each point of a batch, or for each of a sequence of ids."""
        rows = np.asarray(batch.ids if isinstance(batch, Batch) else batch)
        if rows.ndim != 1 or (len(rows) and rows.dtype.kind not in "iu"):
            raise TypeError(f"expected a Batch or a sequence of query ids, not {batch!r}")
        rows, told = (
            rows.astype(np.intp, copy=False),
            self._reader.batch(in_order_of(rows, values), len(rows)),
        )
        unknown = (rows < 0) | (rows >= len(self._ledger))
        refused = rows[unknown] if unknown.any() else rows[self._ledger.state.data[rows] != PENDING]
        if len(refused):
            self._row(int(refused[0]), PENDING)  # raises, with the cause
        if (np.diff(rows) <= 0).any() and len(np.unique(rows)) < len(rows):
            raise ValueError("a query id is repeated in the batch")
        if isinstance(batch, Batch) and batch._stamp != self._stamp(unit := self._ledger.coordinates(rows)):
            check_points(batch, self._space, unit)
        self._engine.record(rows, *told)

    def observe(self, x: Any, value: Value, *, seed: int | None = None) -> None:
        """Add an evaluation that was not asked for. It steers the search and proves nothing.

        `seed` is that of its random numbers, if it is known.
        """
        point, seed = self._space.encode([x]), check_seed(seed)
        if not self._space.cube.feasible(point)[0]:
            raise ValueError(f"the point {x!r} does not meet the constraint")
        self._engine.adopt(point, self._reader.each([value]), OBSERVED, NO_STAGE, 0, seed)

    def observe_batch(self, points: Any, values: Any = None, *, source: str | None = None) -> None:
        """Add many evaluations: a data frame, dicts or an array, and a value for each row.

        Without `values` it takes `evaluation_records()`. A seeded run reads a column "seed", and other
        columns are ignored. If any row cannot be used, the error names each, and nothing is added.
        Warnings say how blanks and rounding were read.

        With a `source`, the rows are results of the related task of that name. They shape the model as far
        as they agree with this task, and rows that cannot be used are left out with a warning.
        """
        if source is not None:
            return self._add_source(source, points, values)
        table = Observations(points, self._space)
        units, told, seeds = table.read(values, self._reader, self._engine.context.is_seeded)
        for reading in table.readings:
            warn(reading)
        self._engine.adopt(units, told, OBSERVED, NO_STAGE, 0, seeds)

    def _add_source(self, name: str, points: Any, values: Any, replaces: bool = False) -> None:
        notes, method = self._ledger.notes, self._engine.method
        if not isinstance(name, str) or not name:
            raise TypeError(f"a source's name must be a string that is not empty, not {name!r}")
        if SOURCE + name not in notes and sum(one.startswith(SOURCE) for one in notes) == MAX_SOURCES:
            raise ValueError(f"a run may have {MAX_SOURCES:,} sources")
        note, warnings = read_source(name, points, values, self._space, self._engine.context.outputs)
        for message in warnings + method._unheard([SOURCE]):
            self._say_once(message)
        self._engine.restart()
        notes[SOURCE + name] = note if replaces else joined(notes.get(SOURCE + name), note)

    def _add_sources(self, sources: Any) -> None:
        """Each takes the place of one that a resumed run has under its name."""
        for name, (points, values) in as_tables(sources, self._engine.context.outputs).items():
            self._add_source(name, points, values, replaces=True)

    def correct(self, id: Query | int, value: Value | EllipsisType = ..., *, x: Any = None) -> None:
        """Replace the value of an evaluation, and with `x` its setting. A checkpoint keeps the old ones.

        Outputs that `value` leaves out stay as they were, and without it all do. A proof that used
        the old value is worked out again, and may then need further evaluations.
        """
        revisions.correct(self._engine, self._reader, self._row(id, TOLD), value, x)

    def write_sheet(self, path: str | os.PathLike[str]) -> None:
        """Write the pending queries as CSV, or as a workbook if `path` ends in .xlsx, to be filled in.

        It raises `FileExistsError` if the file that is there holds results that have not been read.
        """
        self._engine.repair()
        sheets.write(path, self._engine, self._reader, self._seed)

    def read_sheet(self, path: str | os.PathLike[str], *, worksheet: str | None = None) -> dict[str, int]:
        """Enter what a CSV file or a workbook says, as often as you like. If it raises, nothing has changed.

        A blank result stays pending, and "failed" is a failure. A changed value is a correction, a changed
        setting is what was run, and a row without an id is an observation. `worksheet` names the tab to read.

        Returns how many rows were `told`, `observed`, `corrected`, `unchanged` and still `pending`. Of the
        first three, `failed` counts the failures, and `moved` those that were run at another setting.
        """
        self._engine.repair()
        return sheets.read(path, worksheet, self._engine, self._reader)

    def cancel(self, query_or_id: Query | int) -> None:
        """Give a query back to the budget. A point that a stage needs is asked again."""
        row = self._row(query_or_id, PENDING)
        self._engine.settle()  # so that it makes no difference whether `done` was read before
        self._engine.cancel(np.array([row]))

    def result(self, *, fixed: Mapping[Any, Any] | None = None, among: Any = None) -> Result:
        """The findings so far. It can be called at any time and does not alter the run.

        With `fixed` or `among`, as for `ask`, it recommends the best setting that they allow.
        """
        return self._result(self._engine.stop_reason, self._restriction(fixed, among))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole run to `path`, atomically. Pending queries stay pending.

        If a file is there that holds other results, or anything else, it is kept under a new name.
        """
        # The ledger as it is, with no repair: a signal handler may save while a call is under way.
        checkpoint.save(path, self._settings(), self._engine.ledger)

    @classmethod
    def load(
        cls,
        path: str | os.PathLike[str],
        *,
        space: SpaceLike | None = None,
        method: Method | None = None,
        constraint: Constraint | None = None,
        budget: int | None = None,
        recover: bool = False,
    ) -> Self:
        """Continue a saved run or a checkpoint. Raises `CheckpointError` if it cannot be used.

        The file holds no code, so pass again the `constraint`, a `method` that has functions in
        it, and a `space` whose choices are objects. `budget` replaces the saved budget. With
        `recover`, a damaged file gives the run up to the damage, and a warning.
        """
        return cls._restore(checkpoint.read(path, recover), space, method, constraint, budget)

    @classmethod
    def _restore(
        cls,
        saved: checkpoint.Saved,
        space: SpaceLike | None,
        method: Method | None,
        constraint: Constraint | None,
        budget: int | None,
    ) -> Self:
        optimizer = cls(**settings.arguments(saved, space, method, constraint, budget))
        with saved.interpreting():
            choices.check(saved, optimizer._space)
        saved.fill(optimizer._ledger)
        optimizer._space.cube.digits = Digits.of(optimizer._ledger.notes)
        optimizer._engine.restart()
        return optimizer

    def _settings(self) -> dict[str, Any]:
        return settings.describe(self._engine) | choices.describe(self._space, self._first_fingerprints)

    def _restriction(self, fixed: Any, among: Any) -> Restriction | None:
        if among is None and (fixed is None or (isinstance(fixed, Mapping) and not fixed)):
            return None
        return Restriction(self._engine.method, self._engine.context, fixed, among)

    def _result(self, stop_reason: StopReason | None, restriction: Restriction | None = None) -> Result:
        if not len(self._ledger.told):
            raise RuntimeError("there is no result yet: tell or observe at least one value first")
        report = self._engine.report(restriction.cube if restriction else None)
        if restriction and report.incumbent:
            restriction.keep_digits(report.front.points if report.front else report.incumbent.point[None])
            report = replace(report, remarks=(restriction.describe(), *report.remarks))
        return Result(report, Snapshot.of(self._engine.method, self._engine.context), stop_reason)

    def _hand_out(self, n: int | None, translate: Callable[[Array], T], restriction: Restriction | None) -> T:
        def deliver(rows: Rows) -> T:
            if not len(rows):
                allowed = " that fixed or among allows and" * bool(restriction)
                raise NoMoreQueries(f"no point could be found{allowed} that has not been evaluated")
            if restriction:
                restriction.keep_digits(self._engine.ledger.coordinates(rows))
            return translate(rows)

        if (refusal := self._engine.refusal()) is not None:
            raise NoMoreQueries(refusal)
        if (row := self._engine.straggler()) is not None:
            self._say_once(
                f"the audit waits for query {row}, and others do not advance it: tell or cancel it"
            )
        n = None if n is None else int(min(n, self._engine.budget_left))
        return self._engine.hand_out(n, deliver, restriction.cube if restriction else None)

    def _query(self, row: int) -> Query:
        ledger = self._engine.ledger
        unit = ledger.points.data[ledger.point.data[row]]
        query = Query(row, self._space.point(unit), REASON_NAMES[ledger.reason.data[row]], self._seed(row))
        return query._stamped(self._stamp(unit))

    def _seed(self, row: int) -> int:
        """A query that was stored without one gets it now."""
        seeds = self._engine.ledger.seed.data
        if (seed := int(seeds[row])) == NO_SEED:
            seed = seeds[row] = self._engine.context.fresh_seed(row)
        return seed

    def _batch(self, rows: Rows) -> Batch:
        # Replications share a point, so translating before repeating saves most of the work.
        ledger = self._engine.ledger
        entries = ledger.point.data[rows]
        numbers = self._space.cube.to_numbers(ledger.points.data[entries.min() : entries.max() + 1])
        x = self._space.columns(numbers.take(entries - entries.min(), axis=0))
        if ((seeds := ledger.seed.data[rows].astype(int)) == NO_SEED).any():
            seeds = np.array([self._seed(row) for row in rows.tolist()])
        return Batch(rows, x, seeds)._stamped(self._stamp(ledger.points.data.take(entries, axis=0)))

    def _stamp(self, unit: Array) -> int:
        """A checksum of points, which is the same after a load and in another process."""
        return zlib.crc32(unit.tobytes(), self._space_stamp)

    @cached_property
    def _space_stamp(self) -> int:
        # With one seed, different spaces get the same points of the unit cube.
        return zlib.crc32(json.dumps(settings.describe_space(self._space)).encode())

    def _row(self, query: Query | int, wanted: int) -> int:
        row = query.id if isinstance(query, Query) else query
        if type(row) is not int and (isinstance(row, bool) or not isinstance(row, Integral)):
            raise TypeError(f"expected a Query or its integer id, not {query!r}")
        ledger = self._ledger
        if not 0 <= row < len(ledger):
            raise ValueError(f"unknown query id {row}: this optimizer never handed it out")
        if (state := ledger.state.data[row]) != wanted:
            raise ValueError(f"query id {row} {STATES[state]}")
        unit = (
            ledger.points.data[ledger.point.data[row]]
            if wanted == PENDING
            else revisions.asked_points(ledger, np.array([row]))[0]
        )
        if isinstance(query, Query) and query._stamp != self._stamp(unit):
            check_points(query, self._space, unit[None])
        return int(row)
