"""Two binary sensors by closed form and by brute force. Nothing here uses hushsense."""

import numpy as np
from scipy.special import entr, rel_entr


def entropy(p):
    return (entr(p) + entr(1 - p)) / np.log(2)


def divergence(p, q):
    return rel_entr(p, q).sum(axis=0) / np.log(2)


def diameter(first, second):
    return 2 * (1 - np.sqrt(first * second) - np.sqrt((1 - first) * (1 - second)))


def paper_alpha(gamma):
    return 2 * entropy(gamma / 2 * (1 - gamma / 4)) - entropy(gamma * (1 - gamma / 4))


def joint_alpha(gamma):
    return 1 - entropy((1 - np.sqrt(gamma * (1 - gamma / 4))) / 2)


def table(d, position, coupling=None):
    """Cells 00, 01, 10, 11 of each distribution of diameter d, as the others go from 0 to 1."""
    gap = np.arccos(1 - d / 2)
    angle = position * (np.pi / 2 - gap)
    first, second = np.sin(angle) ** 2, np.sin(angle + gap) ** 2
    if coupling is None:
        both = first * second
    else:
        both = coupling * first + (1 - coupling) * np.maximum(0, first + second - 1)
    return np.clip([1 - first - second + both, second - both, first - both, both], 1e-300, 1)


def least(cost, d_first, d_second, independent):
    """The least cost(p, q) over two diameters, on a grid that closes in on its best point."""
    axes, points = (2, 41) if independent else (4, 7)
    centre, reach = np.full(axes, 0.5), 0.5
    for _ in range(9):
        lines = np.clip(centre[:, None] + np.linspace(-reach, reach, points), 0, 1)
        grid = np.reshape(np.meshgrid(*lines), (axes, -1))
        costs = cost(table(d_first, *grid[: axes // 2]), table(d_second, *grid[axes // 2 :]))
        centre, reach = grid[:, costs.argmin()], reach / 2
    return costs.min()


def best_miss_exponent(alpha):
    """The cost for β^*: Hoeffding's bound for two known distributions, by ternary search."""

    def cost(quiet, event):
        def bound(s):
            return -(s * alpha + np.log2((quiet**s * event ** (1 - s)).sum(axis=0))) / (1 - s)

        low, high = np.zeros(quiet.shape[1]), np.ones(quiet.shape[1])
        for _ in range(18):
            left, right = (2 * low + high) / 3, (low + 2 * high) / 3
            rising = bound(left) < bound(right)
            low, high = np.where(rising, left, low), np.where(rising, high, right)
        return bound((low + high) / 2)

    return cost
