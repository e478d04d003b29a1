"""Overheads. Run it on an idle machine.

python examples/benchmarks/speed.py core optuna workers checkpoint
"""

import argparse
import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import numpy as np
from reporting import in_parallel, print_table

from pbnb_core import Categorical, GuidedLevelSet, Integer, Optimizer, PBnB, PBnBWithCI, Real, minimize

MIXED = {"rate": Real(1e-5, 1e-1, log=True), "depth": Integer(2, 12), "loss": Categorical(["l1", "l2"])}
rng = np.random.default_rng(0)


def timed(function, *args, **options):
    start = time.perf_counter()
    function(*args, **options)
    return time.perf_counter() - start


def alone(function, *args):
    """The function's result and peak megabytes, in a process of its own."""
    with ProcessPoolExecutor(1) as pool:
        return pool.submit(_with_memory, function, *args).result()


def _with_memory(function, *args):
    return function(*args), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024


def noisy_norm(x):
    values = np.linalg.norm(x, axis=1)
    return values + 0.05 * values * rng.standard_normal(len(values))


def norm_run():
    points = rng.uniform(-1000, 1000, (62_500, 20))
    bare = timed(lambda: [noisy_norm(points)[0] for _ in range(160)])
    return bare, timed(
        minimize, noisy_norm, [(-1000, 1000)] * 20, PBnB(0.1, 0.25), budget=10**7, vectorized=True, seed=1
    )


def one_at_a_time(space, method):
    optimizer, values = Optimizer(space, method, seed=0), rng.random(10**5).tolist()

    def lap():
        for value in values:
            optimizer.tell(optimizer.ask(), value)

    laps = [10 * timed(lap) for _ in range(10)]
    return laps[0], float(np.mean(laps))


def core():
    (bare, whole), megabytes = alone(norm_run)
    print(
        f"norm-20, 1e7 evaluations: {whole:.2f} s, {whole / bare:.1f} times the objective's, {megabytes} MB\n"
    )
    methods = [PBnB(resolution=1e-6), PBnBWithCI(resolution=1e-6)]
    laps = in_parallel(
        one_at_a_time, [(space, method) for method in methods for space in ([(0, 1)] * 5, MIXED)]
    )
    rows = [[type(method).__name__, *laps[2 * i], *laps[2 * i + 1]] for i, method in enumerate(methods)]
    print_table(["µs for ask and tell", "List space, 1e5", "1e6", "Dict space, 1e5", "1e6"], rows)


def study_laps(name, counts, threads):
    import optuna
    from threadpoolctl import threadpool_limits

    from pbnb_adapters.optuna import PBnBSampler

    def objective(trial):
        return sum((trial.suggest_float(f"x{i}", 0, 1) - 0.3) ** 2 for i in range(10)) + rng.normal(0, 0.05)

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(
        sampler=(PBnBSampler if name == "PBnB" else getattr(optuna.samplers, f"{name}Sampler"))(seed=0)
    )
    with threadpool_limits(threads):
        laps = [timed(study.optimize, objective, count) for count in np.diff(counts, prepend=0)]
    return (1000 * np.cumsum(laps) / counts).tolist()


def optuna():
    rows = []
    for name, threads, last in [
        ("Random", 1, 20_000),
        ("TPE", 1, 2000),
        ("PBnB", 1, 20_000),
        ("PBnB", 8, 2000),
    ]:
        laps, megabytes = alone(study_laps, name, [n for n in (200, 2000, 20_000) if n <= last], threads)
        rows.append([name, threads, *laps, *[""] * (3 - len(laps)), megabytes])
    print_table(["ms a trial", "BLAS threads", "200 trials", "2,000", "20,000", "MB"], rows)


def sleeper(x):
    seconds = np.random.default_rng().uniform(0.4, 1.6)
    time.sleep(seconds)
    with open(Path(tempfile.gettempdir(), "pbnb-busy.txt"), "a") as log:
        print(seconds, file=log)
    return float(np.sum((x - 0.3) ** 2))


def workers():
    from distributed import Client, LocalCluster

    log, rows = Path(tempfile.gettempdir(), "pbnb-busy.txt"), []
    executors = {
        "Threads": lambda: ThreadPoolExecutor(16),
        "Processes": lambda: ProcessPoolExecutor(16),
        "Dask": lambda: Client(
            LocalCluster(n_workers=2, threads_per_worker=8, host="127.0.0.1", dashboard_address=None)
        ),
    }
    for name, method in [
        *((name, None) for name in executors),
        ("Threads", PBnB()),
        ("Threads", GuidedLevelSet()),
    ]:
        log.write_text("")
        with executors[name]() as executor:
            seconds = timed(minimize, sleeper, [(0, 1)] * 4, method, budget=640, executor=executor, seed=0)
        rows.append(
            [
                name,
                type(method).__name__ if method else "GuidedSearch",
                f"{np.loadtxt(log).sum() / 16 / seconds:.1%}",
            ]
        )
    log.unlink()
    print_table(["Executor", "Method", "Use of 16 workers"], rows)


def checkpoint():
    def cost(budget, path):
        return (
            1e6
            * timed(minimize, lambda x: rng.random(), [(0, 1)] * 5, PBnB(), budget=budget, checkpoint=path)
            / budget
        )

    with tempfile.TemporaryDirectory() as folder:
        rows = [
            [n, cost(n, None), cost(n, Path(folder, str(n))), Path(folder, str(n)).stat().st_size // n]
            for n in (2000, 20_000, 200_000)
        ]
    print_table(["Evaluations", "µs each", "With a checkpoint", "Bytes each"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=["core", "optuna", "workers", "checkpoint"])
    for part in parser.parse_args().parts:
        globals()[part]()
        print()
