"""The tails of one placement's statistic: common ones by plain trials, rare ones by tilting.

Plain trials take over wherever tilting cannot be trusted, as with few sensors, or falls short
of the depth wanted.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from hushsense.errors import InputError
from hushsense.simulation.pathloss import Floats
from hushsense.simulation.rates import Estimate, EstimatedTail, Rate
from hushsense.simulation.trials import Key, PlainSampler, TiltedSampler, Workers

_COMMON = 1.5  # Within this many deviations of the mean, tilting costs more than it saves.
# Rates more deviations out than these are only bounded: any rate, and one's distance from 1.
_DEEPEST, _DEEPEST_FROM_ONE = 13.0, 5.0
# If the tilted terms carry less of the statistic's variance, the proposal misses part of the
# tail, and rates come out too low with intervals that do not show it.
_LEAST_EXPLAINED = 0.82
_AIM_TRIALS = 200
_MOST_PLAIN_TRIALS = 20_000_000
_FLAT = 1e-9  # A deviation so small means that every trial gives the same statistic.


@dataclass(frozen=True)
class Effort:
    """The precision wanted, as a number of plain trials, and the tilted trials to spend on it."""

    depth: int
    least: int
    most: int


@dataclass(frozen=True)
class Found:
    """A threshold, and how many plain trials would have estimated its rate as precisely."""

    threshold: Estimate
    depth: float


class Placement:
    """The statistic's law under one (sensors, bins) array of distributions."""

    def __init__(self, distributions: Floats, roots: Floats, workers: Workers, key: Key) -> None:
        self._distributions, self._roots = distributions, roots
        self._workers, self._key = workers, key
        self._plain: dict[int, Floats] = {}
        self._bounds: dict[tuple[float, int], Rate | None] = {}

    @cached_property
    def _untilted(self) -> tuple[float, float, Floats]:
        """The statistic's mean and deviation, and the sensors' mean roots."""
        sampler = TiltedSampler(self._distributions, self._roots, 0.0, self._distributions)
        draws, mean_roots = sampler.draw_with_mean_roots(3 * _AIM_TRIALS, (*self._key, 0))
        return float(draws.statistics.mean()), float(draws.statistics.std()), mean_roots

    @cached_property
    def _tiltable(self) -> bool:
        _, deviation, mean_roots = self._untilted
        if deviation < _FLAT:
            return False
        sampler = TiltedSampler(self._distributions, self._roots, 1e-3, mean_roots)
        draws = sampler.draw(5 * _AIM_TRIALS, (*self._key, 6))
        assert draws.weights is not None
        (spread, shared), (_, weight_spread) = np.cov(draws.statistics, draws.weights)
        return bool(shared**2 > _LEAST_EXPLAINED * spread * weight_spread)

    def threshold(self, rate: float, effort: Effort, *, upper: bool) -> Found:
        """The threshold that the statistic reaches (`upper`) or falls under at this rate."""
        if rate > 0.5:
            rate, upper = 1 - rate, not upper
        mean, deviation, _ = self._untilted
        score = float(ndtri(rate)) * (-1 if upper else 1)
        if abs(score) >= _COMMON and self._tiltable:
            # The normal law's threshold is only a guess, so a first sample corrects the aim.
            guess = self._sample(self._aim(mean + score * deviation), 1000, upper, stream=2)
            tail = self._tilted_tail(guess.threshold(rate).value, effort, upper)
            threshold = tail.threshold(rate)
            if tail.rate(threshold.value) and tail.depth(threshold.value) >= effort.depth:
                return Found(threshold, tail.depth(threshold.value))
        trials = max(effort.depth, math.ceil(10 / rate))
        if trials > _MOST_PLAIN_TRIALS:
            raise InputError(
                f"A rate of {rate:g} is too small to resolve with so few readings or sensors. "
                f"Ask for {10 / _MOST_PLAIN_TRIALS:g} or more."
            )
        return Found(self._plain_tail(trials, upper).threshold(rate), trials)

    def rate(self, threshold: Estimate, effort: Effort, *, upper: bool) -> tuple[Rate, float]:
        """The rate at a threshold, with an interval that also spans the threshold's; its depth."""
        mean, _, _ = self._untilted
        if (threshold.value > mean) != upper:
            rate, depth = self._rare_rate(threshold, effort, not upper, _DEEPEST_FROM_ONE)
            return rate.complement(), depth
        return self._rare_rate(threshold, effort, upper, _DEEPEST)

    def _rare_rate(
        self, threshold: Estimate, effort: Effort, upper: bool, deepest: float
    ) -> tuple[Rate, float]:
        mean, deviation, _ = self._untilted
        score = (threshold.value - mean) / max(deviation, _FLAT)
        if abs(score) >= _COMMON and self._tiltable:
            if abs(score) <= deepest:
                tail = self._tilted_tail(threshold.value, effort, upper)
                rate, depth = _rate_over(tail, threshold), tail.depth(threshold.value)
                if rate and depth >= effort.depth:
                    return rate, depth
            bound = self._bound(threshold, effort, upper, min(deepest + 1, 11))
            # So many plain trials, none of them a hit, would give the same bound.
            if (depth := -math.log(0.025) / bound) >= effort.depth:
                return Rate(None, 0.0, bound), depth
        tail = self._plain_tail(effort.depth, upper)
        rate = _rate_over(tail, threshold)
        assert rate is not None  # Plain trials always give an interval.
        return rate, tail.trials

    def _bound(self, threshold: Estimate, effort: Effort, upper: bool, start: float) -> float:
        """Bound an unresolved rate by the rate at a milder threshold that is resolved."""
        mean, deviation, _ = self._untilted
        score = ((threshold.low if upper else threshold.high) - mean) / deviation
        score = float(np.clip(score, -start, start))
        while (score if upper else -score) > _COMMON:
            milder = mean + score * deviation
            trials = min(4 * effort.least, effort.most)
            if (milder, trials) not in self._bounds:
                tail = self._sample(self._aim(milder), trials, upper, stream=3)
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

    def _tilted_tail(self, target: float, effort: Effort, upper: bool) -> EstimatedTail:
        """Sample around `target`, again and larger until the depth wanted is reached."""
        sampler, trials = self._aim(target), effort.least
        while True:
            tail = self._sample(sampler, trials, upper, stream=4)
            if tail.rate(target):
                shortfall = 1.15 * effort.depth / max(tail.depth(target), 1)
                wanted = math.ceil(1.25 * shortfall * trials) if shortfall > 1 else trials
            else:
                wanted = 6 * effort.least
            if min(wanted, effort.most) <= trials:
                return tail
            trials = min(wanted, effort.most)

    def _sample(
        self, sampler: TiltedSampler, trials: int, upper: bool, *, stream: int
    ) -> EstimatedTail:
        draws = self._workers.draw(sampler, trials, (*self._key, stream, trials))
        return EstimatedTail(draws.statistics, draws.weights, upper=upper)

    def _aim(self, target: float) -> TiltedSampler:
        """Search for the tilt under which the statistic's mean is near `target`."""
        mean, deviation, mean_roots = self._untilted
        goal = (target - mean) / deviation
        goal *= 0.9  # Falling a little short gives steadier weights.
        best, least_miss = None, math.inf
        tilt = goal / deviation / (1 + max(goal, 0) / 8)  # An upward tilt also widens the law.
        for attempt in range(8):
            sampler = TiltedSampler(self._distributions, self._roots, tilt, mean_roots)
            if not sampler.usable:
                tilt /= 2
                continue
            draws, seen = sampler.draw_with_mean_roots(_AIM_TRIALS, (*self._key, 5, attempt))
            reached = (float(draws.statistics.mean()) - mean) / deviation
            if abs(reached - goal) < least_miss:
                best, least_miss = sampler, abs(reached - goal)
            if least_miss < 0.25 and attempt > 0:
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
