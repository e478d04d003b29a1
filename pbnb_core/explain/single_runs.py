"""How single runs fare where a claim is about their median or mean."""

import numpy as np

from pbnb_core.common.arrays import distinct_rows
from pbnb_core.common.ledger import AUDIT
from pbnb_core.geometry.partition import MAINTAINED, Partition
from pbnb_core.storage.snapshot import Snapshot


def missing_in_the_audit(run: Snapshot, partition: Partition, threshold: float) -> float | None:
    """The share of runs in the maintained set that fail or miss a limit.

    Hard points get most of the draws, so each point counts once, by its first.
    """
    rows = np.sort(run.column("told"))
    rows = rows[(run.column("reason")[rows] == AUDIT) & ~run.are_moved[rows]]
    points = run.coordinates(rows)
    first = distinct_rows(points)[0]
    rows = rows[first[partition.status[partition.locate(points[first])] == MAINTAINED]]
    is_met = (run.column("value")[rows] <= threshold) & ~run.readings.are_broken(rows)
    return float(np.mean(~is_met)) if len(rows) else None
