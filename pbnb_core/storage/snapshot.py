"""A run at one moment, and the form in which pickles hold it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pbnb_core.common.arrays import Array, Mask, Points, Rows, Values, spread_over
from pbnb_core.common.ledger import COLUMNS, OBSERVED, Ledger, Mark
from pbnb_core.common.outputs import Outputs
from pbnb_core.common.readings import Readings
from pbnb_core.geometry.digits import Digits
from pbnb_core.geometry.space import Space
from pbnb_core.methods.base import Context, Method
from pbnb_core.storage import changes, checkpoint, settings


@dataclass(frozen=True)
class Snapshot:
    """The ledger may have changed since `mark`, whose told rows stay as they were."""

    method: Method | None
    space: Space
    options: dict[str, Any]  # as `settings.describe_options` gives them
    ledger: Ledger
    mark: Mark

    @classmethod
    def of(cls, method: Method | None, context: Context) -> "Snapshot":
        options = settings.describe_options(context) | {"recommend_evaluated": context.recommend_evaluated}
        options["conditions"] = context.cube.conditions
        return cls(method, context.space, options, context.ledger, context.ledger.mark())

    def column(self, name: str) -> Array:
        return self.mark[0][COLUMNS.index(name)]

    def coordinates(self, rows: Rows) -> Points:
        return self.column("points")[self.column("point")[rows]]

    def results(self, most: int | None = None) -> tuple[Points, Values]:
        """Points and values in order of arrival: all, or at `most` so many that are evenly spaced."""
        told = self.column("told")
        told = told if most is None else told[spread_over(len(told), most)]
        return self.coordinates(told), self.column("value")[told]

    @property
    def finished(self) -> Rows:
        """The rows that had a value at this moment, in the order asked."""
        told = np.sort(self.column("told"))
        return told[~np.isnan(self.column("value")[told])]

    @cached_property
    def outputs(self) -> Outputs:
        return Outputs.of(self.options["direction"], self.options.get("limits"))

    @property
    def signs(self) -> tuple[float, ...]:
        return self.outputs.signs

    @property
    def are_moved(self) -> Mask:
        """For each row, whether it was asked for and then run at another setting."""
        is_moved = self.readings.asked_entries(self.column("point")) != self.column("point")
        return np.asarray(is_moved & (self.column("reason") != OBSERVED))

    @property
    def readings(self) -> Readings:
        return Readings(self.column("readings"), self.ledger.keys, len(self.column("point")))

    def encode(self) -> dict[str, Any]:
        """A checkpoint's bytes, beside the user's own objects, which a checkpoint cannot hold."""
        fields = {"space": settings.describe_space(self.space), **self.options}
        return {
            "checkpoint": checkpoint.encode(fields, self.ledger, self.mark),
            "space": self.space.as_given(),
            "method": self.method,
            "constraint": self.space.constraint,
        }

    @classmethod
    def decode(cls, state: dict[str, Any]) -> "Snapshot":
        """This calls none of the user's functions, whose own objects may not be unpickled yet."""
        saved = checkpoint.decode(state["checkpoint"])
        options = {name: value for name, value in saved.settings.items() if name != "space"}
        space = Space(state["space"], state["constraint"])
        space.cube.conditions = options.get("conditions", [])
        space.cube.digits = Digits.of(saved.ledger.notes)
        return cls(state["method"], space, options, saved.ledger, saved.ledger.mark())

    def context(self) -> Context:
        """A new context that goes on from this moment."""
        options = self.options
        context = Context(self.space, self.outputs, options["noisy"], options["budget"], options["seed"])
        context.recommend_evaluated = options["recommend_evaluated"]
        changes.apply(context.ledger, changes.gained(self.ledger, None, self.mark))
        context.ledger.reindex()
        return context
