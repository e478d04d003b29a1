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

REWORKED = " The proof was worked out again with the corrected values."
WAITS = " It may need further evaluations, and the budget for them, before all its earlier ones count again."
LEFT_OUT = " Such a run steers the search and proves nothing, so the proof is worked out without it."


def on_revisions(run: Snapshot, has_ended: bool) -> list[str]:
    if not len(run.readings.revised()):
        return []
    corrected, moved = (np.unique(run.readings.revisions(key)[0]) for key in (CORRECTED, MOVED))
    corrected, elsewhere = np.union1d(corrected, moved[~run.are_moved[moved]]), moved[run.are_moved[moved]]
    is_a_draw = run.column("stage") != NO_STAGE
    if not run.options["noisy"] and (is_a_draw.any() or has_ended):  # a proof then takes any value it asked
        is_a_draw = run.column("reason") != OBSERVED
    is_a_draw &= run.method is not None and run.method._proves

    def remark(start: str, rows: Rows, consequence: str) -> list[str]:
        named = listed([f"evaluation {row}" for row in rows.tolist()], ", ", 80)
        return [f"{start}: {named}.{consequence}"] * bool(len(rows))

    reworked = (REWORKED + WAITS * (not has_ended)) * bool((is_a_draw & ~run.are_moved)[corrected].any())
    return remark("Corrected", corrected, reworked) + remark(
        "Run at another setting than was asked", elsewhere, LEFT_OUT * bool(is_a_draw[elsewhere].any())
    )


def on_readings(run: Snapshot, best: Incumbent | None) -> list[str]:
    if not len(run.readings.table) or run.method is None:
        return []
    told = run.column("told")
    remarks = [f"{remark}." for remark in run.method._unheard(run.readings.keys)]
    for name, values in run.readings.constraints(told[~np.isnan(run.column("value")[told])]).items():
        if count := int(np.isnan(values).sum()):
            evaluations = f"{count:,} evaluation{'s' * (count > 1)}"
            remarks.append(f"The constraint {run.outputs.output_of(name)!r} is unknown for {evaluations}.")
    aside = told[~np.isnan(run.readings.column(SET_ASIDE, told))]
    if best is not None and (run.coordinates(aside) == best.point).all(axis=1).any():
        remarks.append("The recommended point broke a measured constraint.")
    return list(dict.fromkeys(remarks))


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
