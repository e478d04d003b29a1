"""Place facilities on a line to serve random customers, with StochasticBranchAndBound.

The problem, its bounds and the customer tables are those of Norkin, Pflug and Ruszczyński (1996),
section 5. All functions take many boxes at once, as an (n, facilities, 2) array.
"""

import json
from pathlib import Path

import numpy as np

from pbnb_core import StochasticBranchAndBound, minimize

GAMMA = 0.1
CUSTOMERS = json.loads((Path(__file__).parent / "data" / "facility_customers.json").read_text())


def cost(distance):
    return distance**2 / (GAMMA + distance**2)


def ordered(boxes):
    """Only x₁ ≤ x₂ ≤ ... is searched. The tightened ends of each box, and whether it is feasible."""
    low = np.maximum.accumulate(boxes[:, :, 0], axis=1)
    high = np.minimum.accumulate(boxes[:, ::-1, 1], axis=1)[:, ::-1]
    return low, high, (low <= high).all(axis=1)


class Facilities:
    """With `sample_size`, expectations are over that many random customers instead of exact."""

    def __init__(self, customers, sample_size=None, seed=None):
        table = CUSTOMERS[str(customers)]
        self.location = np.array(table["location"])
        self.probability = np.array(table["probability"]) / sum(table["probability"])
        self.sample_size, self.rng = sample_size, np.random.default_rng(seed)

    def _mean(self, costs, rng):
        if self.sample_size is None:
            return costs @ self.probability
        return (costs * rng.multinomial(self.sample_size, self.probability, len(costs))).sum(
            axis=1
        ) / self.sample_size

    def objective(self, x):
        return self._mean(cost(x[:, :, None] - self.location).min(axis=1), self.rng)

    def _nearest(self, low, high):
        """For each box, facility and customer, the best place for the facility and its cost."""
        places = np.clip(self.location, low[:, :, None], high[:, :, None])
        return places, cost(places - self.location)

    def l1_bound(self, boxes, rng):
        """Each customer may have the facilities wherever suits them best."""
        low, high, feasible = ordered(boxes)
        return np.where(feasible, self._mean(self._nearest(low, high)[1].min(axis=1), rng), np.inf)

    def l2_bound(self, boxes, rng):
        """Each pair of customers must agree on the places. Exact expectations only."""
        low, high, feasible = ordered(boxes)
        alone = self._nearest(low, high)[1]
        # Two customers at one facility: the sum of their costs is stationary halfway between them,
        # and at two more places if they are far apart. Its minimum is at one of those or at an end.
        a, b = self.location[:, None], self.location
        half, middle = np.abs(a - b) / 2, (a + b) / 2
        offset = np.sqrt(np.maximum(2 * half * np.sqrt(GAMMA + half**2) - GAMMA - half**2, 0))
        places = [
            np.clip(middle + side * offset, low[:, :, None, None], high[:, :, None, None])
            for side in (-1, 0, 1)
        ]
        best = np.min([cost(place - a) + cost(place - b) for place in places], axis=(0, 2))
        for facility in range(boxes.shape[1]):
            others = np.delete(alone, facility, axis=1).min(axis=1, initial=np.inf)
            best = np.minimum(best, alone[:, facility, :, None] + others[:, None, :])
        return np.where(feasible, best @ self.probability @ self.probability / 2, np.inf)

    def select(self, boxes):
        """Each facility goes to the mean of the places that its customers would choose."""
        low, high, _ = ordered(boxes)
        places, costs = self._nearest(low, high)
        weights = (costs == costs.min(axis=1, keepdims=True)) * self.probability
        total = weights.sum(axis=2)
        chosen = np.where(
            total > 0, (weights * places).sum(axis=2) / np.maximum(total, 1e-300), (low + high) / 2
        )
        return np.sort(np.clip(chosen, low, high), axis=1)

    def solve(self, count, bound="l1", seed=0, budget=None, **settings):
        method = StochasticBranchAndBound(
            getattr(self, f"{bound}_bound"), select=self.select, vectorized=True, **settings
        )
        noisy = self.sample_size is not None
        return minimize(
            self.objective, [(0, 1)] * count, method, noisy=noisy, vectorized=True, budget=budget, seed=seed
        )


if __name__ == "__main__":
    for title, problem, bound in [
        ("Exact L1 bound", Facilities(10), "l1"),
        ("Exact L2 bound", Facilities(10), "l2"),
        ("Sampled L1 bound", Facilities(10, sample_size=2000, seed=0), "l1"),
    ]:
        result = problem.solve(2, bound)
        splits, accuracy = result.history[-1]["n_splits"], result.guarantees["accuracy"]
        print(f"{title}: {result.x.round(4)} costs {result.value:.5f}, after {splits} splits")
        print(f"  {accuracy.statement} (probability {accuracy.probability})")
