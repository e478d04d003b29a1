"""Level-set problems built to fool a model, and a check of a result against the truth."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.stats import qmc

from pbnb_core import Categorical, Integer, Optimizer
from pbnb_core.geometry.space import Space
from pbnb_core.interface.queries import NoMoreQueries

DELTA = 0.1


def bowl(u):
    return 10 * ((u - [0.35, 0.6]) ** 2).sum(axis=1)


def hidden_pockets(u):
    """Specks of the best values, 1.7% of the space in all, scattered over a bad area."""
    return np.where((u[:, 0] > 0.7) & ((u * 17 % 1) < 0.24).all(axis=1), -1.0, bowl(u))


def rough(u):
    return bowl(u) + 0.25 * np.sin(230 * u[:, 0]) * np.sin(170 * u[:, 1])


def grid_cost(x):
    penalty = np.select([x["kind"] == "a", x["kind"] == "b", x["kind"] == "c"], [0.7, 0.0, 0.25], 1.5)
    return (x["n"] - 9.3) ** 2 / 40 + np.log(x["size"] / 21.7) ** 2 + penalty


def no_noise(values, x, rng):
    return values


def fails_where_good(values, x, rng):
    return np.where((values < 0.3) & (rng.random(len(values)) < 0.3), np.nan, values)


def fails_on_good_draws(values, x, rng):
    draws = values + 0.1 * rng.standard_normal(len(values))
    return np.where((draws < 0.3) & (rng.random(len(values)) < 0.5), np.nan, draws)


def student_noise(values, x, rng):
    return values + 0.03 * rng.standard_t(2, len(values))


def varying_noise(values, x, rng):
    return values + 0.4 * x[:, 0] ** 2 * rng.standard_normal(len(values))


def skewed_noise(values, x, rng):
    return values + 0.4 * x[:, 0] * (rng.exponential(size=len(values)) - 1)


def coin(values, x, rng):
    return 1.0 * (rng.random(len(values)) < values)


@dataclass(frozen=True)
class Trap:
    name: str
    truth: Callable
    observe: Callable = no_noise
    noisy: bool = False
    budget: int = 260
    space: object = ((0.0, 1.0), (0.0, 1.0))
    constraint: Callable | None = None
    settings: dict = field(default_factory=dict)
    best_first: bool = False

    def solve(self, method, seed, budget=None, stop=None):
        rng = np.random.default_rng([seed, 1])
        optimizer = Optimizer(
            self.space, method, noisy=self.noisy, budget=budget, constraint=self.constraint, seed=seed
        )
        ids, values = np.empty(0, dtype=int), np.empty(0)
        while not optimizer.done and not (stop and stop(optimizer)):
            try:
                batch = optimizer.ask_batch(24 if self.best_first else None)
                ids, values = (
                    np.append(ids, batch.ids),
                    np.append(values, self.observe(self.truth(batch.x), batch.x, rng)),
                )
            except NoMoreQueries:
                pass
            # With best_first, the better half of what is pending returns and the rest stays out.
            back = np.argsort(values)[: (len(ids) + 1) // 2] if self.best_first else np.arange(len(ids))
            optimizer.tell_batch(ids[back], values[back])
            ids, values = np.delete(ids, back), np.delete(values, back)
        return optimizer.result()

    @cached_property
    def reference(self):
        space = Space(self.space, self.constraint)
        unit = space.cube.snap(qmc.Sobol(space.cube.dim, rng=0).random(2**16))
        points = space.columns(space.cube.to_numbers(unit[space.cube.feasible(unit)]))
        return points, self.truth(points)

    @cached_property
    def threshold(self):
        """One that about a quarter of the space meets."""
        return float(np.quantile(self.reference[1], 0.25, method="inverted_cdf"))

    def is_false(self, result):
        """Whether a certificate for the threshold, or a window, claims too much."""
        if (certificate := result.certificate) is None:
            return False
        points, values = self.reference
        status, good = result.classify(points), values <= self.threshold
        lost, misplaced = np.mean(good & (status == "pruned")), np.mean(~good & (status == "maintained"))
        purity = good[status == "maintained"].mean() if (status == "maintained").any() else 1
        claims = (
            certificate.wrongly_pruned - lost,
            certificate.wrongly_maintained - misplaced,
            purity - certificate.purity,
        )
        return min(claims) < -1e-9

    def true_errors(self, result):
        """The wrongly pruned and maintained volume, with ties broken against the result, and the quantile."""
        points, values = self.reference
        status, quantile = result.classify(points), np.quantile(values, DELTA, method="inverted_cdf")
        better, tied, worse = values < quantile, values == quantile, values > quantile
        places, pruned, kept = DELTA - better.mean(), status == "pruned", status == "maintained"
        wrongly_pruned = (better & pruned).mean() + min(places, (tied & pruned).mean())
        wrongly_kept = (worse & kept).mean() + min(tied.mean() - places, (tied & kept).mean())
        return wrongly_pruned, wrongly_kept, quantile

    def judge(self, result):
        """Whether the certificate is false, whether the threshold misses, and the figures behind that."""
        pruned, maintained, quantile = self.true_errors(result)
        certificate, threshold = result.certificate, result.threshold
        if certificate is None:
            return False, False, np.nan, max(pruned, maintained)
        is_false = (
            pruned > certificate.wrongly_pruned + 1e-9 or maintained > certificate.wrongly_maintained + 1e-9
        )
        missed = not threshold.low - 1e-9 <= quantile <= threshold.high + 1e-9
        return (
            is_false,
            missed,
            max(certificate.wrongly_pruned, certificate.wrongly_maintained),
            max(pruned, maintained),
        )


GRID = {"n": Integer(0, 29), "size": Integer(1, 200, log=True), "kind": Categorical(list("abcd"))}
TRAPS = [
    Trap("hidden pockets", hidden_pockets, budget=400),
    Trap("steps and plateaus", lambda u: np.floor(4 * bowl(u))),
    Trap("rough", rough),
    Trap("failures only where good", bowl, fails_where_good),
    Trap("results in order of value", hidden_pockets, budget=400, best_first=True),
    Trap("integers and categories", grid_cost, space=GRID),
    Trap("constraint", hidden_pockets, constraint=lambda x: x[0] > x[1] - 0.4),
    Trap("Student-t noise", hidden_pockets, student_noise, True, 1000),
    Trap("varying noise", hidden_pockets, varying_noise, True, 1000),
    Trap("failures on good draws", bowl, fails_on_good_draws, True, 1000),
    Trap("0/1 outcome", lambda u: 1 - np.exp(-2 * bowl(u)), coin, True, 6000),
    Trap("skewed noise", bowl, skewed_noise, True, 5000, settings={"statistic": "mean"}),
]
