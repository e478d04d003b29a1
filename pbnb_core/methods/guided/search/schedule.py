"""The proposers' shares of the picks, which follow from the evidence. A ticket says whose turn it is."""

import math

import numpy as np

from pbnb_core.common.arrays import Point
from pbnb_core.methods.guided.search import proposers, rivals
from pbnb_core.methods.guided.search.front_proposer import AlongTheFront
from pbnb_core.methods.guided.search.proposers import Proposer
from pbnb_core.methods.guided.search.round import Round
from pbnb_core.methods.guided.shared import choices
from pbnb_core.methods.guided.trust_region import TrustRegion
from pbnb_core.model import tuning

GOLDEN = (math.sqrt(5) - 1) / 2  # its multiples spread evenly, so any run of tickets has the right mix

# Each proposer gets its share of the picks that those before it have left or declined.
Shares = list[tuple[float, Proposer]]


class Schedule:
    def __init__(self, now: Round) -> None:
        self.now = now
        self._shares = _for_a_front(now) if len(now.posterior.objectives) > 1 else _for_one(now)

    def pick(self, ticket: int, rng: np.random.Generator) -> Point:
        now, turn = self.now, ticket * GOLDEN % 1
        for share, propose in self._shares:
            if turn < share and (point := propose(rng)) is not None:
                return point
            turn = turn / share if turn < share else (turn - share) / (1 - share)
        # Every candidate is waiting, so the space must be small.
        known = now.known | now.counts.keys()
        return rng.choice(choices(now.cube, now.posterior, now.cube.uniform(64, rng), known, rng))


def _by_the_model(now: Round) -> Shares:
    if not now.posterior.constraints:
        free = proposers.ForTheOptimum(now)
        return [
            (tuning.INFORMATION_SHARE * free.noise_share * (not now.is_passing), free.information),
            (1, free.lower_bound),
        ]
    bound = proposers.WithinConstraints(now)
    if not now.posterior.is_feasible.any():
        return [(0.5, bound.optimum), (0.5, bound.feasibility), (1, bound.improvement)]
    return [
        (0.5, bound.optimum),
        (1 / 3, bound.improvement),
        (0.5, bound.lower_bound),
        (1, bound.information),
    ]


def _for_one(now: Round) -> Shares:
    posterior = now.posterior
    region = TrustRegion(now.cube, posterior.gp, not now.may_repeat, posterior.is_feasible)
    is_in_doubt = (posterior.objective.is_exact and not region.was_repeated) or (
        now.may_repeat and region.is_surprising and region.count < 2
    )
    repeat = proposers.second_look(now, region.point, is_in_doubt)
    shares: Shares = [(tuning.SECOND_LOOK_SHARE, lambda _: proposers.first_new(now, repeat))]
    if not now.cube.is_whole:  # wells and rivals are places in the whole space
        return shares + _by_the_model(now)
    unbeaten = max(min(len(posterior.gp.data) - region.row, now.effort), 1)
    freshness = min((tuning.RIPE + tuning.RIPE_PER_AXIS * posterior.gp.kernel.embedding.n_free) / unbeaten, 1)
    return [
        *shares,
        (tuning.WELL_SHARE * region.is_surprising * freshness, proposers.InTheWell(now, region)),
        (rivals.share_of_picks(now.cube, posterior, now.effort), rivals.ForTheRivals(now)),
        *_by_the_model(now),
    ]


def _for_a_front(now: Round) -> Shares:
    posterior, front = now.posterior, AlongTheFront(now)
    repeat = proposers.second_look(now, now.rng("repeat").choice(front.model.evaluated), False)
    shares: Shares = [(tuning.SECOND_LOOK_SHARE, lambda _: proposers.first_new(now, repeat))]
    if not posterior.is_feasible.any() or np.isnan(posterior.results.values).all():
        return shares + _by_the_model(now)
    return [*shares, (tuning.WIDE_SHARE, front.widening), (1, front.refining)]
