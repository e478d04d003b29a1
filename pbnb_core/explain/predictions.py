"""A model's opinion of any point, for every output."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy import special

from pbnb_core.common.arrays import Array, Points
from pbnb_core.common.formatting import suggestion
from pbnb_core.common.outputs import Outputs
from pbnb_core.common.readings import SET_ASIDE
from pbnb_core.methods.guided.shared import check_size
from pbnb_core.model import tuning
from pbnb_core.model.effects import Effects
from pbnb_core.model.global_model import GlobalModel
from pbnb_core.model.output import Output
from pbnb_core.model.surrogate import SurrogateModel
from pbnb_core.model.threads import single_threaded
from pbnb_core.storage.snapshot import Snapshot

INTERVAL_SDS = 2.3  # two would do if the model were right
FEW = 12  # results, at which the interval is half as wide again: the kernel itself is then in doubt
NEGLIGIBLE = 0.02  # of the deviation of all values


@dataclass(frozen=True, eq=False)
class Prediction:
    """Estimates of true values, with 95% intervals from `low` to `high`. They are a model's opinion.

    Each array has an entry for each point, or with several objectives a row. `constraints` has the
    same for each measured constraint. If the outputs have names, `prediction[name]` is that of one alone.
    """

    value: Array
    low: Array
    high: Array
    constraints: dict[str, "Prediction"] = field(default_factory=dict)
    _names: ClassVar[
        Sequence[str]
    ] = ()  # of the objectives. It is no field, so that `asdict` stays as it is.

    def __getitem__(self, name: str) -> "Prediction":
        if name in self._names:
            columns = (
                np.reshape(one, (len(one), len(self._names))) for one in (self.value, self.low, self.high)
            )
            value, low, high = (one[:, self._names.index(name)] for one in columns)
            return Prediction(value, low, high)
        if name not in self.constraints:
            raise KeyError(
                f"there is no output {name!r}: {suggestion(name, [*self._names, *self.constraints])}"
            )
        return self.constraints[name]


class _Output:
    def __init__(self, output: Output) -> None:
        self._output, data = output, output.gp.data
        repeats = data.counts.sum() - len(data)
        self._shown_noise = data.squares.sum() / repeats if repeats else np.inf

    @cached_property
    def _reach(self) -> float:
        gp, freedom = self._output.gp, self._output.results.n_scenarios - 1
        # Few seeds say little of how much seeds differ.
        widening = special.stdtrit(min(freedom, 1e9), 0.975) / special.ndtri(0.975) if freedom else np.inf
        return float(widening) * INTERVAL_SDS * (1 + FEW / (FEW + len(gp.data))) * max(gp.surprise(), 1)

    @cached_property
    def _effects(self) -> Effects:
        return Effects(self._output.gp)

    def at_worst(self, starts: Points, ends: Points, limit: float = -np.inf) -> float:
        """The share of moves that may end above all the starts and the `limit`."""
        means, (changes, sds) = self._output.gp.mean(starts), self._effects.of_moves(starts, ends)
        level = max(means.max(), limit) + NEGLIGIBLE
        return float(special.ndtr((means + changes - level) / (tuning.SURE_SDS * sds)).mean())

    def __call__(self, points: Points) -> Array:
        """(3, n): the values, and the ends of their intervals."""
        gp, (means, sds) = self._output.gp, self._output.predict(points)
        if not self._output.is_exact:
            # The model's noise may be roughness, unless repeats show it to be noise.
            sds = np.sqrt(sds**2 + np.maximum(gp.noise(means) - self._shown_noise, 0))
        reach = np.where(sds > 0, self._reach, 0) * sds
        return gp.warp.undo(np.array([means, means - reach, means + reach]))


class Predictor:
    """It is fitted to a run's evaluations alone, so it serves every method."""

    @single_threaded()
    def __init__(self, run: Snapshot, statistic: str, outputs: Outputs) -> None:
        self._outputs = outputs
        ledger, self._signs = run.context().ledger, np.array(run.signs)
        aside = ledger.read().column(SET_ASIDE, np.arange(len(ledger)))
        ledger.value.data[np.isfinite(aside)] = aside[np.isfinite(aside)]
        model = SurrogateModel(
            run.space.cube, ledger, n_objectives=len(run.signs), statistic=statistic, to_answer=True
        )
        check_size(model.embedding)
        posterior = model.at(len(ledger.told))
        if posterior is None or np.isnan(posterior.results.values).all():
            raise ValueError("there is no model: no evaluation has finished with a value")
        self._objectives = [_Output(replace(one, gp=GlobalModel(one).gp)) for one in posterior.objectives]
        self._constraints = {one.name: _Output(one) for one in posterior.constraints}
        self._limits = {one.name: one.limit for one in posterior.constraints}

    @single_threaded()
    def at_worst(self, starts: Points, ends: Points) -> float:
        """The share of moves between these points that may leave a good set, by the output most in doubt."""
        shares = [one.at_worst(starts, ends, self._limits[name]) for name, one in self._constraints.items()]
        return max(shares + [output.at_worst(starts, ends) for output in self._objectives])

    def __call__(self, points: Points) -> Prediction:
        value, *ends = np.stack([output(points) for output in self._objectives], axis=2) * self._signs
        columns = [value, *np.sort(ends, axis=0)]
        value, low, high = (column[:, 0] if len(self._signs) == 1 else column for column in columns)
        prediction = Prediction(value, low, high, self._of_constraints(points))
        object.__setattr__(prediction, "_names", self._outputs.objectives)
        return prediction

    def _of_constraints(self, points: Points) -> dict[str, Prediction]:
        """A limit is in its own units, by the model of the side that each point is nearer to."""
        excesses = {name: output(points) for name, output in self._constraints.items()}
        found = {
            name: Prediction(*one) for name, one in excesses.items() if name not in self._outputs.side_named
        }
        for name, sides in self._outputs.sides.items():
            if sides[0].name in excesses:
                is_first = excesses[sides[0].name][0] >= excesses[sides[-1].name][0]
                value, *ends = np.where(
                    is_first, *(side.value(excesses[side.name]) for side in (sides[0], sides[-1]))
                )
                found[name] = Prediction(value, *np.sort(ends, axis=0))
        return found
