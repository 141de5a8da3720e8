"""A table of any format becomes a stream: wide, with a column a sensor, or in long form."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from numpy.typing import NDArray

from hushsense.errors import listing
from hushsense.readers import limits
from hushsense.readers.cells.dates import bare_day
from hushsense.readers.cells.numbers import BadCell, Cells, NumberReader, as_coded, as_texts
from hushsense.readers.cells.times import NO_TIME, TimeReader
from hushsense.readers.options import ReadOptions
from hushsense.readers.sources.source import Source
from hushsense.readers.stream import Block, Clock, Floats, Integers, Stream, fold
from hushsense.readers.tables.columns import Column, is_compact_date
from hushsense.readers.tables.grid import Kind, RowBatch, Table
from hushsense.readers.tables.layout import Layout, find_layout


def open_table(source: Source, table: Table, options: ReadOptions) -> Stream:
    numbers = NumberReader(options, table.likely_mark)
    numbers.learn(cell for row in table.sample for cell in row)
    layout = find_layout(source, table, numbers, options.columns)
    reader = _TableReader(source, table, layout, numbers, options)
    source.note(_describe(table, layout, numbers, reader.times))
    return Stream(
        sensors=reader.sensors,
        named=table.header is not None or layout.owner is not None,
        clock=reader.clock,
        blocks=reader.blocks,
        long_form=layout.owner is not None,
        chosen=layout.chosen,
    )


def _describe(table: Table, layout: Layout, numbers: NumberReader, times: TimeReader) -> str:
    parts = [table.description + " and decimal commas" * (numbers.mark == ",")]
    if layout.time:
        meaning = times.meaning or {"dmy": "day first", "mdy": "month first"}.get(times.order or "")
        names = " and ".join(column.name for column in layout.time)
        parts.append(f"times from {names}" + (f" ({meaning})" if meaning else ""))
    if layout.owner:
        parts.append(f"sensors named in {layout.owner.name}")
    parts.append(f"readings from {listing([column.name for column in layout.values])}")
    if layout.skipped:
        skipped = listing([f"{name} ({why})" for name, why in layout.skipped.items()])
        parts.append(f"skipped {skipped}; --columns chooses")
    return "; ".join(parts) + "."


class _TableReader:
    def __init__(
        self,
        source: Source,
        table: Table,
        layout: Layout,
        numbers: NumberReader,
        options: ReadOptions,
    ) -> None:
        self._source, self._table, self._layout, self._numbers = source, table, layout, numbers
        self.sensors = [] if layout.owner else [column.name for column in layout.values]
        self._indexes: dict[str, int] = {}
        self._only = {fold(name) for name in options.columns} - layout.chosen
        self.times = TimeReader(options, utc=any(c.at in table.utc for c in layout.time))
        self._time_kind = self._kind_of_time()
        self._wanted: dict[int, Kind] = {column.at: self._time_kind for column in layout.time}
        self._wanted |= {column.at: "number" for column in layout.values}
        if layout.owner:
            self._wanted[layout.owner.at] = "text"
        self.clock = self._learn_clock() if layout.time else Clock.NONE

    def _kind_of_time(self) -> Kind:
        if len(self._layout.time) != 1:
            return "text"
        (column,) = self._layout.time
        if column.kind != "number":
            return "time"
        digits = all(re.fullmatch(r"(19|20)\d{12}", cell.strip()) for cell in column.cells)
        return "text" if digits or is_compact_date(column) else "number"

    def _learn_clock(self) -> Clock:
        first = self._layout.time[0]
        if self._time_kind == "number":
            self.times.learn_numbers(first.words or "", first.values)
            return self.times.clock
        if not self.times.learn_order(first.cells) and self._source.rereadable:
            for batch in self._table.batches({**self._wanted, first.at: "text"}):
                days = {
                    cell.strip().partition(" ")[0] for cell in as_texts(batch.columns[first.at])
                }
                if self.times.learn_order(days) and self.times.order:
                    break
        for row in self._table.sample:
            try:
                self.times.from_stamps(self._joined([[row[c.at]] for c in self._layout.time]))
            except BadCell:
                continue  # Refused, with its place, when its turn comes.
            if self.times.clock is not Clock.NONE:
                return self.times.clock
        return Clock.LOCAL

    @contextmanager
    def _placing(self, batch: RowBatch, column: Column) -> Iterator[None]:
        try:
            yield
        except BadCell as error:
            name = column.name.removeprefix("column ")
            place = f"{self._table.row_word} {batch.numbers[error.row]}, column {name}"
            raise self._source.error(str(error), place) from None

    def blocks(self) -> Iterator[Block]:
        self.times.rewind()
        layout = self._layout
        for batch in self._table.batches(self._wanted):
            values = self._values(batch)
            kept = np.ones(len(values), bool)
            times = owners = None
            if layout.time:
                with self._placing(batch, layout.time[0]):
                    times = self._times(batch)
                    kept &= _present(times != NO_TIME, values, "time")
            if layout.owner:
                with self._placing(batch, layout.owner):
                    owners = self._owners(batch.columns[layout.owner.at])
                    kept &= _present(owners != -1, values, "sensor's name") & (owners >= 0)
            if kept.all():
                yield Block(times, values, owners)
            elif kept.any():
                times, owners = (None if a is None else a[kept] for a in (times, owners))
                yield Block(times, values[kept], owners)

    def _values(self, batch: RowBatch) -> Floats:
        values = np.empty((len(batch.numbers), len(self._layout.values), 1))
        for index, column in enumerate(self._layout.values):
            with self._placing(batch, column):
                values[:, index, 0] = self._numbers.column(batch.columns[column.at])
        return values

    def _times(self, batch: RowBatch) -> Integers:
        columns = [batch.columns[column.at] for column in self._layout.time]
        if self._time_kind == "number":
            return self.times.from_numbers(self._numbers.column(columns[0]))
        if self._time_kind == "time":
            return self.times.from_stamps(columns[0])
        return self.times.from_stamps(self._joined([as_texts(cells) for cells in columns]))

    def _joined(self, columns: list[list[str]]) -> list[str]:
        """One text for each time, from the columns that share it."""
        if self._time_kind == "time":
            return columns[0]
        if len(columns) > 2:
            return [_calendar(*parts) for parts in zip(*columns, strict=True)]
        days = {day: bare_day(day) for day in set(columns[0])}
        if len(columns) == 1:
            return [days[day] for day in columns[0]]
        return [f"{days[day]} {clock.strip()}".strip() for day, clock in zip(*columns, strict=True)]

    def _owners(self, cells: Cells) -> Integers:
        """Each row's sensor: -1 if it has no name, -2 if --columns leaves it out."""
        labels, codes = as_coded(cells)
        return np.array([self._index(label) for label in labels], np.int64).take(codes)

    def _index(self, cell: str) -> int:
        name = re.sub(r"^(\d+)\.0$", r"\1", " ".join(cell.split()))
        key = fold(name).rstrip(".")
        if not key or (self._only and key not in self._only):
            return -2 if key else -1
        if key not in self._indexes:
            if len(self.sensors) == limits.COLUMNS:
                raise self._source.error(
                    f"names over {limits.COLUMNS:,} sensors, the limit. Choose with --columns."
                )
            self._indexes[key] = len(self.sensors)
            self.sensors.append(name)
        return self._indexes[key]


def _present(present: NDArray[np.bool_], values: Floats, what: str) -> NDArray[np.bool_]:
    """Rows may lack a time or a name only if they hold no reading."""
    if not present.all() and (lost := ~present & ~np.isnan(values).all(axis=(1, 2))).any():
        raise BadCell(f"the {what} is missing. Fill it in, or remove the row.", int(lost.argmax()))
    return present


def _calendar(*parts: str) -> str:
    padded = [part.strip().removesuffix(".0") for part in (*parts, "0", "0", "0")[:6]]
    year, month, day, hour, minute, second = padded
    whole, point, fraction = second.partition(".")
    return f"{year}-{month:0>2}-{day:0>2} {hour:0>2}:{minute:0>2}:{whole:0>2}{point}{fraction}"
