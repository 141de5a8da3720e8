"""A tally of verdicts, with consecutive event windows merged into events."""

from collections import defaultdict
from dataclasses import dataclass

from hushsense.stats.events import advance
from hushsense.verdict import Verdict

_MOST_LISTED = 20


@dataclass
class EventSpan:
    """The first and the last event window of one event."""

    first: Verdict
    last: Verdict


@dataclass
class _ChannelEvents:
    """The state that the rule for events needs, for one channel."""

    recent: str = ""
    ongoing: EventSpan | None = None
    last_judged: Verdict | None = None


class Summary:
    """Counts a run's verdicts and events, and keeps the first events for listing."""

    def __init__(self) -> None:
        self.judged = self.void = self.event_windows = self.events = 0
        self.listed: list[EventSpan] = []
        self._channels: dict[object, _ChannelEvents] = defaultdict(_ChannelEvents)

    def add(self, verdict: Verdict) -> None:
        state = self._channels[verdict.channel]
        step = advance(verdict, state.recent, bool(state.ongoing), last_judged=state.last_judged)
        state.recent = step.recent
        if verdict.event is None:
            self.void += 1
            return
        self.judged += 1
        self.event_windows += verdict.event
        state.last_judged = verdict
        if step.ends:
            state.ongoing = None
        if step.extends and state.ongoing:
            state.ongoing.last = verdict
        if step.starts_from is not None:
            self.events += 1
            state.ongoing = EventSpan(verdict, verdict)
            if len(self.listed) < _MOST_LISTED:
                self.listed.append(state.ongoing)
