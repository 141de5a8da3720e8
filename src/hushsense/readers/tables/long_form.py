"""Which columns name each row's sensor, if any do.

A name such as `sensor` or `host` makes a column a candidate. The rows decide between candidates,
and can also single out a column whose name says nothing: see `grouping`.
"""

import re

from hushsense.readers import limits
from hushsense.readers.cells.units import unlike_quantities
from hushsense.readers.sources.source import Source
from hushsense.readers.tables import names
from hushsense.readers.tables.columns import Column, is_binary, reason_in_name
from hushsense.readers.tables.grouping import SHORTEST_COUNTER, Grouping
from hushsense.readers.tables.refusals import flag, two_readings

_FEW_ROWS = 20  # So few may not yet have named any sensor twice.
_WIDEST_SEARCH = 16  # In a table with more columns of numbers, only a name makes one a tag.


def is_named_as_identity(column: Column) -> bool:
    maybe = column.kind == "text" and column.called(names.MAYBE_IDENTITY)
    return maybe or column.called(names.IDENTITY)


def says_quantity(column: Column) -> bool:
    """Whether a column says what each row measures."""
    if column.kind != "text" or len(column.labels) > 100:
        return False
    if column.called(names.QUANTITY):
        return True
    return not is_named_as_identity(column) and _has_unlike_labels(column)


def _has_unlike_labels(column: Column) -> bool:
    return bool(unlike_quantities((label, "") for label in list(column.labels)[:100]))


def possible_tags(columns: list[Column]) -> list[Column]:
    """The columns whose cells could be names, with the likeliest first."""
    narrow = sum(column.kind == "number" for column in columns) <= _WIDEST_SEARCH

    def could_be_tag(column: Column) -> bool:
        if column.labels and column.labels.keys() <= names.ANSWERS:
            return False
        if column.called(names.IDENTITY) or column.called(names.MAYBE_IDENTITY):
            return column.kind == "text" or (column.kind == "number" and column.is_whole)
        if column.kind == "text":
            is_label = column.called(names.LABEL) and not column.called(names.QUANTITY)
            return not is_label and len(column.labels) <= limits.COLUMNS
        unnamed = not reason_in_name(column) and not column.called(names.VALUE)
        return narrow and column.kind == "number" and column.is_whole and column.varies and unnamed

    def rank(column: Column) -> tuple[bool, ...]:
        sensor, identity = column.called(names.SENSOR), column.called(names.IDENTITY)
        named = is_named_as_identity(column)
        return not sensor, not identity, not named, not named and column.kind != "text"

    return sorted(filter(could_be_tag, columns), key=rank)[: 4 * _WIDEST_SEARCH]


class KeyFinder:
    """Finds the key: the columns that together name a sensor."""

    def __init__(
        self,
        source: Source,
        grouping: Grouping,
        tags: list[Column],
        values: list[Column],
        rows: int,
    ) -> None:
        self._source, self._grouping = source, grouping
        self._tags, self._values, self._rows = tags, values, rows

    def find(self) -> list[Column]:
        # A column of quantities names the sensors only where no other column does.
        tags = sorted(
            self._tags, key=lambda tag: says_quantity(tag) and not tag.called(names.IDENTITY)
        )
        first = next(filter(self._names_sensors, tags), None)
        if first is None:
            return []
        if not is_named_as_identity(first):  # A guess gives way to what the rows show.
            varying = (tag for tag in tags if tag.varies and [tag] != self._values)
            first = next(filter(self._grouping.fills_each_moment, varying), first)
        key = [first]
        for other in tags:
            if other.varies and other not in key and [other] != self._values:
                key = self._refined(key, other)
        return key

    def _names_sensors(self, tag: Column) -> bool:
        values = [column for column in self._values if column is not tag]
        if not values or tag.called(names.LABEL):
            return False
        if tag.called(names.SENSOR):
            return tag.kind == "text" or self._recurs(tag)
        named_value = any(column.called(names.VALUE) for column in values)
        if is_named_as_identity(tag) or (named_value and tag.called(names.MAYBE_IDENTITY)):
            if len(values) == 1 or named_value:
                return self._recurs(tag)
            if self._is_one_of_several_sensors(tag, values):
                return True
        elif tag.called(names.MAYBE_LABEL):
            return False
        elif tag.kind == "text" and len(values) == 1 and self._recurs(tag):
            interleaved = 2 * tag.changes > self._rows
            if interleaved or named_value or tag.words is None:
                return True
        return tag.varies and (self._rows_show_it(tag, values) or self._beside_unlike(tag, values))

    def _beside_unlike(self, tag: Column, values: list[Column]) -> bool:
        """Columns such as temperature and humidity are no sensors, so less evidence will do."""
        if not 0 < 3 * len(tag.labels) <= self._rows or len(values) > _WIDEST_SEARCH:
            return False
        if not unlike_quantities((column.name, "") for column in values):
            return False
        return is_named_as_identity(tag) or self._grouping.run_together([], tag)

    def _recurs(self, tag: Column) -> bool:
        if self._rows < _FEW_ROWS and reason_in_name(tag) != "a row counter":
            return True
        return 0 < len(tag.labels) < sum(tag.labels.values())

    def _is_one_of_several_sensors(self, tag: Column, values: list[Column]) -> bool:
        """For a column such as `device`, where each row has several numbers."""
        if not tag.varies or not self._recurs(tag) or reason_in_name(tag) == "a row counter":
            return False
        # Among whole numbers, `node` or `receiver` may head the readings of one sensor.
        plainly_id = tag.kind == "text" or re.search(r"(id|no|nr|number)$", tag.words or "")
        if not plainly_id and all(column.is_whole for column in values):
            return False
        if self._rows < _FEW_ROWS:
            return bool(plainly_id) and tag.changes > 1
        few = 3 * len(tag.labels) <= self._rows
        return few and self._grouping.run_together([], tag)

    def _rows_show_it(self, tag: Column, values: list[Column]) -> bool:
        """Whether the rows alone show that a column names sensors."""
        grouping = self._grouping
        if tag.kind == "text" and grouping.tells_apart([], tag):
            return True
        if grouping.fills_each_moment(tag):
            return True
        few_changes = 2 * tag.changes < self._rows
        if few_changes and (grouping.dated or len(values) == 1) and grouping.comes_in_blocks(tag):
            return True
        if tag.kind == "number":
            # A counter that wraps around takes turns too, and so may a column of readings.
            unnamed = tag.words is None and grouping.dated and not is_binary(tag)
            unnamed &= not all(column.is_whole for column in values)
            if (
                not unnamed
                and not tag.called(names.MAYBE_IDENTITY)
                and not is_named_as_identity(tag)
            ):
                return False
        return not few_changes and grouping.takes_turns(tag, self._rows)

    def _refined(self, key: list[Column], other: Column) -> list[Column]:
        """The key, or a better one with `other` if that shows that the key pools sensors."""
        grouping, single = self._grouping, not any(column.varies for column in key)
        if says_quantity(other) and not other.called(names.IDENTITY):
            # InfluxDB's fields may be the sensors. Rows that mix quantities are refused later.
            alike = single and not other.called(names.LABEL) and not _has_unlike_labels(other)
            return [other] if alike else key
        named, maybe = is_named_as_identity(other), other.called(names.MAYBE_IDENTITY)
        has_value = any(column.called(names.VALUE) for column in self._values)
        if other in self._values and not named and not has_value:
            return key
        if named and all(c.labels for c in key) and grouping.names_the_rest(key, other):
            return [*key, other]
        quantities = [tag for tag in self._tags if says_quantity(tag) and tag not in key]
        if grouping.tells_apart([*quantities, *key], other):
            return self._fewest([*key, other])
        trusted = any(column.called(names.SENSOR) for column in key)
        if trusted and other.called(names.ROUTE):
            return key
        if named and single and not trusted and self._recurs(other):
            return [other]
        if named:
            pooled = grouping.run_together(key, other)
        else:  # Numbers that take turns may be a counter that wraps around.
            pooled = (other.kind == "text" or maybe) and grouping.takes_turns_within(key, other)
            finer = self._fewest([*key, other]) == [other] and grouping.run_together(key, other)
            pooled = pooled or (finer and self._rows_show_it(other, self._values))
        both = [*key, other]
        if pooled and len(finest := self._fewest(both)) == 1:
            return finest
        # One sensor may be heard on several channels, but it is not of two models or in two rooms.
        if pooled and named and not trusted and not any(c.called(names.ROUTE) for c in both):
            return finest
        if not pooled and (trusted or not self._divides_unnamed(key, other)):
            return key
        raise two_readings(
            self._source,
            *(
                (
                    f"{grouping.groups(columns):,} sensors, named by "
                    + " and ".join(column.name for column in columns),
                    flag("--sensor-column", *columns),
                )
                for columns in (key, both)
            ),
        )

    def _divides_unnamed(self, key: list[Column], other: Column) -> bool:
        """Whether a few numbers or words split a sensor's rows into series of the same period."""
        grouping = self._grouping
        groups = grouping.groups([*key, other])
        if groups >= SHORTEST_COUNTER * grouping.groups(key) or 5 * groups > grouping.rows:
            return False
        in_blocks = grouping.dated and other.changes < groups
        in_blocks = in_blocks and grouping.run_together(key, other)
        return in_blocks or grouping.takes_turns_within(key, other)

    def _fewest(self, key: list[Column]) -> list[Column]:
        """The key without the columns that follow from the others."""
        groups = self._grouping.groups(key)
        for column in list(key):
            rest = [other for other in key if other is not column]
            if rest and self._grouping.groups(rest) == groups:
                key = rest
        return sorted(key, key=lambda column: column.at)
