"""The report's sections of text, which keep what is proved apart from what is estimated."""

import datetime
from collections.abc import Sequence
from importlib import metadata

import numpy as np

from pbnb_core.common.formatting import choice, listed, text
from pbnb_core.common.ledger import OBSERVED, SHEET, SOURCE
from pbnb_core.common.seeds import SEEDED
from pbnb_core.explain import claims, race, summary
from pbnb_core.explain.claims import LONGEST_LINE
from pbnb_core.explain.findings import Findings
from pbnb_core.explain.wording import each_setting, settings_of
from pbnb_core.geometry.dimensions import Dimension, Listed, Ordinal
from pbnb_core.report.page import Block, Lead

MOST_REMARKS, FEW_PARAMETERS = 100, 4
NOT_PROVED = "Nothing is proved. Read the answer as the best estimate that the evaluations so far allow."
FELL_SHORT = "The proof has not reached what was asked for."
ONLY_ESTIMATES = "No proof covers this section. It is the opinion of a model, or is estimated from samples."
ONLY_READ = ". It only weighed these evaluations, which were chosen in another way."
NOISE = {
    False: "None: a setting always gives the same value.",
    True: "A setting may give another value each time.",
    SEEDED: "Values are random, and a seed decides them.",
}


def _aims(result: Findings) -> list[str]:
    outputs = result._outputs
    return [f"{word} {label}" for word, label in zip(outputs.words, outputs.labels, strict=True)]


def title(result: Findings) -> str:
    return (
        f"Optimisation report: {', '.join(_aims(result))}" if result._outputs.names else "Optimisation report"
    )


def answer(result: Findings) -> Sequence[Block]:
    if result.x is None:
        return [Lead(summary.NOTHING), *summary.effort(result)]
    setting = [["Parameter", "Setting"], *each_setting(result, result.x)]
    apart = ["That is the best single setting. The window, which is about ranges, follows."]
    return [
        Lead(f"{summary.headline(result)}: {settings_of(result, result.x)}"),
        *[setting] * (len(setting) > FEW_PARAMETERS + 1),
        *summary.values(result),
        *summary.constraints(result),
        *summary.effort(result),
        *apart * (result.window is not None),
    ]


def proved(result: Findings) -> Sequence[Block]:
    guarantees = [one for one in result.guarantees.values() if one.probability is not None]
    if result.certificate is None and not guarantees:
        reasons = [one for one in result.remarks if one.startswith(("Nothing is", "There is no certificate"))]
        return [Lead(FELL_SHORT if any("confidence" in one for one in reasons) else NOT_PROVED), *reasons]
    if result.finalists:
        blocks: list[Block] = [race.verdict(result), race.SCOPE]
    else:
        blocks = [*claims.window(result), *claims.certified(result)] * (result.certificate is not None)
        blocks += claims.quantile(result) if result.threshold and result.threshold.confidence else []
        blocks += map(claims.stated, guarantees)
    return [Lead(str(blocks[0])), *blocks[1:], *claims.assumed(result, guarantees)]


def finalists(result: Findings) -> Sequence[Block]:
    return race.standings(result) if result.finalists else []


def front(result: Findings) -> Sequence[Block]:
    if len(result._run.signs) == 1 or not result.front:
        return []
    is_constrained = result.feasibility is not None
    table = [[*result._outputs.headings, *["Feasible"] * is_constrained, "Setting", ""]]
    for member in result.front:
        cells = []
        for value, (low, high) in zip(member.value, member.value_interval, strict=True):
            shown, ends = summary.one_of_several(value, low, high)
            cells.append(f"{shown} ({ends})" if low < high else shown)
        chance = [summary.modelled_chance(member.feasibility or 0)] * is_constrained
        table.append(
            [*cells, *chance, settings_of(result, member.x), "recommended" * (member.value == result.value)]
        )
    lead = (
        "No other setting is estimated to beat one of these on every objective. "
        "The ranges in brackets are 95% intervals, in a model's opinion."
    )
    return [lead, table, *summary.ends_of_the_front(result)]


def estimated(result: Findings) -> Sequence[Block]:
    blocks: list[Block] = [*claims.window(result), *claims.certified(result)] * (result.certificate is None)
    blocks += claims.quantile(result) if result.threshold and not result.threshold.confidence else []
    blocks += [one.statement for one in result.guarantees.values() if one.probability is None]
    blocks += summary.gain(result)
    if summary.speaks_of_the_space(result) and not result._seeks_a_window:
        blocks += [summary.volumes(result), *summary.description(result)]
    return [ONLY_ESTIMATES, *blocks] if blocks else []


def remarks(result: Findings) -> Sequence[Block]:
    more = len(result.remarks) - MOST_REMARKS
    return [text(one, LONGEST_LINE) for one in result.remarks[:MOST_REMARKS]] + [f"And {more:,} more."] * (
        more > 0
    )


def _range(dimension: Dimension) -> str:
    if isinstance(dimension, Listed):
        choices = listed(list(map(choice, dimension.choices)), ", ", 200)
        return f"{'In order' if isinstance(dimension, Ordinal) else 'One of'}: {choices}"
    step = f" in steps of {dimension.step:.15g}" if dimension.step else ""
    return f"{dimension.low:.15g} to {dimension.high:.15g}{step}" + ", on a log scale" * dimension.log


def _version() -> str:
    try:
        return metadata.version("pbnb")
    except metadata.PackageNotFoundError:  # it runs from a clone
        return ""


def making(result: Findings) -> Sequence[Block]:
    run, outputs = result._run, result._outputs
    goals = _aims(result) + [f"keep {text(name)} {outputs.wording(name)}" for name in outputs.limits]
    n_observed = int(np.count_nonzero(run.column("reason")[run.column("told")] == OBSERVED))
    n_pending = len(run.column("point")) - len(run.column("told")) - len(run.column("cancelled"))

    only_read = n_observed == result.n_evaluations

    def noted(start: str) -> str:
        names = [name.removeprefix(start) for name in run.mark[1] if name.startswith(start)]
        names = [name.rpartition("#")[0] if start == SHEET else name for name in names]
        return listed(list(map(text, dict.fromkeys(names))), ", ", 400)

    facts = {
        "Method": text(result._method_text or "Not recorded", 2000) + ONLY_READ * only_read,
        "Goal": listed(goals, "; ", 2000),
        "Noise": NOISE[run.options["noisy"]],
        "Evaluations": f"{result.n_evaluations - n_observed:,} asked for, "
        f"{n_observed:,} observed, {n_pending:,} pending",
        "Budget": f"{run.options['budget']:,}" if run.options["budget"] else "None",
        "Cheap constraint": "A function of the user's rules out some settings." * run.space.cube.constrained,
        "Related tasks": noted(SOURCE),
        "Sheets read": noted(SHEET),
        "Seed": str(run.options["seed"]) * (not only_read),
        "Written": f"{datetime.date.today().isoformat()}, by PBnB {_version()}",
    }
    space = [[text(name), _range(dimension)] for name, dimension in run.space.dimensions.items()]
    return [
        [["Item", "In this run"], *([name, fact] for name, fact in facts.items() if fact)],
        [["Parameter", "Range"], *space],
    ]
