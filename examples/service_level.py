"""The cheapest reorder policy that fills 98% of demand from stock. The simulation measures both.

A store reorders up to `reorder_point + extra` whenever its position falls to `reorder_point`.
Demand is random, an order takes two days, and demand that finds no stock is lost.
"""

import sys

import numpy as np

from pbnb_core import Integer, Measurement, minimize

DAYS, MEAN_DEMAND, FILL_RATE = 500, 10, 0.98
ORDER_COST, HOLDING_COST = 40.0, 0.3
SPACE = {"reorder_point": Integer(0, 120), "extra": Integer(1, 200)}
rng = np.random.default_rng(0)


def simulate(policy):
    point, level = policy["reorder_point"], policy["reorder_point"] + policy["extra"]
    stock, due, due_later, cost, lost = level, 0, 0, 0.0, 0
    for demand in (demands := rng.poisson(MEAN_DEMAND, DAYS)):
        lost += max(demand - stock - due, 0)
        stock = max(stock + due - demand, 0)
        position = stock + due_later
        due, due_later = due_later, level - position if position <= point else 0
        cost += ORDER_COST * (due_later > 0) + HOLDING_COST * stock
    return Measurement(cost / DAYS, constraints={"lost share": lost / demands.sum() - (1 - FILL_RATE)})


if __name__ == "__main__":
    result = minimize(simulate, SPACE, budget=int(sys.argv[1]) if len(sys.argv) > 1 else 150, seed=0)
    print(result.summary())
    excess = np.mean([simulate(result.x).constraints["lost share"] for _ in range(200)])
    print(f"\nIn 200 further runs, that policy fills {FILL_RATE - excess:.1%} of demand.")
