"""Exact moments of functions of a bin's count, for many bins at once."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]


@dataclass(frozen=True)
class CountLaws:
    """The distributions of several bins' counts, laid end to end."""

    counts: Floats
    weights: Floats
    bin_of: Indices

    @classmethod
    def poisson(cls, rates: Floats) -> "CountLaws":
        return cls._from_ratios(rates, np.inf, lambda n, x: rates[x] / n)

    @classmethod
    def binomial(cls, rates: Floats, window: int) -> "CountLaws":
        odds = rates / (window - rates)
        return cls._from_ratios(rates, window, lambda n, x: odds[x] * (window - n + 1) / n)

    @classmethod
    def dealt(cls, rates: Floats, others: Floats, sensors: int) -> "CountLaws":
        """One sensor's count when all sensors' readings of two kinds are dealt out evenly.

        This is the hypergeometric law, extended to totals that are not whole numbers.
        """
        hand = rates + others

        def ratio(n: Floats, x: Indices) -> Floats:
            left = (sensors * rates[x] - n + 1) * (hand[x] - n + 1)
            return left / (n * np.maximum(sensors * others[x] - hand[x] + n, 1e-9))

        return cls._from_ratios(rates, np.ceil(np.minimum(sensors * rates, hand)), ratio)

    @classmethod
    def _from_ratios(
        cls, rates: Floats, most: Floats | float, ratio: Callable[[Floats, Indices], Floats]
    ) -> "CountLaws":
        """`ratio(n, bin)` is P(n) / P(n − 1). Counts too far out to matter are left off."""
        first = np.maximum(rates - 9 * np.sqrt(rates), 0).astype(np.intp)
        sizes = np.minimum(rates + 8 * np.sqrt(rates) + 12, most).astype(np.intp) - first + 1
        starts = np.cumsum(sizes) - sizes
        bin_of = np.repeat(np.arange(rates.size), sizes)
        counts = (np.arange(bin_of.size) + (first - starts)[bin_of]).astype(np.float64)
        logs = np.cumsum(np.log(np.maximum(ratio(np.maximum(counts, 1), bin_of), 1e-300)))
        weights = np.exp(logs - np.maximum.reduceat(logs, starts)[bin_of])
        return cls(counts, weights / np.bincount(bin_of, weights)[bin_of], bin_of)

    @cached_property
    def roots(self) -> Floats:
        return np.sqrt(self.counts)

    def mean(self, values: Floats) -> Floats:
        """Each bin's expectation of a function given by its `values` at `counts`."""
        return np.asarray(np.bincount(self.bin_of, self.weights * values), dtype=np.float64)

    def centred(self, values: Floats) -> Floats:
        return values - self.mean(values)[self.bin_of]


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
