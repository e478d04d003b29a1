"""Draw the README's picture: Rosenbrock's best tenth, certified."""

import sys

from pbnb_core import GuidedLevelSet, minimize
from pbnb_core.plot import plot_partition

result = minimize(
    lambda x: (1 - x[0]) ** 2 + 100 * (x[1] - x[0] ** 2) ** 2,
    [(-2, 2), (-2, 2)],
    GuidedLevelSet(),
    noisy=False,
    seed=0,
)
print(result.summary())
plot_partition(result).figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "partition.png", dpi=90)
