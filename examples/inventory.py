"""Is there a cheaper reorder policy than today's? A simulation with seeds, and a proved answer.

A store reorders up to `reorder_point + extra` whenever its position falls to `reorder_point`.
Demand is random, and an order takes two days.
"""

import sys

import numpy as np

from pbnb_core import ConfirmedSearch, Integer, minimize

DAYS, MEAN_DEMAND = 250, 10
ORDER_COST, HOLDING_COST, SHORTAGE_COST = 40.0, 0.3, 4.0
SPACE = {"reorder_point": Integer(0, 120), "extra": Integer(1, 200)}
TODAY = {"reorder_point": 30, "extra": 30}


def daily_cost(policy, seed):
    """The seed decides the demand, so every policy can meet the same customers."""
    point, level = policy["reorder_point"], policy["reorder_point"] + policy["extra"]
    stock, due, due_later, cost = level, 0, 0, 0.0
    for demand in np.random.default_rng(seed).poisson(MEAN_DEMAND, DAYS).tolist():
        stock += due - demand
        position = stock + due_later
        due, due_later = due_later, level - position if position <= point else 0
        cost += ORDER_COST * (due_later > 0) + max(HOLDING_COST * stock, -SHORTAGE_COST * stock)
    return cost / DAYS


if __name__ == "__main__":
    budget = int(sys.argv[1]) if len(sys.argv) > 1 else 240
    result = minimize(
        daily_cost, SPACE, ConfirmedSearch(baseline=TODAY), noisy="seeded", budget=budget, seed=0
    )
    print(result.summary())
