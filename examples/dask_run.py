"""Evaluate on a Dask cluster, with a checkpoint that survives a crash."""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from distributed import Client, LocalCluster

from pbnb_core import minimize


def slow_simulation(x):
    rng = np.random.default_rng()
    time.sleep(rng.uniform(0.02, 0.2))
    return np.sum((x - 0.3) ** 2) + rng.normal(0, 0.02)


if __name__ == "__main__":
    budget = int(sys.argv[1]) if len(sys.argv) > 1 else 300
    cluster = LocalCluster(n_workers=2, threads_per_worker=4, host="127.0.0.1", dashboard_address=None)
    with cluster, Client(cluster) as client, tempfile.TemporaryDirectory() as folder:
        result = minimize(
            slow_simulation, [(0, 1)] * 4, budget=budget, executor=client, checkpoint=Path(folder, "run.pbnb")
        )
    print(result.summary())
