"""Where each window ends, and each sensor's readings in it.

A window is `size` rows of the timeline. It is stretched only for a sensor that is *slower*: one
that is short window after window, yet keeps a steady pace. A sensor that misses a reading, starts
late, pauses or dies is not waited for, and is short in the windows concerned.
"""

from collections.abc import Iterator

import numpy as np

from hushsense.readers import limits
from hushsense.readers.stream import Floats, Integers
from hushsense.readers.timeline import Timeline

_WINDOWS_AHEAD = 4  # A slower sensor is short in this many windows running.
_BEATS = 4  # The fewest readings that show a pace.
_ROWS_AHEAD = 2**16  # How far a file is searched for them.
_LONGEST_STRETCH = 2**23  # Rows.

Readings = list[list[Floats]]  # [channel][sensor]


def cut(timeline: Timeline, size: int) -> Iterator[tuple[int, Readings]]:
    """Yield each window's end and readings, while `timeline.start` is its start."""
    slower: set[int] = set()
    while timeline.reach(stop := timeline.start + size):
        parts = [track.between(timeline.start, stop) for track in timeline.tracks]
        pairs = zip(timeline.tracks, parts, strict=True)
        if all(len(part) == size and (t.whole or not np.isnan(part).any()) for t, part in pairs):
            channels = range(parts[0].shape[2])
            yield stop, [[own for part in parts for own in part[:, :, c].T] for c in channels]
        elif end := _stretched_end(timeline, size, slower):
            stop = end
            yield stop, readings_until(timeline, stop, size)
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
    parts = [track.between(timeline.start, stop) for track in timeline.tracks]
    return [
        [_thinned(own[~np.isnan(own)], size) for part in parts for own in part[:, :, channel].T]
        for channel in range(parts[0].shape[2])
    ]


def _thinned(values: Floats, size: int | None) -> Floats:
    """Pick evenly. Averaging would narrow a faster sensor's distribution, and raise alarms."""
    if size is None or len(values) <= size:
        return values
    return values[(2 * np.arange(size) + 1) * len(values) // (2 * size)]


def _from_start(timeline: Timeline, rows: Integers, stop: int) -> Integers:
    low, high = rows.searchsorted((timeline.start, stop))
    return rows[low:high]


def _stretched_end(timeline: Timeline, size: int, slower: set[int]) -> int | None:
    """The end of a window in which some cell is empty, or None if only a part-window is left."""
    plain = timeline.start + size
    sensors = range(len(timeline.heard()))
    short = [s for s in sensors if len(_from_start(timeline, timeline.heard()[s], plain)) < size]
    lagging = [
        sensor for sensor in short if sensor in slower or _stays_short(timeline, sensor, size)
    ]
    ends = {sensor: end for sensor in lagging if (end := _steady_end(timeline, sensor, size))}
    # A sensor that keeps its pace until the input ends has not died: the rest is a part-window.
    unfinished = {sensor for sensor, end in ends.items() if end > timeline.stop}
    if unfinished & slower:
        return None
    slower.clear()
    slower.update(ends.keys() - unfinished)
    if slower:
        return timeline.end_of_moment(max(ends[sensor] for sensor in slower))
    if len(short) < len(sensors):
        return plain
    first = _first_full(timeline, size)
    return first if first is None or len(lagging) == len(sensors) else plain


def _stays_short(timeline: Timeline, sensor: int, size: int) -> bool:
    lacking = 0
    for window in range(_WINDOWS_AHEAD):
        start = timeline.start + window * size
        if not timeline.reach(start + size):
            break
        low, high = timeline.heard()[sensor].searchsorted((start, start + size))
        if high - low == size:
            # Readings that come in bursts fill one window and miss the next.
            return _comes_in_bursts(timeline, sensor, start, size)
        lacking += size - int(high - low)
    return lacking >= _WINDOWS_AHEAD


def _comes_in_bursts(timeline: Timeline, sensor: int, start: int, size: int) -> bool:
    """Whether the sensor has nothing in this window, and then a window's worth at one time."""
    alone = timeline.time(start) == timeline.time(start + size - 1) != timeline.time(timeline.start)
    own = _from_start(timeline, timeline.heard()[sensor], timeline.start + size)
    return size > 1 and alone and not len(own)


def _steady_end(timeline: Timeline, sensor: int, size: int) -> int | None:
    """The row after the sensor's `size` readings, if they come at a steady pace.

    If the input ends before they are complete, a row past its end.
    """
    ahead = max(
        _WINDOWS_AHEAD * size, 8 * len(timeline.heard()), 32 if timeline.live else _ROWS_AHEAD
    )
    while True:
        more = timeline.reach(timeline.start + ahead)
        horizon = min(timeline.start + ahead, timeline.stop)
        own = _from_start(timeline, timeline.heard()[sensor], horizon)
        beats = _from_start(timeline, timeline.beats(sensor), horizon)[: max(3 * size, 32)]
        end = int(own[size - 1]) + 1 if len(own) >= size else None
        if not _is_steady(beats, timeline.start, end or horizon, ended=not more):
            return None
        if end or not more:
            return end or timeline.stop + 1
        ahead *= 2
        if ahead > max(_LONGEST_STRETCH, 2 * _WINDOWS_AHEAD * size):
            return None


def _is_steady(beats: Integers, start: int, stop: int, ended: bool) -> bool:
    """Whether no silence between `start` and `stop` stands out from the sensor's usual gaps."""
    if len(beats) < (1 if ended else _BEATS):
        return False
    gaps = np.sort(beats[1:] - beats[:-1])
    # A gap that comes three times is a habit, not an outage.
    usual = int(gaps[-min(3, len(gaps))]) if len(gaps) else int(beats[0]) - start + 1
    edges = np.concatenate(([start - 1], beats[: beats.searchsorted(stop)], [stop]))
    longest = int((edges[1:] - edges[:-1]).max())
    return longest <= max(3 * usual, (stop - start) // 20)


def _first_full(timeline: Timeline, size: int) -> int | None:
    """The row after the first sensor has `size` readings. None if none ever has."""
    while True:
        owns = (_from_start(timeline, rows, timeline.stop) for rows in timeline.heard())
        if ends := [int(own[size - 1]) + 1 for own in owns if len(own) >= size]:
            return min(ends)
        stop = timeline.stop
        if stop - timeline.start > max(_LONGEST_STRETCH, _WINDOWS_AHEAD * size):
            return stop
        timeline.reach(stop + 1)
        if timeline.stop == stop:
            return None
