"""Picking a batch from candidates. The picks take turns among several merits."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import special

from pbnb_core.common.arrays import Array, Points, Values
from pbnb_core.model.acquisition import BatchAcquisition
from pbnb_core.model.constraints import log_chance
from pbnb_core.model.surrogate import Posterior

EXPLORATION = 2.5  # deviations in the lower confidence bound: more explores, fewer refines
BOLD_EXPLORATION = 4.0  # the same where poor runs are stopped early, so that a bold one costs little
OPTIMISM = 2.0  # the same under constraints, where it applies to each of them too
FAR_PICKS = (100, 300)  # results; before, the confidence bound explores enough, and after, the rivals do


@dataclass(frozen=True)
class Choice:
    """A batch of `size` that is to be picked."""

    posterior: Posterior
    candidates: Points
    pending: Points
    size: int
    may_repeat: bool
    rng: np.random.Generator


def unconstrained(choice: Choice) -> Points:
    """Picks go where the optimum may be, where most is learned about it, and to other basins."""
    objective = BatchAcquisition(choice.posterior.gp, choice.candidates, choice.pending)
    objective.aim_at_minimum(choice.rng)

    def lower_bound(deviations: float = EXPLORATION) -> Values:
        return deviations * np.sqrt(objective.variance) - objective.mean

    def lower_bound_where_unknown() -> Values:
        sds = np.sqrt(objective.variance)
        return np.where(sds >= 0.5 * np.quantile(sds, 0.95), sds - objective.mean, -np.inf)

    turns = [lower_bound, objective.information] * 3
    if choice.posterior.results.stopped.any():
        turns = [partial(lower_bound, BOLD_EXPLORATION)] * 2 + turns[1:3]
    if FAR_PICKS[0] < choice.posterior.n < FAR_PICKS[1]:
        turns.append(lower_bound_where_unknown)
    first = choice.posterior.n % len(turns) * (choice.size == 1)
    return _in_turns(choice, turns[first:] + turns[:first], [objective])


def constrained(choice: Choice, to_beat: float) -> Points:
    """Picks go for expected improvement, for information on the optimum, and by optimism about all."""
    posterior, rng = choice.posterior, choice.rng
    objective = BatchAcquisition(posterior.gp, choice.candidates, choice.pending)
    models = [BatchAcquisition(one.gp, choice.candidates, choice.pending) for one in posterior.constraints]
    limits = np.array([[one.limit] for one in posterior.constraints])
    excesses = np.array([model.mean for model in models]) - limits

    def sds() -> Array:
        return np.sqrt([model.variance for model in models])

    def feasibility() -> Values:
        return log_chance(excesses, sds())

    def improvement() -> Values:
        return _log_expected_gain(to_beat - objective.mean, np.sqrt(objective.variance)) + feasibility()

    def optimism() -> Values:
        violations = np.maximum(excesses - OPTIMISM * sds(), 0).sum(axis=0)
        return OPTIMISM * np.sqrt(objective.variance) - objective.mean - 1e6 * violations

    turns = [feasibility, improvement]  # until something is feasible, descend on the violation
    if posterior.is_feasible.any():
        turns = [improvement, objective.information, optimism]
        is_out_of_draw = (np.array([model.draw(rng) for model in models]) > limits[:, None]).any(axis=0)
        objective.aim_at_minimum(rng, feasibility()[: len(choice.candidates)] < np.log(0.5), is_out_of_draw)
    first = rng.integers(len(turns))  # since a batch may be shorter than a round of turns
    return _in_turns(choice, turns[first:] + turns[:first], [objective, *models])


def _in_turns(choice: Choice, turns: list[Callable[[], Values]], models: list[BatchAcquisition]) -> Points:
    merits = itertools.cycle(turns)
    rows = models[0].pick(choice.size, lambda: next(merits)(), choice.may_repeat, others=models[1:])
    return choice.candidates[rows]


def _log_expected_gain(gains: Values, sds: Values) -> Values:
    z = np.maximum(gains / sds, -1e4)
    cdf_over_pdf = np.sqrt(np.pi / 2) * special.erfcx(-np.minimum(z, 5) / np.sqrt(2))  # without underflow
    small = np.log1p(z * cdf_over_pdf) - z**2 / 2 - np.log(2 * np.pi) / 2
    return np.log(sds) + np.where(z < 5, small, np.log(np.maximum(z, 5)))
