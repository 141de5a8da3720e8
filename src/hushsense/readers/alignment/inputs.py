"""One file or pipe as series of rows in order of time."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from hushsense.errors import listing
from hushsense.readers.alignment.spool import SpooledSeries
from hushsense.readers.alignment.stretches import HOUR, Shifts, as_written, place_stretches
from hushsense.readers.cells.times import describe_time
from hushsense.readers.sources.scratch import ScratchFile
from hushsense.readers.sources.source import Source
from hushsense.readers.stream import Block, Clock, Extent, Stream

_ROWS_HELD = 100_000  # A pipe in long form that brings more without a pause is read to its end.


@dataclass
class Part:
    """Sensors that share their times."""

    sensors: list[str]
    blocks: Callable[[], Iterator[Block]]
    extent: Extent | None  # Unknown for a pipe.
    shifts: Shifts = ()  # If their clock started again.


@dataclass
class Input:
    """A file or pipe, or several files that follow each other, with the first as their source."""

    source: Source
    stream: Stream
    parts: list[Part]
    stem: str  # Its name, for a sensor that has no other.

    @property
    def sensors(self) -> list[str]:
        return [name for part in self.parts for name in part.sensors]


def parts_of(source: Source, stream: Stream, scratch: ScratchFile) -> list[Part]:
    if stream.long_form:
        return _long_parts(source, stream, scratch)
    if stream.extent:
        return [Part(stream.sensors, stream.blocks, stream.extent)]
    if not source.rereadable:
        return [Part(stream.sensors, lambda: _watch_order(source, stream.blocks()), None)]
    series = SpooledSeries(scratch, len(stream.sensors))
    for block in stream.blocks():
        series.add(block.times, block.values)
    (shifts,) = _put_in_order(source, stream, [series], series.heard.tolist())
    if series.heard.all():
        return [Part(stream.sensors, series.blocks, series.extent, shifts)]

    def blocks() -> Iterator[Block]:
        return (Block(block.times, block.values[:, series.heard]) for block in series.blocks())

    sensors = list(itertools.compress(stream.sensors, series.heard))
    return [Part(sensors, blocks, series.extent, shifts)]


def _put_in_order(
    source: Source, stream: Stream, series: list[SpooledSeries], heard: list[bool]
) -> list[Shifts]:
    """Place the stretches of the series, and say what was odd about their rows."""
    if not any(heard):
        raise source.error("holds no readings. Check the file, --columns and --missing.")
    if silent := [name for name, spoke in zip(stream.sensors, heard, strict=True) if not spoke]:
        source.note(f"skipped {listing(silent)} (no readings).")
    all_shifts = place_stretches(series, stream.clock)
    advice = " If clocks were put back, give --timezone." * (stream.clock is Clock.LOCAL)
    pooled = " If the rows are from several sensors, give --sensor-column." * bool(stream.table)
    if shifts := max(all_shifts, key=len):
        start = describe_time(as_written(shifts[1][0], shifts), stream.clock)
        times = "once," if len(shifts) == 2 else f"{len(shifts) - 1:,} times, first"
        hint = advice if shifts[1][1] == HOUR else pooled * (stream.clock is not Clock.ELAPSED)
        source.note(
            f"the clock starts again {times} from {start}. Each stretch is placed directly after "
            f"the one before.{hint}"
        )
    if any(one.unordered for one in series):
        source.note(f"rows were out of order, and are sorted by time.{advice}")
    if any(one.repeats for one in series) and not stream.repeats_times:
        source.note(f"some times are repeated; each row counts as a reading.{pooled}")
    return all_shifts


def _watch_order(source: Source, blocks: Iterator[Block]) -> Iterator[Block]:
    latest = None
    for block in blocks:
        if block.times is not None:
            if np.any(np.diff(block.times, prepend=latest or block.times[0]) < 0):
                source.note(
                    "rows are out of order, and are taken as they come. "
                    "That is right if a clock started again. To have them sorted, save them to a "
                    "file first."
                )
            latest = block.times[-1]
        yield block


def _long_parts(source: Source, stream: Stream, scratch: ScratchFile) -> list[Part]:
    """Any row may bring a new sensor, so the input is read to its end unless it is live."""
    blocks, held, rows = stream.blocks(), [], 0
    while not source.rereadable and rows < _ROWS_HELD and (block := next(blocks, None)):
        held.append(block)
        rows += len(block.values)
        if source.is_ongoing and rows >= 3 * len(stream.sensors) > 3:
            sensors = list(stream.sensors)
            source.note(f"is live, so its sensors are those heard so far: {listing(sensors)}.")
            wide = _widened(source, stream, itertools.chain(held, blocks), len(sensors))
            return [Part(sensors, _watch_order(source, wide).__iter__, None)]
    series: list[SpooledSeries] = []
    done = 0
    for times, values, owners in _gathered(itertools.chain(held, blocks), stream):
        assert owners is not None
        series += [SpooledSeries(scratch, 1) for _ in stream.sensors[len(series) :]]
        small = owners.astype(np.min_scalar_type(len(series)))
        order = np.argsort(small, kind="stable")  # A radix sort.
        for one, picked in zip(series, np.split(order, np.bincount(owners).cumsum()), strict=False):
            if len(picked):
                moments = None if times is None else times.take(picked)
                one.add(moments, values.take(picked, axis=0), done + picked)
        done += len(values)
    series += [SpooledSeries(scratch, 1) for _ in stream.sensors[len(series) :]]
    heard = [bool(one.heard[0]) for one in series]
    shifts = _put_in_order(source, stream, series, heard)
    source.note(f"sensors {listing(list(itertools.compress(stream.sensors, heard)))}.")
    few = max(one.rows for one in series) / 20
    if rare := list(
        itertools.compress(
            stream.sensors,
            (spoke and one.rows < few for one, spoke in zip(series, heard, strict=True)),
        )
    ):
        source.note(f"few rows name {listing(rare)}. If that is a misspelling, correct it.")
    found = itertools.compress(zip(stream.sensors, series, shifts, strict=True), heard)
    return [Part([name], one.blocks, one.extent, moved) for name, one, moved in found]


def _gathered(blocks: Iterable[Block], stream: Stream) -> Iterator[Block]:
    """Blocks joined until each sensor's share is worth a write."""
    held: list[Block] = []
    rows = 0
    for block in itertools.chain(blocks, [None]):
        if block:
            held.append(block)
            rows += len(block.values)
        if held and (block is None or rows > 200 * len(stream.sensors)):
            yield _joined(held) if held[1:] else held[0]
            held, rows = [], 0


def _joined(blocks: list[Block]) -> Block:
    times, values, owners = zip(*blocks, strict=True)
    joined = None if times[0] is None else np.concatenate(times)
    return Block(joined, np.concatenate(values), np.concatenate(owners))


def _widened(
    source: Source, stream: Stream, blocks: Iterable[Block], sensors: int
) -> Iterator[Block]:
    """Long rows as wide ones. A row is done when it is full, or when the time moves on."""
    timed = stream.clock is not Clock.NONE
    row: dict[int, float] = {}
    now = 0

    def finished() -> Block:
        values = np.array([row.pop(sensor, math.nan) for sensor in range(sensors)])
        return Block(np.array([now]) if timed else None, values.reshape(1, -1, 1))

    for block in blocks:
        assert block.owners is not None
        times = [0] * len(block.values) if block.times is None else block.times.tolist()
        for time, owner, value in zip(times, block.owners.tolist(), block.values.flat, strict=True):
            if owner >= sensors:
                source.note(f"left out {stream.sensors[owner]}, which was first heard too late.")
                continue
            if row and (time != now or owner in row):
                yield finished()
            now, row[owner] = time, value
            if len(row) == sensors:
                yield finished()
    if row:
        yield finished()
