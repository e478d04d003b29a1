"""Tune a support vector machine through Optuna. Each trial's fresh split is the noise."""

import sys

import numpy as np
import optuna
from sklearn.datasets import load_digits
from sklearn.model_selection import train_test_split
from sklearn.svm import SVC

from pbnb_adapters.optuna import PBnBSampler

features, labels = load_digits(return_X_y=True)


def accuracy(trial):
    model = SVC(
        C=trial.suggest_float("C", 1e-3, 1e3, log=True),
        gamma=trial.suggest_float("gamma", 1e-7, 1e-1, log=True),
        kernel=trial.suggest_categorical("kernel", ["rbf", "poly", "sigmoid"]),
    )
    train, test, train_labels, test_labels = train_test_split(
        features, labels, train_size=400, test_size=400, random_state=trial.number
    )
    return np.mean(model.fit(train, train_labels).predict(test) == test_labels)


if __name__ == "__main__":
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    sampler = PBnBSampler(seed=0)
    study = optuna.create_study(direction="maximize", sampler=sampler)
    study.optimize(accuracy, n_trials=int(sys.argv[1]) if len(sys.argv) > 1 else 200)

    result = sampler.result(study)
    print(result.summary())
    print("\nThe largest regions that may still hold the optimum:")
    for region in [region for region in result.regions if region.status == "undecided"][:3]:
        ranges = ["{} {:.3g} to {:.3g}".format(name, *region.bounds[name]) for name in ("C", "gamma")]
        print(
            f"  {region.volume:.1%} of the space: {'; '.join(ranges)}; {' or '.join(region.bounds['kernel'])}"
        )
