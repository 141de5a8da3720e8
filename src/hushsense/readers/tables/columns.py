"""What one column holds, going by its name and its first cells."""

import functools
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hushsense.readers.cells.dates import split_stamp
from hushsense.readers.cells.numbers import BadCell, NumberReader, tidy
from hushsense.readers.cells.times import unix_unit
from hushsense.readers.stream import Floats
from hushsense.readers.tables.grid import Kind, Table, kind_of

# Each is matched against a whole name, in lower case, with one space between its words.
_TIME_UNIT = r"(s|secs?|seconds?|[mnuµμ]s|msec|millis\w*|micros|nanos|min|minutes?|h|hours?|utc)"
TIME = re.compile(
    r"(\w+ )*(time|timestamp|date|datetime|epoch|unixtime|elapsed|uptime|clock"
    r"|zeit|datum|fecha|hora)"
    rf"( (stamp|local|unix|epoch|iso|{_TIME_UNIT}))*"
    rf"|(t|ts|unix)( {_TIME_UNIT})?|secs?|seconds|millis"
)
_FRACTION = re.compile(r"ms|msecs?|milliseconds?|microseconds?")
_CALENDAR = ("year", "month", "day", "hour", "minute", "second")
_COUNTER = re.compile(
    r"|unnamed 0|index level 0|"
    r"(row|sample|seq|sequence|record|line|reading|frame|scan|packet|trial|run|batch|window)"
    r"( (id|no|nr|num|number|index))?|index|idx|counter"
)
_MAYBE_COUNTER = re.compile(r"i|n|id|no|nr|num|number|count|step|tick")
LABEL = re.compile(
    r"(\w+ )*(labels?|class|target|truth|occupancy|occupied|status|flag|notes?|comments?|remarks?)"
    r"( count)?|(is|has) \w+|(tx|source|transmitter) on"
    r"|lat|latitude|lon|lng|longitude|units?|quality"
)
_MAYBE_LABEL = re.compile(r"event|state|anomaly|activity|(center )?freq(uency)?( hz)?")
_CATEGORY = re.compile(r"y|phase|mode|group|scenario|condition|category|type")
_SETTING = re.compile(
    r"(\w+ )?(gain|freq|frequency|rate|bandwidth|channel|altitude|version|id)( ([kmg]?hz|db|m))?"
)
VALUE = re.compile(r"value|reading|measurement")
_NUMBER_WITH_MORE = re.compile(
    r"[-+(<>~$€£]{0,2}\d+([.,]\d+\D{0,8}| ?(db\w*|%|°.|m?v|[-)]))|.*(->|\d\]) ?-?\d[\d.]*"
)


@dataclass(eq=False)
class Column:
    at: int
    name: str
    words: str | None  # None if the table has no header.
    cells: list[str]  # Those of the sample that are not missing.
    kind: Kind
    values: Floats  # Those of them that are numbers.

    def called(self, pattern: re.Pattern[str]) -> bool:
        return self.words is not None and pattern.fullmatch(self.words) is not None


def describe_column(table: Table, at: int, numbers: NumberReader) -> Column:
    name = table.header[at].strip() if table.header else ""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name[:200])
    words = " ".join(re.findall(r"[^\W_]+", tidy(spaced))) if table.header else None
    cells = [row[at] for row in table.sample if not numbers.is_missing(row[at])]
    kinds = [kind_of(cell) for cell in cells]
    count = Counter(kinds)
    # A number with a unit or brackets is a reading to be refused, not a label to be skipped.
    damaged = sum(
        kind == "text" and _NUMBER_WITH_MORE.fullmatch(tidy(cell)) is not None
        for cell, kind in zip(cells, kinds, strict=True)
    )
    kind: Kind = "text" if cells else "empty"
    if count["time"] and 2 * count["time"] >= len(cells):
        kind = "time"
    elif cells and 3 * (count["number"] + damaged) >= len(cells):
        kind = "number"
    values = []
    for cell in (cell for cell, own in zip(cells, kinds, strict=True) if own == "number"):
        try:
            values.append(numbers.number(cell))
        except BadCell:
            continue  # Refused, with its place, if the column is read.
    finite = np.array([value for value in values if abs(value) < 1e100])
    return Column(at, name or f"column {at + 1}", words, cells, kind, finite)


def rises(column: Column) -> bool:
    steps = np.diff(column.values)
    return len(column.values) > 0 and bool(np.sum(steps < 0) <= 0.1 * len(steps))


def _is_numeric_time(column: Column) -> bool:
    if column.kind != "number" or not len(column.values):
        return False
    unix = all(map(unix_unit, column.values.tolist()))
    if column.called(TIME):
        # T may be a temperature, and "response time" a reading.
        plain = column.words in ("time", "timestamp", "date", "datetime", "time s", "time ms")
        steps = np.diff(column.values)
        moves = len(steps) < 5 or bool(steps.any())
        return plain or unix or (moves and bool(np.all(steps >= 0) or np.all(steps <= 0)))
    return unix and rises(column) and (column.at == 0 or bool(np.ptp(column.values)))


def time_columns(columns: list[Column]) -> list[Column]:
    stamps = [column for column in columns if column.kind == "time"]
    parts = {column: next(filter(None, map(split_stamp, column.cells))) for column in stamps}
    whole = [c for c, stamp in parts.items() if stamp.day and stamp.clock is not None]
    whole.sort(key=lambda column: len(set(column.cells)) == 1)  # An export may repeat its start.
    days = [c for c, stamp in parts.items() if stamp.day and not stamp.clock]
    clocks = [c for c, stamp in parts.items() if not stamp.day]
    numeric = [column for column in columns if _is_numeric_time(column)]
    numeric.sort(key=lambda column: not unix_unit(column.values[0]))
    days += [
        column for column in numeric if is_compact_date(column) or "dat" in (column.words or "")
    ]
    if days and clocks:
        return [days[0], clocks[0]]
    by_name = {column.words: column for column in columns if column.kind == "number"}
    if not whole and all(part in by_name for part in _CALENDAR[:3]):
        return [by_name[part] for part in _CALENDAR if part in by_name]
    # Times in a spelling that is not known must be refused, not passed over.
    unknown = [
        c for c in columns if c.kind == "text" and c.called(TIME) and re.search(r"\d", c.cells[0])
    ]
    return (whole or numeric or stamps or unknown)[:1]


def is_compact_date(column: Column) -> bool:
    pattern = r"(19|20)\d\d(0\d|1[0-2])[0-3]\d"
    return column.kind == "number" and all(re.fullmatch(pattern, c.strip()) for c in column.cells)


def _counts(column: Column) -> bool:
    """Whether the values go up in equal steps."""
    steps = np.diff(column.values)
    return len(steps) >= 3 and steps[0] != 0 and bool(np.ptp(steps) <= 1e-4 * abs(steps[0]))


def _climbs(column: Column) -> bool:
    return len(column.values) >= 20 and bool(np.all(np.diff(column.values) > 0))


def _is_whole(column: Column) -> bool:
    return not np.any(column.values % 1)


def _is_binary(column: Column) -> bool:
    return set(column.values.tolist()) <= {0, 1}


def _is_mostly_binary(column: Column) -> bool:
    """As are the counts of something rare. A row counter says nothing either way."""
    return _counts(column) or 2 * int(np.isin(column.values, (0, 1)).sum()) > len(column.values)


def _has_few_digits(column: Column) -> bool:
    digits = {cell.strip() for cell in column.cells}
    return len(digits) <= 4 and digits <= set("0123456789")


def _ticks(column: Column) -> bool:
    """Whether whole numbers count up, even if they wrap around or skip a few."""
    if len(column.values) < 20 or not _is_whole(column):
        return False
    return _climbs(column) or bool(np.mean(np.diff(column.values) == 1) >= 0.75)


def _series(column: Column) -> str | None:
    """What s1, s2 and s3 share."""
    name, numbers = re.subn(r"\d+", "#", column.words or "")
    return name if numbers and name != "#" else None


def _reason_in_name(column: Column) -> str | None:
    if column.kind == "time" or _is_numeric_time(column) or column.words in _CALENDAR:
        return "a time"
    if column.kind == "text":
        return "text"
    whole = _is_whole(column) and not np.any(column.values < 0)
    if column.called(LABEL) or (column.called(_MAYBE_LABEL) and whole):
        return "a label"
    if whole and column.kind != "empty":
        if column.called(_FRACTION):
            return "a time"
        if column.called(_COUNTER) and (rises(column) or column.at == 0):
            return "a row counter"
        if column.called(_MAYBE_COUNTER) and rises(column):
            return "a row counter"
    return None


def _is_constant(column: Column) -> bool:
    return len(set(column.cells)) == 1 < len(column.cells)


def reasons_to_skip(free: list[Column], forced: list[Column]) -> dict[Column, str | None]:
    """Why each free column is no sensor, if it is none. The forced ones are sensors."""
    reasons = {column: _reason_in_name(column) for column in free}
    open_to_doubt = [c for c in free if c.kind == "number" and not reasons[c]]
    peers = _Peers(open_to_doubt + [column for column in forced if column.kind == "number"])
    for column in open_to_doubt:
        if not column.called(VALUE):
            reasons[column] = peers.reason_to_skip(column, first=column is free[0])
    return reasons


class _Peers:
    """A column is judged by its values only where they set it apart from some other."""

    def __init__(self, columns: list[Column]) -> None:
        self._columns = columns
        self._all_have = functools.cache(lambda trait: all(map(trait, columns)))
        self._series = {_series(column) for column in columns if not _is_binary(column)} - {None}

    def _stands_out(self, column: Column, trait: Callable[[Column], bool]) -> bool:
        return trait(column) and not self._all_have(trait)

    def reason_to_skip(self, column: Column, first: bool) -> str | None:
        values = column.values
        by_one = len(values) >= 5 and values[1] - values[0] == 1
        if (first or by_one or len(values) >= 20) and self._stands_out(column, _counts):
            return "a row counter"
        if (
            column.at == 0
            and _climbs(column)
            and sum(map(_climbs, self._columns)) == 1 < len(self._columns)
        ):
            return "a time or counter, as it only rises"
        if self._stands_out(column, _ticks):
            return "a counter"
        return None if _series(column) in self._series else self._kind_of_label(column)

    def _kind_of_label(self, column: Column) -> str | None:
        values = column.values
        if len(values) >= 5 and np.ptp(values) and _is_binary(column):
            return None if self._all_have(_is_mostly_binary) else "a label of 0 and 1"
        if len(values) >= 20 and _has_few_digits(column) and self._stands_out(column, _is_whole):
            return "a label, as it holds only a few digits"
        if column.called(_CATEGORY) and self._stands_out(column, _has_few_digits):
            return "a label"
        if column.called(_SETTING) and self._stands_out(column, _is_constant):
            return "a setting"
        return None
