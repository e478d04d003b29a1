"""Ways to switch off one mechanism of the search, for `suite.py --without`."""

import contextlib
import math
from unittest.mock import patch

from pbnb_core.model import prior, tuning


def tuned(**constants):
    return lambda: patch.multiple(tuning, **constants)


def pinned(name, value):
    """A hyperparameter that no fit can move."""
    return lambda: patch.dict(prior.PRIORS, {name: prior.Normal(value, 1, value, value)})


MECHANISMS = {
    "quadratic": pinned("quadratic_size", -7),
    "curves": pinned("additive_size", -7),
    "bend": pinned("bend", 0),
    "idle-axes": tuned(IDLE_CHANCE=1e-9),
    "restarts": tuned(FIRST_RESTART=math.inf),
    "losses": tuned(FAR=math.inf, LEAP=1e100),
    "information": tuned(INFORMATION_SHARE=0),
    "well": tuned(WELL_SHARE=0),
    "rivals": tuned(HEAD_START=math.inf),
    "plateau": tuned(PLATEAU=math.inf),
    "spared-share": tuned(SPARED=0),
    "widening": tuned(WIDE_SHARE=0),
}


def without(mechanism):
    return MECHANISMS[mechanism]() if mechanism else contextlib.nullcontext()
