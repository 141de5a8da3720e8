"""Which columns of a table are its times and its sensors, wide or in long form."""

import itertools
import re
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from hushsense.errors import InputError, listing
from hushsense.readers.cells.numbers import NumberReader
from hushsense.readers.sources.source import Source
from hushsense.readers.stream import fold
from hushsense.readers.tables.columns import (
    LABEL,
    TIME,
    VALUE,
    Column,
    describe_column,
    reasons_to_skip,
    rises,
    time_columns,
)
from hushsense.readers.tables.grid import Table

_SENSOR = re.compile(r"sensor( ?(id|name|no|nr|num|number|idx|index))?")
_OWNER = re.compile(
    r"(sensor|device|node|station|receiver|rx|site|host|source|channel|mote|entity|location)"
    r"( ?(id|name|no|nr|number|addr|address))?|id|name|variable|topic"
)
# These may as well head a sensor's own column, so they count only above text.
_TEXT_OWNER = re.compile(
    r"(mac|addr|address|ip|serial|uid|uuid|eui|dev|probe|antenna|gateway|logger|room|tag|ap|ch"
    r"|hostname|client|beacon|anchor|place|position)( ?(id|name|no|number|addr|address|eui))?"
)
_QUANTITY = re.compile(
    r"field|measurement|metric|quantity|parameter|variable|units?|(sensor |measurement )type"
)
_ANSWERS = {"true", "false", "yes", "no", "on", "off", "ok"}


class ColumnsNotFound(InputError):
    """A file has none of the columns that were asked for."""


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
    columns = [describe_column(table, at, numbers) for at in range(len(table.sample[0]))]
    columns = [column for column in columns if column.cells or column.words]
    picked = {fold(name): found for name in choice if (found := _find(source, columns, name))}
    chosen = list(dict.fromkeys(picked.values()))
    layout = Layout(chosen=frozenset(picked))
    # Naming a column makes it a sensor, unless it plainly holds times or names.
    forced = [c for c in chosen if c.kind != "time" and not (c.called(TIME) and rises(c))]
    forced = [
        c for c in forced if not c.called(_SENSOR) and not (c.kind == "text" and c.called(_OWNER))
    ]
    free = [column for column in columns if column not in forced]
    layout.time = time_columns(free)
    free = [column for column in free if column not in layout.time]
    reasons = reasons_to_skip(free, forced)
    layout.values = forced or [column for column in free if not reasons[column]]
    layout.owner = _owner_column(free, layout, reasons)
    if layout.owner:
        layout.values = [_value_column(source, layout, bool(forced))]
        _check_one_quantity(source, [column for column in free if column is not layout.owner])
    elif choice and not forced:
        raise ColumnsNotFound(
            f"{source.name}: has no column of readings named {listing(choice)}. "
            f"Give --columns from among {listing([column.name for column in columns])}."
        )
    used = {layout.owner, *layout.values}
    for column in () if forced else free:
        if column not in used:
            layout.skipped[column.name] = reasons[column] or "not the value"
    _check_sensors(source, layout)
    return layout


def _find(source: Source, columns: list[Column], name: str) -> Column | None:
    found = [column for column in columns if column.name == name] or [
        column for column in columns if fold(column.name) == fold(name)
    ]
    if len(found) > 1:
        raise source.error(f"has two columns named {name}. Rename one, or give its number.")
    if not found and not any(column.called(_OWNER) for column in columns):
        found = [column for column in columns if str(column.at + 1) == name]
    return found[0] if found else None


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
    if shared and len(layout.values) <= 2:
        for column in columns:
            if len({*layout.values} - {column}) == 1 and _takes_turns(column, layout.time):
                return column
    return None


def _takes_turns(column: Column, time: list[Column]) -> bool:
    """Whether each moment has the same few whole numbers, once each."""
    stamps = list(zip(*(own.cells for own in time), strict=False))
    if column.kind != "number" or np.any(column.values % 1) or len(stamps) != len(column.cells):
        return False
    once = len(set(zip(stamps, column.cells, strict=True))) == len(stamps)
    most = max(Counter(stamps).values())
    return once and len(set(column.cells)) == most and len(stamps) >= 5 * most


def _check_one_quantity(source: Source, columns: list[Column]) -> None:
    for column in columns:
        kinds = list({fold(cell): cell.strip() for cell in column.cells}.values())
        if column.kind == "text" and column.called(_QUANTITY) and len(kinds) > 1:
            raise source.error(
                f"mixes several quantities, going by its column {column.name}: {listing(kinds)}. "
                "Keep the rows of one, or rename the column if they are alike."
            )


def _names_sensors(column: Column, values: list[Column], shared_times: bool, counter: bool) -> bool:
    names = {fold(cell) for cell in column.cells}
    if column.kind == "time" or np.any(column.values % 1) or names <= _ANSWERS:
        return False
    repeats = len(names) < len(column.cells)
    grouped = repeats or shared_times or (len(column.cells) < 20 and not counter)
    if column.called(_SENSOR):
        return grouped or column.kind == "text"
    if column.called(_OWNER):
        if len(values) == 1 or any(other.called(VALUE) for other in values):
            return grouped
        return repeats and len(names) > 1 and shared_times
    if len(values) > 1 or column.called(LABEL):
        return False
    if column.called(_TEXT_OWNER):
        return grouped
    turns = sum(a != b for a, b in itertools.pairwise(column.cells))
    interleaved = repeats and 2 * turns > len(column.cells)
    return interleaved or shared_times or values[0].called(VALUE) or column.words is None


def _shares_times(layout: Layout) -> bool:
    stamps = list(zip(*(column.cells for column in layout.time), strict=False))
    return len(set(stamps)) <= 0.75 * len(stamps) and bool(stamps)


def _value_column(source: Source, layout: Layout, forced: bool) -> Column:
    values = [column for column in layout.values if column is not layout.owner]
    named = [column for column in values if column.called(VALUE) and not forced]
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
