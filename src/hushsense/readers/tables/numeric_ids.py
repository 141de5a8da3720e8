"""Sensors that are known by number, in a column whose name and times do not show it.

Such a column could pass for one more sensor. What gives it away is how its few values come.
"""

from hushsense.errors import InputError, listing
from hushsense.readers.cells.units import quantity_of
from hushsense.readers.sources.source import Source
from hushsense.readers.tables.columns import Column, is_binary
from hushsense.readers.tables.grouping import SHORTEST_COUNTER, Grouping
from hushsense.readers.tables.refusals import flag, two_readings

# These are judgement: ids recur, and readings leave few of the values in their range unused.
_FEWEST_ROWS = 20
_ROWS_FOR_EACH_ID = 5
_UNUSED_FOR_EACH_ID = 3


def numeric_key(
    source: Source, grouping: Grouping, tags: list[Column], values: list[Column], rows: int
) -> list[Column]:
    """The column of ids, if one surely is that. Refuses the table if one may be."""
    for tag in tags if rows >= _FEWEST_ROWS else ():
        others = [column for column in values if column is not tag]
        if not others or not _may_be_ids(tag):
            continue
        is_read = tag in values
        # Counting the ids takes a pass over the rows, which an ordinary table is spared.
        alike = sum(other.is_whole and _overlap(tag, other) for other in others)
        if alike > 2 or (alike == len(others) and not _moves_always(tag, rows)):
            continue
        ids = grouping.groups([tag])
        if ids * _ROWS_FOR_EACH_ID > grouping.rows or not grouping.is_even(tag):
            continue
        turns = _moves_always(tag, rows) and grouping.takes_turns(tag, rows)
        turns = turns and (is_read or ids < SHORTEST_COUNTER)
        if is_binary(tag) and others[1:] and all(_overlap(others[0], c) for c in others):
            continue  # A label of off and on, beside sensors of one kind.
        if turns and any(c in tags and grouping.takes_turns(c, rows) for c in others):
            continue  # A pattern that all follow, as made-up readings do.
        if turns and len(others) == 1:
            if is_read:
                return [tag]
            # A skipped column leaves one sensor, which may be this file's. Alone, it is refused.
            source.note(f"if {tag.name} names sensors, give {flag('--sensor-column', tag)}.")
        elif turns or (is_read and _stands_apart(tag, ids, others, rows, grouping.timed)):
            raise _both_readings(source, tag, values)
    return []


def _both_readings(source: Source, tag: Column, values: list[Column]) -> InputError:
    example = max((c for c in values if c is not tag), key=lambda column: not column.is_whole)
    as_long = f"{flag('--sensor-column', tag)} {flag('--columns', example)}"
    sensors = listing([column.name for column in values])
    return two_readings(
        source,
        (f"A sensor for each number in {tag.name}", as_long),
        (f"A sensor for each of {sensors}", flag("--columns", *values)),
    )


def _may_be_ids(column: Column) -> bool:
    plain = column.kind == "number" and column.varies and column.summary.low >= 0
    recurs = 2 * len(set(column.first_cells)) <= len(column.first_cells)
    return plain and recurs and not quantity_of(column.name)


def _moves_always(column: Column, rows: int) -> bool:
    return column.changes >= 0.9 * (rows - 1)


def _overlap(one: Column, other: Column) -> bool:
    return one.summary.low <= other.summary.high and other.summary.low <= one.summary.high


def _stands_apart(tag: Column, ids: int, others: list[Column], rows: int, timed: bool) -> bool:
    """Whether its values are unlike readings, though they come in no fixed order."""
    low, high = tag.summary.low, tag.summary.high
    if is_binary(tag) or (low == 0 and ids == 2):  # Dark or light, off or on.
        return False
    finer = any(not other.is_whole or other.summary.high < 0 for other in others)
    sparse = high - low > _UNUSED_FOR_EACH_ID * ids
    if 3 * tag.changes > rows:
        return finer and (sparse or not any(_overlap(tag, other) for other in others))
    # With times, blocks would have shown themselves by covering the same span.
    return finer and not timed and tag.changes == ids - 1 and len(others) == 1 and low > 0
