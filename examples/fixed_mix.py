"""Choose a portfolio's fixed mix under trading costs, with a linear-programming bound.

Examples 1.2 and 4.2 of Norkin, Pflug and Ruszczyński (1996), on made-up returns. The two
parameters are the shares of the first two assets; the third takes the rest.
"""

import sys

import numpy as np
from scipy.optimize import linprog

from pbnb_core import StochasticBranchAndBound, maximize
from pbnb_core.scenario_bounds import interchange_bound

PERIODS, ASSETS = 4, 3
DRIFT, VOLATILITY = np.array([0.06, 0.03, 0.0]), np.array([0.05, 0.02, 0.001])
FEE = np.array([0.02, 0.01, 0.002])


def sample_growth(rng):
    return np.exp(DRIFT + VOLATILITY * rng.standard_normal((PERIODS, ASSETS)))


def wealth(x, growth):
    mix = np.append(x, 1 - x.sum())
    grown = growth * mix
    fees = np.abs(grown - grown.sum(axis=-1, keepdims=True) * mix) @ FEE
    return (grown.sum(axis=-1) - fees).prod(axis=-1)


def greatest_wealth(box, growth):
    """The most that one scenario yields, if the mix may move within the box from period to period.

    The variables are the holdings before each period and after the last, then the sizes of the trades.
    Fees are charged just as `wealth` charges them, so that no fixed mix can beat the bound.
    """
    if box[:, 0].sum() > 1:
        return -np.inf
    low, high = np.append(box[:, 0], 0), np.append(box[:, 1], 1)
    identity, ones = np.eye(ASSETS), np.ones((ASSETS, ASSETS))
    holdings = np.eye((PERIODS + 1) * ASSETS, (2 * PERIODS + 1) * ASSETS).reshape(PERIODS + 1, ASSETS, -1)
    trades = np.eye(PERIODS * ASSETS, holdings.shape[2], (PERIODS + 1) * ASSETS).reshape(PERIODS, ASSETS, -1)
    at_most_zero, balances = [], [holdings[0].sum(axis=0)]
    for held in holdings:
        at_most_zero += [(low[:, None] * ones - identity) @ held, (identity - high[:, None] * ones) @ held]
    for period in range(PERIODS):
        grown = growth[period][:, None] * holdings[period]
        total = grown.sum(axis=0)
        # A trade is at least the distance from the grown holding to its allowed share.
        at_most_zero += [
            grown - np.outer(high, total) - trades[period],
            np.outer(low, total) - grown - trades[period],
        ]
        balances.append(holdings[period + 1].sum(axis=0) - total + FEE @ trades[period])
    limits = np.vstack(at_most_zero)
    solution = linprog(
        -holdings[-1].sum(axis=0), limits, np.zeros(len(limits)), np.array(balances), np.eye(PERIODS + 1)[0]
    )
    return -solution.fun if solution.success else -np.inf


def main(max_splits):
    rng = np.random.default_rng(0)
    method = StochasticBranchAndBound(
        interchange_bound(sample_growth, greatest_wealth, draws=4), max_splits=max_splits, final_draws=15
    )
    result = maximize(
        lambda x: np.mean([wealth(x, sample_growth(rng)) for _ in range(50)]),
        [(0, 0.6), (0, 1)],  # at most 60% in the riskiest asset
        method,
        constraint=lambda x: x.sum() <= 1,
        seed=0,
    )
    print(result.summary())


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 60)
