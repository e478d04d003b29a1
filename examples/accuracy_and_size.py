"""How much accuracy does a smaller forest give up? Each fit has its own seed, so both figures are noisy."""

import sys

import numpy as np
from sklearn.datasets import load_digits
from sklearn.ensemble import RandomForestClassifier
from sklearn.model_selection import train_test_split

from pbnb_core import Categorical, Integer, Real, minimize

SPACE = {
    "n_estimators": Integer(1, 40, log=True),
    "max_leaf_nodes": Integer(4, 256, log=True),
    "max_features": Real(0.02, 0.6, log=True),
    "criterion": Categorical(["gini", "entropy"]),
}
images, labels = load_digits(return_X_y=True)
random_state = np.random.RandomState(0)


def accuracy_and_size(params):
    """The size is the nodes' logarithm, so that each doubling counts alike."""
    train, test, train_labels, test_labels = train_test_split(images, labels, random_state=random_state)
    forest = RandomForestClassifier(**params, random_state=random_state).fit(train, train_labels)
    return forest.score(test, test_labels), np.log2(sum(tree.tree_.node_count for tree in forest))


if __name__ == "__main__":
    budget = int(sys.argv[1]) if len(sys.argv) > 1 else 80
    result = minimize(accuracy_and_size, SPACE, direction=["maximize", "minimize"], budget=budget, seed=0)
    print(result.summary(), "\n\nAccuracy  Nodes  Setting")
    for member in result.front[::5]:
        print(f"{member.value[0]:8.1%}  {2 ** member.value[1]:5.0f}  {member.x}")
