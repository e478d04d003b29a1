"""Each optimiser as a function that runs once and yields its recommendation at each budget."""

import warnings
from functools import partial

import numpy as np

from pbnb_core import Categorical, ConfirmedSearch, Integer, Optimizer


def space_of(problem):
    return getattr(problem, "space", None) or [(0.0, 1.0)] * problem.dim


def pbnb(problem, evaluate, budgets, seed, noisy, pending=1, method=None):
    """With several `pending`, results come back in random order, as from so many workers."""
    optimizer, out, rng = (
        Optimizer(space_of(problem), method, seed=seed, noisy=noisy, budget=method and budgets[-1]),
        [],
        np.random.default_rng(seed),
    )
    for count in range(1, budgets[-1] + 1):
        out += [optimizer.ask() for _ in range(pending - len(out))]
        query = out.pop(rng.integers(pending))
        optimizer.tell(query, evaluate(query.x))
        if count in budgets:
            result = optimizer.result()
            yield {"x": result.x, "result": result}


def suggest(trial, space):
    """A point of one of our spaces, from an Optuna trial."""
    if isinstance(space, list):
        return np.array([trial.suggest_float(f"x{i:02}", *bounds) for i, bounds in enumerate(space)])
    point = {}
    for name, d in space.items():
        if isinstance(d, Categorical):
            point[name] = trial.suggest_categorical(name, d.choices)
        else:
            ask = trial.suggest_int if isinstance(d, Integer) else trial.suggest_float
            point[name] = ask(name, d.low, d.high, log=d.log, step=d.step)
    return point


def new_study(sampler, seed, **options):
    """With "PBnB", or the name of one of Optuna's samplers. "GP" needs torch."""
    import optuna

    from pbnb_adapters.optuna import PBnBSampler

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    warnings.simplefilter("ignore")
    kind = PBnBSampler if sampler == "PBnB" else getattr(optuna.samplers, f"{sampler}Sampler")
    return optuna.create_study(sampler=kind(seed=seed), **options)


def _optuna(sampler, workers=1, fresh=False):
    """The `workers` have a sampler each and take turns. With `fresh`, each trial has a new one."""

    def run(problem, evaluate, budgets, seed, noisy):
        import optuna

        study, space, out = new_study(sampler, seed), space_of(problem), []
        samplers = [new_study(sampler, seed).sampler for _ in range(workers)]
        for count in range(1, budgets[-1] + 1):
            while len(out) < workers:
                turn = (count + len(out)) % workers
                study.sampler = new_study(sampler, seed).sampler if fresh else samplers[turn]
                out.append((trial := study.ask(), suggest(trial, space)))
            trial, x = out.pop(0)
            study.tell(trial, evaluate(x))
            if count in budgets:
                params = study.sampler.result(study).x if sampler == "PBnB" else study.best_params
                yield {"x": suggest(optuna.trial.FixedTrial(params), space)}

    return run


def cma_es(problem, evaluate, budgets, seed, noisy):
    """Recommends the mean of its distribution, which is far better than its luckiest draw."""
    from cmaes import CMA

    optimizer = CMA(np.full(problem.dim, 0.5), 1 / 6, np.array([[0.0, 1.0]] * problem.dim), seed=seed)
    generation = []
    for count in range(1, budgets[-1] + 1):
        x = optimizer.ask()
        generation.append((x, evaluate(x)))
        if len(generation) == optimizer.population_size:
            optimizer.tell(generation)
            generation = []
        if count in budgets:
            yield {"x": np.clip(optimizer.mean, 0, 1)}


def _nevergrad(name):
    def run(problem, evaluate, budgets, seed, noisy):
        import nevergrad as ng

        import pbnb_adapters.nevergrad  # noqa: F401 - registers "PBnB"

        parameter = ng.p.Array(shape=(problem.dim,), lower=0.0, upper=1.0)
        parameter.random_state = np.random.RandomState(seed)
        optimizer = ng.optimizers.registry[name](parameter, budget=budgets[-1])
        for count in range(1, budgets[-1] + 1):
            candidate = optimizer.ask()
            optimizer.tell(candidate, evaluate(candidate.value))
            if count in budgets:
                yield {"x": optimizer.recommend().value}

    return run


def pbnb_in_skopt(problem, evaluate, budgets, seed, noisy):
    from pbnb_adapters.skopt import PBnBOptimizer

    optimizer = PBnBOptimizer(space_of(problem), noisy=noisy, random_state=seed)
    for budget in budgets:
        yield {"x": np.array(optimizer.run(evaluate, budget - len(optimizer.Xi)).x)}


CONTENDERS = {
    "PBnB": pbnb,
    "PBnB-confirmed": partial(pbnb, method=ConfirmedSearch()),
    "PBnB-24": partial(pbnb, pending=24),
    "PBnB-Optuna": _optuna("PBnB"),
    "PBnB-workers": _optuna("PBnB", workers=24),
    "PBnB-jobs": _optuna("PBnB", fresh=True),
    "PBnB-skopt": pbnb_in_skopt,
    "PBnB-Nevergrad": _nevergrad("PBnB"),
    "Random": _optuna("Random"),
    "TPE": _optuna("TPE"),
    "GP": _optuna("GP"),
    "CMA-ES": cma_es,
    "TBPSA": _nevergrad("TBPSA"),
}
