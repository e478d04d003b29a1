"""Which reorder policies are among the cheapest tenth? A simulation with a certified answer.

A store reorders up to `reorder_point + extra` whenever its position falls to `reorder_point`.
Demand is random, and an order takes two days.
"""

import sys

import numpy as np

from pbnb_core import GuidedLevelSet, Integer, minimize

DAYS, MEAN_DEMAND = 1000, 10
ORDER_COST, HOLDING_COST, SHORTAGE_COST = 40.0, 0.3, 4.0
SPACE = {"reorder_point": Integer(0, 120), "extra": Integer(1, 200)}
rng = np.random.default_rng(0)


def daily_cost(policies):
    """Simulates many policies at once, each with its own demand."""
    point, level = policies["reorder_point"], policies["reorder_point"] + policies["extra"]
    stock, due, due_later, cost = level.astype(float), 0, 0, 0
    for demand in rng.poisson(MEAN_DEMAND, (DAYS, len(point))):
        stock = stock + due - demand
        position = stock + due_later
        due, due_later = due_later, np.where(position <= point, level - position, 0)
        cost = cost + ORDER_COST * (due_later > 0) + np.maximum(HOLDING_COST * stock, -SHORTAGE_COST * stock)
    return cost / DAYS


if __name__ == "__main__":
    budget = int(sys.argv[1]) if len(sys.argv) > 1 else None
    result = minimize(daily_cost, SPACE, GuidedLevelSet(delta=0.1), vectorized=True, budget=budget, seed=0)
    print(result.summary())
    print("\nThree policies from the certified region:", result.sample(3))
