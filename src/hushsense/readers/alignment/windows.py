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
from hushsense.readers.alignment.pace import Pace
from hushsense.readers.alignment.timeline import Timeline
from hushsense.readers.stream import Floats, Integers
from hushsense.windowing import thinned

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
    pace, wanted = Pace(timeline, size), 1
    while timeline.reach(timeline.start + size):
        start, plain, spare = timeline.start, 0, 0
        if wanted > 1 or pace.may_be_nearly_full(size // 5):
            values = _cells(timeline, min(wanted, (timeline.stop - start) // size), size)
            present = np.asarray(~np.isnan(values).all(axis=1))
            spares = _spare_readings(timeline, present)
            settled = present.sum(axis=2).min(axis=1) >= size - spares
            plain, spare = len(values) if settled.all() else int(settled.argmin()), int(spares[0])
        if plain:
            pace.slower.clear()
            stop = start + plain * size
            yield Cut(list(range(start, stop + 1, size)), values[:plain])
            wanted = max(1, min(4 * plain, _VALUES_AT_ONCE // values[0].size))
        elif stop := pace.window_end(spare) or 0:
            yield Cut([start, stop], _stretched(timeline, stop, size), pace.slowest(stop))
            wanted = 1
        else:
            return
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


def _stretched(timeline: Timeline, stop: int, size: int) -> Floats:
    """The rows up to `stop` as one window, in which faster sensors are thinned."""
    if stop - timeline.start == size:
        return _cells(timeline, 1, size)
    parts = [track.between(timeline.start, stop) for track in timeline.tracks]
    table = np.full((size, sum(part.shape[1] for part in parts), parts[0].shape[2]), np.nan)
    column = 0
    for track, part in zip(timeline.tracks, parts, strict=True):
        columns, column = table[:, column : column + track.sensors], column + track.sensors
        if track.whole or not np.isnan(part).any():
            columns[: len(part)] = thinned(part, size)
            continue
        for sensor, channel in np.ndindex(part.shape[1:]):
            cells = part[:, sensor, channel]
            readings = thinned(cells[~np.isnan(cells)], size)
            columns[: len(readings), sensor, channel] = readings
    return table.T[None]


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
