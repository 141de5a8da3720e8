"""Where each window ends, and each sensor's readings in it.

A window is `size` rows of the timeline. It is stretched only for a sensor that is *slower*: one
that is short window after window, yet keeps a steady pace. A sensor that misses a reading, starts
late, pauses or dies is not waited for, and is short in the windows concerned.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hushsense.readers import limits
from hushsense.readers.alignment.timeline import Timeline
from hushsense.readers.stream import Floats, Integers
from hushsense.windowing import thinned

_WINDOWS_AHEAD = 4  # A slower sensor is short in this many windows running.
_BEATS = 4  # The fewest readings that show a pace.
_ROWS_AHEAD = 2**16  # How far a file is searched for them.
_LONGEST_STRETCH = 2**23  # Rows.

Readings = list[list[Floats]]  # [channel][sensor]


class Cut(NamedTuple):
    stop: int
    readings: Readings
    slowest: int | None = None  # A sensor for whose sake others lost a third of their readings.


def cut(timeline: Timeline, size: int) -> Iterator[Cut]:
    """Yield each window, while `timeline.start` is its start."""
    pace = _Pace(timeline, size)
    while timeline.reach(stop := timeline.start + size):
        parts = [track.between(timeline.start, stop) for track in timeline.tracks]
        pairs = zip(timeline.tracks, parts, strict=True)
        if all(len(part) == size and (t.whole or not np.isnan(part).any()) for t, part in pairs):
            pace.slower.clear()
            channels = range(parts[0].shape[2])
            yield Cut(stop, [[own for part in parts for own in part[:, :, c].T] for c in channels])
        elif end := pace.window_end():
            stop = end
            yield Cut(stop, readings_until(timeline, stop, size), pace.slowest(stop))
        else:
            return
        timeline.start = stop


def read_all(timeline: Timeline) -> bool:
    """Buffer every row. False if they are too many."""
    while timeline.reach(timeline.stop + timeline.stop // 2 + 1):
        if timeline.values_held > limits.READINGS_IN_WINDOW:
            return False
    return True


def readings_until(timeline: Timeline, stop: int, size: int | None) -> Readings:
    """Each sensor's readings from the timeline's start, thinned to `size` if that is given."""
    parts = [track.between(timeline.start, stop) for track in timeline.tracks]
    return [
        [
            thinned(cells[~np.isnan(cells)], size or len(cells))
            for part in parts
            for cells in part[:, :, channel].T
        ]
        for channel in range(parts[0].shape[2])
    ]


class _Pace:
    """Judges which sensors to wait for, in a window where some cell is empty."""

    def __init__(self, timeline: Timeline, size: int) -> None:
        self._timeline, self._size = timeline, size
        self.slower: set[int] = set()  # Those waited for in the last window.
        self._usual_gap: dict[int, int] = {}

    def _until(self, rows: Integers, stop: int) -> Integers:
        low, high = rows.searchsorted((self._timeline.start, stop))
        return rows[low:high]

    def _counts(self, stop: int) -> list[int]:
        return [len(self._until(rows, stop)) for rows in self._timeline.heard()]

    def slowest(self, stop: int) -> int | None:
        counts = self._counts(stop)
        if not self.slower or max(counts) < 1.5 * min(counts[sensor] for sensor in self.slower):
            return None
        return min(self.slower, key=counts.__getitem__)

    def window_end(self) -> int | None:
        """None if only a part-window is left."""
        timeline = self._timeline
        counts = self._counts(plain := timeline.start + self._size)
        short = [sensor for sensor, count in enumerate(counts) if count < self._size]
        lagging = [sensor for sensor in short if sensor in self.slower or self._stays_short(sensor)]
        ends = {sensor: end for sensor in lagging if (end := self._steady_end(sensor))}
        # A sensor that keeps its pace until the input ends has not died: the rest is a part-window.
        unfinished = {sensor for sensor, end in ends.items() if end > timeline.stop}
        if unfinished & self.slower:
            return None
        self.slower = ends.keys() - unfinished
        if self.slower:
            return timeline.end_of_moment(max(ends[sensor] for sensor in self.slower))
        if len(short) < len(counts):
            return plain
        first = self._first_full()
        return first if first is None or len(lagging) == len(counts) else plain

    def _stays_short(self, sensor: int) -> bool:
        timeline, size, lacking = self._timeline, self._size, 0
        for start in range(timeline.start, timeline.start + _WINDOWS_AHEAD * size, size):
            if not timeline.reach(start + size):
                break
            low, high = timeline.heard()[sensor].searchsorted((start, start + size))
            if high - low == size:
                return self._comes_in_bursts(sensor, start)
            lacking += size - int(high - low)
        return lacking >= _WINDOWS_AHEAD

    def _comes_in_bursts(self, sensor: int, start: int) -> bool:
        """Whether it has nothing in this window, and from `start` a window's worth at one time."""
        timeline, size = self._timeline, self._size
        first, last = timeline.time(start), timeline.time(start + size - 1)
        silent = not len(self._until(timeline.heard()[sensor], timeline.start + size))
        return size > 1 and silent and first == last != timeline.time(timeline.start)

    def _steady_end(self, sensor: int) -> int | None:
        """The row after the sensor's readings for this window, if they come at a steady pace.

        If the input ends before they are complete, a row past its end.
        """
        timeline, size = self._timeline, self._size
        least = 32 if timeline.live else _ROWS_AHEAD
        ahead = max(_WINDOWS_AHEAD * size, 2 * _BEATS * len(timeline.heard()), least)
        while ahead <= max(_LONGEST_STRETCH, _WINDOWS_AHEAD * size):
            more = timeline.reach(timeline.start + ahead)
            horizon = min(timeline.start + ahead, timeline.stop)
            own = self._until(timeline.heard()[sensor], horizon)
            beats = self._until(timeline.beats(sensor), horizon)[: max(3 * size, 32)]
            end = int(own[size - 1]) + 1 if len(own) >= size else None
            if not self._is_steady(sensor, beats, end or horizon):
                return None
            if end or not more:
                return end or timeline.stop + 1
            ahead *= 2
        return None

    def _is_steady(self, sensor: int, beats: Integers, stop: int) -> bool:
        """Whether no silence before `stop` stands out from the sensor's usual gaps."""
        start = self._timeline.start
        if len(beats) >= _BEATS:
            # A gap that comes three times is a habit, not an outage.
            self._usual_gap[sensor] = int(np.sort(beats[1:] - beats[:-1])[-3])
        elif sensor not in self.slower:
            return False
        edges = np.concatenate(([start - 1], beats[: beats.searchsorted(stop)], [stop]))
        longest = int((edges[1:] - edges[:-1]).max())
        return longest <= max(3 * self._usual_gap[sensor], (stop - start) // 20)

    def _first_full(self) -> int | None:
        """The row after the first sensor has a window's readings. None if none ever has."""
        timeline, size = self._timeline, self._size
        while True:
            stop = timeline.stop
            owns = (self._until(rows, stop) for rows in timeline.heard())
            if ends := [int(own[size - 1]) + 1 for own in owns if len(own) >= size]:
                return min(ends)
            if stop - timeline.start > max(_LONGEST_STRETCH, _WINDOWS_AHEAD * size):
                return stop
            if not timeline.reach(stop + 1):
                return None
