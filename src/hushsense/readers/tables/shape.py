"""The one place where a table's shape is decided: its times, its sensors and its readings."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from hushsense.errors import InputError, listing
from hushsense.readers.options import ReadOptions
from hushsense.readers.sources.source import Source
from hushsense.readers.stream import fold
from hushsense.readers.tables import names
from hushsense.readers.tables.columns import Column, reasons_to_skip, rises
from hushsense.readers.tables.grid import Table
from hushsense.readers.tables.grouping import Grouping
from hushsense.readers.tables.long_form import (
    KeyFinder,
    is_named_as_identity,
    possible_tags,
    says_quantity,
)
from hushsense.readers.tables.numeric_ids import numeric_key
from hushsense.readers.tables.parsing import ParsedRows
from hushsense.readers.tables.refusals import flag, several_values, two_readings
from hushsense.readers.tables.timing import TableTimes, time_columns


class ColumnsNotFound(InputError):
    """A file has none of the columns that were asked for."""


@dataclass
class Shape:
    """The role of each column. In a wide table `key` is empty, and each of `values` is a sensor."""

    columns: list[Column]
    time: list[Column] = field(default_factory=list)
    times: TableTimes | None = None
    key: list[Column] = field(default_factory=list)  # Together they name a row's sensor.
    values: list[Column] = field(default_factory=list)
    # Those that say what a row measures, each with the labels that --columns keeps, if any.
    quantities: dict[Column, set[str]] = field(default_factory=dict)
    skipped: dict[Column, str] = field(default_factory=dict)  # With the reason.
    chosen: set[str] = field(default_factory=set)  # The names of --columns that are no sensors'.
    by_hand: bool = False  # Whether --columns named the values.


def find_shape(
    source: Source,
    table: Table,
    columns: list[Column],
    batches: Callable[[], Iterator[ParsedRows]],
    rows: int,
    options: ReadOptions,
) -> Shape:
    shape = Shape(columns)
    shape.key = [_sensor_column(source, columns, name) for name in options.sensor_columns]
    forced = _forced(source, shape, options)
    free = [column for column in columns if column not in forced and column not in shape.key]
    shape.time = time_columns(free)
    if shape.time:
        shape.times = TableTimes(table, shape.time, options, batches())
    free = [column for column in free if column not in shape.time]
    reasons = reasons_to_skip(free, forced)
    for column in free:
        if column.kind == "number" and fold(column.name) in options.known_sensors:
            reasons[column] = None
    shape.by_hand = bool(forced)
    shape.values = forced or [column for column in free if not reasons[column]]
    filled = forced or _stated_value(free) or [c for c in shape.values if c.kind != "empty"]
    tags = possible_tags(free)
    by_place = sorted({*tags, *shape.key}, key=lambda column: column.at)
    readings = [column for column in filled if not is_named_as_identity(column)] or filled
    grouping = Grouping(batches, shape.times, by_place, readings)
    shape.key = shape.key or KeyFinder(source, grouping, tags, filled, rows).find()
    if not shape.key and not shape.by_hand:
        unknown = [tag for tag in tags if fold(tag.name) not in options.known_sensors]
        shape.key = numeric_key(source, grouping, unknown, filled, rows)
    if shape.key:
        _choose_value(source, shape, filled, grouping, options)
    if shape.key:
        _choose_quantities(shape, free, options)
        _doubt_given_key(source, shape, tags, grouping, options)
    elif options.columns and not forced:
        raise ColumnsNotFound(
            f"{source.name}: has no column of readings named {listing(options.columns)}. "
            f"Give --columns from among {listing([column.name for column in columns])}."
        )
    used = {*shape.key, *shape.values}
    default = "not chosen" if forced else "not the value"
    shape.skipped = {column: reasons[column] or default for column in free if column not in used}
    _check(source, shape)
    return shape


def _find(source: Source, columns: list[Column], name: str, by_number: bool) -> Column | None:
    """A column by its name, or by that without its unit, or else by its number."""
    spellings: list[Callable[[str], str]] = [
        str,
        fold,
        lambda text: fold(re.split(r"[,(\[]", text)[0]),
    ]
    for exactness, spelled in enumerate(spellings):
        wanted = fold(name) if exactness else name
        found = [column for column in columns if spelled(column.name) == wanted]
        if len(found) > 1:
            raise source.error(f"has two columns named {name}. Rename one, or give its number.")
        if found:
            return found[0]
    return next((c for c in columns if by_number and str(c.at + 1) == name), None)


def _sensor_column(source: Source, columns: list[Column], name: str) -> Column:
    if column := _find(source, columns, name, by_number=True):
        return column
    raise ColumnsNotFound(
        f"{source.name}: has no column {listing([name])}. Give --sensor-column from among "
        f"{listing([column.name for column in columns])}, or its number."
    )


def _forced(source: Source, shape: Shape, options: ReadOptions) -> list[Column]:
    """The columns that --columns makes readings. In long form a number may be a sensor's name."""
    wide = not shape.key and not any(column.called(names.IDENTITY) for column in shape.columns)
    found = {fold(name): _find(source, shape.columns, name, wide) for name in options.columns}
    shape.chosen = {name for name, column in found.items() if column}

    def holds_readings(column: Column) -> bool:
        is_time = column.kind == "time" or (column.called(names.TIME) and rises(column))
        is_name = column.called(names.SENSOR) or (
            column.kind == "text" and column.called(names.IDENTITY)
        )
        return not is_time and not is_name and column not in shape.key

    return list(filter(holds_readings, dict.fromkeys(filter(None, found.values()))))


def _stated_value(columns: list[Column]) -> list[Column]:
    """Home Assistant's `state`, which may look like a label, or be mostly on and off."""
    if any(column.words == "entity id" for column in columns):
        return [column for column in columns if column.words == "state"][:1]
    numeric = [column for column in columns if column.kind == "number"]
    named = any(column.kind == "text" and is_named_as_identity(column) for column in columns)
    return numeric if named and [column.words for column in numeric] == ["state"] else []


def _choose_value(
    source: Source, shape: Shape, filled: list[Column], grouping: Grouping, options: ReadOptions
) -> None:
    """Settle on the one column of readings, or on a wide table if --columns names several."""
    values = [column for column in filled if column not in shape.key]
    if not shape.by_hand:
        values = [c for c in values if not (is_named_as_identity(c) and c.is_whole)] or values
        values = [column for column in values if column.called(names.VALUE)] or values
        numeric = [
            c for c in shape.columns if c.kind == "number" and c not in shape.key + shape.time
        ]
        values = values or numeric
        if column := _numbered_value(source, shape, numeric, options):
            values = [column]
            shape.chosen.add(str(column.at + 1))
    if len(values) > 1:
        first = shape.key[0]
        sure = bool(options.sensor_columns) or first.called(names.SENSOR)
        sure = sure or (first.called(names.IDENTITY) and grouping.tells_apart([], first))
        if sure or not shape.by_hand:
            raise several_values(source, shape.key, values, sure)
        shape.key = []
    shape.values = values


def _numbered_value(
    source: Source, shape: Shape, numeric: list[Column], options: ReadOptions
) -> Column | None:
    """The column that the first number in --columns stands for, unless it is a sensor's name."""
    number = next((name for name in options.columns if name.isdigit()), "")
    may_be_sensor = not source.rereadable or any(number in part.labels for part in shape.key)
    if may_be_sensor and not any(map(str.isdigit, options.sensor_columns)):
        return None
    return next((column for column in numeric if str(column.at + 1) == number), None)


def _choose_quantities(shape: Shape, free: list[Column], options: ReadOptions) -> None:
    asked = set(map(fold, options.columns)) - shape.chosen
    for column in free:
        if says_quantity(column) and column not in shape.key + shape.values:
            shape.quantities[column] = asked & column.labels.keys()
            shape.chosen |= shape.quantities[column]


def _doubt_given_key(
    source: Source, shape: Shape, tags: list[Column], grouping: Grouping, options: ReadOptions
) -> None:
    """Say so if --sensor-column leaves several readings for one sensor and moment."""
    if not options.sensor_columns:
        return
    known = [column for column in shape.quantities if column in tags] + shape.key
    for tag in tags:
        if tag.varies and tag not in known + shape.values and grouping.tells_apart(known, tag):
            better = flag("--sensor-column", *shape.key, tag)
            source.note(
                f"has several readings for one sensor and moment, and {tag.name} tells them "
                f"apart. If they are several sensors, give {better}."
            )
            return


def _check(source: Source, shape: Shape) -> None:
    if not shape.values:
        skipped = listing([f"{column.name} ({why})" for column, why in shape.skipped.items()])
        raise source.error(
            f"has no column of readings{', only ' + skipped if skipped else ''}. "
            "If one does hold readings, name it with --columns."
        )
    seen: set[str] = set()
    for column in shape.values:
        if fold(column.name) in seen:
            raise source.error(
                f"has two columns named {column.name}. Rename one, or give --columns by number."
            )
        seen.add(fold(column.name))
    first, *others = shape.values
    if not shape.by_hand and others and _may_be_milliseconds(first, others, shape.time):
        raise two_readings(
            source,
            (f"{first.name.capitalize()} is the times' milliseconds", flag("--columns", *others)),
            ("It is a sensor", flag("--columns", *shape.values)),
        )


def _may_be_milliseconds(column: Column, others: list[Column], time: list[Column]) -> bool:
    """Python's logging writes 10:00:00,123, and without a header that may be two cells."""

    def has_three_digits(column: Column) -> bool:
        return all(re.fullmatch(r"\d{3}", cell) for cell in column.first_cells)

    if column.words is not None or not time or column.at != time[-1].at + 1:
        return False
    whole_seconds = all(re.search(r":\d\d:\d\d$", cell) for cell in time[-1].first_cells)
    others_differ = not any(other.is_whole and other.summary.high >= 100 for other in others)
    return whole_seconds and has_three_digits(column) and others_differ
