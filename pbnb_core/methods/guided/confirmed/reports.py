"""What a race states, and when it ends."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from pbnb_core.common.arrays import Points
from pbnb_core.common.formatting import down, listed, up
from pbnb_core.common.outcomes import (
    ALL_FAILED,
    FIXED_DRAWS,
    THOSE_THAT_WORK,
    Finalist,
    Guarantee,
    StopReason,
)
from pbnb_core.geometry.partition import Partition
from pbnb_core.methods.base import Context, Incumbent, Report
from pbnb_core.methods.guided.confirmed.race import Standing
from pbnb_core.methods.guided.search.reports import MODEL_OPINION
from pbnb_core.methods.refutations import broken_assumption, reopened

MOST_ROUNDS, MOST_TIED_ROUNDS = 2**17, 100

CONFIRMED = StopReason(
    "confirmed: the recommendation is proved to be within the tolerance of the best finalist."
)
SETTLED = StopReason("confirmed: without noise, one value of each finalist settles the race.")
INFEASIBLE = StopReason(
    "infeasible: every finalist breaks a measured constraint or fails. Try other finalists."
)
OUT_OF_RANGE = StopReason(
    "out_of_range: a value of the race lay outside value_range. Start a new race with a wider one."
)
TIED = StopReason("ties: every value of the race is the same. If there is no noise, say noisy=False.")
ENDLESS = StopReason("noise: the race is undecided after very many rounds. Try a larger tolerance.")

STOPPED = "runs of the race were stopped early, and those may be the bad ones. Let them finish"
UNEVEN = "some seeds fail one finalist and not another. Give value_range, or return a penalty for a failure"
WILD = (
    "a few far values decide the differences, so those are not near-normal. Give value_range, or go on "
    "until such values are many"
)
UNSEEN = (
    "evaluation {} shows a rare large loss near the recommendation, and the race has not met one. "
    "Give value_range, or correct it if it is a typo"
)
OVERTAKEN = "A setting that is no finalist has given a better value since the race."
NO_NOISE = (
    "Each finalist gave the same value every time. If there is no noise, say noisy=False, and one run "
    "each settles the race. A fixed seed inside the objective would hide the noise."
)


def ending(race: Standing) -> StopReason | None:
    rounds = len(race.values)
    if race.left_its_range:
        return OUT_OF_RANGE
    if not race.contends.any():
        return INFEASIBLE if race.is_broken.any() else ALL_FAILED
    if race.rules.is_exact:
        return SETTLED
    if race.is_within_tolerance:
        return CONFIRMED
    if rounds >= MOST_TIED_ROUNDS and race.range is None and np.nanmin(race.values) == np.nanmax(race.values):
        return TIED
    return ENDLESS if rounds >= MOST_ROUNDS else None


def _withheld(context: Context, race: Standing) -> str | None:
    if FIXED_DRAWS in context.ledger.notes:
        return "every run of a setting meets the same folds, so repeats are not independent"
    if race.left_its_range:
        low, high = race.rules.value_range or (0, 0)
        value = race.values[(race.values < low) | (race.values > high)][0]
        return f"the value {context.sign * value:.6g} lay outside value_range"
    if not race.has_a_value[race.leader]:
        return "no run of the race has given a value"
    if not race.is_met[race.leader]:
        return "no finalist is shown to meet the measured constraints"
    if race.fails_unevenly:
        return UNEVEN
    return broken_assumption(context.ledger) or (WILD if race.is_wild else None)


def _conditions(race: Standing) -> tuple[str, ...]:
    rules, n_failed = race.rules, int(race.failed.sum())
    if rules.is_exact:
        return ("The objective is free of noise.",)
    runs = "Runs on different seeds" if rules.is_paired else "Runs"
    shape = "the differences between finalists are near-normal, with no rare large losses"
    if race.range:
        shape = "their values lie within value_range" if rules.value_range else "their values are 0 or 1"
    conditions = [f"{runs} are independent, and {shape}."]
    if n_failed and rules.value_range:
        conditions.append(f"A failed run counts as the worst value of that range, and {n_failed:,} failed.")
    elif n_failed:
        conditions.append(f"{THOSE_THAT_WORK}, and {n_failed:,} did not.")
        conditions += [
            "A seed fails for all finalists alike, or failures strike at random."
        ] * rules.is_paired
    if race.never_works.any():
        conditions.append("A finalist that failed all its first runs is left out of the comparison.")
    for name, limit in race.limits.items():
        kind = "has no noise, since it has shown none" if limit.is_steady else "has near-normal noise"
        conditions.append(f"The constraint {name!r} {kind}, and is met if its mean is.")
    return tuple(conditions)


def _guarantees(race: Standing) -> dict[str, Guarantee]:
    rules, conditions = race.rules, _conditions(race)
    chance, best = (
        1.0 if rules.is_exact else 1 - rules.alpha,
        "feasible finalist" if race.limits else "finalist",
    )
    statement = f"The recommendation's mean is at most {up(race.shortfall)} worse than the best {best}'s."
    guarantees = {"best_finalist": Guarantee(statement, chance, conditions, race.shortfall)}
    if rules.baseline is not None and not race.never_works[rules.baseline]:
        gain = -float(race.gaps[rules.baseline]) + 0.0
        statement = f"The recommendation's mean is at least {down(gain)} better than the baseline's."
        guarantees["beats_baseline"] = Guarantee(statement, chance, conditions, gain)
    return guarantees


def _finalists(context: Context, race: Standing, settings: list[Any]) -> tuple[list[int], list[Finalist]]:
    """Their numbers and themselves, best first."""
    (means, lows, highs), sign = race.estimates, context.sign
    is_other = np.arange(len(means)) != race.leader
    order = np.lexsort((np.nan_to_num(means, nan=math.inf), race.is_broken, is_other)).tolist()
    return order, [
        Finalist(
            settings[at],
            sign * float(means[at]),
            (float(lows[at]), float(highs[at])) if sign > 0 else (0 - float(highs[at]), 0 - float(lows[at])),
            int(race.draws.ran[:, at].sum()),
            at == race.rules.baseline,
            int(race.failed[:, at].sum()),
            bool(race.is_beaten[at]),
            False if race.is_broken[at] else True if race.is_met[at] else None,
        )
        for at in order
    ]


def _remarks(race: Standing, order: list[int]) -> list[str]:
    remarks, rules = [], race.rules
    for name, limit in race.limits.items():
        is_open = race.contends & ~limit.is_met & ~limit.is_broken
        if ranks := [str(rank) for rank, at in enumerate(order, 1) if is_open[at]]:
            who = listed(ranks, ", ", 80)
            remarks.append(f"It is undecided whether the constraint {name!r} is met by finalist {who}.")
    values = race.values[:, race.has_a_value]
    is_constant = len(values) > 2 and values.size and (np.nanmin(values, 0) == np.nanmax(values, 0)).all()
    return remarks + [NO_NOISE] * bool(is_constant and not rules.is_exact and race.range is None)


def _incumbent(race: Standing, point: Points) -> Incumbent:
    leader, (means, lows, highs) = race.leader, race.estimates
    basis = "exact" if race.rules.is_exact else "replications"
    facts = {
        name: {"value": float(limit.means[leader]), "binds": not limit.is_met[leader], "basis": basis}
        for name, limit in race.limits.items()
    }
    return Incumbent(
        point,
        float(means[leader]),
        (float(lows[leader]), float(highs[leader])),
        basis,
        math.prod(float(limit.chances[leader]) for limit in race.limits.values()) if facts else None,
        facts,
    )


def report(context: Context, search: Report, race: Standing, points: Points, flaw: str | None) -> Report:
    """The boxes stay the opinion of the search's model, if there was a search."""
    settings = [context.space.point(point) for point in points]
    (order, finalists), best = _finalists(context, race, settings), _incumbent(race, points[race.leader])
    flaw, boxes = _withheld(context, race) or flaw, search.partition
    remarks = [f"Nothing is claimed, since {flaw}."] * bool(flaw) + _remarks(race, order)
    if race.rules.is_exact and not race.limits and search.incumbent and search.incumbent.value < best.value:
        remarks.append(OVERTAKEN)
    return replace(
        search,
        incumbent=None if race.never_works.all() else best,
        partition=lambda: reopened(boxes if isinstance(boxes, Partition) else boxes(), best),
        guarantees={} if flaw else _guarantees(race),
        remarks=(*remarks, *[MODEL_OPINION] * (MODEL_OPINION in search.remarks)),
        finalists=finalists,
        gain=None,
    )
