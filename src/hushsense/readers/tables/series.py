"""A table of any format becomes a stream: it is surveyed, given a shape, and read in that shape."""

from collections.abc import Iterator

from hushsense.errors import listing
from hushsense.readers.cells.numbers import NumberReader
from hushsense.readers.cells.units import unit_in_name
from hushsense.readers.options import ReadOptions
from hushsense.readers.sources.damage import Damage
from hushsense.readers.sources.source import Source
from hushsense.readers.stream import Block, Clock, ColumnRole, Stream, TableFacts, fold
from hushsense.readers.tables import names
from hushsense.readers.tables.columns import (
    Column,
    describe_column,
    first_cells,
    first_kind,
    reason_in_name,
    reasons_to_skip,
)
from hushsense.readers.tables.grid import Kind, RowBatch, Table
from hushsense.readers.tables.long_form import is_named_as_identity
from hushsense.readers.tables.parsing import CellParser, ParsedRows
from hushsense.readers.tables.refusals import flag
from hushsense.readers.tables.rows import RowReader
from hushsense.readers.tables.shape import find_shape
from hushsense.readers.tables.survey import Survey


def open_table(source: Source, table: Table, options: ReadOptions) -> Stream:
    return _OpenTable(source, table, options).stream()


class _OpenTable:
    """A table whose shape is known. Its rows can be read once."""

    def __init__(self, source: Source, table: Table, options: ReadOptions) -> None:
        self._source, self._table, self._options = source, table, options
        self._numbers = numbers = NumberReader(options, table.likely_mark)
        numbers.learn(cell for row in table.sample for cell in row)
        self._width = len(table.sample[0])
        self._first = [first_cells(table, at, numbers) for at in range(self._width)]
        self._kinds = [self._kind_to_parse(at) for at in range(self._width)]
        self._parser = CellParser(numbers, self._kinds)
        self._damage = Damage(source)
        self._survey = survey = Survey(table.usual_length)
        for rows in self._parsed() if table.rereadable else [self._parsed_sample()]:
            survey.add(rows)
            survey.keep(rows)
        if self._damage.skipped > survey.rows:  # The damage is then the better explanation.
            self._damage.close()
        self._shape = find_shape(source, table, self._columns(), survey.kept, survey.rows, options)
        self._reader = RowReader(source, table, self._shape, self._parser, options, self._damage)

    def _kind_to_parse(self, at: int) -> Kind:
        kind = first_kind(self._first[at])
        name = self._table.header[at] if self._table.header else ""
        words = names.words_of(name)
        given = {fold(name) for name in self._options.sensor_columns} & {fold(name), str(at + 1)}
        # A name such as 007 must keep its spelling.
        is_name = names.IDENTITY.fullmatch(words) or names.MAYBE_IDENTITY.fullmatch(words)
        return "text" if given or (is_name and kind == "number") else kind

    def _parsed(self) -> Iterator[ParsedRows]:
        for batch in self._table.batches(self._kinds):
            self._damage.keep(len(batch.lines))
            for fault in batch.faults:
                self._damage.skip(fault.line, fault.text, harmless=fault.harmless)
            if batch.lines:
                yield self._parser.parse(batch)

    def _parsed_sample(self) -> ParsedRows:
        sample = self._table.sample
        columns = dict(enumerate(map(list, zip(*sample, strict=True))))
        return self._parser.parse(RowBatch(range(len(sample)), columns))

    def _columns(self) -> list[Column]:
        width = len(self._table.header or self._first)
        first = self._first + [[]] * (width - len(self._first))
        columns = (
            describe_column(self._table, at, cells, self._survey, self._numbers)
            for at, cells in enumerate(first)
        )
        return [column for column in columns if column.kind != "empty" or column.words]

    def stream(self) -> Stream:
        shape = self._shape
        self._source.note(self._summary())
        return Stream(
            sensors=self._reader.sensors,
            named=self._table.header is not None or bool(shape.key),
            clock=shape.times.clock if shape.times else Clock.NONE,
            blocks=self._blocks,
            long_form=bool(shape.key),
            table=self._facts(),
            chosen=frozenset(shape.chosen),
        )

    def _blocks(self) -> Iterator[Block]:
        batches = self._survey.kept() if self._table.rereadable else self._watched()
        yield from self._reader.blocks(batches)
        self._survey.close()

    def _watched(self) -> Iterator[ParsedRows]:
        """A pipe's rows. Its shape came from the first few, so the later ones are checked."""
        shape = self._shape
        judged = not shape.by_hand and any(map(_skipped_for_its_values, shape.skipped))
        guessed = shape.key and not self._options.sensor_columns
        self._survey, due = Survey(self._table.usual_length), len(self._table.sample)
        for rows in self._parsed():
            if judged or (guessed and any(map(is_named_as_identity, shape.skipped))):
                self._survey.add(rows)
                if self._survey.rows > due:
                    due = self._survey.rows + min(self._survey.rows // 10, 1000)
                    self._check_shape(rows.lines[-1])
            if (late := (self._table.header or [])[self._width :]) and not shape.by_hand:
                self._source.note(f"left out {listing(late)}, which the first lines do not have.")
            yield rows

    def _check_shape(self, line: int) -> None:
        shape = self._shape
        now = {column.at: column for column in self._columns()}
        free = [now[c.at] for c in shape.columns if c.at in now and c not in shape.time + shape.key]
        reasons = reasons_to_skip(free, [])
        sensors = max((len(now[c.at].labels) for c in shape.key if c.at in now), default=0)
        for column in shape.skipped:
            later = now.get(column.at)
            if shape.key and later and is_named_as_identity(column):
                is_route = column.called(names.ROUTE) or shape.key[0].called(names.SENSOR)
                if len(later.labels) <= max(sensors, len(column.labels)) or is_route:
                    continue
                fault = f"{column.name} has more names than there are sensors"
                remedy = (
                    f"{flag('--sensor-column', column)} or {flag('--sensor-column', *shape.key)}"
                )
            elif later and not shape.key and _skipped_for_its_values(column) and not reasons[later]:
                fault = f"{column.name} looks like readings, though it did not in the first lines"
                remedy = "--columns to name the sensors"
            else:
                continue
            if not self._source.live:
                raise self._source.error(f"{fault}. Give {remedy}.", f"by line {line}")
            self._source.note(f"{fault}. Give {remedy}.")

    def _summary(self) -> str:
        shape = self._shape
        parts = [self._description()]
        if shape.times:
            meaning = f" ({shape.times.meaning})" if shape.times.meaning else ""
            parts.append(f"times from {' and '.join(c.name for c in shape.time)}{meaning}")
        if shape.key:
            parts.append(f"sensors named in {' and '.join(column.name for column in shape.key)}")
        parts.append(f"readings from {listing([column.name for column in shape.values])}")
        if shape.skipped and not shape.by_hand:
            skipped = listing([f"{column.name} ({why})" for column, why in shape.skipped.items()])
            parts.append(f"skipped {skipped}; --columns chooses")
        return "; ".join(parts) + "."

    def _description(self) -> str:
        return self._table.description + " and decimal commas" * (self._numbers.mark == ",")

    def _unit(self, column: Column) -> str:
        stated = self._table.units[column.at] if column.at < len(self._table.units) else ""
        return self._parser.units.get(column.at) or stated or unit_in_name(column.name)

    def _facts(self) -> TableFacts:
        shape, times = self._shape, self._shape.times
        roles = {column: ("skipped", why) for column, why in shape.skipped.items()}
        roles |= dict.fromkeys(shape.time, ("time", times.meaning if times else ""))
        roles |= dict.fromkeys(shape.key, ("sensor", ""))
        roles |= {column: ("readings", self._unit(column)) for column in shape.values}
        return TableFacts(
            format=self._table.format,
            description=self._description(),
            columns=[ColumnRole(c.name, roles[c][0], roles[c][1] or None) for c in shape.columns],
            units={column.name: self._unit(column) for column in shape.values},
            cell_units=frozenset(
                filter(None, (self._parser.units.get(c.at) for c in shape.values))
            ),
            date_order=times.reader.order if times else None,
            unknown_zone=times.unknown_zone if times and times.clock is Clock.LOCAL else None,
        )


def _skipped_for_its_values(column: Column) -> bool:
    return column.kind == "number" and not reason_in_name(column)
