"""Parsed readings, parked in an unnamed temporary file and read back in order of time.

Parsing a file to its end first finds its sensors, its span and its faults before any verdict,
lets rows come in any order, and makes a second pass cheap. Memory stays flat unless rows are
shuffled across the whole file.
"""

import statistics
import tempfile
import weakref
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hushsense.errors import HushsenseError
from hushsense.readers.stream import Block, Extent, Floats, Integers


class Spool:
    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(2**21)  # noqa: SIM115
        self._size = 0
        self.close = weakref.finalize(self, self._file.close)

    def write(self, times: Integers, values: Floats) -> int:
        offset = self._file.seek(self._size)
        try:
            for array in times, values:
                self._size += self._file.write(np.ascontiguousarray(array).data.cast("B"))
        except OSError as error:
            raise HushsenseError(
                f"cannot keep the parsed readings in {tempfile.gettempdir()}: {error.strerror}. "
                "Free some space there, or set TMPDIR."
            ) from None
        return offset

    def read(self, offset: int, shape: tuple[int, ...]) -> tuple[Integers, Floats]:
        times, values = np.empty(shape[0], np.int64), np.empty(shape)
        self._file.seek(offset)
        for array in times, values:
            self._file.readinto(array.data.cast("B"))
        return times, values


class _SortedRun(NamedTuple):
    first: int
    offset: int
    shape: tuple[int, ...]


class Series:
    """The rows of sensors that share their times, as sorted runs in a spool."""

    def __init__(self, spool: Spool, sensors: int) -> None:
        self._spool = spool
        self._runs: list[_SortedRun] = []
        self._rows, self._last, self._step = 0, 0, 0
        self.heard = np.zeros(sensors, bool)
        self.unordered = False
        self.repeats = False

    def add(self, times: Integers | None, values: Floats) -> None:
        if times is None:
            times = np.arange(self._rows, self._rows + len(values))
        if len(times) > 1 and np.any(times[1:] <= times[:-1]):
            self.unordered |= bool(np.any(times[1:] < times[:-1]))
            order = np.argsort(times, kind="stable")
            times, values = times[order], values[order]
            self.repeats |= bool(np.any(times[1:] == times[:-1]))
        self.unordered |= bool(self._runs) and int(times[0]) < self._last
        self._last = max(self._last, int(times[-1])) if self._runs else int(times[-1])
        self._runs.append(_SortedRun(int(times[0]), self._spool.write(times, values), values.shape))
        self._rows += len(times)
        if not self._step and times[-1] > times[0]:
            steps = np.diff(times)
            self._step = statistics.median_low(steps[steps > 0][:999].tolist())
        if not self.heard.all():
            self.heard |= ~np.isnan(values).all(axis=(0, 2))

    @property
    def extent(self) -> Extent:
        first = min((run.first for run in self._runs), default=0)
        return Extent(self._rows, first, self._last, self._step)

    def blocks(self) -> Iterator[Block]:
        runs = sorted(self._runs)
        held: list[tuple[Integers, Floats]] = []
        fresh = kept = 0
        for run, following in zip(runs, [*runs[1:], None], strict=False):
            times, values = self._spool.read(run.offset, run.shape)
            if not self.unordered:
                yield Block(times, values)
                continue
            held.append((times, values))
            fresh += len(times)
            if following and fresh < kept:  # Sorting only once it has doubled keeps this n log n.
                continue
            times, values = (np.concatenate(part) for part in zip(*held, strict=True))
            order = np.argsort(times, kind="stable")
            times, values = times[order], values[order]
            ready = int(times.searchsorted(following.first)) if following else len(times)
            held, fresh, kept = [(times[ready:], values[ready:])], 0, len(times) - ready
            if ready:
                yield Block(times[:ready], values[:ready])
