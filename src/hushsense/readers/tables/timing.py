"""Which columns hold a table's times, and how they are read."""

import dataclasses
import re
from collections.abc import Iterable

from hushsense.errors import InputError
from hushsense.readers.cells.dates import bare_day, split_stamp, zone_in_name
from hushsense.readers.cells.numbers import BadCell, BadCells, as_coded, as_texts
from hushsense.readers.cells.times import NO_TIME, TimeReader, unix_unit
from hushsense.readers.options import ReadOptions, parse_zone
from hushsense.readers.stream import Clock, Integers
from hushsense.readers.tables import names
from hushsense.readers.tables.columns import Column, is_numeric_time
from hushsense.readers.tables.grid import Table, sample_length
from hushsense.readers.tables.parsing import ParsedRows


def time_columns(columns: list[Column]) -> list[Column]:
    """One column; or a date and a time of day; or year, month, day and so on."""
    stamps = [column for column in columns if column.kind == "time"]
    parts = {}
    for column in stamps:  # The first cell may be torn, and lack its date.
        found = list(filter(None, map(split_stamp, column.first_cells[:3])))
        parts[column] = max(
            found or filter(None, map(split_stamp, column.first_cells)), key=lambda s: bool(s.day)
        )
    whole = [c for c, stamp in parts.items() if stamp.day and stamp.clock is not None]
    # An export may repeat the start of its query in each row.
    most = max((column.changes for column in whole), default=0)
    whole.sort(key=lambda column: 10 * column.changes < most)
    days = [c for c, stamp in parts.items() if stamp.day and not stamp.clock]
    clocks = [c for c, stamp in parts.items() if not stamp.day]
    numeric = [column for column in columns if is_numeric_time(column)]
    numeric.sort(key=lambda column: not unix_unit(column.first_values[-1]))
    days += [c for c in numeric if _is_compact_date(c) or "dat" in (c.words or "")]
    if days and clocks:
        return [days[0], clocks[0]]
    by_name = {column.words: column for column in columns if column.kind == "number"}
    if not whole and all(part in by_name for part in names.CALENDAR[:3]):
        return [by_name[part] for part in names.CALENDAR if part in by_name]
    # Times in a spelling that is not known must be refused, not passed over.
    unknown = [
        column
        for column in columns
        if column.kind == "text"
        and column.called(names.TIME)
        and re.search(r"\d", "".join(column.first_cells[:1]))
    ]
    return (whole or numeric or stamps or unknown)[:1]


def _is_compact_date(column: Column, clock: str = "") -> bool:
    pattern = rf"(19|20)\d\d(0\d|1[0-2])[0-3]\d{clock}"
    cells = column.first_cells
    return column.kind == "number" and all(re.fullmatch(pattern, cell.strip()) for cell in cells)


class TableTimes:
    """Reads the times of a table's rows from its time columns."""

    def __init__(
        self, table: Table, columns: list[Column], options: ReadOptions, rows: Iterable[ParsedRows]
    ) -> None:
        """`rows` are searched, if need be, for a date that shows whether days come first."""
        self._columns = columns
        self.zone: str | None = None
        self.unknown_zone: str | None = None
        if zone := next(filter(None, (zone_in_name(column.name) for column in columns)), None):
            try:
                parse_zone(zone if re.search("[/:+-]", zone) else "?")
                self.zone, options = zone, dataclasses.replace(options, timezone=zone)
            except InputError:
                self.unknown_zone = zone
        self.reader = TimeReader(options, utc=any(column.at in table.utc for column in columns))
        first = columns[0]
        self._counts = len(columns) == 1 and first.kind == "number"
        self._counts &= not _is_compact_date(first, r"(\d{6})?")
        if self._counts:
            unit = table.units[first.at] if first.at < len(table.units) else ""
            self.reader.learn_numbers(f"{first.words or ''} {unit}", first.first_values)
            self.clock = self.reader.clock
        else:
            self._learn_order(first, rows)
            self.clock = self._usual_clock(table)

    @property
    def meaning(self) -> str:
        """How the times were understood, where they could be understood otherwise."""
        order = {"dmy": "day first", "mdy": "month first"}.get(self.reader.order or "")
        zone = f"zone {self.zone}" if self.zone and self.clock is Clock.UTC else None
        return self.reader.meaning or ", ".join(filter(None, (order, zone)))

    def _learn_order(self, column: Column, batches: Iterable[ParsedRows]) -> None:
        if self.reader.learn_order(column.first_cells[1:] + column.first_cells[:1]):
            return
        for rows in batches:
            days = {cell.strip().partition(" ")[0] for cell in rows.labels(column.at).labels}
            if self.reader.learn_order(sorted(days)) and self.reader.order:
                return

    def _usual_clock(self, table: Table) -> Clock:
        clocks = []
        for row in table.sample[: sample_length(len(table.sample[0]))]:
            self.reader.rewind()
            try:
                self.reader.from_stamps(self._joined([[row[c.at]] for c in self._columns]))
            except BadCell:
                continue  # Refused or skipped, with its place, when its turn comes.
            if self.reader.clock is not Clock.NONE:
                clocks.append(self.reader.clock)
            if len(clocks) == 3:
                break
        return max(clocks, key=clocks.count, default=Clock.LOCAL)

    def rewind(self) -> None:
        stamps = filter(None, map(split_stamp, self._columns[0].first_cells[:3]))
        self.reader.rewind(max((stamp.day for stamp in stamps), key=len, default=""))
        self.reader.clock = self.clock

    def read(self, rows: ParsedRows) -> tuple[Integers, BadCells]:
        """Each row's time, which is NO_TIME if it is missing or among the bad cells."""
        first = self._columns[0].at
        bad: BadCells = {}
        for column in self._columns:
            if column.kind == "number":
                bad |= rows.bad.get(column.at, {})
        if self._counts:
            return self.reader.from_numbers(rows.numbers([first])[0], bad), bad
        if len(self._columns) == 1 and self._columns[0].kind != "number" and first in rows.texts:
            return self.reader.from_stamps(rows.texts[first], bad), bad
        texts = [as_texts(rows.labels(column.at)) for column in self._columns]
        times = self.reader.from_stamps(self._joined(texts), bad)
        times[list(bad)] = NO_TIME
        return times, bad

    def _joined(self, columns: list[list[str]]) -> list[str]:
        """One text for each time, from the columns that share it."""
        if len(columns) > 2:
            return [_calendar(*parts) for parts in zip(*columns, strict=True)]
        if len(columns) == 1 and self._columns[0].kind != "number":
            return columns[0]
        labels, codes = as_coded(columns[0])
        bare = [bare_day(label) for label in labels]
        days = [bare[code] for code in codes.tolist()]
        if len(columns) == 1:
            return days
        return [
            f"{day} {clock.strip()}".strip() for day, clock in zip(days, columns[1], strict=True)
        ]


def _calendar(*parts: str) -> str:
    padded = [part.strip().removesuffix(".0") for part in (*parts, "0", "0", "0")[:6]]
    year, month, day, hour, minute, second = padded
    whole, point, fraction = second.partition(".")
    return f"{year}-{month:0>2}-{day:0>2} {hour:0>2}:{minute:0>2}:{whole:0>2}{point}{fraction}"
