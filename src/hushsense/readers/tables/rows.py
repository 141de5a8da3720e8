"""Parsed rows become blocks of readings. Damaged rows are skipped, and other faults refused."""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hushsense.errors import InputError, counted, listing
from hushsense.readers import limits
from hushsense.readers.cells.dates import AmbiguousDate
from hushsense.readers.cells.numbers import BadCell, BadCells, Cause
from hushsense.readers.cells.times import NO_TIME
from hushsense.readers.options import ReadOptions
from hushsense.readers.sources.damage import Damage
from hushsense.readers.sources.source import Source
from hushsense.readers.stream import Block, Floats, Integers, fold
from hushsense.readers.tables.columns import Column
from hushsense.readers.tables.frame import wrong_length
from hushsense.readers.tables.grid import Table
from hushsense.readers.tables.parsing import CellParser, ParsedRows
from hushsense.readers.tables.refusals import flag
from hushsense.readers.tables.sentinels import SentinelWatch
from hushsense.readers.tables.shape import Shape

Mask = NDArray[np.bool_]
_UNNAMED, _LEFT_OUT = -1, -2
_FAULTS_HELD = 1000


class DateOrderUnknown(InputError):
    """No date in a file shows whether the day or the month comes first."""


class _CellFault(NamedTuple):
    """A cell that is needed and cannot be read."""

    line: int
    column: Column
    error: BadCell
    row_is_damaged: bool


class RowReader:
    """Reads the columns that a shape gives a role, in one pass.

    | A row that                                            | In a file | In an ongoing pipe |
    |-------------------------------------------------------|-----------|--------------------|
    | lacks a needed cell, or has pieces or a message in one | skipped   | skipped            |
    | has nothing that can be read                          | skipped   | skipped            |
    | is sound but for a word, a unit or an empty name       | refused   | skipped            |
    | can be read in two ways                               | refused   | refused if first   |
    """

    def __init__(
        self,
        source: Source,
        table: Table,
        shape: Shape,
        parser: CellParser,
        options: ReadOptions,
        damage: Damage,
    ) -> None:
        self._source, self._table, self._shape = source, table, shape
        self._parser, self._damage = parser, damage
        self.sensors = [] if shape.key else [column.name for column in shape.values]
        self._indexes: dict[str, int] = {}
        self._only = {fold(name) for name in options.columns} - shape.chosen
        used = shape.time + shape.key + shape.values
        self._needed = 1 + max((column.at for column in used if column.kind != "empty"), default=0)
        self._heard = np.zeros(limits.COLUMNS, bool)
        self._any_kept = False
        # The faults of each Home Assistant entity that has given no number yet: it may be a switch.
        self._held: dict[int, list[_CellFault]] = {}
        self._measured: dict[Column, dict[str, str]] = {column: {} for column in shape.quantities}
        self._sentinels = SentinelWatch()

    def blocks(self, batches: Iterable[ParsedRows]) -> Iterator[Block]:
        if self._shape.times:
            self._shape.times.rewind()
        for rows in batches:
            if block := self._block(rows):
                self._any_kept = True
                self._sentinels.add(block.values[:, :, 0], block.owners)
                if self._source.is_ongoing:
                    self._note_sentinels(" so far")
                yield block
        for faults in self._held.values():
            # A name that comes only once or twice, in a damaged row, belongs to no entity.
            for fault in faults:
                if not self._heard.any() or (fault.row_is_damaged and len(faults) < 3):
                    self._settle(fault)
        self._damage.close()
        self._note_sentinels("")

    def _block(self, rows: ParsedRows) -> Block | None:
        shape = self._shape
        values, bad = self._values(rows)
        kept = np.ones(len(values), bool)
        for row, length in rows.short.items():
            if length < self._needed:
                kept[row] = False
                self._skip(rows.lines[row], wrong_length(length, len(self._table.sample[0])))
        has_reading = np.asarray(~np.isnan(values).all(axis=1))
        times = owners = None
        if shape.times:
            times, bad_times = shape.times.read(rows)
            for row in np.flatnonzero((times == NO_TIME) & has_reading).tolist():
                bad_times.setdefault(row, _missing("time"))
            timeless = {
                row: error
                for _, errors in bad
                for row, error in errors.items()
                if times[row] == NO_TIME
            }
            for row in timeless.keys() - bad_times.keys():
                bad_times[row] = _missing("time")
            self._drop(rows, shape.time[0], bad_times, kept, times)
            kept &= times != NO_TIME
        if shape.key:
            self._keep_quantities(rows, kept)
            owners = self._owners(rows, kept)
            unnamed = np.flatnonzero((owners == _UNNAMED) & has_reading).tolist()
            self._drop(
                rows, shape.key[0], dict.fromkeys(unnamed, _missing("sensor's name")), kept, times
            )
            for column, errors in bad:  # A message that lands in the first cells names no sensor.
                strays = {r: e for r, e in errors.items() if owners[r] == _UNNAMED}
                self._drop(rows, column, strays, kept, times)
            kept &= owners >= 0
            self._check_quantities(rows, kept & has_reading)
            self._heard[owners[kept & has_reading]] = True
        for column, errors in bad:
            self._drop(rows, column, errors, kept, times, owners)
        for sensor in [sensor for sensor in self._held if self._heard[sensor]]:
            for fault in self._held.pop(sensor):
                self._settle(fault)
        if kept.all():
            return Block(times, values[:, :, None], owners)
        times, owners = (None if array is None else array[kept] for array in (times, owners))
        return Block(times, values[kept][:, :, None], owners) if kept.any() else None

    def _values(self, rows: ParsedRows) -> tuple[Floats, list[tuple[Column, BadCells]]]:
        """`[row, column]`, and the cells that cannot be read."""
        columns = self._shape.values
        values, bad = rows.numbers([column.at for column in columns]), []
        for place, column in enumerate(columns):
            errors = rows.bad.get(column.at)
            if column.at in rows.texts and column.at not in rows.numeric:
                values[place], errors = self._parser.numbers(column.at, rows.labels(column.at))
            if errors:
                bad.append((column, errors))
        return np.ascontiguousarray(values.T), bad

    def _drop(
        self,
        rows: ParsedRows,
        column: Column,
        errors: BadCells,
        kept: Mask,
        times: Integers | None,
        owners: Integers | None = None,
    ) -> None:
        for row, error in sorted(errors.items()):
            if not kept[row]:
                continue
            kept[row] = False
            has_time = times is not None and times[row] != NO_TIME
            nothing_read = not has_time and owners is None and np.isnan(rows.values[:, row]).all()
            is_word = error.cause is Cause.WORD
            damaged = error.cause is Cause.DAMAGE or row in rows.short or (nothing_read and is_word)
            fault = _CellFault(rows.lines[row], column, error, bool(damaged))
            may_be_switch = column.words == "state" and not self._source.is_ongoing
            if owners is None or self._heard[owners[row]] or not may_be_switch:
                self._settle(fault)
            elif len(held := self._held.setdefault(int(owners[row]), [])) < _FAULTS_HELD:
                held.append(fault)

    def _settle(self, fault: _CellFault) -> None:
        """Skip the row, or refuse the table."""
        line, column, error, damaged = fault
        name = column.name.removeprefix("column ")
        if error.cause is Cause.DOUBT:
            skip = (
                self._source.is_ongoing and self._any_kept and not isinstance(error, AmbiguousDate)
            )
        else:
            skip = damaged or self._source.is_ongoing
        # Rows of workbooks and arrays are not torn, and hold no program's messages.
        if skip and self._table.row_word == "line" and not self._source.strict:
            self._skip(line, f"has a fault in column {name}: {str(error).partition('. ')[0]}")
            return
        refusal = self._source.error(str(error), f"{self._table.row_word} {line}, column {name}")
        raise DateOrderUnknown(str(refusal)) if isinstance(error, AmbiguousDate) else refusal

    def _skip(self, line: int, fault: str) -> None:
        self._damage.keep(-1)  # It was counted as a row when it was parsed.
        self._damage.skip(line, fault)

    def _keep_quantities(self, rows: ParsedRows, kept: Mask) -> None:
        for column, wanted in self._shape.quantities.items():
            if wanted:
                labels, codes = rows.labels(column.at)
                kept &= np.array([fold(label) in wanted for label in labels]).take(codes)

    def _check_quantities(self, rows: ParsedRows, kept: Mask) -> None:
        for column, seen in self._measured.items():
            if self._shape.quantities[column]:
                continue
            labels, codes = rows.labels(column.at)
            for code in np.flatnonzero(np.bincount(codes[kept])).tolist():
                if labels[code].strip():
                    seen.setdefault(fold(labels[code]).rstrip("."), labels[code].strip())
            if len(seen) > 1:
                found = list(seen.values())
                raise self._source.error(
                    f"mixes several quantities, going by its column {column.name}: "
                    f"{listing(found)}. Choose one with --columns, as in --columns "
                    f"{listing(found[:1])}. If each is a sensor, give "
                    f"{flag('--sensor-column', *self._shape.key, column)}."
                )

    def _owners(self, rows: ParsedRows, kept: Mask) -> Integers:
        """Each row's sensor. New sensors are numbered in the order in which they appear."""
        parts = [rows.labels(column.at) for column in self._shape.key]
        codes = parts[0].codes
        for part in parts[1:]:
            pairs = codes.astype(np.int64) * len(part.labels) + part.codes
            codes = np.unique(pairs, return_inverse=True)[1]
        firsts = np.full(int(codes.max()) + 1, len(codes))
        np.minimum.at(firsts, codes[kept], np.flatnonzero(kept))
        indexes = np.full(len(firsts), _LEFT_OUT)
        for row in np.sort(firsts[firsts < len(codes)]).tolist():
            indexes[codes[row]] = self._index([part.labels[part.codes[row]] for part in parts])
        return indexes.take(codes)

    def _index(self, cells: list[str]) -> int:
        parts = (re.sub(r"^(\d+)\.0$", r"\1", " ".join(cell.split())) for cell in cells)
        name = "/".join(filter(None, parts))
        key = fold(name).rstrip(".")
        if not key or (self._only and key not in self._only):
            return _LEFT_OUT if key or self._only else _UNNAMED
        if key not in self._indexes:
            if len(self.sensors) == limits.COLUMNS:
                raise self._source.error(
                    f"names over {limits.COLUMNS:,} sensors, the limit. Choose with --columns."
                )
            self._indexes[key] = len(self.sensors)
            self.sensors.append(name)
        return self._indexes[key]

    def _note_sentinels(self, when: str) -> None:
        for value, count, sensor in self._sentinels.news():
            self._source.note(
                f"{value:.10g} occurs {counted(count, 'time')}{when}, first in "
                f"{listing([self.sensors[sensor]])}, far from all other readings. If it stands "
                f"for no reading, as from an unplugged probe, give --missing {value:.10g}."
            )


def _missing(what: str) -> BadCell:
    return BadCell(f"the {what} is missing. Fill it in, or remove the row.", cause=Cause.WORD)
