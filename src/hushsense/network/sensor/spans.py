"""The spans of time whose readings were reported, kept so that a clock error covers only itself."""

from collections import deque
from collections.abc import Iterable
from statistics import median_low

import numpy as np

from hushsense.network.sensor.state_format import Span
from hushsense.stats.counts import Floats

MOST_SPANS = 256
JUMP = 10  # A step in time this many times the usual one begins a new span.


def merged(spans: Iterable[Span]) -> list[Span]:
    """Sorted, disjoint, and at most MOST_SPANS."""
    joined: list[Span] = []
    for start, end in sorted(spans):
        if joined and start <= joined[-1][1]:
            joined[-1] = (joined[-1][0], max(joined[-1][1], end))
        else:
            joined.append((start, end))
    if len(joined) <= MOST_SPANS:
        return joined
    # Closing the narrowest gaps may hold a few readings back, and repeats none.
    starts, ends = np.array(joined).T
    gaps = np.sort(np.argsort(starts[1:] - ends[:-1], kind="stable")[1 - MOST_SPANS :])
    return list(
        zip(starts[np.r_[0, gaps + 1]].tolist(), ends[np.r_[gaps, -1]].tolist(), strict=True)
    )


def within(times: Floats, spans: Iterable[Span]) -> np.ndarray[tuple[int, ...], np.dtype[np.bool]]:
    inside, earliest = np.zeros(len(times), bool), times.min()
    for start, end in spans:
        if end >= earliest:
            inside |= (start <= times) & (times <= end)
    return inside


class SpanTracker:
    """Follows a live source's stamps. `current` grows until the clock jumps, and is then closed."""

    def __init__(self) -> None:
        self.current: Span | None = None
        self.closed: list[Span] = []
        self._latest: float | None = None
        self._steps = deque([1.0], maxlen=9)  # Seconds. Stamps are often in whole ones.

    @property
    def spans(self) -> tuple[Span, ...]:
        return (*self.closed, self.current) if self.current else tuple(self.closed)

    def add(self, times: Floats) -> None:
        steps = np.diff(times, prepend=times[0] if self._latest is None else self._latest)
        jumps = np.flatnonzero(abs(steps) > JUMP * max(median_low(self._steps), 1.0))
        for number, part in enumerate(np.split(times, jumps)):
            if number:
                self.close()
            if part.size:
                edges = (float(part.min()), float(part.max()), *(self.current or ()))
                self.current = min(edges), max(edges)
        self.closed = merged(self.closed)
        self._steps.extend(steps[steps > 0][-9:].tolist())
        self._latest = float(times[-1])

    def close(self) -> None:
        if self.current:
            self.closed.append(self.current)
        self.current = None
