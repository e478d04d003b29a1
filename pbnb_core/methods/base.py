"""What a method gives the state machine, and what it gets. See docs/internals/architecture.md."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Generator
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from pbnb_core.common.arrays import Array, Mask, Point, Points, Values, row_keys
from pbnb_core.common.ledger import NEW, NO_STAGE, REPLICATION, SHEET, SOURCE, Ledger
from pbnb_core.common.outcomes import FIXED_DRAWS, Certificate, Finalist, Guarantee, StopReason, Threshold
from pbnb_core.common.outputs import Outputs
from pbnb_core.common.readings import CONSTRAINT, CURVE, STANDARD_ERROR
from pbnb_core.common.seeds import LARGEST_SEED, SEEDED, scrambled, seed_keys
from pbnb_core.geometry import digits
from pbnb_core.geometry.box import Box
from pbnb_core.geometry.partition import STATUS_NAMES, Partition
from pbnb_core.geometry.space import Space
from pbnb_core.geometry.within import Within

# The one note that is a worker's own. Any other is given, or is a decision, which binds all workers.
PROPOSALS = "proposals"
# The starts of the names of notes that hold what a user gave.
GIVEN = (digits.NOTE, SOURCE, SHEET, FIXED_DRAWS)
ADDED_LATER = {"added_later": True}  # for a setting that is stored only if it is set, so that old runs match
UNHEARD = {
    CONSTRAINT: "cannot model measured constraints, so an evaluation that breaks one counts as failed",
    STANDARD_ERROR: "cannot use standard errors, and ignores them",
    CURVE: "cannot use curves, so an evaluation that was stopped early counts as failed",
    SOURCE: "has no model that a source could shape, and ignores it",
}


@dataclass(frozen=True)
class Stage:
    """A sample to evaluate in full: `counts[i]` values of `points[i]`.

    The method gets the values back in that order, with NaN for failures. `seen` marks points that
    it has had evaluated before. With `by_row` it gets their rows of the ledger instead.
    """

    points: Points
    counts: Array | int = 1
    seen: Array | bool = False
    audit: bool = False
    by_row: bool = False
    least_number: int = 0  # stages are numbered in order, and a row fills only a stage of its own number
    slots: Array | None = None  # a rising number for each evaluation, in place of its position
    seeds: Array | None = None  # one for each evaluation, in place of fresh ones
    # If given, any draw of an audit that came after so many results may serve, whatever it was asked for.
    fresh_after: int | None = None


class Labels(NamedTuple):
    """What the ledger keeps of some queries beside their points. Any may be one number for all."""

    reason: Array | int
    stage: Array | int
    slot: Array | int
    seed: Array | int


@dataclass(frozen=True)
class Explore:
    """Hand out the method's proposals until the ledger holds `until` results, or has a note."""

    until: int
    or_note: str | None = None


History = list[dict[str, Any]] | Callable[[], list[dict[str, Any]]]  # a function, if it is costly
Steps = Generator[Stage | Explore, Array, StopReason]


@dataclass(frozen=True)
class Incumbent:
    """The recommended point. `basis` says where `interval`, a 95% one, comes from."""

    point: Point
    value: float
    interval: tuple[float, float]
    basis: str
    feasibility: float | None = None  # the chance that it meets the measured constraints
    constraints: dict[str, dict[str, Any]] = field(default_factory=dict)
    miss_rate: float | None = None  # of single runs, by a noisy constraint


@dataclass(frozen=True)
class Front:
    """Points that trade several objectives, of which `balanced` is the incumbent's row."""

    points: Points
    values: Array  # (n, objectives)
    intervals: Array  # (n, objectives, 2)
    feasibility: Values | None
    balanced: int


@dataclass(frozen=True)
class Report:
    """A method's findings, in the unit cube and minimising. It shares nothing that will change."""

    incumbent: Incumbent | None
    partition: Partition | Callable[[], Partition]  # a function, if it is costly to build
    history: History
    threshold: Threshold | None = None
    certificate: Certificate | None = None
    guarantees: dict[str, Guarantee] = field(default_factory=dict)
    remarks: tuple[str, ...] = ()
    # What a summary describes: the best `delta` share, by `predict` if given and else by the
    # partition. Without `delta`, the undecided boxes.
    delta: float | None = None
    predict: Callable[[Array], tuple[Array, Array]] | None = None
    is_exact: bool = False  # whether `predict` only recalls exact values
    feasibility: Callable[[Points], Values] | None = None  # the chance of meeting the measured constraints
    front: Front | None = None
    gain: Callable[[], float] | None = None  # a model's bound on how far the optimum is below the incumbent
    candidate: Box | None = None  # for a window that is not proved
    statistic: str = "mean"  # of a setting's draws, which its values and claims are about
    constraint_statistic: str = "median"
    finalists: list[Finalist] = field(default_factory=list)  # unlike the rest, in the user's units


class Context:
    """The problem and the evidence. `sign` turns the first objective into one to minimise."""

    def __init__(
        self, space: Space, outputs: Outputs, noisy: bool | str, budget: int | None, seed: int
    ) -> None:
        self.space, self.cube, self.outputs, self.sign = space, space.cube, outputs, outputs.signs[0]
        self.noisy, self.is_seeded, self.budget = bool(noisy), noisy == SEEDED, budget
        self.reseed(seed)
        self.ledger = Ledger(self.cube.dim, self.noisy)
        self.hints: list[Point] = []  # feasible points that have no value yet
        self.shared_ticket: int | None = None
        self.recommend_evaluated = False  # for callers that cannot use a point that was never tried

    @property
    def signs(self) -> tuple[float, ...]:
        return self.outputs.signs

    def reseed(self, seed: int) -> None:
        self.seed, self._keys = seed, seed_keys(seed)

    def fresh_seed(self, ticket: int) -> int:
        """One that no other ticket has, and no observation had."""
        seed = scrambled(ticket, self._keys)
        while seed in self.ledger.observed_seeds:
            seed = scrambled(ticket := (ticket + 10**9 + 7) & LARGEST_SEED, self._keys)
        return int(seed)

    def fresh_seeds(self, count: int) -> Array:
        """Those of the next so many tickets."""
        tickets = self.ticket + np.arange(count)
        if self.ledger.observed_seeds:
            return np.array([self.fresh_seed(ticket) for ticket in tickets.tolist()])
        return np.asarray(scrambled(tickets, self._keys))

    def keep_digits(self, units: Points, numbers: Array) -> None:
        """From here on, these coordinates stand for these very numbers. NaN is no number."""
        cube, before = self.cube, self.cube.digits or digits.Digits(np.empty((0, 3)))
        after = before.extended(units, np.where(cube.discrete, np.nan, numbers), cube.to_numbers(units))
        if after is not before:
            cube.digits, self.ledger.notes[digits.NOTE] = after, {"table": after.table}

    @property
    def ticket(self) -> int:
        """A number for the next query that no other query has, even in another process."""
        return len(self.ledger) if self.shared_ticket is None else self.shared_ticket

    @property
    def most_pending(self) -> int:
        """The most queries that have been out at once, if the method's proposals note it."""
        return int(self.ledger.notes.get(PROPOSALS, {}).get("pending", 1))

    @property
    def exhausted(self) -> bool:
        """Whether every point of a noise-free space has been handed out."""
        if self.ledger.known is None or not self.cube.finite:
            return False
        known, listing = self.ledger.known, self.cube.listing if self.cube.constrained else None
        if listing is None:
            return len(known) >= self.cube.size
        # A count is not enough, since a constraint may change.
        return len(known) >= len(listing) and known.keys() >= set(row_keys(listing))

    def rng(self, purpose: str, *key: int) -> np.random.Generator:
        """A stream that depends on the seed and the arguments alone, so that a replay repeats it."""
        return np.random.default_rng([self.seed, *purpose.encode(), *key])


class Search(ABC):
    """One run of a method. It is never stored: `steps` is replayed on the ledger to rebuild it."""

    def __init__(self, context: Context) -> None:
        self.context, self.cube = context, context.cube

    @abstractmethod
    def steps(self) -> Steps:
        """The algorithm. What it yields must follow from the seed, the values sent in and its notes."""

    @abstractmethod
    def propose(self, n: int | None) -> Array:
        """Up to `n` useful feasible points beyond the stage under way. Also called after the end."""

    def propose_within(self, cube: Within, n: int | None) -> Points:
        """As `propose`, for a method that takes restrictions."""
        raise NotImplementedError

    def report_within(self, cube: Within) -> Report:
        raise NotImplementedError

    def labels(self, points: Points) -> Labels:
        """For the points that were just proposed."""
        return Labels(
            np.where(self.are_repeats(points), REPLICATION, NEW), NO_STAGE, 0, self.seeds_for(points)
        )

    def seeds_for(self, points: Points) -> Array:
        return self.context.fresh_seeds(len(points))

    def are_repeats(self, points: Points) -> Mask:
        """Which of the proposed points are evaluated again on purpose."""
        return np.zeros(len(points), dtype=bool)

    @abstractmethod
    def report(self, cut_short: Array | None) -> Report:
        """The findings so far. If the budget ended inside a stage, `cut_short` has its first values.

        Of a stage that is `by_row`, it has the first rows at any moment.
        """


class Method(ABC):
    """Settings of a method, as a frozen dataclass."""

    _registry: ClassVar[dict[str, type["Method"]]] = {}
    _searches: ClassVar[bool] = False  # whether it looks for the best point, and so gains by a good start
    _proves: ClassVar[bool] = True
    _takes_restrictions: ClassVar[bool] = False
    _hears: ClassVar[tuple[str, ...]] = ()  # the parts of a measurement that it can use
    _needs_uniform_points: ClassVar[bool] = True
    _most_objectives: ClassVar[int] = 1
    _maintains_one_box: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        Method._registry[cls.__name__] = cls

    def _unheard(self, keys: list[str]) -> list[str]:
        """What to tell a user whose measurements had these keys."""
        return [
            f"{type(self).__name__} {consequence}"
            for part, consequence in UNHEARD.items()
            if part not in self._hears and any(key.startswith(part) for key in keys)
        ]

    def _ends(self, context: Context) -> bool:
        """Whether it does so without a budget."""
        return True

    def _check_budget(self, budget: int | None) -> None:  # noqa: B027
        """Refuse one that it cannot plan by."""

    def _with_settings(self, convert: Callable[[Any], Any]) -> Self:
        """A copy in which the settings that the user named are converted."""
        return self

    def _least_cost(self, context: Context) -> float:
        """About the fewest evaluations in which it can prove what was asked, where that is known."""
        return 0

    @abstractmethod
    def _start(self, context: Context) -> Search: ...


def history_row(n_evaluations: int, value: float, shares: Array, **figures: Any) -> dict[str, Any]:
    """One line of `Result.history`. Keys that end in "value", and the threshold, follow the direction."""
    volumes = dict(zip(STATUS_NAMES, shares.tolist(), strict=True))
    return {"n_evaluations": int(n_evaluations), "value": float(value), **volumes, **figures}
