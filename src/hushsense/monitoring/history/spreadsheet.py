"""Verdicts and events as CSV that a spreadsheet opens without running anything."""

import csv
import io
from collections.abc import Iterable, Sequence
from datetime import datetime

from hushsense.errors import printable
from hushsense.monitoring.history.records import Event, StoredVerdict

_CHANNEL = ("channel_low", "channel_high")
VERDICT_COLUMNS = (
    *("group", "window", "time", "start", "end", *_CHANNEL, "sensors", "samples"),
    *("statistic", "threshold", "p_value", "event", "reason", "absent"),
)
EVENT_COLUMNS = ("id", "group", *_CHANNEL, *Event.__struct_fields__[3:])

_FORMULA_SIGNS = ("=", "+", "-", "@", "＝", "＋", "－", "＠")


def _text(text: str) -> str:
    """Spell out control characters, and mark as text what a spreadsheet would take as a formula."""
    # Where the list separator is a semicolon, a cell also starts after each of those.
    parts = printable(text).split(";")
    return ";".join(f"'{p}" if p.lstrip(' "').startswith(_FORMULA_SIGNS) else p for p in parts)


def _cell(record: StoredVerdict | Event, column: str) -> object:
    if column in _CHANNEL:
        return record.channel and record.channel[_CHANNEL.index(column)]
    match value := getattr(record, column):
        case bool():
            return "true" if value else "false"
        case str():
            return _text(value)
        case tuple():
            return _text(";".join(value))
        case datetime():
            return value.isoformat(timespec="milliseconds").replace("+00:00", "Z")
    return value


def csv_header(columns: Sequence[str]) -> str:
    return ",".join(columns) + "\n"


def csv_rows(columns: Sequence[str], records: Iterable[StoredVerdict | Event]) -> str:
    text = io.StringIO()
    rows = ([_cell(record, column) for column in columns] for record in records)
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()
