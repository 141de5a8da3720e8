"""Which columns are times, which are sensors, and which are neither."""

import itertools
import re
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from hushsense.errors import InputError
from hushsense.readers.dates import split_stamp
from hushsense.readers.grid import Kind, Table, kind_of
from hushsense.readers.numbers import BadCell, NumberReader, tidy
from hushsense.readers.source import Source
from hushsense.readers.stream import Floats, fold, listing
from hushsense.readers.times import unix_unit

# Each is matched against a whole name, in lower case, with one space between its words.
_TIME_UNIT = r"(s|secs?|seconds?|[mnuµμ]s|msec|millis\w*|micros|nanos|min|minutes?|h|hours?|utc)"
_TIME = re.compile(
    r"(\w+ )*(time|timestamp|date|datetime|epoch|unixtime|elapsed|uptime|zeit|datum|fecha|hora)"
    rf"( (stamp|local|unix|epoch|iso|{_TIME_UNIT}))*"
    rf"|(t|ts|unix)( {_TIME_UNIT})?|secs?|seconds|millis"
)
_CALENDAR = ("year", "month", "day", "hour", "minute", "second")
_COUNTER = re.compile(
    r"|unnamed 0|index level 0|(row|sample|seq|sequence|record|line|reading|frame|scan)"
    r"( (id|no|nr|num|number|index))?|index|idx|counter"
)
_MAYBE_COUNTER = re.compile(r"i|n|id|no|nr|num|number|count|step|tick")
_LABEL = re.compile(
    r"(\w+ )*(labels?|class|target|truth|occupancy|occupied|status|flag|notes?|comments?|remarks?)"
    r"( count)?|(is|has) \w+|event|state|anomaly|activity|(tx|source|transmitter) on"
    r"|lat|latitude|lon|lng|longitude|units?|quality"
)
_SENSOR = re.compile(r"sensor( ?(id|name))?")
_OWNER = re.compile(
    r"(sensor|device|node|station|receiver|rx|site|host|source|channel|mote|entity|location)"
    r"( ?(id|name|no))?|id|name|variable|topic"
)
_VALUE = re.compile(r"value|reading|measurement")
_ANSWERS = {"true", "false", "yes", "no", "on", "off", "ok"}
_NUMBER_WITH_MORE = re.compile(r"[-+(<>~$€£]{0,2}\d+([.,]\d+\D{0,8}| ?(db\w*|%|°.|m?v|[-)]))")


class ColumnsNotFound(InputError):
    """A file has none of the columns that were asked for."""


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


@dataclass
class Layout:
    time: list[Column] = field(default_factory=list)  # One; date and time; or year, month...
    owner: Column | None = None  # In long form, the column that names each row's sensor.
    values: list[Column] = field(default_factory=list)
    skipped: dict[str, str] = field(default_factory=dict)  # Name, reason.
    chosen: frozenset[str] = frozenset()


def find_layout(
    source: Source, table: Table, numbers: NumberReader, choice: tuple[str, ...]
) -> Layout:
    columns = [_column(table, at, numbers) for at in range(len(table.sample[0]))]
    columns = [column for column in columns if column.cells or column.words]
    picked = {fold(name): found for name in choice if (found := _find(source, columns, name))}
    chosen = list(dict.fromkeys(picked.values()))
    layout = Layout(chosen=frozenset(picked))
    # Naming a column makes it a sensor, unless it plainly holds times or names.
    forced = [c for c in chosen if c.kind != "time" and not (c.called(_TIME) and _rises(c))]
    forced = [
        c for c in forced if not c.called(_SENSOR) and not (c.kind == "text" and c.called(_OWNER))
    ]
    free = [column for column in columns if column not in forced]
    layout.time = _time_columns(free)
    free = [column for column in free if column not in layout.time]
    reasons = {column: _reason_to_skip(column, free + forced) for column in free}
    layout.values = forced or [column for column in free if not reasons[column]]
    layout.owner = _owner_column(free, layout, reasons)
    if layout.owner:
        layout.values = [_value_column(source, layout, bool(forced))]
    elif choice and not forced:
        raise ColumnsNotFound(
            f"{source.name}: has no column of readings named {listing(choice)}. "
            f"Give --columns from among {listing([column.name for column in columns])}."
        )
    for column in free:
        if column is not layout.owner and column not in layout.values and not forced:
            layout.skipped[column.name] = reasons[column] or "not the value"
    _check_sensors(source, layout)
    return layout


def _column(table: Table, at: int, numbers: NumberReader) -> Column:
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


def _find(source: Source, columns: list[Column], name: str) -> Column | None:
    found = [column for column in columns if column.name == name] or [
        column for column in columns if fold(column.name) == fold(name)
    ]
    if len(found) > 1:
        raise source.error(f"has two columns named {name}. Rename one, or give its number.")
    if not found and not any(column.called(_OWNER) for column in columns):
        found = [column for column in columns if str(column.at + 1) == name]
    return found[0] if found else None


def _rises(column: Column) -> bool:
    steps = np.diff(column.values)
    return len(column.values) > 0 and bool(np.sum(steps < 0) <= 0.1 * len(steps))


def _is_numeric_time(column: Column) -> bool:
    if column.kind != "number" or not len(column.values):
        return False
    unix = all(map(unix_unit, column.values.tolist()))
    if column.called(_TIME):
        # T may be a temperature, and "response time" a reading.
        plain = column.words in ("time", "timestamp", "date", "datetime", "time s", "time ms")
        return plain or unix or _rises(column) or bool(np.all(np.diff(column.values) <= 0))
    return unix and _rises(column) and (column.at == 0 or bool(np.ptp(column.values)))


def _time_columns(columns: list[Column]) -> list[Column]:
    stamps = [column for column in columns if column.kind == "time"]
    parts = {column: next(filter(None, map(split_stamp, column.cells))) for column in stamps}
    whole = [c for c, stamp in parts.items() if stamp.day and stamp.clock is not None]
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
        c for c in columns if c.kind == "text" and c.called(_TIME) and re.search(r"\d", c.cells[0])
    ]
    return (whole or numeric or stamps or unknown)[:1]


def is_compact_date(column: Column) -> bool:
    pattern = r"(19|20)\d\d(0\d|1[0-2])[0-3]\d"
    return column.kind == "number" and all(re.fullmatch(pattern, c.strip()) for c in column.cells)


def _counts(column: Column) -> bool:
    """Whether the values go up in equal steps."""
    steps = np.diff(column.values)
    return len(steps) >= 3 and steps[0] != 0 and bool(np.allclose(steps, steps[0], 1e-4, 0))


def _is_binary(column: Column) -> bool:
    return set(column.values.tolist()) <= {0, 1}


def _reason_to_skip(column: Column, columns: list[Column]) -> str | None:
    if column.kind == "time" or _is_numeric_time(column) or column.words in _CALENDAR:
        return "a time"
    if column.kind == "text":
        return "text"
    if column.called(_LABEL):
        return "a label"
    if column.kind == "empty":
        return None  # A sensor that starts late.
    whole = bool(np.all(column.values % 1 == 0))
    if whole and column.called(_COUNTER) and (_rises(column) or column.at == 0):
        return "a row counter"
    if whole and column.called(_MAYBE_COUNTER) and _rises(column):
        return "a row counter"
    others = (c for c in columns if c is not column and c.kind == "number")
    by_one = len(column.values) >= 5 and column.values[1] - column.values[0] == 1
    if _counts(column) and (by_one or column is columns[0] or len(column.values) >= 20):
        return "a row counter" if any(not _counts(other) for other in others) else None
    if len(column.values) >= 5 and _is_binary(column) and np.ptp(column.values):
        return "a label of 0 and 1" if any(not _is_binary(other) for other in others) else None
    return None


def _owner_column(
    columns: list[Column], layout: Layout, reasons: dict[Column, str | None]
) -> Column | None:
    """The column that names sensors, if the table is in long form."""
    shared = _shares_times(layout)
    for column in sorted(columns, key=lambda c: (not c.called(_SENSOR), not c.called(_OWNER))):
        if column.kind == "text" or column.called(_OWNER):
            values = [other for other in layout.values if other is not column]
            counter = reasons[column] == "a row counter"
            if values and column.cells and _names_sensors(column, values, shared, counter):
                return column
    return None


def _names_sensors(column: Column, values: list[Column], shared_times: bool, counter: bool) -> bool:
    names = {fold(cell) for cell in column.cells}
    if column.kind == "time" or np.any(column.values % 1) or names <= _ANSWERS:
        return False
    repeats = len(names) < len(column.cells)
    grouped = repeats or shared_times or (len(column.cells) < 20 and not counter)
    if column.called(_SENSOR):
        return grouped or column.kind == "text"
    if column.called(_OWNER):
        if len(values) == 1 or any(other.called(_VALUE) for other in values):
            return grouped
        return repeats and len(names) > 1 and shared_times
    if len(values) > 1 or column.called(_LABEL):
        return False
    turns = sum(a != b for a, b in itertools.pairwise(column.cells))
    interleaved = repeats and 2 * turns > len(column.cells)
    return interleaved or shared_times or values[0].called(_VALUE) or column.words is None


def _shares_times(layout: Layout) -> bool:
    stamps = list(zip(*(column.cells for column in layout.time), strict=False))
    return len(set(stamps)) <= 0.75 * len(stamps) and bool(stamps)


def _value_column(source: Source, layout: Layout, forced: bool) -> Column:
    values = [column for column in layout.values if column is not layout.owner]
    named = [column for column in values if column.called(_VALUE) and not forced]
    if len(named or values) > 1:
        raise source.error(
            "names a sensor in each row, and has several columns of numbers: "
            f"{listing([column.name for column in values])}. Choose one with --columns."
        )
    return (named or values)[0]


def _check_sensors(source: Source, layout: Layout) -> None:
    if not layout.values:
        skipped = listing([f"{name} ({why})" for name, why in layout.skipped.items()])
        raise source.error(
            f"has no column of readings{', only ' + skipped if skipped else ''}. "
            "If one does hold readings, name it with --columns."
        )
    names = Counter(fold(column.name) for column in layout.values)
    for column in layout.values:
        if names[fold(column.name)] > 1:
            raise source.error(
                f"has two columns named {column.name}. Rename one, or give --columns by number."
            )
