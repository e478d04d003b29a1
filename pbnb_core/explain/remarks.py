"""What the evaluations themselves give a reader to know, whatever the method."""

import numpy as np

from pbnb_core.common.arrays import Rows, Values
from pbnb_core.common.formatting import listed
from pbnb_core.common.ledger import NO_STAGE, OBSERVED
from pbnb_core.common.outcomes import SHARED_NOISE, SHARED_NOISE_REMARK
from pbnb_core.common.readings import CORRECTED, MOVED, OBJECTIVE, SET_ASIDE
from pbnb_core.common.seeds import are_first
from pbnb_core.methods.base import Incumbent
from pbnb_core.model.dependence import Series
from pbnb_core.model.results import MOST_RESULTS
from pbnb_core.model.slips import lucky_slips, slipped
from pbnb_core.storage.snapshot import Snapshot


def on_revisions(run: Snapshot) -> list[str]:
    corrected, moved = (
        np.unique(run.readings.revisions(CORRECTED)[0]),
        np.unique(run.readings.revisions(MOVED)[0]),
    )
    elsewhere, proves = moved[run.are_moved[moved]], run.method is not None and run.method._proves

    def may_prove(rows: Rows) -> bool:
        was_asked = run.column("reason")[rows] != OBSERVED
        return proves and bool(
            (was_asked & ((run.column("stage")[rows] != NO_STAGE) | (not run.options["noisy"]))).any()
        )

    def named(rows: Rows) -> str:
        return listed([f"evaluation {row}" for row in rows.tolist()], ", ", 80)

    corrected = np.union1d(corrected, moved[~run.are_moved[moved]])
    return [
        f"Corrected: {named(corrected)}."
        + " The proof was worked out again with the corrected values." * may_prove(corrected)
    ] * bool(len(corrected)) + [
        f"Run at another setting than was asked: {named(elsewhere)}."
        + " Such a run steers the search and proves nothing." * may_prove(elsewhere)
    ] * bool(len(elsewhere))


def on_readings(run: Snapshot, best: Incumbent | None) -> list[str]:
    if not len(run.readings.table) or run.method is None:
        return []
    told = run.column("told")
    remarks = [f"{remark}." for remark in run.method._unheard(run.readings.keys)]
    for name, values in run.readings.constraints(told[~np.isnan(run.column("value")[told])]).items():
        if count := np.count_nonzero(np.isnan(values)):
            remarks.append(f"The constraint {name!r} is unknown for {count:,} evaluations.")
    aside = told[~np.isnan(run.readings.column(SET_ASIDE, told))]
    if best is not None and (run.coordinates(aside) == best.point).all(axis=1).any():
        remarks.append("The recommended point broke a measured constraint.")
    return remarks


def _objectives(run: Snapshot, rows: Rows) -> list[Values]:
    if len(run.signs) == 1:
        return [run.column("value")[rows]]
    return [run.readings.column(f"{OBJECTIVE}{i}", rows) for i in range(len(run.signs))]


def on_slips(run: Snapshot, best: Incumbent | None, said: str) -> list[str]:
    """But for any that is `said` already."""
    rows, remarks = run.column("told"), []
    if len(rows) > MOST_RESULTS:  # nobody typed those
        return []
    points = run.coordinates(rows)
    for sign, values in zip(run.signs, _objectives(run, rows), strict=True):
        is_lucky = lucky_slips(points, values)
        for at in np.flatnonzero(slipped(points, values) & ~run.readings.are_broken(rows)):
            is_passed_over = is_lucky[at] and best is not None and (best.point != points[at]).any()
            remarks += [
                f"The value {sign * values[at]:.6g} of evaluation {rows[at]} is far from all the others, "
                "as if its decimal point or its sign had slipped. Check it."
                + " It is set aside until another value bears it out."
                * bool(is_passed_over)
            ] * (f"evaluation {rows[at]} " not in said)
    return remarks


def on_the_series(run: Snapshot) -> list[str]:
    if SHARED_NOISE in run.mark[1]:
        return [SHARED_NOISE_REMARK]
    rows = run.finished
    rows = rows[are_first(run.column("seed")[rows])]
    for values in _objectives(run, rows):
        series = Series(run.space.cube, run.column("points"), run.column("point")[rows], values)
        if (at := series.change()) is not None:
            return [
                f"The objective seems to have changed near evaluation {rows[at]}: like settings gave other "
                "values before than after, and the answer mixes both. If so, give a new run "
                "only the later ones."
            ]
        if series.shares_noise():
            return [SHARED_NOISE_REMARK]
    return []
