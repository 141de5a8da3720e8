"""Keeping each channel's events and totals in the history, by the rule of `stats.events`."""

import sqlite3
from typing import NamedTuple

from hushsense.monitoring.history.reader import read_event
from hushsense.monitoring.history.records import EventNotice, moment
from hushsense.stats.events import Confirm, advance, remembers_event
from hushsense.verdict import Verdict

_LAST_JUDGED = """
SELECT window, start, end FROM verdicts
WHERE group_id = ? AND window < ? AND channel_id = ? AND event IS NOT NULL
ORDER BY window DESC LIMIT 1"""

_UNCLAIMED = """group_id = :group AND window >= :since AND channel_id = :channel
                AND event AND event_id IS NULL"""

_START = f"""
INSERT INTO events (group_id, channel_id, first_window, last_window, first_time, last_time,
                    windows, max_statistic, min_p_value, ongoing)
SELECT :group, :channel, min(window), max(window), min(time), max(time),
       count(*), max(statistic), min(p_value), 1
FROM verdicts WHERE {_UNCLAIMED}"""

# SQLite's max(a, b) is NULL when either is.
_EXTEND = """
UPDATE events SET last_window = :window, last_time = :time, windows = windows + 1,
    max_statistic = coalesce(max(max_statistic, :statistic), max_statistic, :statistic),
    min_p_value = coalesce(min(min_p_value, :p_value), min_p_value, :p_value)
WHERE id = :id"""

_COUNT = """
UPDATE channels SET last_window = ?, recent = ?, event_windows = event_windows + ?,
    quiet_windows = quiet_windows + ?, void_windows = void_windows + ?
WHERE id = ?"""


class _JudgedWindow(NamedTuple):
    """As much of an earlier verdict as is needed to see a gap after it."""

    window: int
    start: str | None
    end: str | None


class Followed(NamedTuple):
    """What one verdict did to its channel's events."""

    notices: list[EventNotice]
    confirmed: bool  # Whether the window is part of an event.


def follow(
    sql: sqlite3.Connection, channel: sqlite3.Row, verdict: Verdict, now: float, confirm: Confirm
) -> Followed:
    """Bring a channel's totals and its event up to date with a verdict that was just inserted."""
    ongoing, last_judged = channel["event_id"] is not None, None
    if verdict.event is not None and remembers_event(channel["recent"], ongoing, confirm):
        place = (channel["group_id"], verdict.window, channel["id"])
        if row := sql.execute(_LAST_JUDGED, place).fetchone():
            last_judged = _JudgedWindow(*row)
    skipped = verdict.window - channel["last_window"] - 1
    step = advance(
        verdict, channel["recent"], ongoing, confirm, skipped=skipped, last_judged=last_judged
    )
    counts = (verdict.event is True, verdict.event is False, verdict.event is None)
    sql.execute(_COUNT, (verdict.window, step.recent, *counts, channel["id"]))

    notices = [end(sql, channel, now)] if step.ends else []
    if step.extends:
        _extend(sql, channel, verdict, now)
    if step.starts_from is not None:
        notices.append(_start(sql, channel, step.starts_from, now))
    return Followed(notices, step.extends or step.starts_from is not None)


def _claim(sql: sqlite3.Connection, channel: sqlite3.Row, since: int, event_id: int) -> None:
    place = {"group": channel["group_id"], "channel": channel["id"], "since": since}
    sql.execute(f"UPDATE verdicts SET event_id = :id WHERE {_UNCLAIMED}", {**place, "id": event_id})


def _start(sql: sqlite3.Connection, channel: sqlite3.Row, since: int, now: float) -> EventNotice:
    """Open an event that takes in the unconfirmed event windows from `since` on."""
    place = {"group": channel["group_id"], "channel": channel["id"], "since": since}
    event_id = sql.execute(_START, place).lastrowid
    assert event_id is not None
    _claim(sql, channel, since, event_id)
    sql.execute("UPDATE channels SET event_id = ? WHERE id = ?", (event_id, channel["id"]))
    return EventNotice("event_start", moment(now), read_event(sql, event_id))


def _extend(sql: sqlite3.Connection, channel: sqlite3.Row, verdict: Verdict, now: float) -> None:
    values = {"window": verdict.window, "statistic": verdict.statistic, "p_value": verdict.p_value}
    sql.execute(_EXTEND, {**values, "id": channel["event_id"], "time": now})
    _claim(sql, channel, verdict.window, channel["event_id"])


def end(sql: sqlite3.Connection, channel: sqlite3.Row, now: float) -> EventNotice:
    sql.execute("UPDATE events SET ongoing = 0 WHERE id = ?", (channel["event_id"],))
    sql.execute("UPDATE channels SET event_id = NULL WHERE id = ?", (channel["id"],))
    return EventNotice("event_end", moment(now), read_event(sql, channel["event_id"]))
