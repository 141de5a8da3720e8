"""The records that the history gives back. Their fields are keys of the JSON API."""

from datetime import UTC, datetime
from typing import Literal

import msgspec

from hushsense.verdict import Verdict

Channel = tuple[float, float] | None

# One letter a window, in `ChannelSummary.recent`.
EVENT, QUIET, VOID = "e", "q", "v"


def moment(seconds: float) -> datetime:
    return datetime.fromtimestamp(round(seconds, 3), UTC)


def edges(low: float | None, high: float | None) -> Channel:
    return None if low is None or high is None else (low, high)


class StoredVerdict(Verdict, frozen=True, kw_only=True):
    time: datetime  # When the center gave it, by the center's clock.
    event_id: int | None  # The event that this window belongs to, once that is confirmed.

    def announced(self) -> Verdict:
        """The verdict just as the center printed it."""
        return Verdict(**{name: getattr(self, name) for name in Verdict.__struct_fields__})


class Event(msgspec.Struct, frozen=True):
    """A run of event windows on one channel."""

    id: int
    group: str
    channel: Channel
    first_window: int
    last_window: int
    first_time: datetime
    last_time: datetime
    windows: int  # Only those whose verdict was an event.
    max_statistic: float | None
    min_p_value: float | None
    ongoing: bool


class Notice(msgspec.Struct, frozen=True):
    """The start or the end of an event: the body of a webhook request."""

    type: Literal["event_start", "event_end"]
    time: datetime
    event: Event


class ChannelSummary(msgspec.Struct, frozen=True):
    channel: Channel
    event_id: int | None  # The ongoing event.
    recent: str  # The latest windows, oldest first.
    event_windows: int  # These three count all that is stored.
    quiet_windows: int
    void_windows: int


class Latest(msgspec.Struct, frozen=True):
    """A group's last round, with a summary of each of its channels."""

    verdicts: tuple[StoredVerdict, ...] = ()
    channels: tuple[ChannelSummary, ...] = ()
