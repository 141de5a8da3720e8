"""Puts every sensor on one timeline, as if all were columns of one wide table.

A row is a moment at which some sensor has a cell. A time that one sensor repeats makes as many
rows. Windows are cut in rows, so the form of the input does not matter, and a pause that all
sensors share does not count.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from hushsense.readers.stream import Block, Floats, Integers

_Piece = tuple[Integers, Floats]  # Row numbers, and values[row, sensor, channel].


class _PendingRows:
    """One series' rows that are read but not yet placed, each with a key that only rises."""

    def __init__(self, blocks: Iterator[Block], timed: bool) -> None:
        self._blocks, self._timed = blocks, timed
        self._next_key: int | None = None
        self.keys = self.times = np.empty(0, np.int64)
        self.values = np.empty((0, 0, 0))

    def fill(self) -> bool:
        if len(self.keys):
            return True
        if (block := next(self._blocks, None)) is None:
            return False
        self.values = block.values
        steps = np.arange(len(block.values))
        if block.times is None or not self._timed:
            self.keys = self.times = steps + (self._next_key or 0)
        elif self._rises(block.times):
            self.keys = self.times = block.times
        else:
            # A repeated time gets the following nanosecond.
            self.times, floor = block.times, np.maximum.accumulate(block.times - steps)
            self.keys = steps + (floor if self._next_key is None else floor.clip(self._next_key))
        self._next_key = int(self.keys[-1]) + 1
        return True

    def _rises(self, times: Integers) -> bool:
        follows = self._next_key is None or times[0] >= self._next_key
        return bool(follows and np.all(times[1:] > times[:-1]))

    def take(self, last: int) -> tuple[Integers, Integers, Floats]:
        count = self.keys.searchsorted(last, "right")
        taken = self.keys[:count], self.times[:count], self.values[:count]
        self.keys, self.times, self.values = (
            self.keys[count:],
            self.times[count:],
            self.values[count:],
        )
        return taken


class Track:
    """The buffered rows of one series."""

    def __init__(self, sensors: int, channels: int) -> None:
        self.sensors = sensors
        self.rows = np.empty(0, np.int64)
        self.values = np.empty((0, sensors, channels))
        self.whole = True  # No value is missing.

    def extend(self, start: int, pieces: list[_Piece]) -> None:
        keep = self.rows.searchsorted(start)
        self.rows = np.concatenate([self.rows[keep:], *(rows for rows, _ in pieces)])
        self.values = np.concatenate([self.values[keep:], *(values for _, values in pieces)])
        self.whole = not np.isnan(self.values).any()

    def between(self, start: int, stop: int) -> Floats:
        low, high = self.rows.searchsorted((start, stop))
        return self.values[low:high]


class Timeline:
    """A sliding stretch of the rows, from `start` to `stop`, numbered from the first of all."""

    def __init__(
        self,
        series: Sequence[tuple[Iterator[Block], int]],
        channels: int,
        *,
        timed: bool,
        live: bool,
    ) -> None:
        self.tracks = [Track(sensors, channels) for _, sensors in series]
        self._feeds = {at: _PendingRows(blocks, timed) for at, (blocks, _) in enumerate(series)}
        self.live = live
        self.start = self.stop = 0
        self.cells_read = 0  # Rows, summed over the series.
        self.values_held = 0
        self._times, self._base = np.empty(0, np.int64), 0
        self._heard: list[Integers] | None = None
        self._beats: dict[int, Integers] = {}

    def time(self, row: int) -> int:
        return int(self._times[row - self._base])

    def times(self, start: int, stop: int) -> Integers:
        return self._times[start - self._base : stop - self._base]

    def end_of_moment(self, stop: int) -> int:
        """The first row from `stop` on that has another time than the row before it."""
        while True:
            same = self._times[stop - self._base :][:4096] == self.time(stop - 1)
            if not same.all():
                return stop + int(same.argmin())
            stop += len(same)
            if (self.live and stop == self.stop) or not self.reach(stop + 1):
                return stop

    def reach(self, stop: int) -> bool:
        """Read until the rows before `stop` are buffered. False if the input ends first."""
        if stop <= self.stop or not self._feeds:
            return stop <= self.stop
        # Each refill copies the buffer, so a file is read well ahead.
        goal = stop if self.live else max(stop, self.stop + (self.stop - self.start) // 2)
        times = [self._times[self.start - self._base :]]
        pieces: list[list[_Piece]] = [[] for _ in self.tracks]
        while self.stop < goal and (placed := self._place(pieces)) is not None:
            times.append(placed)
            self.stop += len(placed)
        self._times, self._base = np.concatenate(times), self.start
        for track, new in zip(self.tracks, pieces, strict=True):
            track.extend(self.start, new)
        self.values_held = sum(track.values.size for track in self.tracks)
        self._heard, self._beats = None, {}
        return stop <= self.stop

    def _place(self, pieces: list[list[_Piece]]) -> Integers | None:
        """Number the rows up to the moment that every series has reached; return their times."""
        self._feeds = {at: feed for at, feed in self._feeds.items() if feed.fill()}
        if not self._feeds:
            return None
        last = min(int(feed.keys[-1]) for feed in self._feeds.values())
        taken = {at: feed.take(last) for at, feed in self._feeds.items() if feed.keys[0] <= last}
        keys, times, _ = next(iter(taken.values()))
        shared = all(other is keys or np.array_equal(other, keys) for other, _, _ in taken.values())
        if not shared:
            all_keys, all_times, _ = zip(*taken.values(), strict=True)
            keys, firsts = np.unique(np.concatenate(all_keys), return_index=True)
            times = np.concatenate(all_times)[firsts]
        rows = np.arange(self.stop, self.stop + len(keys))
        for at, (moments, _, values) in taken.items():
            pieces[at].append((rows if shared else rows[keys.searchsorted(moments)], values))
            self.cells_read += len(moments)
        return times

    def heard(self) -> list[Integers]:
        """For each sensor, the buffered rows in which it has a reading."""
        if self._heard is None:
            self._heard = []
            for track in self.tracks:
                present = np.asarray(~np.isnan(track.values).all(axis=2))
                self._heard += [track.rows if track.whole else track.rows[p] for p in present.T]
        return self._heard

    def beats(self, sensor: int) -> Integers:
        """The same for one sensor, counting readings that share a time as one."""
        if sensor not in self._beats:
            rows = self.heard()[sensor]
            times = self._times[rows - self._base]
            self._beats[sensor] = rows[np.diff(times, prepend=times[:1] - 1) != 0]
        return self._beats[sensor]
