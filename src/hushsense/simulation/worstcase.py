"""The worst of many placements, found by a race in which few placements get many trials.

Rounds of plain trials drop the placements whose mean and deviation put them clearly out of
reach. A pilot then measures the tail itself for the rest, and those still in contention are run
afresh to full depth. The diameter of the true distributions plays no part: at a finite window it
often ranks placements wrongly.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from hushsense.simulation.pathloss import Floats
from hushsense.simulation.rates import Estimate, Rate
from hushsense.simulation.tails import Effort, Placement
from hushsense.simulation.trials import Key, PlainSampler, Workers


@dataclass(frozen=True)
class TrialBudget:
    """`rounds` holds the trials each placement gets, and the most placements that go on."""

    rounds: tuple[tuple[int, int], ...]
    pilot: Effort
    final: Effort

    @classmethod
    def for_depth(cls, depth: int) -> "TrialBudget":
        if depth <= 50_000:
            rounds = ((48, 150), (256, 24), (2048, 2))
            return cls(rounds, Effort(depth, 2000, 2000), Effort(depth, 3000, 15_000))
        rounds_in_full = ((192, 300), (1024, 60), (4096, 16), (16384, 6))
        final = Effort(depth, 20_000, max(100_000, depth // 12))
        return cls(rounds_in_full, Effort(50_000, 5000, 5000), final)


@dataclass(frozen=True)
class WorstThreshold:
    threshold: Estimate
    placement: int
    depth: float


@dataclass(frozen=True)
class WorstRate:
    rate: Rate
    placement: int
    depth: float


class Race:
    """Placements whose error is a statistic at or over the threshold (`upper`), or under it."""

    def __init__(
        self,
        distributions: Floats,
        roots: Floats,
        budget: TrialBudget,
        workers: Workers,
        key: Key,
        *,
        upper: bool,
    ) -> None:
        self._distributions, self._budget = distributions, budget
        self._workers, self._key, self._upper = workers, key, upper
        self._sign = 1 if upper else -1  # Times a threshold, it makes larger mean worse.
        self._roots = roots
        self._moments: dict[tuple[int, int], tuple[float, float]] = {}
        self._placements: dict[int, Placement] = {}

    def threshold(self, rate: float) -> WorstThreshold:
        """The boldest threshold at which no placement errs more often than `rate`."""
        contenders = self.shortlist(lambda means, deviations: -float(ndtri(rate)))
        for effort in self._efforts(contenders):
            found = [
                self._placement(n).threshold(rate, effort, upper=self._upper) for n in contenders
            ]
            spans = self._sign * np.array(
                [(f.threshold.value, f.threshold.low, f.threshold.high) for f in found]
            )
            worst = int(spans[:, 0].argmax())
            ends = self._sign * spans.max(axis=0)[1:]
            result = WorstThreshold(
                Estimate(found[worst].threshold.value, float(min(ends)), float(max(ends))),
                contenders[worst],
                min(f.depth for f in found),
            )
            contenders = _overlapping(contenders, spans.min(axis=1), spans.max(axis=1))
        return result

    def rate(self, threshold: Estimate) -> WorstRate:
        """The highest error rate of any placement at this threshold."""
        contenders = self.shortlist(
            lambda means, deviations: float(
                (self._sign * (threshold.value - means) / deviations).min().clip(-50, 50)
            )
        )
        for effort in self._efforts(contenders):
            found = [
                self._placement(n).rate(threshold, effort, upper=self._upper) for n in contenders
            ]
            values, lows, highs = np.array([(r.value or 0, r.low, r.high) for r, _ in found]).T
            worst = int(values.argmax())
            # A resolved rate under another placement's bound need not be the worst.
            bounded = highs[values == 0].max(initial=0) > highs[worst] or not values[worst]
            value = None if bounded else float(values[worst])
            result = WorstRate(
                Rate(value, float(lows.max()), float(highs.max())),
                contenders[worst],
                min(depth for _, depth in found),
            )
            contenders = _overlapping(contenders, lows, highs)
        return result

    def shortlist(self, score_of: Callable[[Floats, Floats], float]) -> list[int]:
        """The placements that may be worst, so many deviations from their mean toward an error."""
        alive = list(range(len(self._distributions)))
        for trials, most in self._budget.rounds:
            if len(alive) == 1:
                break
            means, deviations = self._measure(alive, trials)
            score = score_of(means, deviations)
            reach = self._sign * means + score * deviations
            # Three standard errors, and room for laws that differ in skew by 0.1.
            doubt = deviations * (3 * np.sqrt((1 + score**2 / 2) / trials) + score**2 / 120)
            order = np.argsort(-reach, kind="stable")
            order = order[(reach + doubt)[order] >= (reach - doubt).max()]
            alive = [alive[place] for place in order[:most]]
        return alive

    def _efforts(self, contenders: list[int]) -> list[Effort]:
        budget = self._budget
        pilot_pays = len(contenders) > 1 and budget.pilot.depth < budget.final.depth
        return [budget.pilot, budget.final] if pilot_pays else [budget.final]

    def _measure(self, alive: list[int], trials: int) -> tuple[Floats, Floats]:
        def measure(numbers: list[int]) -> None:
            for number in numbers:
                sampler = PlainSampler(self._distributions[number], self._roots)
                statistics = sampler.draw(trials, (*self._key, 0, number, trials)).statistics
                self._moments[number, trials] = statistics.mean(), statistics.std(ddof=1) + 1e-9

        new = [number for number in alive if (number, trials) not in self._moments]
        size = max(1, 4096 // trials)
        self._workers.map(measure, (new[at : at + size] for at in range(0, len(new), size)))
        means, deviations = np.array([self._moments[number, trials] for number in alive]).T
        return means, deviations

    def _placement(self, number: int) -> Placement:
        if number not in self._placements:
            self._placements[number] = Placement(
                self._distributions[number], self._roots, self._workers, (*self._key, 1, number)
            )
        return self._placements[number]


def _overlapping(contenders: list[int], lows: Floats, highs: Floats) -> list[int]:
    """Those whose interval reaches the highest lower limit."""
    return [number for number, high in zip(contenders, highs, strict=True) if high >= lows.max()]
