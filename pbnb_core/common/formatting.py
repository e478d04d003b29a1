"""Numbers and names as text that never claims more than is known, and never runs on."""

import difflib
import math
from collections.abc import Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context, Decimal
from typing import Any

FLOAT_DIGITS = 15  # any decimal this long survives a trip through a float
DUST = 2e-14  # of a number, which a few steps of arithmetic may add


def _rounded(value: float, digits: int, rounding: str) -> str:
    shortest = repr(float(value))
    if digits > FLOAT_DIGITS:
        return shortest
    return f"{float(Context(digits, rounding).create_decimal(shortest)):.{max(digits, 6)}g}"


def nearest(value: float, digits: int = 4) -> str:
    return _rounded(value, digits, ROUND_HALF_EVEN)


def up(value: float, digits: int = 3) -> str:
    return _rounded(value, digits, ROUND_CEILING)


def down(value: float, digits: int = 3) -> str:
    return _rounded(value, digits, ROUND_FLOOR)


def digits_for(value: float, width: float, least: int = 4) -> int:
    """The significant digits at which `value` shows a hundredth of `width`."""
    if not (0 < abs(value) < math.inf and 0 < width < math.inf):
        return least
    return max(least, Decimal(float(value)).adjusted() - Decimal(float(width)).adjusted() + 3)


def is_dust(width: float, value: float) -> bool:
    """Whether a difference is no more than the rounding errors of floats."""
    return width <= DUST * abs(value) < math.inf


def interval(low: float, high: float, width: float) -> str:
    """Rounded outward, finely enough to show differences the size of `width`."""
    low, high = (_without_dust(end, width) for end in (low, high))
    return f"{down(low, digits_for(low, width))} to {up(high, digits_for(high, width))}"


def _without_dust(value: float, width: float) -> float:
    rounded = float(f"{value:.12g}")
    return rounded if is_dust(abs(rounded - value), value) and abs(rounded - value) < 1e-4 * width else value


def _hundredfold(share: float) -> float:
    return float(f"{100 * share:.14g}")  # or else 1 - 0.07 would round down to 92.9%


def percent(share: float) -> str:
    rounded = nearest(100 * share, 3)
    return "over 99.9%" if rounded == "100" and share < 1 else f"{rounded}%"


def percent_down(share: float) -> str:
    """For a probability. It keeps the digits of a small risk, and is 100% only if there is none."""
    hundredfold = min(_hundredfold(share), 100 - 1e-12 * (share < 1))
    digits = max(3, digits_for(hundredfold, 100 - hundredfold, 3) - 1)
    return f"{down(hundredfold, min(digits, FLOAT_DIGITS))}%"


def percent_up(share: float, digits: int = 3) -> str:
    return f"{up(_hundredfold(share), digits)}%"


def text(value: Any, room: int = 100) -> str:
    """One printable line, whatever the user's names and choices hold. Long ones lose their middle."""
    line = "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(value))
    half = (room - 1) // 2
    return line if len(line) <= room else f"{line[:half]}…{line[-half:]}"


def choice(value: Any, room: int = 60) -> str:
    """As `text`, but 0.1 + 0.2 is 0.3."""
    return text(float(f"{value:.{FLOAT_DIGITS}g}") if isinstance(value, float) else value, room)


def closest(name: Any, names: Sequence[str]) -> str | None:
    by_spelling = {one.casefold(): one for one in names}
    close = difflib.get_close_matches(str(name).casefold(), by_spelling, 1)
    return by_spelling[close[0]] if close else None


def suggestion(name: Any, names: Sequence[str]) -> str:
    """What to say of a name that is not among them."""
    if (close := closest(name, names)) is not None:
        return f"did you mean {close!r}?"
    return f"there are {listed(list(map(repr, names)), ', ', 300)}"


def listed(items: Sequence[str], separator: str, room: int) -> str:
    """As many items as fit, but at least one, and a count of the others."""
    line = ""
    for shown, item in enumerate(items):
        if shown and len(line) + len(separator) + len(item) > room:
            return f"{line}{separator}… ({len(items) - shown:,} more)"
        line += separator * bool(shown) + item
    return line
