"""Parsed readings, parked in an unnamed temporary file and read back in order of time.

Parsing a file to its end first finds its sensors, its span and its faults before any verdict,
lets rows come in any order, and makes a second pass cheap. Memory stays flat unless rows are
shuffled across the whole file.
"""

import itertools
import math
import statistics
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from hushsense.readers.sources.scratch import ScratchFile
from hushsense.readers.stream import SECOND, Block, Extent, Floats, Integers

YEAR = 365 * 86_400 * SECOND
_MOST_SEGMENTS = 10_000


class SortedRun(NamedTuple):
    """Rows in order of time, and where they are parked."""

    first: int
    last: int
    offset: int
    shape: tuple[int, ...]


@dataclass
class Segment:
    """Rows that were written one after another, between two jumps of the clock."""

    first_row: int  # Counted through the whole file, as is the last.
    last_row: int
    runs: list[SortedRun] = field(default_factory=list)
    shift: int = 0  # Added to its times when they are read back.


class SpooledSeries:
    """The rows of sensors that share their times, as sorted runs in a scratch file."""

    def __init__(self, scratch: ScratchFile, sensors: int) -> None:
        self._scratch = scratch
        self.segments: list[Segment] = []
        self.rows = 0
        self.step = 0  # The usual time from one moment to the next.
        self._previous: int | None = None  # The time of the row that was added last.
        self._falls = 0
        self._sorted_a_run = False
        self.heard = np.zeros(sensors, bool)
        self.repeats = False

    def add(self, times: Integers | None, values: Floats, rows: Integers | None = None) -> None:
        """`rows` number the rows within their file, if other series have rows between them."""
        rows = np.arange(self.rows, self.rows + len(values)) if rows is None else rows
        times = np.arange(self.rows, self.rows + len(values)) if times is None else times
        if not self.step and times.max() > times.min():
            steps = np.diff(np.sort(times))
            self.step = statistics.median_low(steps[steps > 0][:999].tolist())
        self.rows += len(times)
        jumps = self._jumps(times)
        for start, stop in itertools.pairwise(sorted({0, *jumps, len(times)})):
            if start in jumps or not self.segments:
                self.segments.append(Segment(int(rows[start]), 0))
            self.segments[-1].last_row = int(rows[stop - 1])
            self.segments[-1].runs.append(self._park(times[start:stop], values[start:stop]))
        if not self.heard.all():
            self.heard |= ~np.isnan(values).all(axis=(0, 2))

    def _jumps(self, times: Integers) -> set[int]:
        """The rows at which the clock goes far back, or is set forward by years."""
        before = np.append(times[0] if self._previous is None else self._previous, times[:-1])
        self._previous = int(times[-1])
        falls = times < before
        self._falls += int(np.count_nonzero(falls))
        far = falls & ((times < before - 3 * self.step) | (times <= before // 2))
        jumps = np.flatnonzero(far | (times - YEAR > before))
        too_many = len(jumps) + len(self.segments) > _MOST_SEGMENTS
        return set() if too_many or (self.is_shuffled and len(jumps) > 20) else set(jumps.tolist())

    @property
    def is_shuffled(self) -> bool:
        """Whether the time goes back so often that the rows' order says nothing."""
        return 4 * self._falls > self.rows

    def _park(self, times: Integers, values: Floats) -> SortedRun:
        if len(times) > 1 and np.any(times[1:] <= times[:-1]):
            self._sorted_a_run |= bool(np.any(times[1:] < times[:-1]))
            order = np.argsort(times, kind="stable")
            times, values = times[order], values[order]
            self.repeats |= bool(np.any(times[1:] == times[:-1]))
        pieces = (np.ascontiguousarray(array).data.cast("B") for array in (times, values))
        return SortedRun(int(times[0]), int(times[-1]), self._scratch.append(*pieces), values.shape)

    def read(self, run: SortedRun) -> tuple[Integers, Floats]:
        count = run.shape[0]
        data = self._scratch.read(run.offset, 8 * (count + math.prod(run.shape)))
        values = np.frombuffer(data, np.float64, offset=8 * count).reshape(run.shape)
        return np.frombuffer(data, np.int64, count), values

    def _shifted_runs(self) -> list[tuple[int, int, int, SortedRun]]:
        """Each run's first and last time and its shift, in the order written."""
        pairs = ((segment.shift, run) for segment in self.segments for run in segment.runs)
        return [(run.first + shift, run.last + shift, shift, run) for shift, run in pairs]

    @property
    def unordered(self) -> bool:
        pairs = itertools.pairwise(self._shifted_runs())
        return self._sorted_a_run or any(later[0] < earlier[1] for earlier, later in pairs)

    @property
    def extent(self) -> Extent:
        runs = self._shifted_runs()
        first, last = min((r[0] for r in runs), default=0), max((r[1] for r in runs), default=0)
        return Extent(self.rows, first, last, self.step)

    def blocks(self) -> Iterator[Block]:
        runs = sorted(self._shifted_runs(), key=lambda run: run[0])
        unordered = self.unordered
        held: list[tuple[Integers, Floats]] = []
        fresh = kept = 0
        for (_, _, shift, run), following in itertools.zip_longest(runs, runs[1:]):
            times, values = self.read(run)
            times += shift
            if not unordered:
                yield Block(times, values)
                continue
            held.append((times, values))
            fresh += len(times)
            if following and fresh < kept:  # Sorting only once it has doubled keeps this n log n.
                continue
            times, values = (np.concatenate(part) for part in zip(*held, strict=True))
            order = np.argsort(times, kind="stable")
            times, values = times[order], values[order]
            ready = int(times.searchsorted(following[0])) if following else len(times)
            held, fresh, kept = [(times[ready:], values[ready:])], 0, len(times) - ready
            if ready:
                yield Block(times[:ready], values[:ready])
