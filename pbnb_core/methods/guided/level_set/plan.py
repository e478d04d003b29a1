"""Everything about an audit that is fixed before its first point is drawn."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pbnb_core.common.arrays import Array
from pbnb_core.common.ledger import Note
from pbnb_core.common.statistics import share_upper_bound
from pbnb_core.geometry.cube import Cube
from pbnb_core.geometry.partition import MAINTAINED, PRUNED, UNDECIDED, Partition
from pbnb_core.methods.guided.level_set.point_tests import PointTest

AT_S, AT_T = range(2)  # the two levels
BELOW, ABOVE = -1, 1

# The six shares that an audit bounds: the set, the level, the side that clears a point, and its part
# of the risk with and without a sample of the undecided set. The true quantile lies below s, between
# the levels or above t, and in each case the certificate rests on shares whose parts add up to one.
SHARES = (
    (PRUNED, AT_T, ABOVE, 0.5, 0.5),
    (MAINTAINED, AT_T, BELOW, 0.25, 0.5),
    (UNDECIDED, AT_T, BELOW, 0.25, 0.0),
    (MAINTAINED, AT_S, BELOW, 0.5, 0.5),
    (UNDECIDED, AT_S, ABOVE, 0.25, 0.0),
    (PRUNED, AT_S, ABOVE, 0.25, 0.5),
)
VOLUMES_PART = 0.1  # under a constraint the sets' volumes are uncertain too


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


def error_terms(delta: float, volumes: Array, shares: Sequence[Array]) -> tuple[Array, Array, Array, Array]:
    """The four rows of the proof, from upper bounds on the six `SHARES`."""
    good_in_p, bad_in_m_at_t, bad_in_u, bad_in_m, good_in_u, good_in_p_at_s = shares
    least, most = volumes
    return (
        most[PRUNED] * good_in_p,
        delta - least[MAINTAINED] * (1 - bad_in_m_at_t) - least[UNDECIDED] * (1 - bad_in_u),
        most[MAINTAINED] * bad_in_m,
        most[MAINTAINED] + most[UNDECIDED] * good_in_u + most[PRUNED] * good_in_p_at_s - delta,
    )


def error_bounds(delta: float, volumes: Array, shares: Sequence[Array]) -> tuple[Array, Array]:
    """The wrongly pruned and the wrongly maintained volume."""
    lost, unaccounted, misplaced, surplus = error_terms(delta, volumes, shares)
    return (
        np.minimum(np.maximum(lost, unaccounted), min(delta, volumes[1, PRUNED])),
        np.minimum(np.maximum(misplaced, surplus), volumes[1, MAINTAINED]),
    )


@dataclass(frozen=True)
class Plan:
    partition: Partition
    volumes: Array
    levels: tuple[float, float]  # s and t
    estimate: float  # the model's quantile
    sizes: Array  # points to draw from the maintained, the undecided and the pruned set
    test: PointTest
    risk: float
    reserve: float  # further risk, for one enlargement of the sample
    target: float  # epsilon
    nonce: int  # keeps the points apart from those of any plan that another worker made

    def to_note(self) -> Note:
        test = self.test
        return self.partition.to_arrays() | {
            "volumes": self.volumes,
            "sizes": self.sizes.astype(np.int64),
            "looks": np.array(test.looks, dtype=np.int64),
            "reals": np.array(
                [
                    *self.levels,
                    self.estimate,
                    self.risk,
                    self.reserve,
                    self.target,
                    *test.value_range,
                    test.beta,
                ]
            ),
            "integers": np.array([test.kind, self.nonce], dtype=np.int64),
        }

    @classmethod
    def from_note(cls, cube: Cube, note: Note) -> "Plan":
        s, t, estimate, risk, reserve, target, low, high, beta = note["reals"].tolist()
        kind, nonce = note["integers"].tolist()
        test = PointTest(kind, tuple(note["looks"].tolist()), (low, high), beta)
        partition = Partition.from_arrays(cube, note)
        return cls(
            partition, note["volumes"], (s, t), estimate, note["sizes"], test, risk, reserve, target, nonce
        )
