"""The statements that a run can end with. Methods make them; `Result` shows them."""

from dataclasses import dataclass
from typing import Any


class StopReason(str):
    """Why a run ended, as text with advice. `name` is the short, stable part to test for."""

    __slots__ = ()

    @property
    def name(self) -> str:
        return self.partition(":")[0]


BUDGET = StopReason("budget: the budget is spent. A larger one refines the answer.")
EXHAUSTED = StopReason("exhausted: every feasible point has been evaluated.")
CALLBACK = StopReason("callback: the callback asked to stop.")
RESOLVED = StopReason("resolved: no undecided box can be split further at this resolution.")
ITERATIONS = StopReason("iterations: the iteration limit is reached. Raise max_iterations to go on.")
FAILURES_BEFORE_GIVING_UP = 200
ALL_FAILED = StopReason("all_failed: every evaluation failed. Check the objective and the bounds.")
TIES = StopReason(
    "ties: the objective is constant where it matters, and tied values cannot be ranked. "
    "Use an objective with finer values."
)
VOID = StopReason("void: the method ended, but the run broke what its proof assumes. The remarks say how.")

RESTRICTED = "The recommendation is the best"  # the start of the remark that says of what
THOSE_THAT_WORK = "A mean is that of the runs that work"
FIXED_DRAWS = "fixed-draws"  # a note, that a framework gives every run of a setting the same data
SHARED_NOISE = "shared-noise"  # a note, that workers were seen to copy a random generator
SHARED_NOISE_REMARK = (
    "Several workers return the very same noise, so no interval or certificate can be trusted. That happens "
    "when processes copy one random generator: give each evaluation a new one, from its query's seed."
)


@dataclass(frozen=True)
class Threshold:
    """The value that separates the best `delta` share of the space from the rest, or the one that was given.

    It lies in [`low`, `high`] with probability `confidence`, under `assumptions`. Where `confidence`
    is `None` the interval is only an estimate.
    """

    estimate: float
    low: float
    high: float
    confidence: float | None = None
    assumptions: tuple[str, ...] = ()


@dataclass(frozen=True)
class Certificate:
    """Upper bounds on the misplaced volume, as shares of the space.

    With probability `confidence`, under `assumptions`, at most `wrongly_pruned` of the space is good
    but pruned, and at most `wrongly_maintained` of it is maintained but not good. With the same
    probability, and at once, at least the share `purity` of the maintained set is good.
    """

    confidence: float
    wrongly_pruned: float
    wrongly_maintained: float
    assumptions: tuple[str, ...]
    purity: float = 0.0


@dataclass(frozen=True)
class Guarantee:
    """A bound from a race or from a paper: `statement` holds with `probability`, under `conditions`.

    `value` is the number that the statement speaks of, in the user's units. `probability` is `None`
    for a heuristic that has none.
    """

    statement: str
    probability: float | None
    conditions: tuple[str, ...]
    value: float | None = None


@dataclass(frozen=True, eq=False)
class Finalist:
    """A setting in the race of `ConfirmedSearch`. All its figures come from the race.

    The intervals of all the finalists hold together at 95%, if their values are near-normal or have a
    range. One that `is_beaten` is shown not to be the best, at a risk of its own. `is_feasible`
    is `None` while it is undecided whether the measured constraints are met.
    """

    x: Any
    value: float
    value_interval: tuple[float, float]
    n_evaluations: int
    is_baseline: bool
    n_failed: int = 0
    is_beaten: bool = False
    is_feasible: bool | None = True
