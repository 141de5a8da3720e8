"""Rates and thresholds estimated from trials, each with a 95% confidence interval."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import betaincinv

from hushsense.simulation.pathloss import Floats

Z95 = 1.959964  # The normal distribution's 97.5% quantile.
# A weighted estimate needs this many effective hits, (Σw)² / Σw². Its relative error is then under
# 16%, small enough for a normal interval. `benchmarks/simulation.py checks` measures the coverage.
_LEAST_EFFECTIVE_HITS = 40


@dataclass(frozen=True)
class Estimate:
    """A threshold estimated from trials, with the ends of its interval."""

    value: float
    low: float
    high: float


@dataclass(frozen=True)
class Rate:
    """A probability. If it is too small to resolve, `value` is None and `high` bounds it."""

    value: float | None
    low: float
    high: float

    @classmethod
    def of_count(cls, hits: int, trials: int) -> "Rate":
        """With the Clopper–Pearson interval."""
        low = float(betaincinv(hits, trials - hits + 1, 0.025)) if hits else 0.0
        high = float(betaincinv(hits + 1, trials - hits, 0.975)) if hits < trials else 1.0
        return cls(hits / trials if hits else None, low, high)

    def complement(self) -> "Rate":
        value = 1 - (self.value or 0.0)
        return Rate(value or None, 1 - self.high, 1 - self.low)


class EstimatedTail:
    """One tail of the statistic, from plain or weighted trials.

    It is P(statistic ≥ threshold) if `upper`, and otherwise P(statistic < threshold).
    """

    def __init__(self, statistics: Floats, weights: Floats | None, *, upper: bool) -> None:
        self.upper, self.trials = upper, len(statistics)
        # Negated for the upper tail, so that the most extreme trial always comes first.
        ordered = -statistics if upper else statistics
        if weights is None:
            self._ordered, self._sums = np.sort(ordered), None
        else:
            order = np.argsort(ordered)
            self._ordered = ordered[order]
            self._sums = np.cumsum(weights[order]), np.cumsum(weights[order] ** 2)

    def _hits(self, threshold: float) -> int:
        if self.upper:
            return int(np.searchsorted(self._ordered, -threshold, side="right"))
        return int(np.searchsorted(self._ordered, threshold, side="left"))

    def _moments(self, hits: int) -> tuple[float, float]:
        """The mean weight and mean squared weight, counting only the first `hits` trials."""
        if self._sums is None or hits == 0:
            return hits / self.trials, hits / self.trials
        first, second = (float(sums[hits - 1]) / self.trials for sums in self._sums)
        return first, second

    def rate(self, threshold: float) -> Rate | None:
        """The tail's probability, or None if weighted trials do not resolve it."""
        hits = self._hits(threshold)
        if self._sums is None:
            return Rate.of_count(hits, self.trials)
        mean, square = self._moments(hits)
        if square == 0 or self.trials * mean**2 / square < _LEAST_EFFECTIVE_HITS:
            return None
        factor = self._interval_factor(hits)
        return Rate(min(mean, 1.0), min(mean / factor, 1.0), min(mean * factor, 1.0))

    def _interval_factor(self, hits: int) -> float:
        mean, square = self._moments(max(hits, 1))
        return (
            math.exp(Z95 * math.sqrt(max(square / mean**2 - 1, 0) / self.trials)) if square else 1
        )

    def depth(self, threshold: float) -> float:
        """How many plain trials would estimate the rate at this threshold as precisely."""
        mean, square = self._moments(self._hits(threshold))
        if self._sums is None or square <= mean**2:
            return self.trials
        return self.trials * mean * max(1 - mean, 0) / (square - mean**2)

    def _hits_within(self, rate: float) -> int:
        if self._sums is None:
            return int(rate * self.trials)
        return int(np.searchsorted(self._sums[0], rate * self.trials, side="right"))

    def threshold(self, rate: float) -> Estimate:
        """The threshold at which the tail's probability reaches `rate`."""
        hits = self._hits_within(rate)
        factor = self._interval_factor(min(hits + 1, self.trials))
        places = [hits, self._hits_within(rate / factor), self._hits_within(rate * factor)]
        found = self._ordered[np.minimum(places, self.trials - 1)] * (-1 if self.upper else 1)
        return Estimate(float(found[0]), float(found.min()), float(found.max()))
