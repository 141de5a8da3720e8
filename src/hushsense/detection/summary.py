"""A tally of verdicts, with consecutive event windows merged into events."""

from dataclasses import dataclass
from datetime import datetime

from hushsense.verdict import Verdict

_MOST_LISTED = 20


@dataclass
class EventSpan:
    first: Verdict
    last: Verdict


class Summary:
    def __init__(self) -> None:
        self.judged = self.void = self.event_windows = self.events = 0
        self.listed: list[EventSpan] = []  # The first events; the rest are only counted.
        self._open: dict[tuple[float, float] | None, EventSpan] = {}

    def add(self, verdict: Verdict) -> None:
        if verdict.event is None:
            self.void += 1
            return  # No verdict is no sign that an event has ended.
        self.judged += 1
        if not verdict.event:
            self._open.pop(verdict.channel, None)
            return
        self.event_windows += 1
        ongoing = self._open.get(verdict.channel)
        if ongoing and not _has_gap(ongoing.last, verdict):
            ongoing.last = verdict
            return
        self.events += 1
        self._open[verdict.channel] = event = EventSpan(verdict, verdict)
        if len(self.listed) < _MOST_LISTED:
            self.listed.append(event)

    @property
    def nearly_all_events(self) -> bool:
        return self.judged > 0 and self.event_windows >= 0.9 * self.judged


def _has_gap(earlier: Verdict, later: Verdict) -> bool:
    """Whether the recording stopped for much longer than a window lasts."""
    stamps = (earlier.start, earlier.end, later.start, later.end)
    try:
        start, end, next_start, next_end = (datetime.fromisoformat(stamp or "") for stamp in stamps)
    except ValueError:
        return False
    usual = min(end - start, next_end - next_start)
    windows = later.window - earlier.window
    return usual.total_seconds() > 0 and next_start - start > (windows + 10) * usual
