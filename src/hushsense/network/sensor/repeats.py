"""Telling a live source's new readings from those that were reported before."""

import time

import numpy as np

from hushsense.network.sensor.spans import SpanTracker, merged, within
from hushsense.network.sensor.state import HEAD, State, Trace, is_distinctive
from hushsense.network.sensor.state_format import Span
from hushsense.stats.counts import Floats

_BACKLOG_SECONDS = 10.0  # After the start, during which a tool may repeat its latest rows.
_CLOCK_SLACK = 2.0  # Seconds by which a fresh stamp may be ahead of this machine.


class RepeatFinder:
    """Knows a stream that starts over by its first readings, and dated readings by their times."""

    def __init__(self, state: State, now: float) -> None:
        self.reported = 0  # Readings of this stream that an earlier run has spent.
        self._state = state
        self._head = np.empty(0)
        self._head_needed = state.head_needed
        self._heard = SpanTracker()  # The stamps of this run that are yet to be stored.
        self._earlier = list(state.spans)
        self._latest: Span | None = None  # Offered, and still growing.
        self._in_repeat = False
        self._started = self._offered_at = now

    @property
    def is_undecided(self) -> bool:
        """Whether too few readings have come to tell if the stream is a known one."""
        return len(self._head) < self._head_needed

    def note_readings(self, readings: Floats) -> None:
        if len(self._head) < HEAD:
            self._head = np.concatenate([self._head, readings[:HEAD]])[:HEAD]
            if self._head_needed and self._is_recognisable():
                self.reported = self._state.used(self._head)
                self._head_needed *= self.is_undecided

    def count_old(self, times: Floats, now: float) -> int:
        """How many of these come no later than the last one whose time was reported before."""
        old = within(times, self._earlier)
        if self._latest:
            first, last = self._latest
            old |= (first <= times) & (times < last)
            # The next readings may share a coarse stamp with the last one, unless all come again.
            if self._in_repeat or old.any():
                old |= times == last
        count = int(np.flatnonzero(old)[-1]) + 1 if old.any() else 0
        if count and self._are_fresh(times, now):
            count = 0
        self._in_repeat = count == len(times)
        if count:
            self._heard.close()
        if count < len(times):
            self._heard.add(times[count:])
        return count

    def note_offer(self, readings_so_far: int, now: float) -> Trace:
        """From now on, a second coming of any reading so far is a repeat."""
        self._offered_at = now
        if spans := self._heard.spans:
            *closed, latest = spans
            if self._latest and not latest[0] <= self._latest[0] <= latest[1]:
                closed.append(self._latest)
            self._earlier, self._latest = merged([*self._earlier, *closed]), latest
        return Trace(self._head if self._is_recognisable() else None, readings_so_far, spans)

    def note_stored(self, trace: Trace) -> None:
        self._heard.closed = [span for span in self._heard.closed if span not in trace.spans]

    def _are_fresh(self, times: Floats, now: float) -> bool:
        """Whether this machine's clock puts them after the last report.

        Then it is the stamps of the earlier readings that were wrong, and these are no repeat.
        """
        ages = time.time() - times
        return bool(
            now - self._started > _BACKLOG_SECONDS
            and ages.min() >= -_CLOCK_SLACK
            and ages.max() < now - self._offered_at - _CLOCK_SLACK
        )

    def _is_recognisable(self) -> bool:
        """A flat start is no sign of a repeat, and mistaking one would silence the sensor."""
        return len(self._head) < HEAD or is_distinctive(self._head)
