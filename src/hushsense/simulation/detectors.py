"""The detectors that hushsense is compared with. A larger score speaks more for an event.

Each takes one window as (sensors, readings) or (sensors, bins). The rank tests assume no ties.
SciPy gives the same statistics, but too slowly for tens of thousands of windows.
"""

import math

import numpy as np
from numpy.typing import NDArray

from hushsense.simulation.pathloss import Floats


def pearson_chi_square(counts: NDArray[np.int64]) -> tuple[float, int]:
    """The statistic and its degrees of freedom, over the occupied bins."""
    occupied = counts[:, counts.any(axis=0)]
    expected = occupied.mean(axis=0)
    freedom = (occupied.shape[0] - 1) * (occupied.shape[1] - 1)
    return float(((occupied - expected) ** 2 / expected).sum()), freedom


def pearson_score(counts: NDArray[np.int64]) -> float:
    """Wilson and Hilferty's normal score, which ranks as the p-value does and never underflows."""
    statistic, freedom = pearson_chi_square(counts)
    if not freedom:
        return -math.inf
    variance = 2 / (9 * freedom)
    return (math.cbrt(statistic / freedom) - 1 + variance) / math.sqrt(variance)


def rank_statistics(readings: Floats) -> tuple[float, float]:
    """Kruskal and Wallis's H, and Scholz and Stephens's k-sample Anderson–Darling A²."""
    (sensors, window), pooled = readings.shape, readings.size
    sensor, rank_in_sensor = np.divmod(np.argsort(np.sort(readings), axis=None), window)
    ranks = np.arange(1.0, pooled + 1)
    mean_ranks = np.bincount(sensor, ranks) / window
    kruskal = 12 * window * ((mean_ranks - (pooled + 1) / 2) ** 2).sum() / (pooled * (pooled + 1))
    # Σ over sensors of (readings up to this rank)² grows by 2 × rank_in_sensor + 1 each step.
    squares, ranks = np.cumsum(2 * rank_in_sensor + 1)[:-1], ranks[:-1]
    anderson = ((sensors * squares - ranks**2) / (ranks * (pooled - ranks))).sum()
    return float(kruskal), float(anderson)


def mean_power(readings_dbm: Floats) -> float:
    """The energy detector: the mean of all readings, in mW."""
    return float(np.exp(readings_dbm * (math.log(10) / 10)).mean())
