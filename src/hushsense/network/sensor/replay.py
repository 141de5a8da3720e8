"""A recording as a sensor's source: window n in round n, cut exactly as `detect` cuts it."""

from collections.abc import Sequence
from datetime import datetime

import numpy as np

from hushsense.network.sensor.feed import Batch, SitOut
from hushsense.network.sensor.state import HEAD, Span, State, Trace, is_distinctive
from hushsense.readers.alignment.recording import Recording, Window
from hushsense.stats.counts import Floats


class ReplayFeed:
    replay = ready = True

    def __init__(self, recording: Recording, name: str, size: int, state: State) -> None:
        self.name = name
        self.notes: Sequence[str] = recording.notes
        self.ended = self.exhausted = False
        self._recording, self._size, self._state = recording, size, state
        head, stamped = self._survey()
        self._head = head if is_distinctive(head) or not stamped else None
        self._used = 0 if self._head is None else state.used(head)
        self._known = self._used > 0
        self._spans = state.spans
        self._since: float | None = None
        self._index = self._position = 0  # Of the next window, in windows and in readings.
        self._next: Window | None = None
        self._rewind()

    def take(self, window: int) -> Batch:
        if window < self._index:
            self._rewind()
        found = None
        while self._next is not None and self._index <= window:
            found, before = self._next, self._position
            self._position += len(found.readings[0][0])
            self._index, self._next = self._index + 1, next(self._windows, None)
        self.ended = self._next is None
        if found is None or found.index != window:
            self.exhausted = True
            raise SitOut(
                "ended",
                f"{self.name} has no window {window}; its last is {self._index - 1}. The center "
                "numbers the windows: to start at 0, start it again, with a new --db if any.",
            )
        span = _span(found)
        if before < self._used or (span and self._overlaps_reported(span)):
            what = "was" if before < self._used else "lies in a span of time that was"
            raise SitOut(
                "used",
                f"window {window} of {self.name} {what} reported before, and a second sum could "
                "give it away. Start the center with its --db so that it resumes, or give new "
                f"readings. {self._state.how_to_forget}",
            )
        readings = [channel[0].copy() for channel in found.readings]
        if any(len(own) != self._size for own in readings):
            raise SitOut("few", f"window {window} of {self.name} lacks some of its readings.")
        if span and self._since is not None:
            span = (min(self._since, span[0]), span[1])
        return Batch(readings, Trace(self._head, self._position, span))

    def spend(self, batch: Batch) -> None:
        self._used = batch.trace.used
        self._since = batch.trace.span[0] if batch.trace.span else None

    def _overlaps_reported(self, span: Span) -> bool:
        start, end = span
        if self._known:  # The count is exact, and with coarse stamps neighbours share a moment.
            return any(start < last and end > first for first, last in self._spans)
        return any(start <= last and end >= first for first, last in self._spans)

    def _rewind(self) -> None:
        self._windows = self._recording.windows(self._size)
        self._index = self._position = 0
        self._next = next(self._windows, None)

    def _survey(self) -> tuple[Floats, bool]:
        head, stamped = np.empty(0), False
        for window in self._recording.windows(self._size):
            head = np.concatenate([head, window.readings[0][0][:HEAD]])[:HEAD]
            stamped = window.start is not None
            if len(head) == HEAD:
                break
        return head, stamped


def _span(window: Window) -> Span | None:
    if window.start is None or window.end is None:
        return None
    start, end = (datetime.fromisoformat(t).timestamp() for t in (window.start, window.end))
    return min(start, end), max(start, end)
