"""Exact moments of functions of a bin's count, for many bins at once."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]


@dataclass(frozen=True)
class CountLaws:
    """The distributions of several bins' counts, laid end to end.

    The bins' rates have the given `shape`: one histogram, or one a row.
    """

    counts: Floats
    weights: Floats
    bin_of: Indices  # For each count, its bin's place in the flattened rates.
    shape: tuple[int, ...]

    @classmethod
    def poisson(cls, rates: Floats) -> "CountLaws":
        return cls._from_ratios(rates, np.inf, lambda n, x: rates.take(x) / n)

    @classmethod
    def binomial(cls, rates: Floats, window: int) -> "CountLaws":
        odds = rates / (window - rates)
        return cls._from_ratios(rates, window, lambda n, x: odds.take(x) * (window - n + 1) / n)

    @classmethod
    def dealt(cls, rates: Floats, others: Floats, sensors: int) -> "CountLaws":
        """One sensor's count when all sensors' readings of two kinds are dealt out evenly.

        This is the hypergeometric law, extended to totals that are not whole numbers.
        """
        hand = rates + others

        def ratio(n: Floats, x: Indices) -> Floats:
            left = (sensors * rates.take(x) - n + 1) * (hand.take(x) - n + 1)
            return left / (n * np.maximum(sensors * others.take(x) - hand.take(x) + n, 1e-9))

        return cls._from_ratios(rates, np.ceil(np.minimum(sensors * rates, hand)), ratio)

    @classmethod
    def _from_ratios(
        cls, rates: Floats, most: Floats | float, ratio: Callable[[Floats, Indices], Floats]
    ) -> "CountLaws":
        """`ratio(n, bin)` is P(n) / P(n − 1)."""
        # Even a Poisson law, the widest here, has under 1e-14 of its chance outside these counts.
        first = np.maximum(rates - 9 * np.sqrt(rates), 0).astype(np.intp).ravel()
        last = np.minimum(rates + 8 * np.sqrt(rates) + 12, most).astype(np.intp).ravel()
        sizes = last - first + 1
        starts = np.cumsum(sizes) - sizes
        bin_of = np.repeat(np.arange(rates.size), sizes)
        counts = (np.arange(bin_of.size) + (first - starts)[bin_of]).astype(np.float64)
        steps = np.log(np.maximum(ratio(np.maximum(counts, 1), bin_of), 1e-300))
        logs = _running_sums(steps, sizes.reshape(-1, rates.shape[-1]).sum(axis=1))
        weights = np.exp(logs - np.maximum.reduceat(logs, starts)[bin_of])
        return cls(counts, weights / np.bincount(bin_of, weights)[bin_of], bin_of, rates.shape)

    @cached_property
    def roots(self) -> Floats:
        return np.sqrt(self.counts)

    def reweighted(self, factors: Floats) -> "CountLaws":
        weights = self.weights * factors
        return replace(self, weights=weights / np.bincount(self.bin_of, weights)[self.bin_of])

    def mean(self, values: Floats) -> Floats:
        """Each bin's expectation of a function given by its `values` at `counts`."""
        means = np.bincount(self.bin_of, self.weights * values)
        return np.asarray(means, dtype=np.float64).reshape(self.shape)

    def row_means(self, values: Floats) -> Floats:
        """The same, summed over each row's bins."""
        firsts = np.arange(0, math.prod(self.shape) + 1, self.shape[-1])
        rows = pairwise(self.bin_of.searchsorted(firsts).tolist())
        return np.array([self.weights[start:stop].dot(values[start:stop]) for start, stop in rows])

    def centred(self, values: Floats) -> Floats:
        return values - self.mean(values).take(self.bin_of)


def _running_sums(values: Floats, lengths: Indices) -> Floats:
    """Cumulative sums that start again with each run, so that no run inherits round-off."""
    if len(lengths) == 1:
        return values.cumsum()
    filled = np.arange(lengths.max()) < lengths[:, None]
    table = np.zeros(filled.shape)
    table[filled] = values
    return np.cumsum(table, axis=1)[filled]


@cache
def _poisson_table() -> tuple[Floats, Floats, Floats]:
    """Rates, with the mean and the variance of √n at each. Past the last, the variance is 1/4."""
    rates = np.geomspace(1e-6, 1000, 700)
    laws = CountLaws.poisson(rates)
    means = laws.mean(laws.roots)
    return np.append(0, rates), np.append(0, means), np.append(0, rates - means**2)


def mean_root_at(rates: Floats) -> Floats:
    """E√n for Poisson counts."""
    known_rates, means, variances = _poisson_table()
    small = np.interp(rates, known_rates, means)
    large = np.sqrt(np.maximum(rates - np.interp(rates, known_rates, variances), 0))
    return np.where(rates < 1, small, large)


def rate_at(mean_roots: Floats) -> Floats:
    """The inverse of `mean_root_at`."""
    _, means, variances = _poisson_table()
    return np.asarray(mean_roots**2 + np.interp(mean_roots, means, variances), dtype=np.float64)
