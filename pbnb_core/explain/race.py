"""The lines with which the summary of a race begins."""

import math

from pbnb_core.common.formatting import down, percent_down, up
from pbnb_core.common.outcomes import THOSE_THAT_WORK, Finalist
from pbnb_core.common.seeds import NO_SEED, SEEDED
from pbnb_core.explain.claims import Table, estimate
from pbnb_core.explain.findings import Findings
from pbnb_core.explain.wording import settings_of

SCOPE = "This is about these finalists only, and not about the whole space."
PAIRED = "The finalists met the same seeds, so their differences are known far better than their means."


def is_paired(result: Findings) -> bool:
    return result._run.options["noisy"] == SEEDED and bool((result._run.column("seed") != NO_SEED).any())


def _opening(result: Findings, shortfall: float, gain: float | None) -> str:
    """What stands in the way, or what was not shown."""
    winner, baseline = result.finalists[0], next((one for one in result.finalists if one.is_baseline), None)
    is_open = any(
        one.is_feasible is None and result._sign * (one.value - winner.value) < 0 for one in result.finalists
    )
    is_broken = baseline is not None and baseline.is_feasible is False
    if is_open or is_broken:
        doubt = "A finalist that seems better is not yet shown to be feasible. " * is_open
        return "The baseline breaks a measured constraint. " * is_broken + doubt
    if baseline and gain is None:
        return "The baseline failed in every run. "
    if gain is not None and not result.finalists[0].is_baseline:
        return "" if gain > 0 else "No difference from the baseline was shown. "
    among = " among the leading finalists" * any(one.is_beaten for one in result.finalists)
    return f"No difference was shown{among}. " if shortfall else ""


def verdict(result: Findings) -> str:
    """A sentence for a report."""
    if (proof := result.guarantees.get("best_finalist")) is None:
        return "Nothing is proved of the finalists. A remark below says why."
    if (count := len(result.finalists)) == 1:
        return "There is only one finalist, so nothing is compared."
    shortfall, gain = proof.value or 0.0, getattr(result.guarantees.get("beats_baseline"), "value", None)
    compared = sum(not math.isnan(one.value) for one in result.finalists) if shortfall < math.inf else count
    field = f"the {compared} finalist{'s' * (compared > 1)}" + " that gave a value" * (compared < count)
    best = f"the best{' feasible one' * bool(result.constraints)} of {field}"
    claims = [f"better than the baseline by at least {down(gain)}"] if gain and gain > 0 else []
    if shortfall < math.inf:
        claims.append(f"at most {up(shortfall)} worse than {best}" if shortfall else best)
    if not claims:
        return _opening(result, shortfall, gain) + "The race needs more runs."
    subject = "the baseline" if result.finalists[0].is_baseline else "the recommended setting"
    sure = f"With {percent_down(proof.probability or 0)} confidence" if result.statistic else "Without noise"
    over = " over the seeds on which both work" if is_paired(result) else " over the runs that work"
    over *= any(one.startswith(THOSE_THAT_WORK) for one in proof.conditions)
    named = f" in {result._outputs.labels[0]}" * bool(result._outputs.names)
    average = f", on average{named}{over}" if result.statistic else named
    return f"{_opening(result, shortfall, gain)}{sure}, {subject} is {', and is '.join(claims)}{average}."


def standing(finalist: Finalist, rank: int) -> str:
    words = ["closest" if finalist.is_feasible is False else "recommended"] * (
        rank == 1 and not math.isnan(finalist.value)
    ) + ["baseline"] * finalist.is_baseline
    words += ["beaten"] * finalist.is_beaten
    words += {False: ["infeasible"], None: ["feasibility undecided"], True: []}[finalist.is_feasible]
    return ", ".join(words + [f"{finalist.n_failed:,} failed"] * bool(finalist.n_failed))


def standings(result: Findings) -> list[str | Table]:
    mean = f"Mean {result._outputs.labels[0]}" if result._outputs.names else "Mean"
    table = [["", mean, "95% interval", "Runs", "Standing", "Setting"]]
    for rank, one in enumerate(result.finalists, 1):
        value, ends = estimate(result, one.value, *one.value_interval)
        cells = ["none", ""] if math.isnan(one.value) else [value, ends if result.statistic else "exact"]
        table.append(
            [str(rank), *cells, f"{one.n_evaluations:,}", standing(one, rank), settings_of(result, one.x)]
        )
    return [table, *[PAIRED] * is_paired(result)]


def race(result: Findings) -> list[str | Table]:
    if not result.finalists:
        return []
    table, *notes = standings(result)
    return [verdict(result), table, *[SCOPE] * bool(result.guarantees), *notes, ""]
