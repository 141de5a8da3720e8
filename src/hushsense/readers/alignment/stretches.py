"""A clock that starts again begins a new stretch, which is placed after the old one.

| The time goes back                                               | Taken for    |
|------------------------------------------------------------------|--------------|
| to about its start, where it has no date                          | a restart    |
| by years, to the first day of a year or of Unix time              | a restart    |
| and then covers the same span again, at the same pace             | a restart    |
| in any other way, or for over a quarter of the rows               | rows to sort |
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hushsense.readers.alignment.spool import YEAR, Segment, SpooledSeries
from hushsense.readers.stream import SECOND, Clock, Floats, Integers

Shifts = Sequence[tuple[int, int]]  # From each of these times on, what was added to the written.

HOUR = 3600 * SECOND
_ROWS_COMPARED = 8


@dataclass
class Stretch:
    """Segments that share one run of the clock. Its times are as written."""

    series: SpooledSeries
    segments: list[Segment]
    first: int
    last: int
    previous: "Stretch | None"
    shift: int = 0

    @property
    def rows(self) -> tuple[int, int]:
        return self.segments[0].first_row, self.segments[-1].last_row


def place_stretches(all_series: list[SpooledSeries], clock: Clock) -> list[Shifts]:
    """Shift the segments after each restart. Returns each series' shifts, if it has any."""
    if all(len(series.segments) < 2 for series in all_series):
        return [()] * len(all_series)
    by_series = [_stretches(series, clock) for series in all_series]
    placed: list[Stretch] = []
    latest: Stretch | None = None  # The one for which a shift was last chosen.
    for stretch in sorted(itertools.chain(*by_series), key=lambda stretch: stretch.rows):
        before = stretch.previous
        # Sensors whose rows are interleaved were timed by one clock, and keep their alignment.
        shared = [latest.shift] if latest and _restarts_with(stretch, latest) else []
        if before is None:
            stretch.shift = shared[0] if shared and latest and stretch.first >= latest.first else 0
        elif fits := [s for s in (0, *shared) if stretch.first + s > before.last + before.shift]:
            stretch.shift = fits[0] if stretch.first - before.last > YEAR else fits[-1]
        else:
            stretch.shift, latest = _new_shift(stretch, before, placed, clock), stretch
        placed.append(stretch)
        for segment in stretch.segments:
            segment.shift = stretch.shift
    return [
        [(s.first + s.shift, s.shift) for s in stretches] if any(s.shift for s in stretches) else ()
        for stretches in by_series
    ]


def as_written(time: int, shifts: Shifts) -> int:
    return time - next((shift for start, shift in reversed(shifts) if start <= time), 0)


def _restarts_with(stretch: Stretch, other: Stretch) -> bool:
    ended_before = stretch.previous is not None and stretch.previous.rows[1] < other.rows[0]
    return ended_before or stretch.rows[0] <= other.rows[1]


def _new_shift(stretch: Stretch, before: Stretch, placed: list[Stretch], clock: Clock) -> int:
    """The shift that puts a stretch one step after all that ended as it began."""
    recent = placed[-1000:]
    ended = [s for s in recent if before.rows[0] <= s.rows[1] < stretch.rows[0]]
    end, step = max(s.last + s.shift for s in [before, *ended]), max(1, stretch.series.step)
    shift = end + step - stretch.first
    hour = before.shift + HOUR  # Clocks that were put back all moved by exactly this.
    is_autumn = clock is not Clock.ELAPSED and shift - step < hour < shift + HOUR // 4
    return hour if is_autumn else shift


def _stretches(series: SpooledSeries, clock: Clock) -> list[Stretch]:
    stretches: list[Stretch] = []
    for segment in series.segments:
        first, last = min(run.first for run in segment.runs), max(run.last for run in segment.runs)
        current = stretches[-1] if stretches else None
        if current is None or _starts_again(current, segment, first, last, clock):
            stretches.append(Stretch(series, [segment], first, last, current))
        else:
            current.segments.append(segment)
            current.first, current.last = min(current.first, first), max(current.last, last)
    return stretches


def _starts_again(current: Stretch, segment: Segment, first: int, last: int, clock: Clock) -> bool:
    series = current.series
    if series.is_shuffled or clock is Clock.NONE:
        return False
    if first > current.last:  # An unset clock was set again.
        return current.previous is not None and _is_unset(current.first)
    if 0 < current.first - last <= 2 * series.step:  # Two files, joined in the wrong order.
        return False
    times, values = _first_rows(series, segment)
    again = times[times <= current.last]
    if clock is Clock.ELAPSED:
        near_start = first - current.first <= max(
            (current.last - current.first) // 10, 2 * series.step
        )
        if near_start and len(again) >= min(2, len(times)):
            return True
    elif current.first - first > YEAR and _is_unset(first):
        return True
    if len(again) < _ROWS_COMPARED // 2:
        return False
    covered = 0
    for run in (run for earlier in current.segments for run in earlier.runs):
        if run.first <= again[-1] and run.last >= first:
            old_times, old_values = series.read(run)
            inside = (old_times >= first) & (old_times <= again[-1])
            if np.array_equal(
                old_values[inside].ravel()[: values.size], values[: len(again)].ravel(), True
            ) and np.ptp(np.nan_to_num(values)):
                return False  # The same rows, exported twice.
            covered += len(np.unique(old_times[inside]))
    return len(again) <= 2 * covered <= 4 * (len(again) + 1)


def _first_rows(series: SpooledSeries, segment: Segment) -> tuple[Integers, Floats]:
    """A segment's first few moments, each with its first row."""
    times, values = map(np.concatenate, zip(*map(series.read, segment.runs[:2]), strict=True))
    moments, firsts = np.unique(times, return_index=True)
    return moments[:_ROWS_COMPARED], values[firsts[:_ROWS_COMPARED]]


def _is_unset(time: int) -> bool:
    """A clock without a battery starts at New Year, of 1970, 2000 or the year it was built."""
    day = np.datetime64(time + 14 * HOUR, "ns").astype("M8[D]")  # In any zone.
    return bool(day - day.astype("M8[Y]") <= np.timedelta64(1, "D"))
