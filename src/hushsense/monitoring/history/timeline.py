"""Running totals over fixed steps of time, from which the page draws an hour, a day or a month.

A step keeps its counts and its largest statistic, so one event window in two hours still shows.
"""

import sqlite3
from typing import NamedTuple

from hushsense.monitoring.history.records import Interval, moment
from hushsense.verdict import Verdict


class TimelineSpan(NamedTuple):
    """A length of time that can be shown at once, and its steps, in seconds."""

    length: int
    step: int  # Part of the file's format: the `width` of its summaries.


SPANS = {
    "hour": TimelineSpan(3600, 15),
    "day": TimelineSpan(86400, 300),
    "month": TimelineSpan(31 * 86400, 7200),
}

# SQLite's max(a, b) is NULL when either is.
_ADD = f"""
INSERT INTO summaries
SELECT :channel, column1, :now - :now % column1, :window, :event, :confirmed, :quiet, :void,
    :statistic, coalesce(:statistic, 0), :threshold
FROM (VALUES {", ".join(f"({span.step})" for span in SPANS.values())}) WHERE true
ON CONFLICT (channel_id, width, start) DO UPDATE SET
    event_windows = event_windows + :event, confirmed_windows = confirmed_windows + :confirmed,
    quiet_windows = quiet_windows + :quiet, void_windows = void_windows + :void,
    max_statistic = coalesce(max(max_statistic, :statistic), max_statistic, :statistic),
    sum_statistic = sum_statistic + coalesce(:statistic, 0),
    sum_threshold = sum_threshold + :threshold"""

# A division by zero gives NULL.
_READ = """
SELECT start, first_window, event_windows, confirmed_windows, quiet_windows, void_windows,
    max_statistic, sum_statistic / (event_windows + quiet_windows),
    sum_threshold / (event_windows + quiet_windows)
FROM summaries WHERE channel_id = ? AND width = ? AND start >= ? AND start < ? ORDER BY start"""


def add(
    sql: sqlite3.Connection, channel_id: int, verdict: Verdict, now: float, *, confirmed: bool
) -> None:
    void = verdict.event is None
    values = {
        "channel": channel_id,
        "now": int(now),
        "window": verdict.window,
        "event": verdict.event is True,
        "confirmed": confirmed,
        "quiet": verdict.event is False,
        "void": void,
        "statistic": None if void else verdict.statistic,
        "threshold": 0 if void else verdict.threshold or 0,
    }
    sql.execute(_ADD, values)


def read(
    sql: sqlite3.Connection, channel_id: int, start: int, end: int, step: int
) -> list[Interval]:
    rows = sql.execute(_READ, (channel_id, step, start, end))
    return [Interval(moment(seconds), *totals) for seconds, *totals in rows]


def reaches_before(sql: sqlite3.Connection, channel_id: int, start: int, step: int) -> bool:
    query = "SELECT 1 FROM summaries WHERE channel_id = ? AND width = ? AND start < ? LIMIT 1"
    return sql.execute(query, (channel_id, step, start)).fetchone() is not None
