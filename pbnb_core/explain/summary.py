"""A result as a short text, and as HTML for notebooks."""

import html
import math
from typing import Any

import numpy as np

from pbnb_core.common.formatting import (
    digits_for,
    interval,
    is_dust,
    listed,
    nearest,
    percent,
    percent_down,
    text,
    up,
)
from pbnb_core.explain.claims import LONGEST_LINE, Table, claims, estimate, single_runs, window
from pbnb_core.explain.findings import Findings
from pbnb_core.explain.parameters import VERDICTS
from pbnb_core.explain.race import race
from pbnb_core.explain.wording import ROOM_FOR_PARAMETERS, limit_of, settings_of
from pbnb_core.geometry.dimensions import Listed

MOST_PARAMETERS = 12
BASES = {
    "exact": "exact",
    "expression": "from the expression",
    "replications": "95% interval {ends}, from replications, for the {statistic}",
    "model": "95% interval {ends}, a model's estimate of the {statistic}",
}
NOTHING = "No point can be recommended: every evaluation failed."
APART = "The recommendation lies in none of these boxes, since little of the space around it is as good."


class Summary(str):
    """Text that a notebook shows with tables."""

    _html = ""

    def _repr_html_(self) -> str:
        return self._html


def headline(result: Findings) -> str:
    if not result.front:
        return "No feasible point was found. The closest"
    if len(result.front) > 1:
        return f"Recommended, as a balance among the {len(result.front)} settings of the front"
    return "Recommended"


def _recommendation(result: Findings) -> list[str]:
    if result.x is None:
        return [NOTHING]
    setting = f"{headline(result)}: {settings_of(result, result.x)}"
    return [setting, *values(result), *gain(result), *constraints(result)]


def gain(result: Findings) -> list[str]:
    if (most := result.possible_gain) == math.inf:
        return ["Still to gain: unknown, since some branches or parameters have hardly been tried"]
    return [f"Still to gain: at most {up(most, 2)}, in the model's opinion"] if most else []


def _basis(result: Findings, basis: str, ends: str) -> str:
    return BASES[basis].format(ends=ends, statistic=result.statistic or "value")


def one_of_several(value: float, low: float, high: float) -> tuple[str, str]:
    """An objective's value and its interval."""
    width = abs(value) / 1000 if is_dust(high - low, value) else high - low
    return nearest(value, digits_for(value, width)), interval(low, high, width)


def values(result: Findings) -> list[str]:
    headings, lines = result._outputs.headings, []
    if len(headings) == 1:
        if math.isnan(result.value):
            return [f"{headings[0]}: unknown, since no evaluation has finished"]
        value, ends = estimate(result, result.value, *result.value_interval)
        return [f"{headings[0]}: {value} ({_basis(result, result.value_basis or 'exact', ends)})"]
    for i, (low, high) in enumerate(result.value_interval):
        value, ends = one_of_several(result.value[i], low, high)
        basis = _basis(result, "model" if high > low else "exact", ends)
        lines.append(f"{headings[i]}, to {result._outputs.words[i]}: {value} ({basis})")
    return lines


def ends_of_the_front(result: Findings) -> list[str | Table]:
    """What the front's best setting in each objective gains and gives up."""
    if len(result.front) < 2:
        return []
    signs, table = np.array(result._run.signs), [["Best in", "Gains", "Gives up", "Setting"]]
    labels = result._outputs.labels
    changes = signs * (np.array([member.value for member in result.front]) - result.value)
    for objective, row in enumerate(changes.argmin(axis=0)):
        gains, losses = (
            ", ".join(
                f"{nearest(abs(change), 3)} in {labels[i]}"
                for i, change in enumerate(changes[row])
                if side * change > 0
            )
            or "nothing"
            for side in (-1, 1)
        )
        table.append([labels[objective], gains, losses, settings_of(result, result.front[row].x)])
    return ["", "The ends of the front, beside the recommendation (estimates):", table]


def modelled_chance(chance: float) -> str:
    """No model is surer than 99.9%."""
    return percent_down(round(min(chance, 0.999), 6))


def constraints(result: Findings) -> list[str]:
    if (chance := result.feasibility) is None:
        return []
    if all(facts["basis"] == "exact" for facts in result.constraints.values()):
        verdict = f"Feasible: {'yes' if chance else 'no'}, as measured"
    else:
        subject = "" if result.miss_rate is None else " for a typical run"
        odds = modelled_chance(chance)
        verdict = f"Feasible: with a chance of {odds}{subject}, in the model's opinion"
    notes = []
    for name, facts in sorted(result.constraints.items(), key=lambda pair: not pair[1]["binds"]):
        value, sides = facts["value"], result._outputs.sides.get(name, [])
        excess = max((side.excess(value) for side in sides), default=value)
        state = "broken" if excess > 0 else "binds" if facts["binds"] else "slack"
        relation = "=" if facts["basis"] == "exact" else "about"
        amount = f" {relation} {nearest(value, digits_for(value, 100 * abs(excess), 3))}" * math.isfinite(
            value
        )
        notes.append(f"{text(name)}{amount} ({f'{result._outputs.wording(name)}: ' if sides else ''}{state})")
    misses = single_runs(result, "at this setting") if result.front and not result._proves_a_limit else []
    return [
        *[verdict] * (not result.finalists),
        f"Constraints: {listed(notes, ', ', ROOM_FOR_PARAMETERS)}",
        *misses,
    ]


def volumes(result: Findings) -> str:
    cube, shares = result._space.cube, result.volumes
    heading = "Space (estimated)" if cube.constrained and cube.listing is None else "Space"
    # A sum of floats can miss 1 when it is the whole, and reach it when it is not.
    is_whole = sum(share > 0 for share in shares.values()) == 1
    shares = {status: round(share) if is_whole else min(share, 0.9999) for status, share in shares.items()}
    return f"{heading}: " + ", ".join(f"{percent(share)} {status}" for status, share in shares.items())


def _holds(result: Findings, limits: dict[str, Any]) -> bool:
    """Whether the recommendation is within a rule's limits."""
    dimensions = result._space.dimensions
    params = result.active_params() if result._space.named else dict(zip(dimensions, result.x, strict=True))
    return all(
        any(one is params[name] or one == params[name] for one in limit)
        if isinstance(dimensions[name], Listed)
        else limit[0] <= params[name] <= limit[1]
        for name, limit in limits.items()
        if name in params
    )


def description(result: Findings) -> list[str | Table]:
    if result._delta is None and result.volumes["undecided"] == 1:
        return []  # nothing is known of any parameter, which is not to say that none matters
    if result.x is None or result._seeks_a_window or not (parameters := result.parameters()):
        return []
    rules: Table = [["Covers (est.)", "Purity (est.)", "Box"]]
    for rule in (found := result.rules()):
        limits = [f"{text(name)} {limit_of(result, name, limit)}" for name, limit in rule["limits"].items()]
        box = listed(limits, "; ", ROOM_FOR_PARAMETERS) or "anywhere"
        rules.append([f"{rule['coverage']:.0%}", f"{rule['purity']:.0%}", box])
    ranges: Table = [["Parameter", "Matters (est.)", "Good range (est.)"]]
    for record in parameters[:MOST_PARAMETERS]:
        limit = VERDICTS.get(record["matters"]) or limit_of(result, record["name"], record["good_range"])
        importance = "?" if record["matters"] is None else f"{record['importance']:.0%}"
        ranges.append([text(record["name"]), importance, limit])
    more = len(parameters) - MOST_PARAMETERS
    return [
        "",
        f"Boxes that describe {result._good_set.description} (estimates, not guaranteed):",
        rules,
        *[APART]
        * (
            len(result.front) == 1
            and not result.finalists
            and not any(_holds(result, rule["limits"]) for rule in found)
        ),
        "",
        ranges,
        *[f"and {more} others"] * (more > 0),
    ]


def _plain(block: str | Table) -> str:
    if isinstance(block, str):
        return block
    widths = [max(map(len, column)) for column in zip(*block, strict=True)]
    return "\n".join("  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in block)


def _escaped(text: str) -> str:
    # A dollar sign in its own element cannot open a formula in a notebook.
    return html.escape(text).replace("$", "<span>$</span>")


def _marked_up(block: str | Table) -> str:
    if isinstance(block, str):
        return f"<div>{_escaped(block)}</div>" if block else "<br>"
    tags = ["th"] + ["td"] * (len(block) - 1)
    rows = (
        "".join(f'<{tag} style="text-align:left">{_escaped(cell)}</{tag}>' for cell in row)
        for tag, row in zip(tags, block, strict=True)
    )
    return "<table>" + "".join(f"<tr>{row}</tr>" for row in rows) + "</table>"


def effort(result: Findings) -> list[str]:
    failed = f", {result.n_failed:,} failed" if result.n_failed else ""
    stopped = f", {result.n_stopped:,} stopped early" if result.n_stopped else ""
    reason = [f"Stopped, {result.stop_reason}"] if result.stop_reason else []
    return [f"Evaluations: {result.n_evaluations:,}{stopped}{failed}", *reason]


def speaks_of_the_space(result: Findings) -> bool:
    return not result._is_restricted and (not result.finalists or result.volumes["undecided"] < 1)


def summarise(result: Findings) -> Summary:
    blocks: list[str | Table] = [
        *window(result),
        *race(result),
        *_recommendation(result),
        *effort(result),
        *([volumes(result)] if speaks_of_the_space(result) else []),
        *claims(result),
        *result.remarks,
        *ends_of_the_front(result),
        *(description(result) if speaks_of_the_space(result) else []),
    ]
    blocks = [text(block, LONGEST_LINE) if isinstance(block, str) else block for block in blocks]
    summary = Summary("\n".join(map(_plain, blocks)))
    summary._html = (
        '<div class="tex2jax_ignore mathjax_ignore">' + "".join(map(_marked_up, blocks)) + "</div>"
    )
    return summary
