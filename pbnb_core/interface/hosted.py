"""An optimizer that a framework drives. Adapters reach it through the seam."""

import contextlib
import graphlib
import hashlib
import json
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pbnb_core.common.arrays import Mask, Point, Points, Values
from pbnb_core.common.ledger import AUDIT, CANCELLED, NO_STAGE, OBSERVED, REPLICATION, Note
from pbnb_core.common.outcomes import FIXED_DRAWS
from pbnb_core.common.readings import CONSTRAINT, UNSET, Reading
from pbnb_core.common.seeds import (
    LARGEST_SEED,
    NO_SEED,
)
from pbnb_core.geometry.space import SpaceLike
from pbnb_core.interface.optimizer import Optimizer, check_objectives
from pbnb_core.interface.queries import Query
from pbnb_core.interface.restrictions import Restriction
from pbnb_core.interface.result import Result
from pbnb_core.methods.base import GIVEN, PROPOSALS
from pbnb_core.storage import settings

# A stage gives up on what it waits for after this many asks, and so many more for each pending query.
PATIENCE, PATIENCE_PER_PENDING = 20, 10

# By parameter: its parent, and the inclusive spans of the parent's numbers or indices that activate it.
Conditions = dict[str, tuple[str, list[tuple[float, float]]]]


class Label(NamedTuple):
    """A query in a form that another worker can take over. The defaults make it an observation."""

    unit: Point
    reason: int = OBSERVED
    stage: int = NO_STAGE
    slot: int = 0
    seed: int = NO_SEED

    @property
    def place(self) -> tuple[int, int]:
        return self.stage, self.slot

    @property
    def is_audit(self) -> bool:
        return self.reason == AUDIT

    @property
    def is_observed(self) -> bool:
        return self.reason == OBSERVED

    @property
    def is_in_a_stage(self) -> bool:
        return self.stage != NO_STAGE


class HostedOptimizer(Optimizer):
    """An optimizer inside a framework, which always expects a point and may run on several workers."""

    _asks_while_held_up, _held_up = 0, NO_STAGE
    _given_up: frozenset[tuple[int, int]] = frozenset()  # stages and slots whose values were too slow

    _remarks: tuple[str, ...] = ()

    def __init__(self, *arguments: Any, conditions: Conditions | None = None, **options: Any) -> None:
        self._conditions = conditions
        super().__init__(*arguments, **options)

    def _attach(self, *arguments: Any) -> None:
        super()._attach(*arguments)
        if conditions := vars(self).pop("_conditions", None):  # before the method weighs the space's size
            self.set_conditions(conditions)

    def ask(self, *, fixed: Any = None, among: Any = None) -> Query:
        """Past the end of its method or its budget, it asks for further useful points."""
        if restriction := self._restriction(fixed, among):
            return self._ask_within(restriction)
        row = self._engine.hand_out_anyway()
        if self._given_up and (label := self.label(row)).is_audit and label.place in self._given_up:
            # Slow draws may be the bad ones, so an audit must not take another in their place.
            self._ledger.reason.data[row] = REPLICATION
        return self._query(row)

    def _ask_within(self, restriction: Restriction) -> Query:
        context = self._engine.context
        if not len(
            rows := self._engine.hand_out(1, within=restriction.cube)
        ):  # all is known, so one is repeated
            (point,) = restriction.cube.uniform(1, context.rng("repeat", context.ticket))
            rows = np.array(self.adopt([Label(point, REPLICATION, seed=context.fresh_seed(context.ticket))]))
        restriction.keep_digits(self._ledger.coordinates(rows))
        return self._query(int(rows[0]))

    def tell(self, query_or_id: Query | int, value: Any, *, x: Any = None) -> None:
        """A query that was given up on is still taken."""
        row = query_or_id.id if isinstance(query_or_id, Query) else query_or_id
        if self._ledger.state.data[row] != CANCELLED:
            return super().tell(query_or_id, value, x=x)
        self.adopt([self.label(row)], [value])

    def give_up_on_stragglers(self) -> None:
        """Ask again for what a stage has long waited for, since some callers drop points unannounced."""
        is_held_up, number = self._engine.stage_is_held_up, self._engine.stage_number
        self._asks_while_held_up = (
            self._asks_while_held_up + 1 if is_held_up and number == self._held_up else 0
        )
        self._held_up = number
        if self._asks_while_held_up > PATIENCE + PATIENCE_PER_PENDING * self._ledger.n_pending:
            pending = self._ledger.pending()
            for row in pending[self._ledger.stage.data[pending] == number].tolist():
                self.withdraw(row, is_overdue=True)

    def plan_for(self, budget: int) -> None:
        self._engine.context.budget = budget
        self._engine.restart()
        self._check_the_budget()

    def can_honour(self, fixed: dict[str, Any]) -> bool:
        try:
            return self._restriction(fixed, None) is not None
        except (TypeError, ValueError):
            return False

    def add_sources(self, sources: Any) -> None:
        """As `minimize` takes them."""
        self._add_sources(sources)

    def note_fixed_draws(self) -> None:
        """That every run of a setting meets the same data, so that a race can prove nothing."""
        self._ledger.notes[FIXED_DRAWS] = {"seen": np.ones(1)}

    @property
    def n_objectives(self) -> int:
        return len(self._engine.context.signs)

    def expect_objectives(self, count: int) -> None:
        """For a framework that learns their number from the first value. All are minimised."""
        if count != self.n_objectives and np.isnan(self._ledger.value.data).all():
            self._engine.context.outputs = check_objectives(self._engine.method, ["minimize"] * count)
            self._engine.restart()

    def set_conditions(self, conditions: Conditions) -> None:
        """Tell the model where parameters are inactive."""
        axes = {name: axis for axis, name in enumerate(self._space.dimensions)}
        parents = {name: {parent} - {name} for name, (parent, _) in conditions.items()}
        order = [name for name in graphlib.TopologicalSorter(parents).static_order() if name in conditions]
        listed = [(axes[name], axes[conditions[name][0]], conditions[name][1]) for name in order]
        if listed != self._space.cube.conditions:
            self._space.cube.conditions = listed
            self._engine.restart()

    @property
    def only_steers(self) -> bool:
        """Whether the method proves nothing."""
        return not self._engine.method._proves

    @property
    def constraint_names(self) -> list[str]:
        return [key.removeprefix(CONSTRAINT) for key in self._ledger.keys if key.startswith(CONSTRAINT)]

    def take_as_met(self, name: str) -> None:
        """A constraint, in each evaluation that has a value and did not measure it."""
        ledger, rows = self._ledger, self._ledger.told.data
        rows = rows[
            ~np.isnan(ledger.value.data[rows]) & np.isnan(ledger.read().column(CONSTRAINT + name, rows))
        ]
        ledger.annotate(rows, [Reading(at, CONSTRAINT + name, -np.inf) for at in range(len(rows))])
        self._engine.restart()

    def note_unset(self, names: dict[int, set[str]]) -> None:
        """By id, the parameters that an evaluation never had."""
        readings = [Reading(row, UNSET + name, 1.0) for row in names for name in sorted(names[row])]
        self._ledger.annotate(np.arange(len(self._ledger)), readings)

    def recommend_only_evaluated(self) -> None:
        self._engine.context.recommend_evaluated = True

    def hint(self, x: Any) -> None:
        """A point that may be feasible, for a feasible set too thin to hit before any value is told."""
        with contextlib.suppress(ValueError):  # outside the space
            units = self.encode([x])
            self._engine.context.hints += list(units[self.is_feasible(units)])

    def say_once(self, message: str) -> None:
        self._say_once(message)

    def share_warnings(self, said: set[str]) -> None:
        """So that a warning is given once for all the optimizers that stand for one run."""
        self._said = said

    def reseed(self, seed: int) -> None:
        self._engine.reseed(seed)

    # Points and results

    @property
    def space(self) -> SpaceLike:
        return self._space.as_given()

    def encode(self, points: Any) -> Points:
        """Unit points. Refuses any that is outside the space."""
        return self._space.encode(points)

    def decode(self, units: Points) -> Any:
        return self._space.points(units)

    def is_feasible(self, units: Points) -> Mask:
        return self._space.cube.feasible(units)

    @property
    def is_seeded(self) -> bool:
        return self._engine.context.is_seeded

    def seed_of(self, query_id: int) -> int:
        return self._seed(query_id)

    def unasked_seed(self, number: int) -> int:
        """For the evaluation of this number among those that have no query."""
        return self._engine.context.fresh_seed(LARGEST_SEED - number)

    def random_point(self, rng: np.random.Generator) -> Any:
        """A uniform feasible point that is no query."""
        return self._space.point(self._space.cube.uniform(1, rng)[0])

    @property
    def n_results(self) -> int:
        return len(self._ledger.told)

    def results(self) -> tuple[Points, Values]:
        """Unit points and their values, in order of arrival."""
        units, values = self._ledger.results()
        return units, self._sign * values

    def remark(self, remark: str) -> None:
        """What the reader of a result must know of the framework."""
        self._remarks = tuple(dict.fromkeys([*self._remarks, remark]))

    def _result(self, *arguments: Any) -> Result:  # type: ignore[override]
        result = super()._result(*arguments)
        result._on_the_framework = self._remarks
        return result

    def result_with(
        self, column: str, names: dict[int, Any], fixed: Any, among: Any, metrics: Sequence[str] = ()
    ) -> Result:
        """A result with a framework's names for evaluations, by id in a further column, and objectives."""
        result = self.result(fixed=fixed, among=among)
        result._names = {column: dict(names)}
        result._name_metrics(metrics)
        return result

    # Sharing a run between workers

    @property
    def run_id(self) -> str:
        """A short name for the space and the settings. Workers with the same one share stages."""
        return hashlib.sha256(
            json.dumps(settings.describe(self._engine), sort_keys=True).encode()
        ).hexdigest()[:12]

    @property
    def is_exhausted(self) -> bool:
        """Whether every point of a space without noise has been handed out."""
        return self._engine.context.exhausted

    @property
    def is_held_up(self) -> bool:
        """Whether the method has nothing left to hand out, and waits for results."""
        return self._engine.stage_is_held_up or self.is_exhausted

    def take_ticket(self, ticket: int) -> None:
        """Give the next query a number that no other worker has."""
        self._engine.context.shared_ticket = ticket

    def label(self, query_id: int) -> Label:
        ledger = self._ledger
        numbers = (int(one.data[query_id]) for one in (ledger.reason, ledger.stage, ledger.slot, ledger.seed))
        return Label(ledger.points.data[ledger.point.data[query_id]], *numbers)

    def adopt(self, labels: Sequence[Label], values: Sequence[Any] | None = None) -> list[int]:
        """Enter evaluations that were not asked for here, and give their ids. Without values they are out."""
        units, *numbers = map(np.array, zip(*labels, strict=True))
        told = None if values is None else self._reader.each(values)
        return self._engine.adopt(units, told, *numbers).tolist()

    def check(self, values: Sequence[Any]) -> None:
        """Refuse what `tell` would, before any of several values is told."""
        self._reader.each(values)

    def withdraw(self, query_id: int, is_overdue: bool = False) -> None:
        """`cancel`, without running the method on what may be only a part of the results."""
        if is_overdue and self._engine.context.noisy:
            self._given_up |= {self.label(query_id).place}
        self._engine.cancel(np.array([query_id]))

    def claim(self, query_ids: Sequence[int]) -> None:
        """Let pending queries fill the slots that others have withdrawn from."""
        self._engine.claim_slots(np.array(query_ids, dtype=np.intp))

    @property
    def decisions(self) -> dict[str, Note]:
        """What the method has decided once and for all workers."""
        return {
            name: note
            for name, note in self._ledger.notes.items()
            if not name.startswith((PROPOSALS, *GIVEN))
        }

    @property
    def batch(self) -> dict[str, Note]:
        """The points that this worker means to ask next."""
        return {name: note for name, note in self._ledger.notes.items() if name == PROPOSALS}

    def restore(self, notes: dict[str, Note]) -> None:
        """Take over `decisions` or a `batch`."""
        self._ledger.notes |= notes
        self._engine.restart()
