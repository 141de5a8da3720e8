"""Attacks on the sum itself, which no masking can stop.

The colluders subtract their own vectors, so each attack starts from the honest sensors' sum.
Readings are the paper's receiver noise, and the attacker knows its distribution.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hushsense.protocol.ring import Vector
from hushsense.simulation.scenario import PAPER_RANGE_DBM, SILENT, Scenario
from hushsense.stats import Binning, FixedPoint
from hushsense.stats.counts import Floats

SCENARIO = Scenario(noise="physical")
MOST_SEARCHED = 10  # Honest sensors whose counts the search can still hope to separate.
MOST_ROUNDS = 4096
TRIALS = 200
_MOST_BINS_SEARCHED = 24
_TABLE_DRAWS = 30_000


class Windows(NamedTuple):
    """Windows of one sensor, a row each."""

    counts: NDArray[np.int64]
    roots: Vector


class SimulatedField:
    """Simulated sensors under one group's settings."""

    def __init__(self, binning: Binning, point: FixedPoint, window: int, seed: int) -> None:
        # A range in other units than dBm stands for the paper's.
        in_dbm = binning.low < SCENARIO.noise_dbm < binning.high
        self._binning = binning if in_dbm else Binning(binning.bins, *PAPER_RANGE_DBM)
        self.point, self.window, self.rng = point, window, np.random.default_rng(seed)
        self.quiet = self.distribution()
        self.pool = self.windows(self.quiet, min(4000, 1_000_000 // binning.bins))

    def distribution(self, signal_db: float = SILENT, gain_db: float = 0.0) -> Floats:
        """Of a sensor that hears a signal so far above its noise."""
        received = [SCENARIO.noise_dbm + signal_db]
        readings = SCENARIO.draw_readings(self.rng, received, 400_000, gains_db=gain_db)[0]
        return np.asarray(self._binning.counts(readings) / readings.size)

    def windows(self, distribution: Floats, count: int) -> Windows:
        counts = self.rng.multinomial(self.window, distribution, count)
        return Windows(counts, self.point.encode(counts))

    def sums(self, windows: Windows, terms: int, count: int) -> Floats:
        """`count` sums of `terms` root histograms, each drawn from these windows."""
        rows = len(windows.roots)
        picks = self.rng.multinomial(terms, np.full(rows, 1 / rows), count)
        return np.asarray(picks @ (windows.roots * self.point.step))


def fixed_counts(field: SimulatedField, honest: int) -> tuple[int, int]:
    """In how many occupied bins, of how many, the sum has one explanation and it is the truth.

    The attacker tables the likely counts of half the sensors, and meets in the middle. It takes
    one bin at a time, so the figure is a floor.
    """
    drawn = field.windows(field.quiet, 60 * honest)
    counts, roots = (values.reshape(60, honest, -1) for values in drawn)
    occupied = np.flatnonzero(counts.any(axis=(0, 1)))
    fixed = tried = 0
    for place in field.rng.permutation(occupied)[:_MOST_BINS_SEARCHED]:
        halves = [_table(field, place, size) for size in (honest // 2, honest - honest // 2)]
        for true, root in zip(counts[..., place], roots[..., place], strict=True):
            if true.any():
                found = _explanations(int(root.sum()), *halves)
                fixed += found.size > 0 and bool((found == _signature(true)).all())
                tried += 1
    return fixed, tried


def _signature(counts: NDArray[np.int64]) -> Vector:
    """A hash of the counts along the last axis that ignores their order, and adds."""
    mixed = counts.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ mixed >> np.uint64(31)) * np.uint64(0xBF58476D1CE4E5B9)
    return np.asarray((mixed ^ mixed >> np.uint64(29)).sum(axis=-1))


def _table(field: SimulatedField, place: int, sensors: int) -> tuple[NDArray[np.int64], Vector]:
    """Distinct (sum of roots, signature of counts) that so many sensors give in a bin, sorted."""
    picks = field.rng.integers(len(field.pool.counts), size=(_TABLE_DRAWS, sensors))
    sums = field.pool.roots[:, place][picks].sum(axis=1).astype(np.int64)
    signatures = _signature(field.pool.counts[:, place][picks])
    order = np.lexsort((signatures, sums))
    sums, signatures = sums[order], signatures[order]
    new = np.concatenate([[True], (sums[1:] != sums[:-1]) | (signatures[1:] != signatures[:-1])])
    return sums[new], signatures[new]


def _explanations(
    total: int, left: tuple[NDArray[np.int64], Vector], right: tuple[NDArray[np.int64], Vector]
) -> Vector:
    """Signatures of counts that give this total. The ends of each run show if there are two."""
    start, stop = (np.searchsorted(right[0], total - left[0], side) for side in ("left", "right"))
    met = start < stop
    return np.concatenate([left[1][met] + right[1][ends[met]] for ends in (start, stop - 1)])


def lone_sensor(field: SimulatedField, honest: int, signal_db: float) -> tuple[Floats, Floats]:
    """How much of the one histogram with a signal is recovered: from the sum, and without it.

    The attacker takes away what the others add on average, and keeps what stands out.
    """
    lone = field.windows(field.distribution(signal_db), TRIALS)
    sums = lone.roots * field.point.step + field.sums(field.pool, honest - 1, TRIALS)
    quiet = field.pool.roots * field.point.step
    excess = sums - (honest - 1) * quiet.mean(axis=0)
    excess[excess < 2 * np.sqrt(honest - 1) * quiet.std(axis=0)] = 0
    types = lone.counts / field.window
    return overlap(_as_distribution(excess), types), overlap(field.quiet, types)


def coming_and_going(
    field: SimulatedField, honest: int, gain_db: float
) -> tuple[int, Floats, float]:
    """Rounds with a sensor, and as many without, until 90% of its distribution is recovered.

    Also gives each trial's share by then, and the share of a guess that it is like the others.
    """
    true = field.distribution(gain_db=gain_db)
    visitor = field.windows(true, len(field.pool.counts))
    rounds = 1
    while True:
        present, absent = (field.sums(field.pool, rounds * (honest - 1), TRIALS) for _ in range(2))
        difference = present + field.sums(visitor, rounds, TRIALS) - absent
        shares = overlap(_as_distribution(difference), true)
        if shares.mean() >= 0.9 or rounds == MOST_ROUNDS:
            return rounds, shares, float(overlap(field.quiet, true))
        rounds *= 2


def overlap(first: Floats, second: Floats) -> Floats:
    """The share of readings that two histograms put in the same bins."""
    return np.asarray(np.minimum(first, second).sum(axis=-1))


def _as_distribution(roots: Floats) -> Floats:
    squares = np.maximum(roots, 0) ** 2
    return np.asarray(squares / np.maximum(squares.sum(axis=-1, keepdims=True), 1e-300))
