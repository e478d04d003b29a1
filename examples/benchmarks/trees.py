"""Regret in conditional spaces, through Optuna."""

import math

import numpy as np
import optuna
from contenders import new_study

TRIALS, NOISE = 200, 0.03  # of a median setting's gap


def off(trial, name, best):
    """The squared distance of a parameter from its best value."""
    return (trial.suggest_float(name, 0, 1) - best) ** 2


def pipeline(trial):
    """11 parameters on two levels. The best branch is not the best on average."""
    loss = 0.5 * off(trial, "subsample", 0.8)
    match trial.suggest_categorical("model", ["linear", "forest", "svm", "boosting"]):
        case "linear":
            return loss + 0.3 + 0.3 * off(trial, "penalty", 0.4)
        case "forest":
            return loss + 0.12 + 0.4 * off(trial, "leaves", 0.7) + 0.3 * off(trial, "features", 0.35)
        case "svm":
            loss += 0.06 + off(trial, "C", 0.65)
            if trial.suggest_categorical("kernel", ["linear", "rbf"]) == "rbf":
                return loss + 3 * off(trial, "gamma", 0.3)
            return loss + 0.2
    rate, trees = trial.suggest_float("rate", 0, 1), trial.suggest_float("trees", 0, 1)
    return loss + 2 * (rate + trees - 1.1) ** 2 + 0.6 * (trees - 0.8) ** 2 + 1.5 * off(trial, "depth", 0.3)


def network(trial):
    """32 parameters: up to five layers of two kinds, and three solvers."""
    layers, solver = (
        trial.suggest_int("layers", 1, 5),
        trial.suggest_categorical("solver", ["sgd", "adam", "rms"]),
    )
    loss = 0.04 * (layers - 3) ** 2 + {"sgd": 0.08, "adam": 0.0, "rms": 0.04}[solver]
    for i, name in enumerate(
        {
            "sgd": ["rate", "momentum", "decay"],
            "adam": ["rate", "b1", "b2", "decay"],
            "rms": ["rate", "alpha", "decay"],
        }[solver]
    ):
        loss += 1.5 / (1 + i) ** 2 * off(trial, f"{solver}_{name}", 0.5 + 0.3 * math.sin(len(solver) + 2 * i))
    for layer in range(layers):
        weight = 1 / (1 + layer)
        if trial.suggest_categorical(f"kind{layer}", ["conv", "dense"]) == "conv":
            loss += weight * (
                0.1 * (layer > 1)
                + off(trial, f"filters{layer}", 0.3 + 0.1 * layer)
                + 0.3 * off(trial, f"size{layer}", 0.25)
            )
        else:
            loss += weight * (0.1 * (layer < 2) + 0.6 * off(trial, f"units{layer}", 0.75))
    return loss


TREES = [pipeline, network]  # the least value of each is 0


def run(index, sampler, seed):
    tree, rng = TREES[index], np.random.default_rng([seed, index])
    (random := new_study("Random", 0)).optimize(tree, 200)
    gap = np.median([trial.value for trial in random.trials])
    study = new_study(sampler, seed)
    study.optimize(lambda trial: rng.normal(tree(trial), NOISE * gap), TRIALS)
    params = study.sampler.result(study).x if sampler == "PBnB" else study.best_params
    return {f"regret at {TRIALS}": max(tree(optuna.trial.FixedTrial(params)) / gap, 1e-4)}
