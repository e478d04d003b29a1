"""Reading what a user's constraint returns."""

import math
from collections.abc import Iterator, Sequence, ValuesView
from typing import Any

from pbnb_core.common.checks import as_value

_RULE = "a constraint must return True or False"


def read_answer(answer: Any) -> tuple[bool, str | None]:
    """Whether the point is feasible, and a warning if that is a guess."""
    if answer is None:
        return False, None
    kind = type(answer).__name__
    try:
        number = as_value(answer)
    except TypeError:
        is_list = isinstance(answer, Sequence | Iterator | ValuesView) and not isinstance(answer, str)
        if (is_list and answer) or getattr(answer, "ndim", 0):
            raise TypeError(f"{_RULE}, not {answer!r}: join its conditions with all()") from None
        return bool(answer), f"{_RULE}: its {kind} counts as feasible if bool() finds it true"
    if number < 0:  # feasible to Optuna and infeasible to SciPy, so either reading could be wrong
        raise ValueError(f"{_RULE}, not {answer!r}: compare the margin with zero, as in g(x) <= 0")
    if math.isnan(number):
        return False, f"{_RULE}: NaN and missing values count as infeasible"
    return number > 0, None if number in (0, 1) else f"{_RULE}: a number above zero counts as feasible"
