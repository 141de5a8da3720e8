"""The tails of one placement's statistic: common ones by plain trials, rare ones by tilting.

Tilting is importance sampling (see `tilting`). Plain trials take over wherever it cannot be
trusted, as with few sensors, or falls short of the precision wanted.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from hushsense.errors import InputError
from hushsense.simulation.pathloss import Floats
from hushsense.simulation.rates import Estimate, EstimatedTail, Rate
from hushsense.simulation.trials import PlainSampler, StreamKey, TiltedSampler, Workers

# The next three are distances from the statistic's mean, in deviations. They are round choices that
# trade time against how small a rate is resolved, and bias no estimate.
_LEAST_TILTED_SCORE = 1.5  # Nearer rates are over about 7%, so plain trials are cheaper.
_MOST_RESOLVED_SCORE = 13.0  # A rate further out is only bounded.
_MOST_RESOLVED_SCORE_NEAR_ONE = 5.0  # The same for a rate near 1, whose digits matter less.
# If the tilted terms carry less of the statistic's variance, the proposal misses part of the
# tail, and rates come out too low with intervals that do not show it. In a quiet network of K
# sensors they carry about (K − 1)/K, so this limit falls between 5 sensors (0.80) and 6 (0.83).
_LEAST_EXPLAINED = 0.82
_TILT_TRIALS = 200  # For each step of the search for a tilt.
_MOST_PLAIN_TRIALS = 20_000_000
_FLAT = 1e-9  # A deviation so small means that every trial gives the same statistic.


@dataclass(frozen=True)
class Precision:
    """The precision wanted of a rate, and the tilted trials that may be spent on it."""

    depth: int  # So many plain trials would give this precision.
    least_tilted: int
    most_tilted: int


@dataclass(frozen=True)
class ThresholdEstimate:
    """A threshold, and how many plain trials would have estimated its rate as precisely."""

    threshold: Estimate
    depth: float


class PlacementTails:
    """Estimates rates and thresholds for one placement: a (sensors, bins) array of chances."""

    def __init__(
        self, distributions: Floats, roots: Floats, workers: Workers, key: StreamKey
    ) -> None:
        self._distributions, self._roots = distributions, roots
        self._workers, self._key = workers, key
        self._plain: dict[int, Floats] = {}
        self._bounds: dict[tuple[float, int], Rate | None] = {}

    @cached_property
    def _untilted(self) -> tuple[float, float, Floats]:
        """The statistic's mean and deviation, and the sensors' mean roots."""
        sampler = TiltedSampler(self._distributions, self._roots, 0.0, self._distributions)
        draws, mean_roots = sampler.draw_with_mean_roots(3 * _TILT_TRIALS, (*self._key, 0))
        return float(draws.statistics.mean()), float(draws.statistics.std()), mean_roots

    @cached_property
    def _tiltable(self) -> bool:
        _, deviation, mean_roots = self._untilted
        if deviation < _FLAT:
            return False
        sampler = TiltedSampler(self._distributions, self._roots, 1e-3, mean_roots)
        draws = sampler.draw(5 * _TILT_TRIALS, (*self._key, 6))
        assert draws.weights is not None
        (spread, shared), (_, weight_spread) = np.cov(draws.statistics, draws.weights)
        return bool(shared**2 > _LEAST_EXPLAINED * spread * weight_spread)

    def threshold(self, rate: float, precision: Precision, *, upper: bool) -> ThresholdEstimate:
        """The threshold that the statistic reaches (`upper`) or falls under at this rate."""
        if rate > 0.5:
            rate, upper = 1 - rate, not upper
        mean, deviation, _ = self._untilted
        score = float(ndtri(rate)) * (-1 if upper else 1)
        if abs(score) >= _LEAST_TILTED_SCORE and self._tiltable:
            # The normal approximation gives only a guess, which a first sample corrects.
            guess = self._sample(self._choose_tilt(mean + score * deviation), 1000, upper, stream=2)
            tail = self._tilted_tail(guess.threshold(rate).value, precision, upper)
            threshold = tail.threshold(rate)
            if tail.rate(threshold.value) and tail.depth(threshold.value) >= precision.depth:
                return ThresholdEstimate(threshold, tail.depth(threshold.value))
        trials = max(precision.depth, math.ceil(10 / rate))
        if trials > _MOST_PLAIN_TRIALS:
            raise InputError(
                f"A rate of {rate:g} is too small to resolve with so few readings or sensors. "
                f"Ask for {10 / _MOST_PLAIN_TRIALS:g} or more."
            )
        return ThresholdEstimate(self._plain_tail(trials, upper).threshold(rate), trials)

    def rate(self, threshold: Estimate, precision: Precision, *, upper: bool) -> tuple[Rate, float]:
        """The rate at a threshold, with an interval that also spans the threshold's; its depth."""
        mean, _, _ = self._untilted
        if (threshold.value > mean) != upper:
            rate, depth = self._rare_rate(
                threshold, precision, not upper, _MOST_RESOLVED_SCORE_NEAR_ONE
            )
            return rate.complement(), depth
        return self._rare_rate(threshold, precision, upper, _MOST_RESOLVED_SCORE)

    def _rare_rate(
        self, threshold: Estimate, precision: Precision, upper: bool, most_score: float
    ) -> tuple[Rate, float]:
        mean, deviation, _ = self._untilted
        score = (threshold.value - mean) / max(deviation, _FLAT)
        if abs(score) >= _LEAST_TILTED_SCORE and self._tiltable:
            if abs(score) <= most_score:
                tail = self._tilted_tail(threshold.value, precision, upper)
                rate, depth = _rate_over(tail, threshold), tail.depth(threshold.value)
                if rate and depth >= precision.depth:
                    return rate, depth
            bound = self._bound(threshold, precision, upper, min(most_score + 1, 11))
            # So many plain trials, none of them a hit, would give the same bound.
            if (depth := -math.log(0.025) / bound) >= precision.depth:
                return Rate(None, 0.0, bound), depth
        tail = self._plain_tail(precision.depth, upper)
        rate = _rate_over(tail, threshold)
        assert rate is not None  # Plain trials always give an interval.
        return rate, tail.trials

    def _bound(self, threshold: Estimate, precision: Precision, upper: bool, start: float) -> float:
        """Bound an unresolved rate by the rate at a milder threshold that is resolved."""
        mean, deviation, _ = self._untilted
        score = ((threshold.low if upper else threshold.high) - mean) / deviation
        score = float(np.clip(score, -start, start))
        while (score if upper else -score) > _LEAST_TILTED_SCORE:
            milder = mean + score * deviation
            trials = min(4 * precision.least_tilted, precision.most_tilted)
            if (milder, trials) not in self._bounds:
                tail = self._sample(self._choose_tilt(milder), trials, upper, stream=3)
                self._bounds[milder, trials] = tail.rate(milder)
            if rate := self._bounds[milder, trials]:
                return rate.high
            score *= 0.85
        return 1.0

    def _plain_tail(self, trials: int, upper: bool) -> EstimatedTail:
        if trials not in self._plain:
            sampler = PlainSampler(self._distributions, self._roots)
            draws = self._workers.draw(sampler, trials, (*self._key, 1, trials))
            self._plain[trials] = draws.statistics
        return EstimatedTail(self._plain[trials], None, upper=upper)

    def _tilted_tail(self, target: float, precision: Precision, upper: bool) -> EstimatedTail:
        """Sample around `target`, again and larger until the depth wanted is reached."""
        sampler, trials = self._choose_tilt(target), precision.least_tilted
        while True:
            tail = self._sample(sampler, trials, upper, stream=4)
            if tail.rate(target):
                # The margins of 15% and 25% make it unlikely that a further run is needed.
                shortfall = 1.15 * precision.depth / max(tail.depth(target), 1)
                wanted = math.ceil(1.25 * shortfall * trials) if shortfall > 1 else trials
            else:
                wanted = 6 * precision.least_tilted
            if min(wanted, precision.most_tilted) <= trials:
                return tail
            trials = min(wanted, precision.most_tilted)

    def _sample(
        self, sampler: TiltedSampler, trials: int, upper: bool, *, stream: int
    ) -> EstimatedTail:
        draws = self._workers.draw(sampler, trials, (*self._key, stream, trials))
        return EstimatedTail(draws.statistics, draws.weights, upper=upper)

    def _choose_tilt(self, target: float) -> TiltedSampler:
        """Search for the tilt under which the statistic's mean is near `target`.

        The constants only damp the search. The weights are exact for any tilt, so a poor one
        widens the interval and adds no bias.
        """
        mean, deviation, mean_roots = self._untilted
        goal = (target - mean) / deviation
        goal *= 0.9  # Falling a little short gives steadier weights.
        best, least_error = None, math.inf
        tilt = goal / deviation / (1 + max(goal, 0) / 8)  # An upward tilt also adds variance.
        for attempt in range(8):
            sampler = TiltedSampler(self._distributions, self._roots, tilt, mean_roots)
            if not sampler.usable:
                tilt /= 2
                continue
            draws, seen = sampler.draw_with_mean_roots(_TILT_TRIALS, (*self._key, 5, attempt))
            reached = (float(draws.statistics.mean()) - mean) / deviation
            if abs(reached - goal) < least_error:
                best, least_error = sampler, abs(reached - goal)
            if least_error < 0.25 and attempt > 0:
                break
            ratio = goal / reached if goal * reached > 0 else 2.0
            tilt *= float(np.clip(ratio, 0.25, 2)) ** (1 / (1 + max(reached, 0) / 6))
            if abs(reached) < 1.5 * abs(goal):
                mean_roots = seen
        return best or TiltedSampler(self._distributions, self._roots, 0.0, mean_roots)


def _rate_over(tail: EstimatedTail, threshold: Estimate) -> Rate | None:
    """Join the rate's own error and the threshold's, which are independent, on a log scale."""
    ends = (threshold.high, threshold.low) if tail.upper else (threshold.low, threshold.high)
    rate, smaller, larger = (tail.rate(at) for at in (threshold.value, *ends))
    if rate is None or smaller is None or larger is None:
        return None
    if rate.value is None or smaller.value is None or larger.value is None:
        return Rate(rate.value, smaller.low, larger.high)
    down = math.hypot(math.log(rate.low / rate.value), math.log(smaller.value / rate.value))
    up = math.hypot(math.log(rate.high / rate.value), math.log(larger.value / rate.value))
    return Rate(rate.value, rate.value / math.exp(down), min(rate.value * math.exp(up), 1.0))
