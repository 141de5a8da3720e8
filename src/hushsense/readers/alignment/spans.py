"""The span that sensors share, where they started or stopped at different moments."""

from collections.abc import Iterator, Sequence

import numpy as np

from hushsense.readers.alignment.timeline import Timeline
from hushsense.readers.stream import Block, Extent

_LEAST_SHARE = 0.25  # Of the longest span that two sensors share.
_FEWEST_READINGS = 10  # A sensor with fewer sits out, rather than have all others thinned to it.


def common_start(extents: Sequence[Extent], sensors: Sequence[int], size: int) -> int:
    """When windows begin: once two sensors have, or those that follow within a window."""
    starts: list[int] = sorted(np.repeat([one.first for one in extents], sensors).tolist())
    second = starts[:2][-1]
    patience = size * float(np.median([_period(extent) for extent in extents]))
    return max(start for start in starts if start == second or start - second < patience)


def starts_early(extent: Extent, start: int) -> bool:
    return extent.first < _earliest(extent, start)


def _earliest(extent: Extent, start: int) -> int:
    """A row just before the start still counts: sensors seldom sample at the same moment."""
    return start - int(0.95 * extent.step)


def blocks_from(blocks: Iterator[Block], extent: Extent, start: int) -> Iterator[Block]:
    earliest = _earliest(extent, start)
    for block in blocks:
        skip = 0 if block.times is None else int(block.times.searchsorted(earliest))
        if block.times is None or not skip:
            yield block
        elif skip < len(block.times):
            yield Block(block.times[skip:], block.values[skip:])


def _period(extent: Extent) -> float:
    """The time a row takes, though rows may share a time, or have long gaps between them."""
    return min(extent.step, (extent.last - extent.first) / max(1, extent.rows - 1))


def slowest_steady(timeline: Timeline, stop: int) -> tuple[int, int] | None:
    """A sensor that has far fewer readings than others only by its pace, and how many it has."""
    counts, steady = [], []
    for sensor, heard in enumerate(timeline.heard()):
        rows = heard[slice(*heard.searchsorted((timeline.start, stop)))]
        counts.append(len(rows))
        if len(rows) >= _FEWEST_READINGS:
            gaps = np.sort(np.diff(rows, prepend=timeline.start - 1, append=stop))
            if gaps[-1] <= 3 * gaps[-3]:  # A gap that comes three times is its pace.
                steady.append(sensor)
    slowest = min(steady, key=counts.__getitem__, default=None)
    if slowest is None or counts[slowest] >= 0.8 * max(counts):
        return None
    return slowest, counts[slowest]


def common_span(timeline: Timeline) -> tuple[int, int, list[int]]:
    """Its start and stop in rows, and the sensors left out because they cover too little of it."""
    heard = [sensor for sensor, rows in enumerate(timeline.heard()) if len(rows)]
    if len(heard) < 2:
        return timeline.start, timeline.stop, []
    starts, stops = np.array([_span(timeline, sensor) for sensor in heard]).T
    order = np.argsort(starts)
    shared = np.minimum(np.maximum.accumulate(stops[order])[:-1], stops[order][1:])
    longest = int((shared - starts[order][1:]).max())
    if longest < 1:
        return timeline.start, timeline.stop, []
    least = max(1, int(_LEAST_SHARE * longest))
    # The stretch of that length which the most sensors cover begins where one of them does.
    able = stops - starts >= least
    opens, closes = np.sort(starts[able]), np.sort(stops[able] - least)
    best = opens[(opens.searchsorted(opens, "right") - closes.searchsorted(opens)).argmax()]
    covers = (starts <= best) & (stops >= best + least)
    left_out = [sensor for sensor, kept in zip(heard, covers, strict=True) if not kept]
    return int(starts[covers].max()), int(stops[covers].min()), left_out


def _span(timeline: Timeline, sensor: int) -> tuple[int, int]:
    """Widened by its pace: sensors that sample in turn, or slowly, still cover the same span."""
    beats, last = timeline.beats(sensor), int(timeline.heard()[sensor][-1])
    gaps = np.diff(beats)
    pace = int(min(gaps.max(), 3 * np.median(gaps))) if len(gaps) else 1
    burst = last - int(beats[-1])  # Readings that share the last time.
    slack = max(0, pace - 1 - burst)
    return max(timeline.start, int(beats[0]) - slack), min(timeline.stop, last + 1 + slack)
