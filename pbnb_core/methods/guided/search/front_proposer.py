"""Proposers for several objectives: the points that would add most, were they as good as they may be."""

from functools import cached_property

import numpy as np

from pbnb_core.common.arrays import Array, Point, Values
from pbnb_core.methods.guided.search.front_model import FrontModel
from pbnb_core.methods.guided.search.hypervolume import Hypervolume
from pbnb_core.methods.guided.search.round import Pool, Round
from pbnb_core.methods.guided.shared import choices
from pbnb_core.model import tuning

SEARCH_ROUNDS = 2  # of evolution on the models


class AlongTheFront:
    def __init__(self, now: Round) -> None:
        self._now, self.model = now, FrontModel(now.cube, now.posterior)
        self._expected = [self.model.fitted]  # with the waiting points, whose gains are no longer to be had
        self._covered: dict[Hypervolume, tuple[int, Array]] = {}  # by so many of those

    @cached_property
    def _pool(self) -> Pool:
        now, model, rng = self._now, self.model, self._now.rng("front")
        hopeful = model.evolved(SEARCH_ROUNDS, -tuning.SURE_SDS, tuning.WORTH_A_TRY, rng)
        near = model.offspring(np.vstack([hopeful, model.evaluated]), tuning.CANDIDATES, rng)
        anywhere = now.cube.snap(rng.random((tuning.CANDIDATES // 2, now.cube.dim)))
        candidates = choices(now.cube, now.posterior, np.vstack([hopeful, near, anywhere]), now.known, rng)
        return Pool(now, candidates, [one.gp for one in model.objectives])

    @cached_property
    def _chances(self) -> Values:
        return self._now.posterior.constraints.chance(self._pool.candidates)

    def _best(self, volume: Hypervolume) -> Point | None:
        pool, posterior = self._pool, self._now.posterior
        for point in pool.follow():
            if posterior.constraints.chance(point[None])[0] >= 0.5:
                self._expected.append(
                    np.column_stack([one.gp.mean(point[None]) for one in posterior.objectives])
                )
        means, sds = np.transpose([(one.mean, one.sd) for one in pool.beliefs], (1, 2, 0))
        hopes = means - tuning.FRONT_OPTIMISM[(posterior.n + len(self._now.waiting)) % 2] * sds
        return pool.best(lambda: (self._gains(volume, hopes) + 1e-9 * sds.sum(axis=1)) * self._chances)

    def _gains(self, volume: Hypervolume, hopes: Array) -> Values:
        count, covered = self._covered.get(volume, (0, np.zeros(1)))
        for values in self._expected[count:]:
            covered = np.maximum(covered, volume.reach(values).max(axis=0))
        self._covered[volume] = len(self._expected), covered
        return volume.gains(hopes, covered)

    def widening(self, _: np.random.Generator) -> Point | None:
        return self._best(self.model.wide)

    def refining(self, _: np.random.Generator) -> Point | None:
        return self._best(self.model.close)
