"""Bounds on the share of a set that is on the wrong side, which hold at every sample size at once."""

import math

import numpy as np
from scipy import optimize

from pbnb_core.common.arrays import Array, Values

# A mixture of bets: high ones suit a clean sample, and low ones a sample with many wrong points.
STAKES = np.array([0.97, 0.87, 0.7, 0.5, 0.3, 0.15, 0.07])
DECAY = 0.4  # of the weights, for each step from the stake that is expected to do best
USUAL_STAKE = 3
NEIGHBOURS_HELP = 1.4  # times the best bet's wealth is about that of the mixture
BEST_WEIGHT = 0.55  # about, of the stake that a mixture favours


def weights(favourite: int) -> Array:
    weights = DECAY ** np.abs(np.arange(len(STAKES)) - favourite)
    return weights / weights.sum()


def log_factors(scores: Values) -> Array:
    """For each stake, what the points' scores have cost."""
    return np.log1p(-np.outer(1 - scores, STAKES)).sum(axis=0)


def upper_bound(scores: Values, reach: float, risk: float, favourite: int = USUAL_STAKE) -> float:
    """From scores in [0, 1], of which a wrong point's is expected to be at most 1 - `reach`."""
    if not len(scores) or not risk:
        return 1.0
    logs = log_factors(scores) + np.log(weights(favourite))

    def evidence(share: float) -> float:
        return np.logaddexp.reduce(logs - len(scores) * np.log1p(-STAKES * reach * share)) + math.log(risk)

    return 1.0 if evidence(1) <= 0 else float(optimize.brentq(evidence, 0, 1))


def expected_bounds(sizes: Array, logs: Array, reach: float, risk: float, favourite: int | None) -> Array:
    """(sizes, stakes): about what each stake would show, from the (sizes, stakes) `log_factors`."""
    if not risk:
        return np.ones(logs.shape)
    weight = BEST_WEIGHT if favourite is None else weights(favourite)
    rates = (logs + np.log(risk * weight * NEIGHBOURS_HELP)) / np.maximum(sizes, 1e-9)[:, None]
    return np.minimum(-np.expm1(np.minimum(rates, 0)) / (STAKES * reach), 1)
