"""Compiled importance sampling for the tails of the paper's statistic.

With r_k a sensor's rounded roots, the statistic is K² − Σ_k |r_k|² − Σ_{j≠k} ⟨r_j, r_k⟩. Putting
the other sensors' mean roots in place of r_j leaves one term for each sensor and bin, and these
carry about (K − 1)/K of its variance. The proposal is each sensor's multinomial, reweighted by
exp(tilt × its terms). Its normalising constant is a convolution over the bins, whose partial
results also let the counts be drawn bin by bin. Weights are exact whatever the tilt and the mean
roots, so a poor choice of either costs precision and adds no bias.

A sensor's term for a bin is root × (root + coupling), where the coupling is twice the sum of the
other sensors' mean roots in that bin.
"""

import math
from typing import Any

import numpy as np

from hushsense.simulation.kernel import Integers, Words, compiled, next_word, u64
from hushsense.simulation.pathloss import Floats

_LOG_NEGLIGIBLE = -50.0  # Counts this much less likely than a bin's likeliest are never proposed.


@compiled
def _weigh_counts(
    log_rate: float,
    coupling: float,
    tilt: float,
    roots: Floats,
    log_factorials: Floats,
    weights: Floats,
) -> tuple[int, int, float]:
    """One bin's tilted Poisson weights: the range that matters, and the log of their scale."""
    peak = -math.inf
    for count in range(len(roots)):
        root = roots[count]
        weights[count] = count * log_rate - log_factorials[count] - tilt * root * (root + coupling)
        peak = max(peak, weights[count])
    low, high = 0, len(roots) - 1
    while weights[low] < peak + _LOG_NEGLIGIBLE:
        low += 1
    while weights[high] < peak + _LOG_NEGLIGIBLE:
        high -= 1
    for count in range(low, high + 1):
        weights[count] = math.exp(weights[count] - peak)
    return low, high, peak


@compiled
def build_proposal(
    log_rates: Floats,
    couplings: Floats,
    tilt: float,
    roots: Floats,
    log_factorials: Floats,
    weights: Floats,
    ways: Floats,
    ranges: Integers,
) -> float:
    """Fill one sensor's tables, and return the log of the total weight of its histograms.

    `ways[b, n]`, zero on entry, becomes the weight of all ways to put n readings in bins b and up.
    """
    bins, window = len(log_rates), len(roots) - 1
    ways[bins, 0] = 1.0
    log_scale = 0.0
    for level in range(bins - 1, -1, -1):
        low, high, peak = _weigh_counts(
            log_rates[level], couplings[level], tilt, roots, log_factorials, weights[level]
        )
        ranges[level, 0], ranges[level, 1] = low, high
        log_scale += peak
        here, above = ways[level], ways[level + 1]
        for count in range(low, high + 1):
            weight = weights[level, count]
            for rest in range(u64(window + 1 - count)):
                here[rest + u64(count)] += weight * above[rest]
        for rest in range(window + 1):
            if here[rest] < 1e-200:  # Subnormal numbers are slow.
                here[rest] = 0.0
    return log_scale + float(np.log(ways[0, window]))


@compiled
def run_tilted_trials(
    weights: Floats,
    ways: Floats,
    ranges: Integers,
    couplings: Floats,
    roots: Floats,
    seed: Words,
    sums: Floats,
    terms: Floats,
    root_totals: Floats,
) -> None:
    """Add each trial's roots to `sums`, its tilted terms to `terms`, and both to the totals."""
    sensors, bins = couplings.shape
    state: Any = (seed[0], seed[1], seed[2], seed[3])
    for sensor in range(u64(sensors)):
        for trial in range(u64(len(terms))):
            left = u64(len(roots) - 1)
            for level in range(u64(bins)):
                count = u64(ranges[sensor, level, 0])
                most = min(u64(ranges[sensor, level, 1]), left)
                if most == 0:
                    continue
                word, state = next_word(state)
                mark = np.int64(word >> u64(11)) * 2.0**-53 * ways[sensor, level, left]
                count = min(count, most)
                while count < most:
                    mark -= (
                        weights[sensor, level, count] * ways[sensor, level + u64(1), left - count]
                    )
                    if mark < 0:
                        break
                    count += u64(1)
                left -= count
                root = roots[count]
                sums[trial, level] += root
                terms[trial] += root * (root + couplings[sensor, level])
                root_totals[sensor, level] += root
