"""Merging windows into events, under the rule "m of the last n windows".

An event starts at an event window that makes m among the last n. It ends at the first quiet
window that leaves fewer than m. A void window is no evidence either way, so it neither starts an
event nor ends one.
"""

import sqlite3

from hushsense.monitoring.history.reader import read_event
from hushsense.monitoring.history.records import EVENT, QUIET, VOID, Notice, moment
from hushsense.monitoring.settings import MAX_CONFIRM_WINDOWS, Confirm
from hushsense.verdict import Verdict

_LETTERS = {True: EVENT, False: QUIET, None: VOID}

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


def follow(
    sql: sqlite3.Connection, channel: sqlite3.Row, verdict: Verdict, now: float, confirm: Confirm
) -> Notice | None:
    """Bring a channel's totals and its event up to date with a verdict that was just inserted."""
    letter = _LETTERS[verdict.event]
    skipped = min(verdict.window - channel["last_window"] - 1, MAX_CONFIRM_WINDOWS)
    recent = (channel["recent"] + VOID * skipped + letter)[-MAX_CONFIRM_WINDOWS:]
    counts = (letter == EVENT, letter == QUIET, letter == VOID)
    sql.execute(_COUNT, (verdict.window, recent, *counts, channel["id"]))

    enough = recent[-confirm.of :].count(EVENT) >= confirm.needed
    if channel["event_id"] is None:
        if letter == EVENT and enough:
            return _start(sql, channel, verdict.window - confirm.of + 1, now)
    elif letter == EVENT:
        _extend(sql, channel["event_id"], verdict, now)
    elif letter == QUIET and not enough:
        return end(sql, channel, now)
    return None


def _start(sql: sqlite3.Connection, channel: sqlite3.Row, since: int, now: float) -> Notice:
    """Open an event that takes in the unconfirmed event windows from `since` on."""
    place = {"group": channel["group_id"], "channel": channel["id"], "since": since}
    event_id = sql.execute(_START, place).lastrowid
    assert event_id is not None
    sql.execute(f"UPDATE verdicts SET event_id = :id WHERE {_UNCLAIMED}", {**place, "id": event_id})
    sql.execute("UPDATE channels SET event_id = ? WHERE id = ?", (event_id, channel["id"]))
    return Notice("event_start", moment(now), read_event(sql, event_id))


def _extend(sql: sqlite3.Connection, event_id: int, verdict: Verdict, now: float) -> None:
    values = {"window": verdict.window, "statistic": verdict.statistic, "p_value": verdict.p_value}
    sql.execute(_EXTEND, {**values, "id": event_id, "time": now})


def end(sql: sqlite3.Connection, channel: sqlite3.Row, now: float) -> Notice:
    sql.execute("UPDATE events SET ongoing = 0 WHERE id = ?", (channel["event_id"],))
    sql.execute("UPDATE channels SET event_id = NULL WHERE id = ?", (channel["id"],))
    return Notice("event_end", moment(now), read_event(sql, channel["event_id"]))
