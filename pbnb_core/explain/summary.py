"""A result as a short text, and as HTML for notebooks."""

import html
import math
from typing import TYPE_CHECKING, Any

from pbnb_core.dimensions import Categorical

if TYPE_CHECKING:
    from pbnb_core.result import Result

MOST_PARAMETERS = 12
HARDLY_MATTERS = 0.08
BASES = {
    "exact": "exact",
    "expression": "from the expression",
    "replications": "95% interval {} to {}, from replications",
    "model": "95% interval {} to {}, a model's estimate",
}

Table = list[list[str]]  # the first row is the header


class Summary(str):
    """Text that a notebook shows with tables."""

    _html = ""

    def _repr_html_(self) -> str:
        return self._html


def _text(value: Any, digits: int = 4) -> str:
    """One printable line, whatever the user's names and choices hold."""
    text = f"{value:.{digits}g}" if isinstance(value, float) else str(value)
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def _percent(share: float) -> str:
    return f"{100 * share:.3g}%"


def _at_most(share: float) -> str:
    """Rounded up, so that the text never claims more than was proved."""
    return f"{math.ceil(1000 * share - 1e-9) / 10:g}%"


def _limit(result: "Result", name: str, limit: tuple[Any, ...]) -> str:
    if isinstance(result._space.dimensions[name], Categorical):
        return " or ".join(map(_text, limit))
    return _text(limit[0], 10) if limit[0] == limit[1] else f"{_text(limit[0], 10)} to {_text(limit[1], 10)}"


def _recommendation(result: "Result") -> list[str]:
    if result.x is None:
        return ["No point can be recommended: every evaluation failed."]
    values = result.x.values() if result._space.named else result.x.tolist()
    point = ", ".join(
        f"{_text(name)} = {_text(value, 6)}"
        for name, value in zip(result._space.dimensions, values, strict=True)
    )
    basis = BASES[result.value_basis or "exact"].format(*(_text(end) for end in result.value_interval))
    return [f"Recommended: {point}", f"Value: {_text(result.value)} ({basis})"]


def _claims(result: "Result") -> list[str]:
    lines: list[str] = []
    conditions: list[str] = []
    if (certificate := result.certificate) is not None:
        lines.append(
            f"With {math.floor(1000 * certificate.confidence + 1e-9) / 10:g}% confidence, at most "
            f"{_at_most(certificate.wrongly_pruned)} of the space is good but pruned, and at most "
            f"{_at_most(certificate.wrongly_maintained)} is maintained but not good."
        )
        conditions += certificate.assumptions
    if (threshold := result.threshold) is not None:
        kind = f"{_percent(threshold.confidence)} interval" if threshold.confidence else "estimated range"
        interval = f"{kind} {_text(threshold.low)} to {_text(threshold.high)}"
        lines.append(f"The good share ends at a value of about {_text(threshold.estimate)} ({interval}).")
        conditions += threshold.assumptions
    for guarantee in list(result.guarantees.values())[:1]:
        chance = (
            f" (probability at least {_percent(guarantee.probability)})"
            if guarantee.probability not in (None, 1.0)
            else ""
        )
        lines.append(guarantee.statement + chance)
        conditions += guarantee.conditions
    return lines + [f"Assumed: {condition}" for condition in dict.fromkeys(conditions)] + list(result.remarks)


def _description(result: "Result") -> list[str | Table]:
    if result.x is None or not (parameters := result.parameters()):
        return []
    rules: Table = [["Covers", "Purity", "Box"]]
    for rule in result.rules():
        limits = [f"{_text(name)} {_limit(result, name, limit)}" for name, limit in rule["limits"].items()]
        rules.append([f"{rule['coverage']:.0%}", f"{rule['purity']:.0%}", "; ".join(limits) or "anywhere"])
    ranges: Table = [["Parameter", "Matters", "Good range"]]
    for record in parameters[:MOST_PARAMETERS]:
        matters = record["importance"] >= HARDLY_MATTERS
        limit = _limit(result, record["name"], record["good_range"]) if matters else "hardly matters"
        ranges.append([_text(record["name"]), f"{record['importance']:.0%}", limit])
    more = len(parameters) - MOST_PARAMETERS
    return [
        "",
        f"Boxes that describe {result._good_set.description}:",
        rules,
        "",
        ranges,
        *[f"and {more} that matter less"] * (more > 0),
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


def summarise(result: "Result") -> Summary:
    failed = f", {result.n_failed:,} failed" if result.n_failed else ""
    blocks: list[str | Table] = [
        *_recommendation(result),
        f"Evaluations: {result.n_evaluations:,}{failed}",
        *([f"Stopped, {result.stop_reason}"] if result.stop_reason else []),
        "Space: " + ", ".join(f"{_percent(share)} {status}" for status, share in result.volumes.items()),
        *_claims(result),
        *_description(result),
    ]
    summary = Summary("\n".join(map(_plain, blocks)))
    summary._html = (
        '<div class="tex2jax_ignore mathjax_ignore">' + "".join(map(_marked_up, blocks)) + "</div>"
    )
    return summary
