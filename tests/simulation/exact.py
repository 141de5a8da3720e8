"""The statistic's exact law for tiny networks, by listing every histogram."""

from itertools import product

import numpy as np
from scipy.stats import multinomial


def exact_law(distributions, roots):
    """Every value the statistic can take, with repeats, and each one's probability."""
    (sensors, bins), window = distributions.shape, len(roots) - 1
    heads = np.array([c for c in product(range(window + 1), repeat=bins - 1) if sum(c) <= window])
    counts = np.column_stack([heads, window - heads.sum(axis=1)])
    sums, chances = np.zeros((1, bins)), np.ones(1)
    for distribution in distributions:
        sums = (sums[:, None] + roots[counts]).reshape(-1, bins)
        chances = np.outer(chances, multinomial.pmf(counts, window, distribution)).ravel()
    return sensors**2 - (sums**2).sum(axis=1), chances


def exact_rate(law, threshold, *, upper):
    values, chances = law
    return chances[(values >= threshold) == upper].sum()
