"""Everything about an audit that is fixed before its first point is evaluated."""

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

import numpy as np

from pbnb_core.common.arrays import Array, Points
from pbnb_core.common.ledger import Note
from pbnb_core.common.statistics import share_upper_bound
from pbnb_core.geometry.cube import Cube
from pbnb_core.geometry.partition import MAINTAINED, PRUNED, UNDECIDED, Partition
from pbnb_core.methods.base import Context
from pbnb_core.methods.guided.certifying.bets import BAD, GOOD, Test
from pbnb_core.methods.guided.certifying.shares import expected_bounds

# An audit has four samples. Each is of a set, whose points it claims to be on one side of one of two levels.
SETS = ([PRUNED], [MAINTAINED], [UNDECIDED], [MAINTAINED, UNDECIDED])
SIDES = np.array([BAD, GOOD, BAD, GOOD])
LEVELS = np.array([1, 0, 0, 1])
GRID, COARSE_GRID = (60, 40, 0, 0), (26, 10, 9, 14)  # sizes that are tried, with two samples and with four
VOLUMES_PART = 0.1  # of the risk: under a constraint the sets' volumes are uncertain too


def sample_of(partition: Partition, sample: int, n: int, rng: np.random.Generator) -> Points:
    return partition.sample(np.concatenate([partition.leaves(status) for status in SETS[sample]]), n, rng)


def volume_bounds(partition: Partition, risk: float, rng: np.random.Generator) -> Array:
    """Lower and upper bounds on the three sets' shares of the feasible set, as two rows."""
    cube = partition.cube
    if not cube.constrained or cube.listing is not None:
        return np.tile(partition.status_shares(), (2, 1))
    counts = np.zeros(3)
    for _ in range(20):
        points = cube.snap(rng.random((50_000, cube.dim)))
        counts += np.bincount(partition.status[partition.locate(points[cube.feasible(points)])], minlength=3)
        if counts.sum() >= 40_000:
            break
    n, exists = counts.sum(), [len(partition.leaves(status)) > 0 for status in range(3)]
    lower = 1 - share_upper_bound(n - counts, n, risk / 6)
    return np.array([lower, share_upper_bound(counts, n, risk / 6) * exists])


def still_fits(plan: Any, risk: float, context: Context) -> bool:
    """Whether the cheap constraint, which no file holds, still gives a plan's sets the same volumes."""
    if not context.cube.constrained:
        return True
    volumes = volume_bounds(plan.partition, risk * VOLUMES_PART, context.rng("volumes", plan.nonce))
    return bool(np.allclose(volumes, plan.volumes, rtol=1e-6, atol=0))


class Outlook(NamedTuple):
    """`sizes` further points of each sample are expected to show `bound`, for `cost` evaluations."""

    bound: float
    cost: float
    sizes: Array
    stakes: Array  # that do best then


@dataclass(frozen=True)
class Plan:
    """Arrays of four have an entry for each sample. `delta` is NaN where the level is a given threshold."""

    partition: Partition
    volumes: Array
    delta: float
    levels: Array  # s and t
    test: Test
    risks: Array
    target: float  # for both error bounds
    patience: float  # draws that one point may take
    logs: Array  # (4, stakes): the log factors that a point is expected to give
    costs: Array  # the evaluations that a point is expected to take
    # Set once the plan is chosen:
    sizes: Array = field(default_factory=lambda: np.full(4, 10**7))  # the most points of each sample
    odds: Array = field(default_factory=lambda: np.empty((0, 1, 3)))  # for `Bets`, of all those points
    stakes: Array = field(default_factory=lambda: np.empty(0))  # that each sample's mixture favours
    constraints: tuple[str, ...] = ()
    risk: float = 0.0  # all that it takes from alpha
    quantile: float = math.nan  # the model's
    worth: float = 0.0  # the audit is given up if the target needs more further evaluations than this,
    stay_from: float = 0.0  # but not between so many evaluations
    stay_until: float = 0.0  # and so many, since a budget would leave no room for another
    width: int = 1  # draws that the user makes at once
    nonce: int = 0  # keeps the points apart from those of any plan that another worker made

    def errors(self, shares: Sequence[Any]) -> tuple[Any, Any]:
        """The wrongly pruned and maintained volume, from upper bounds on the samples' wrong shares."""
        (least, most), (good_in_p, bad_in_m, good_in_u, bad_in_kept) = self.volumes, shares
        lost, misplaced = most[PRUNED] * good_in_p, most[MAINTAINED] * bad_in_m
        if math.isnan(self.delta):
            return lost, misplaced
        kept = least[MAINTAINED] + least[UNDECIDED]
        unaccounted = self.delta - np.maximum(least[MAINTAINED] * (1 - bad_in_m), kept * (1 - bad_in_kept))
        surplus = most[MAINTAINED] + most[UNDECIDED] * good_in_u + lost - self.delta
        return (
            np.minimum(np.maximum(lost, unaccounted), most[PRUNED]),
            np.minimum(np.maximum(misplaced, surplus), most[MAINTAINED]),
        )

    def outlook(self, most: float, taken: Any = (0, 0, 0, 0), spent: Any = (0, 0, 0, 0)) -> Outlook:
        """The cheapest way to the target in `most` evaluations, or else the tightest.

        Each sample has `taken` points already, whose log factors are `spent`.
        """
        sizes, bounds = [], []
        for sample, count in enumerate(COARSE_GRID if self.risks[3] else GRID):
            room = min((self.sizes - taken)[sample], most / self.costs[sample])
            more = np.unique(np.geomspace(max(room / 200, 1), max(room, 1), count).astype(int))
            is_there = self.risks[sample] and self.volumes[1, SETS[sample]].any()
            sizes.append(more := np.append(0, more[(more <= room) & bool(is_there)]))
            logs, stake = (
                spent[sample] + np.outer(more, self.logs[sample]),
                self.stakes[sample] if len(self.stakes) else None,
            )
            bounds.append(
                expected_bounds(taken[sample] + more, logs, self.test.reach, self.risks[sample], stake)
            )
        cost: Any = sum(size * each for size, each in zip(np.ix_(*sizes), self.costs, strict=True))
        pruned, maintained = self.errors(np.ix_(*(by_stake.min(axis=1) for by_stake in bounds)))
        bound = np.broadcast_to(np.maximum(pruned, maintained), cost.shape)
        # Short of the target, the lesser bound counts a little too, and cost breaks ties.
        shortfall = np.where(bound <= self.target, 0, bound + 0.2 * np.minimum(pruned, maintained))
        at = np.unravel_index(np.argmin(shortfall + 1e-11 * cost + 10 * (cost > most)), cost.shape)
        chosen = [
            (size[i], by_stake[i].argmin()) for size, by_stake, i in zip(sizes, bounds, at, strict=True)
        ]
        return Outlook(float(bound[at]), float(cost[at]), *np.transpose(chosen))

    def points(self, context: Context) -> list[Points]:
        """Independent uniform points for each sample, in the order in which they are used."""
        return [
            sample_of(self.partition, sample, n, context.rng("sample", self.nonce, sample))
            for sample, n in enumerate(self.sizes)
        ]

    def to_note(self) -> Note:
        names = np.frombuffer(json.dumps(self.constraints).encode(), np.int8)
        parts = {
            "constraints": names,
            "test": np.array([self.test.kind, self.test.goal, *self.test.value_range], dtype=float),
        }
        plain = [one.name for one in fields(self) if one.name not in ("partition", *parts)]
        return self.partition.to_arrays() | parts | {name: np.array(getattr(self, name)) for name in plain}

    @classmethod
    def from_note(cls, cube: Cube, note: Note) -> "Plan":
        kind, goal, low, high = note["test"].tolist()
        parts: dict[str, Any] = {
            "partition": Partition.from_arrays(cube, note),
            "constraints": tuple(json.loads(note["constraints"].tobytes())),
            "test": Test(int(kind), (low, high), goal),
        }
        for name in (one.name for one in fields(cls) if one.name not in parts):
            parts[name] = note[name] if note[name].ndim else note[name].item()
        return cls(**parts)
