"""A loop driven by hand over days: run it again and again with the same file.

Each call enters the results of yesterday's experiments, starts today's, and saves.
"""

import sys
from pathlib import Path

import numpy as np

from pbnb_core import Categorical, Integer, Optimizer, Real

SPACE = {
    "temperature": Real(20, 90, step=0.5),
    "minutes": Integer(5, 120),
    "catalyst": Categorical(["A", "B", "C"]),
}
PER_DAY = 20


def measured_yield(temperature, minutes, catalyst):
    """Stands in for the laboratory."""
    peak = {"A": 70, "B": 85, "C": 55}[catalyst]
    return (
        peak * np.exp(-(((temperature - 62) / 25) ** 2)) * minutes / (minutes + 12)
        - 0.12 * minutes
        + np.random.default_rng().normal(0, 2)
    )


path = Path(sys.argv[1] if len(sys.argv) > 1 else "reaction.pbnb")
optimizer = (
    Optimizer.load(path)
    if path.exists()
    else Optimizer(SPACE, direction="maximize", budget=4 * PER_DAY, seed=0)
)

if finished := optimizer.pending:
    for query in finished:
        optimizer.tell(query, measured_yield(**query.x))
    print(optimizer.result().summary())
if not optimizer.done:
    today = [optimizer.ask() for _ in range(PER_DAY)]
    print(f"Start {len(today)} experiments, such as {today[0].x}, and run this again when they are done.")
optimizer.save(path)
