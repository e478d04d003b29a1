"""The lines of a summary that state what is proved."""

import math

import numpy as np

from pbnb_core.common.formatting import (
    choice,
    digits_for,
    interval,
    is_dust,
    listed,
    nearest,
    percent,
    percent_down,
    percent_up,
    text,
)
from pbnb_core.common.outcomes import Certificate, Guarantee
from pbnb_core.common.outputs import Side
from pbnb_core.explain.findings import Findings
from pbnb_core.geometry.box import Box
from pbnb_core.geometry.dimensions import Listed

LONGEST_LINE = 600
MANY_MISSES = 0.05  # of single runs, from which that is said

Table = list[list[str]]  # the first row is the header


def estimate(result: Findings, value: float, low: float, high: float) -> tuple[str, str]:
    """A value and its interval. Where that has no width to go by, the spread of the run's values does."""
    width = high - low
    if not 0 < width < math.inf or is_dust(width, value):
        values = result._run.results(200_000)[1]
        values = values[~np.isnan(values)]
        width = float(np.median(np.abs(values / 2 - values.min() / 2))) / 5 if len(values) else 0.0
    return nearest(value, digits_for(value, width)), interval(low, high, width)


def _subject(result: Findings) -> str:
    return f", by the {result.statistic} of each setting's runs" if result.statistic else ""


def _certificate(result: Findings, certificate: Certificate) -> list[str]:
    pruned, maintained, delta = certificate.wrongly_pruned, certificate.wrongly_maintained, result._delta
    lines = [
        f"With {percent_down(certificate.confidence)} confidence, at most {percent_up(pruned)} of the space "
        f"is good but pruned, and at most {percent_up(maintained)} is maintained but not good"
        f"{_subject(result)}."
    ]
    if delta is not None:
        lost = f"at most {percent_up(pruned / delta)}" if pruned < delta else "up to 100%"
        lines.append(
            f"That is: {lost} of the good set is pruned, and what is wrongly maintained is at most "
            f"{percent_up(maintained / delta)} of the good set's size."
        )
    return lines


def _goal(result: Findings) -> str:
    assert result.threshold is not None
    outputs = result._outputs
    limit = Side(outputs.objectives[0], result._sign, result.threshold.estimate).wording
    goals = [f"{outputs.labels[0]} {limit}" if outputs.names else f"a value of {limit}"]
    goals += [
        f"{text(name)} {outputs.wording(name)}" for name in result.constraints if name in outputs.limits
    ]
    has_others = bool(result.constraints.keys() - outputs.limits.keys())
    goal = listed(goals, " and ", 300) + ", within every measured constraint" * has_others
    if result.constraints and result.statistic not in (None, other := result._report.constraint_statistic):
        return f"{goal}{_subject(result)} (for a constraint, the {other})"
    return goal + _subject(result)


def single_runs(result: Findings, where: str) -> list[str]:
    if (rate := result.miss_rate) is None or rate < MANY_MISSES:
        return []
    return [f"Single runs vary: about {percent(round(rate, 2))} of those {where} would miss a limit."]


def _box(result: Findings, box: Box) -> Table:
    table = [["Parameter", "Allowed"]]
    for width, (name, limit) in zip(box.widths(), result._space.box_bounds(box).items(), strict=True):
        if isinstance(result._space.dimensions[name], Listed):
            shown = listed(list(map(choice, limit)), " or ", LONGEST_LINE)
        else:
            shown = " to ".join(dict.fromkeys(f"{end:.15g}" for end in limit))
        table.append([text(name), shown + " (its whole range)" * bool(width > 1 - 1e-12)])
    return table


def window(result: Findings) -> list[str | Table]:
    if not result._seeks_a_window:
        return []
    if (box := result._window) is not None and (certificate := result.certificate) is not None:
        confidence, purity = percent_down(certificate.confidence), percent_down(certificate.purity)
        settings = "feasible settings" if result._space.cube.constrained else "settings"
        claim = f"with {confidence} confidence, at least {purity} of its {settings} have {_goal(result)}"
        return [f"Operating window: {claim}.", _box(result, box), *single_runs(result, "in the window"), ""]
    lines: list[str | Table] = [f"No operating window is proved for {_goal(result)}."]
    if box is not None:
        lines += ["The best candidate, in the model's opinion:", _box(result, box)]
    return [*lines, ""]


def _verdict(result: Findings, certificate: Certificate) -> str:
    """What a certificate says of a threshold."""
    volumes, cube = result.volumes, result._space.cube
    if volumes["maintained"]:
        start = "Everywhere is maintained, and at" if volumes["maintained"] > 1 - 1e-9 else "At"
        return f"{start} least {percent_down(certificate.purity)} of the maintained set is good."
    if volumes["undecided"] and cube.constrained and cube.listing is None:  # that share is only an estimate
        return "Nowhere is shown to be good."
    most = percent_up(min(certificate.wrongly_pruned + volumes["undecided"], 1))
    return f"Nowhere is shown to be good, and at most {most} of the space can be."


def certified(result: Findings) -> list[str]:
    """But for a window, which has lines of its own."""
    if result._seeks_a_window:
        return []
    lines = [f"Good means {_goal(result)}."] if result._has_a_limit else []
    if (certificate := result.certificate) is not None:
        lines += _certificate(result, certificate)
        lines += [_verdict(result, certificate)] if result._has_a_limit else []
        lines += single_runs(result, "in the maintained set") if result._proves_a_limit else []
    return lines


def quantile(result: Findings) -> list[str]:
    if (threshold := result.threshold) is None or result._has_a_limit:
        return []
    kind = f"{percent_down(threshold.confidence)} interval" if threshold.confidence else "estimated range"
    value, ends = estimate(result, threshold.estimate, threshold.low, threshold.high)
    subject = " ".join(filter(None, [result.statistic, result._outputs.labels[0]]))
    return [f"The good share ends at an estimated {subject} of {value} ({kind} {ends})."]


def stated(guarantee: Guarantee) -> str:
    chance = guarantee.probability
    odds = "" if chance is None or chance == 1 else f" (probability at least {percent_down(chance)})"
    return guarantee.statement + odds


def assumed(result: Findings, guarantees: list[Guarantee]) -> list[str]:
    conditions = [*(result.certificate.assumptions if result.certificate else ())]
    conditions += result.threshold.assumptions if result.threshold and not result._has_a_limit else ()
    conditions += [condition for guarantee in guarantees for condition in guarantee.conditions]
    return [f"Assumed: {condition}" for condition in dict.fromkeys(conditions)]


def claims(result: Findings) -> list[str]:
    first = list(result.guarantees.values())[:1]
    statements = [] if result.finalists else list(map(stated, first))  # the summary leads with a race's
    return [*certified(result), *quantile(result), *statements, *assumed(result, first)]
