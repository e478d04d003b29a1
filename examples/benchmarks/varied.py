"""A second set of noisy problems: rotated, ill-conditioned, rugged, stepped, and best on a bound."""

from functools import cache

import numpy as np
from scipy.stats import ortho_group
from yardstick import Problem


@cache
def _placement(dim, seed):
    rng = np.random.default_rng([dim, seed])
    return rng.uniform(0.2, 0.8, dim), ortho_group.rvs(dim, random_state=rng)


def shifted(u, seed):
    return u - _placement(u.shape[1], seed)[0]


def rotated(u, seed):
    return shifted(u, seed) @ _placement(u.shape[1], seed)[1]


def ellipsoid(u):
    return rotated(u, 1) ** 2 @ np.logspace(0, 3, u.shape[1])


def ridge(u):
    z = rotated(u, 2)
    return 4 * z[:, 0] ** 2 + 5 * np.linalg.norm(z[:, 1:], axis=1)


def powers(u):
    return np.sqrt((np.abs(4 * rotated(u, 3)) ** np.linspace(2, 5, u.shape[1])).sum(axis=1))


def rastrigin(u):
    z = 10 * rotated(u, 4)
    return (z**2 + 10 - 10 * np.cos(2 * np.pi * z)).sum(axis=1)


def griewank(u):
    z = 100 * shifted(u, 5)
    return 1 + (z**2).sum(axis=1) / 4000 - np.cos(z / np.sqrt(np.arange(1, u.shape[1] + 1))).prod(axis=1)


def levy(u):
    w = 1 + 5 * shifted(u, 6)
    middle = ((w[:, :-1] - 1) ** 2 * (1 + 10 * np.sin(np.pi * w[:, :-1] + 1) ** 2)).sum(axis=1)
    return (
        np.sin(np.pi * w[:, 0]) ** 2 + middle + (w[:, -1] - 1) ** 2 * (1 + np.sin(2 * np.pi * w[:, -1]) ** 2)
    )


def staircase(u):
    return (np.round(8 * rotated(u, 7)) ** 2).sum(axis=1)


def slope_to_bound(u):
    """Half of the parameters are best on a bound, the others inside."""
    half = u.shape[1] // 2
    distance = np.where(np.arange(half) % 2, u[:, :half], 1 - u[:, :half])
    return distance @ np.linspace(1, 3, half) + 6 * (rotated(u[:, half:], 8) ** 2).sum(axis=1)


def peaks(u):
    depths, widths = np.linspace(10, 6, 12), np.linspace(0.2, 0.12, 12)
    wells = [
        d * np.exp(-((shifted(u, 20 + i) / w) ** 2).sum(axis=1) / 2)
        for i, (d, w) in enumerate(zip(depths, widths, strict=True))
    ]
    return -np.max(wells, axis=0)


def log_goldstein_price(u):
    x, y = 4 * u[:, 0] - 2, 4 * u[:, 1] - 2
    first = 1 + (x + y + 1) ** 2 * (19 - 14 * x + 3 * x**2 - 14 * y + 6 * x * y + 3 * y**2)
    second = 30 + (2 * x - 3 * y) ** 2 * (18 - 32 * x + 12 * x**2 + 48 * y - 36 * x * y + 27 * y**2)
    return np.log(first * second / 3)


def sector(u):
    """A bowl that is far steeper on one side of each rotated axis."""
    z = rotated(u, 9)
    return ((np.where(z > 0, 6, 1) * z) ** 2).sum(axis=1) ** 0.9


VARIED_PROBLEMS = [
    Problem("ellipsoid-6", 6, ellipsoid, 0.0, noise_sd=2.0, relative_noise=0.05),
    Problem("ridge-5", 5, ridge, 0.0, noise_sd=0.3),
    Problem("powers-10", 10, powers, 0.0, noise_sd=0.3, relative_noise=0.05),
    Problem("rastrigin-4", 4, rastrigin, 0.0, noise_sd=4.0),
    Problem("griewank-8", 8, griewank, 0.0, noise_sd=0.15),
    Problem("levy-6", 6, levy, 0.0, noise_sd=3.0),
    Problem("staircase-6", 6, staircase, 0.0, noise_sd=3.0),
    Problem("bound-8", 8, slope_to_bound, 0.0, noise_sd=0.5),
    Problem("peaks-4", 4, peaks, -10.0, noise_sd=0.7),
    Problem("goldstein-2", 2, log_goldstein_price, 0.0, noise_sd=0.7),
    Problem("sector-7", 7, sector, 0.0, noise_sd=0.2, relative_noise=0.1),
]
