"""Where each window ends, and each sensor's readings in it.

A window is `size` rows of the timeline. It is stretched only for a sensor that is *slower*: one
that lacks over a fifth of the rows window after window, yet keeps a steady pace. A sensor that
misses some readings, starts late, pauses or dies is not waited for, and is short in the windows
concerned.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hushsense.readers import limits
from hushsense.readers.alignment.timeline import Timeline
from hushsense.readers.stream import Floats, Integers
from hushsense.windowing import thinned

_WINDOWS_AHEAD = 4  # A slower sensor is short in this many windows running.
_BEATS = 4  # The fewest readings that show a pace.
_ROWS_AHEAD = 2**16  # How far a file is searched for them.
_LONGEST_STRETCH = 2**23  # Rows.
_VALUES_AT_ONCE = 2**17

Readings = list[list[Floats]]  # [channel][sensor]


class WindowBatch(NamedTuple):
    """Consecutive windows of one size."""

    first: int  # The first one's number.
    starts: list[str | None]  # The times of each one's first and last rows.
    ends: list[str | None]
    values: Floats  # [window, channel, sensor, reading]; NaN where a sensor lacks a reading.


class Cut(NamedTuple):
    """Consecutive windows, as rows of the timeline."""

    bounds: list[int]  # Each window's first row, and then the row after the last window.
    values: Floats  # As in `WindowBatch`.
    slowest: int | None = None  # A sensor for whose sake others lost a third of their readings.


def cut(timeline: Timeline, size: int) -> Iterator[Cut]:
    """Yield windows, while `timeline.start` is the start of the first.

    Those that wait for no sensor come many at a time, as far as their rows are already read.
    """
    pace, wanted = _Pace(timeline, size), 1
    while timeline.reach(timeline.start + size):
        start = timeline.start
        count = min(wanted, (timeline.stop - start) // size)
        values = _cells(timeline, count, size)
        present = np.asarray(~np.isnan(values).all(axis=1))
        spare = _spare_readings(timeline, present)
        settled = present.sum(axis=2).min(axis=1) >= size - spare
        plain = count if settled.all() else int(settled.argmin())
        if plain:
            pace.slower.clear()
            stop = start + plain * size
            yield Cut(list(range(start, stop + 1, size)), values[:plain])
        elif stop := pace.window_end(int(spare[0])) or 0:
            readings = readings_until(timeline, stop, size)
            yield Cut([start, stop], padded(readings, size), pace.slowest(stop))
        else:
            return
        wanted = max(1, min(4 * plain, _VALUES_AT_ONCE // values[0].size))
        timeline.start = stop


def _cells(timeline: Timeline, count: int, size: int) -> Floats:
    """The next `count` times `size` rows, as `[window, channel, sensor, row]`."""
    start, tracks = timeline.start, timeline.tracks
    sensors, channels = sum(track.sensors for track in tracks), tracks[0].values.shape[2]
    table, column = np.full((count * size, sensors, channels), np.nan), 0
    for track in tracks:
        low, high = track.rows.searchsorted((start, start + count * size))
        rows = slice(None) if high - low == count * size else track.rows[low:high] - start
        table[rows, column : column + track.sensors] = track.values[low:high]
        column += track.sensors
    return table.reshape(count, size, sensors, channels).transpose(0, 3, 2, 1)


def _spare_readings(timeline: Timeline, present: NDArray[np.bool_]) -> Integers:
    """For each window, how many rows a sensor may lack before it could be a slower one.

    That is a fifth, where the rows are moments that the sensors share. A row that few sensors
    have, and that comes out of step, is no such moment: the others have missed nothing there, so
    the window must grow until they have all their readings.
    """
    count, sensors, size = present.shape
    spare = np.full(count, size // 5)
    rare = 2 * present.sum(axis=1) <= sensors
    if size >= 5 and rare.any():
        times = timeline.times(timeline.start, timeline.start + count * size)
        steps = np.diff(times.reshape(count, size))
        usual = np.sort(steps)[:, steps.shape[1] // 2, None]
        early = (steps <= usual // 2) & (usual > 0)
        spare[(early & (rare[:, 1:] | rare[:, :-1])).any(axis=1)] = 0
    return spare


def padded(readings: Readings, size: int) -> Floats:
    """One window as `[1, channel, sensor, reading]`, with NaN after a short sensor's readings."""
    values = np.full((1, len(readings), len(readings[0]), size), np.nan)
    for rows, channel in zip(values[0], readings, strict=True):
        for row, sensor in zip(rows, channel, strict=True):
            row[: len(sensor)] = sensor
    return values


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

    def window_end(self, spare: int) -> int | None:
        """None if only a part-window is left. A sensor that lacks `spare` rows is not short."""
        timeline = self._timeline
        counts = self._counts(plain := timeline.start + self._size)
        short = [sensor for sensor, count in enumerate(counts) if count < self._size - spare]
        lagging = [k for k in short if k in self.slower or self._stays_short(k, spare)]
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

    def _stays_short(self, sensor: int, spare: int) -> bool:
        timeline, size, lacking = self._timeline, self._size, 0
        for start in range(timeline.start, timeline.start + _WINDOWS_AHEAD * size, size):
            if not timeline.reach(start + size):
                break
            low, high = timeline.heard()[sensor].searchsorted((start, start + size))
            if high - low == size:
                return self._comes_in_bursts(sensor, start)
            lacking += size - int(high - low)
        return lacking >= max(_WINDOWS_AHEAD, _WINDOWS_AHEAD * spare + 1)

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
            rows = self._until(timeline.heard()[sensor], horizon)
            beats = self._until(timeline.beats(sensor), horizon)[: max(3 * size, 32)]
            end = int(rows[size - 1]) + 1 if len(rows) >= size else None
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
            heard = (self._until(rows, stop) for rows in timeline.heard())
            if ends := [int(rows[size - 1]) + 1 for rows in heard if len(rows) >= size]:
                return min(ends)
            if stop - timeline.start > max(_LONGEST_STRETCH, _WINDOWS_AHEAD * size):
                return stop
            if not timeline.reach(stop + 1):
                return None
