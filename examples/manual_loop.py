"""A laboratory's loop over days, from a table of earlier runs to a window that is proved.

Run it again and again with the same file. Each call enters the results of yesterday's experiments,
starts today's, and saves. It needs pandas.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

from pbnb_core import Categorical, Integer, OperatingWindow, Optimizer, Real

SPACE = {
    "temperature": Real(20, 90, step=0.5),
    "minutes": Integer(5, 120),
    "stirring": Real(100, 600, step=10),
    "catalyst": Categorical(["A", "B", "C"]),
}
PER_DAY = 48  # one plate


def measured_yield(query):
    """Stands in for the laboratory."""
    x, noise = query.x, np.random.default_rng(query.id).normal(0, 1)
    peak = {"A": 99, "B": 70, "C": 104}[x["catalyst"]]
    return peak * np.exp(-(((x["temperature"] - 62) / 40) ** 2)) * x["minutes"] / (x["minutes"] + 6) + noise


path = Path(sys.argv[1] if len(sys.argv) > 1 else "reaction.pbnb")
if path.exists():
    optimizer = Optimizer.load(path)
else:
    optimizer = Optimizer(SPACE, OperatingWindow(threshold=80, purity=0.9), direction="maximize", seed=0)
    earlier = pd.read_csv(Path(__file__).parent / "data" / "reactions.csv")
    optimizer.observe_batch(earlier, earlier["yield"])

for query in optimizer.pending:
    optimizer.tell(query, measured_yield(query))
result = optimizer.result()
print(result.summary())
if optimizer.done:
    guess = result.predict([{"temperature": 55, "minutes": 60, "stirring": 300, "catalyst": "A"}])
    print(f"The old recipe should yield {guess.value[0]:.1f} ({guess.low[0]:.1f} to {guess.high[0]:.1f}).")
else:
    today = [optimizer.ask() for _ in range(PER_DAY)]
    print(f"Start {len(today)} experiments, such as {today[0].x}, and run this again when they are done.")
optimizer.save(path)
