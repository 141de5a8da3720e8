"""The worst of many placements, found by screening them so that few need many trials.

Rounds of plain trials drop the placements whose mean and deviation put them clearly short of
the worst. A pilot run then measures the tail itself for the rest, and those that may still be the
worst are run afresh at full precision. The diameter of the true distributions plays no part: at a
finite window it often ranks placements wrongly.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from hushsense.simulation.pathloss import Floats
from hushsense.simulation.rates import Estimate, Rate
from hushsense.simulation.tails import PlacementTails, Precision
from hushsense.simulation.trials import PlainSampler, StreamKey, Workers


@dataclass(frozen=True)
class TrialBudget:
    """How many trials each stage of the search gets.

    Each of `rounds` is the trials for one placement, and the most placements that go on. The sizes
    give the rounds a like cost. `benchmarks/simulation.py checks` sets the result beside a plain
    run of every placement.
    """

    rounds: tuple[tuple[int, int], ...]
    pilot: Precision
    final: Precision

    @classmethod
    def for_depth(cls, depth: int) -> "TrialBudget":
        if depth <= 50_000:
            rounds = ((48, 150), (256, 24), (2048, 2))
            return cls(rounds, Precision(depth, 2000, 2000), Precision(depth, 3000, 15_000))
        rounds_in_full = ((192, 300), (1024, 60), (4096, 16), (16384, 6))
        final = Precision(depth, 20_000, max(100_000, depth // 12))
        return cls(rounds_in_full, Precision(50_000, 5000, 5000), final)


@dataclass(frozen=True)
class WorstThreshold:
    """A threshold, the placement that sets it, and its precision in plain trials."""

    threshold: Estimate
    placement: int
    depth: float


@dataclass(frozen=True)
class WorstRate:
    """The highest error rate, the placement that has it, and its precision in plain trials."""

    rate: Rate
    placement: int
    depth: float


class WorstCaseSearch:
    """Finds the placement with the highest error rate.

    If `upper`, an error is a statistic at or over the threshold: a false alarm. Otherwise it is a
    statistic under the threshold: a miss.
    """

    def __init__(
        self,
        distributions: Floats,
        roots: Floats,
        budget: TrialBudget,
        workers: Workers,
        key: StreamKey,
        *,
        upper: bool,
    ) -> None:
        self._distributions, self._budget = distributions, budget
        self._workers, self._key, self._upper = workers, key, upper
        self._sign = 1 if upper else -1  # Times a threshold, it makes larger mean worse.
        self._roots = roots
        self._moments: dict[tuple[int, int], tuple[float, float]] = {}
        self._placements: dict[int, PlacementTails] = {}

    def threshold(self, rate: float) -> WorstThreshold:
        """The threshold at which the worst placement errs at `rate`, and no other more often."""
        candidates = self.shortlist(lambda means, deviations: -float(ndtri(rate)))
        for precision in self._precisions(candidates):
            found = [
                self._placement(n).threshold(rate, precision, upper=self._upper) for n in candidates
            ]
            spans = self._sign * np.array(
                [(f.threshold.value, f.threshold.low, f.threshold.high) for f in found]
            )
            worst = int(spans[:, 0].argmax())
            ends = self._sign * spans.max(axis=0)[1:]
            result = WorstThreshold(
                Estimate(found[worst].threshold.value, float(min(ends)), float(max(ends))),
                candidates[worst],
                min(f.depth for f in found),
            )
            candidates = _overlapping(candidates, spans.min(axis=1), spans.max(axis=1))
        return result

    def rate(self, threshold: Estimate) -> WorstRate:
        """The highest error rate of any placement at this threshold."""
        candidates = self.shortlist(
            lambda means, deviations: float(
                (self._sign * (threshold.value - means) / deviations).min().clip(-50, 50)
            )
        )
        for precision in self._precisions(candidates):
            found = [
                self._placement(n).rate(threshold, precision, upper=self._upper) for n in candidates
            ]
            values, lows, highs = np.array([(r.value or 0, r.low, r.high) for r, _ in found]).T
            worst = int(values.argmax())
            # A resolved rate under another placement's bound need not be the worst.
            bounded = highs[values == 0].max(initial=0) > highs[worst] or not values[worst]
            value = None if bounded else float(values[worst])
            result = WorstRate(
                Rate(value, float(lows.max()), float(highs.max())),
                candidates[worst],
                min(depth for _, depth in found),
            )
            candidates = _overlapping(candidates, lows, highs)
        return result

    def shortlist(self, score_of: Callable[[Floats, Floats], float]) -> list[int]:
        """The placements that may be the worst.

        They are ranked by a normal quantile of their statistic. `score_of(means, deviations)` gives
        its distance from the mean, in deviations toward an error.
        """
        remaining = list(range(len(self._distributions)))
        for trials, most in self._budget.rounds:
            if len(remaining) == 1:
                break
            means, deviations = self._measure(remaining, trials)
            score = score_of(means, deviations)
            quantiles = self._sign * means + score * deviations
            # Three standard errors of that quantile, and room for skews that differ by 0.1: a
            # skew of ±0.05 moves it by about 0.05 × score² / 6 deviations (Cornish–Fisher).
            margin = deviations * (3 * np.sqrt((1 + score**2 / 2) / trials) + score**2 / 120)
            order = np.argsort(-quantiles, kind="stable")
            order = order[(quantiles + margin)[order] >= (quantiles - margin).max()]
            remaining = [remaining[place] for place in order[:most]]
        return remaining

    def _precisions(self, candidates: list[int]) -> list[Precision]:
        budget = self._budget
        pilot_pays = len(candidates) > 1 and budget.pilot.depth < budget.final.depth
        return [budget.pilot, budget.final] if pilot_pays else [budget.final]

    def _measure(self, remaining: list[int], trials: int) -> tuple[Floats, Floats]:
        def measure(numbers: list[int]) -> None:
            for number in numbers:
                sampler = PlainSampler(self._distributions[number], self._roots)
                statistics = sampler.draw(trials, (*self._key, 0, number, trials)).statistics
                self._moments[number, trials] = statistics.mean(), statistics.std(ddof=1) + 1e-9

        new = [number for number in remaining if (number, trials) not in self._moments]
        size = max(1, 4096 // trials)
        self._workers.map(measure, (new[at : at + size] for at in range(0, len(new), size)))
        means, deviations = np.array([self._moments[number, trials] for number in remaining]).T
        return means, deviations

    def _placement(self, number: int) -> PlacementTails:
        if number not in self._placements:
            self._placements[number] = PlacementTails(
                self._distributions[number], self._roots, self._workers, (*self._key, 1, number)
            )
        return self._placements[number]


def _overlapping(candidates: list[int], lows: Floats, highs: Floats) -> list[int]:
    """Those whose interval reaches the highest lower limit."""
    return [number for number, high in zip(candidates, highs, strict=True) if high >= lows.max()]
