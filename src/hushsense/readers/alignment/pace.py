"""Which sensors a window waits for.

| A sensor that is | Becomes | When |
|---|---|---|
| not waited for | slower | it lacks over a fifth of the next four windows, at a steady pace |
| slower | not waited for | it nearly fills a window's rows, or falls silent for unusually long |
"""

import numpy as np
from numpy.typing import NDArray

from hushsense.readers.alignment.timeline import Timeline
from hushsense.readers.stream import Integers

_WINDOWS_AHEAD = 4  # A slower sensor is short in this many windows running.
_BEATS = 4  # The fewest readings that show a pace.
_ROWS_AHEAD = 2**16  # How far a file is searched for them.
_LONGEST_STRETCH = 2**23  # Rows.


class _RowIndex:
    """Rising row numbers for each sensor, in one array, so that all are searched in one call."""

    _APART = 2**44  # More than any row's number.

    def __init__(self, rows: list[Integers]) -> None:
        self._offsets = np.arange(len(rows)) * self._APART
        self._keys = np.concatenate([*rows, [len(rows) * self._APART]])
        self._keys[:-1] += np.repeat(self._offsets, [len(each) for each in rows])

    def between(self, start: int, stop: int) -> tuple[Integers, Integers]:
        """For each sensor, the place of its first row from `start`, and how many precede `stop`."""
        firsts = self._keys.searchsorted(self._offsets + start)
        return firsts, self._keys.searchsorted(self._offsets + stop) - firsts

    def rows(self, places: Integers) -> Integers:
        """Places past a sensor's last row give numbers that mean nothing."""
        return np.asarray(self._keys.take(places, mode="clip") & (self._APART - 1))


class Pace:
    """Judges which sensors to wait for, in a window where some lack many of the rows."""

    def __init__(self, timeline: Timeline, size: int) -> None:
        self._timeline, self._size = timeline, size
        self.slower: set[int] = set()  # Those waited for in the last window.
        self._usual_gaps = np.zeros(sum(track.sensors for track in timeline.tracks), np.int64)
        self._indexed: list[Integers] | None = None

    def may_be_nearly_full(self, spare: int) -> bool:
        """False if the sensors are known to lack more than `spare` of the next window's rows."""
        if not self.slower:
            return True
        return max(self._counts(self._timeline.start + self._size)) >= self._size - spare

    def _indices(self) -> tuple[_RowIndex, _RowIndex]:
        """Of each sensor's readings, and of its beats: readings that share a time count once."""
        timeline = self._timeline
        if self._indexed is not (heard := timeline.heard()):
            self._indexed, self._heard = heard, _RowIndex(heard)
            beats = [timeline.beats(sensor) for sensor in range(len(heard))]
            same = sum(map(len, beats)) == sum(map(len, heard))
            self._beats = self._heard if same else _RowIndex(beats)
        return self._heard, self._beats

    def _counts(self, stop: int) -> list[int]:
        counts: list[int] = self._indices()[0].between(self._timeline.start, stop)[1].tolist()
        return counts

    def slowest(self, stop: int) -> int | None:
        """A sensor for whose sake another lost a third of its readings, if there is one."""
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
        ends = self._steady_ends(np.array(lagging, np.int64))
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
        silent = not self._counts(timeline.start + size)[sensor]
        return size > 1 and silent and first == last != timeline.time(timeline.start)

    def _steady_ends(self, sensors: Integers) -> dict[int, int]:
        """For those that keep a steady pace, the row after their readings for this window.

        If the input ends before those are complete, a row past its end.
        """
        timeline, size = self._timeline, self._size
        found: dict[int, int] = {}
        least = 32 if timeline.live else _ROWS_AHEAD
        ahead = max(_WINDOWS_AHEAD * size, 2 * _BEATS * len(self._usual_gaps), least)
        while len(sensors) and ahead <= max(_LONGEST_STRETCH, _WINDOWS_AHEAD * size):
            more = timeline.reach(timeline.start + ahead)
            horizon = min(timeline.start + ahead, timeline.stop)
            heard = self._indices()[0]
            firsts, counts = heard.between(timeline.start, horizon)
            complete = counts[sensors] >= size
            ends = np.where(complete, heard.rows(firsts[sensors] + size - 1) + 1, horizon)
            steady = self._are_steady(sensors, ends, horizon)
            done = steady & (complete | (not more))
            ends[~complete] = timeline.stop + 1
            found.update(zip(sensors[done].tolist(), ends[done].tolist(), strict=True))
            sensors, ahead = sensors[steady & ~done], 2 * ahead
        return found

    def _are_steady(self, sensors: Integers, stops: Integers, horizon: int) -> NDArray[np.bool_]:
        """Whether no silence before each one's stop stands out from its usual gaps."""
        start, index = self._timeline.start, self._indices()[1]
        firsts, counts = (each[sensors] for each in index.between(start, horizon))
        shown = counts >= _BEATS
        judged = shown | [sensor in self.slower for sensor in sensors.tolist()]
        if not judged.any():
            return judged
        steps = np.arange(max(3 * self._size, 32))
        beats, real = index.rows(firsts[:, None] + steps), steps < counts[:, None]
        # A gap that comes three times is a habit, not an outage.
        gaps = (beats[:, 1:] - beats[:, :-1]) * real[:, 1:]
        self._usual_gaps[sensors[shown]] = np.sort(gaps[shown])[:, -3]
        edges = np.empty((len(sensors), len(steps) + 2), np.int64)
        edges[:, 0], edges[:, 1:] = start - 1, stops[:, None]
        np.minimum(beats, stops[:, None], out=edges[:, 1:-1], where=real)
        longest = (edges[:, 1:] - edges[:, :-1]).max(axis=1)
        allowed = np.maximum(3 * self._usual_gaps[sensors], (stops - start) // 20)
        return np.asarray(judged & (longest <= allowed))

    def _first_full(self) -> int | None:
        """The row after the first sensor has a window's readings. None if none ever has."""
        timeline, size = self._timeline, self._size
        while True:
            stop = timeline.stop
            heard = self._indices()[0]
            firsts, counts = heard.between(timeline.start, stop)
            if counts.max() >= size:
                return int(heard.rows(firsts[counts >= size] + size - 1).min()) + 1
            if stop - timeline.start > max(_LONGEST_STRETCH, _WINDOWS_AHEAD * size):
                return stop
            if not timeline.reach(stop + 1):
                return None
