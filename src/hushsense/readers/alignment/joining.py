"""A file a day: files of the same sensors that follow each other in time become one input."""

import dataclasses
import itertools
import re
from collections.abc import Hashable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hushsense.errors import listing
from hushsense.readers.alignment.inputs import Input, Part
from hushsense.readers.alignment.stretches import HOUR
from hushsense.readers.stream import Block, Clock, Extent, Floats, Integers, Notes, fold

_DATE = (
    r"(?<!\d)(?:(?:19|20)\d\d[-_./]?[01]\d[-_./]?[0-3]\d|\d\d[-_.]\d\d[-_.](?:20)?\d\d"
    r"|20\d\d-[01]\d)"
)
_PERIOD = r"(?<![a-z])(?:day|night|week|month|part|(?:data)?log|boot|session)[-_ ]?\d+"
_ROTATED = r"\.\d+$"  # Logrotate's numbers run backwards, so only times can order such files.
_DATES = re.compile(rf"{_DATE}(?!\d)|{_PERIOD}", re.IGNORECASE)
_DATES_AND_TIMES = re.compile(
    rf"{_DATE}(?:[-_T ]?\d\d(?:[-_:.]?\d\d){{0,2}}Z?)?(?!\d)|{_PERIOD}|{_ROTATED}", re.IGNORECASE
)
_LAST_NUMBER = re.compile(r"\d+(?=\D*(?:\.\w+)?$)(?<!\.c[usif]8)(?<!\.c[usif]\d\d)")
_FIRST_NUMBER = re.compile(r"(?<=/)(?P<kept>[^/\d]*)\d+(?=[^/]*$)")
_LAST_WORD = re.compile(r"[-_ ][^\W_]+(?=(?:\.\w+)?$)")
_FIRST_WORD = re.compile(r"(?<=/)[^\W_]+[-_ ](?=[^/]*$)")
_FOLDER = re.compile(r"[^/]+(?=/[^/]*$)")
_LARGEST_OVERLAP = 0.1  # Of the shorter file. An export may repeat the end of the one before.


class _Piece(NamedTuple):
    """One sensor's readings in one file."""

    file: int
    part: int
    column: int


def join_files(files: list[Input], notes: Notes, expected: int | None) -> list[Input]:
    """`expected` is the number of sensors, where that is known, as it is for a baseline."""
    alike = len({(file.stream.clock, file.stream.channels) for file in files}) == 1
    if len(files) < 2 or not alike or not all(p.extent for file in files for p in file.parts):
        return files
    names = {_name(file, name) for file in files for name in file.sensors}
    # A header such as "value" names no sensor. Then the files' names must tell which is which.
    names_tell = len(names) > 1 or any(file.stream.long_form for file in files)
    fewest = 1 if expected == 1 else 2
    attempts: list[tuple[re.Pattern[str] | None, int]] = [(None, 1)] * (names_tell or expected == 1)
    if expected != sum(len(file.sensors) for file in files):
        dated = files[0].stream.clock in (Clock.LOCAL, Clock.UTC)
        attempts += [(_DATES, 1 if dated else fewest), (_DATES_AND_TIMES, fewest)]
        others = _LAST_NUMBER, _FIRST_NUMBER, _LAST_WORD, _FIRST_WORD, _FOLDER
        attempts += [(pattern, fewest) for pattern in others]
    for pattern, least in attempts:
        chains = _chains(files, pattern)
        if chains and len(chains) >= least and any(len(chain) > 1 for chain in chains):
            return _joined_inputs(files, chains, pattern, notes)
    return files


def _name(file: Input, sensor: str) -> str:
    return fold(sensor) if file.stream.named or len(file.sensors) > 1 else ""


def _without(pattern: re.Pattern[str], file: Input) -> Path:
    """A file's path without the date or number in it, and without its suffix."""
    path = "/" + file.source.path.removesuffix(".gz")
    bare = pattern.sub(lambda match: match.groupdict().get("kept") or "", path)
    folder, _, name = bare.rpartition("/")
    stem = re.sub(r"\.[\w-]+$", "", name.rstrip("-_. "))
    return Path(folder, re.sub(r"([-_. ])[-_. ]+", r"\1", stem).strip("-_. "))


def _chains(files: list[Input], pattern: re.Pattern[str] | None) -> list[list[_Piece]] | None:
    """Each sensor's pieces in order, or None if those that seem to be one sensor's overlap."""
    groups: dict[Hashable, list[_Piece]] = {}
    for at, file in enumerate(files):
        place = (fold(str(_without(pattern, file))) if pattern else None, file.stream.tuning)
        for number, part in enumerate(file.parts):
            for column, sensor in enumerate(part.sensors):
                groups.setdefault((place, _name(file, sensor)), []).append(
                    _Piece(at, number, column)
                )
    clock = files[0].stream.clock

    def part_of(piece: _Piece) -> Part:
        return files[piece.file].parts[piece.part]

    def by_name(piece: _Piece) -> list[str]:
        return [
            text.zfill(20) if text.isdigit() else text
            for text in re.split(r"(\d+)", files[piece.file].source.path)
        ]

    chains = []
    for pieces in groups.values():
        in_time = sorted(pieces, key=lambda piece: _extent(part_of(piece)).first)
        pairs = itertools.pairwise(map(part_of, in_time))
        paths = {files[piece.file].source.path for piece in pieces}
        if clock is not Clock.NONE and all(itertools.starmap(_follows, pairs)):
            chains.append(in_time)
        elif (
            clock in (Clock.NONE, Clock.ELAPSED) and pattern is _DATES and len(paths) == len(pieces)
        ):
            chains.append(sorted(pieces, key=by_name))  # Only the names have dates.
        elif len(pieces) == 1:
            chains.append(pieces)
        else:
            return None
    return chains


def _extent(part: Part) -> Extent:
    """A part's extent. Where it has no times, the numbers of its rows stand for them."""
    assert part.extent
    rows, first, last, _ = part.extent
    return part.extent if first or last else Extent(rows, 0, rows - 1, 1)


def _carried(part: Part) -> int:
    """By how much its clock was put back, which goes for the later files too."""
    shift = part.shifts[-1][1] if part.shifts else 0
    return shift if shift <= 2 * HOUR else 0


def _follows(earlier: Part, later: Part) -> bool:
    one, other = _extent(earlier), _extent(later)
    overlap = one.last - _carried(earlier) - other.first
    shorter = min(one.last - one.first, other.last - other.first)
    return overlap < 0 or overlap < _LARGEST_OVERLAP * shorter


def _joined_inputs(
    files: list[Input], chains: list[list[_Piece]], pattern: re.Pattern[str] | None, notes: Notes
) -> list[Input]:
    linked = {at: {at} for at in range(len(files))}  # The files that share a sensor with each.
    together: dict[tuple[tuple[int, int], ...], list[list[_Piece]]] = {}
    for chain in chains:
        together.setdefault(tuple(piece[:2] for piece in chain), []).append(chain)
    for places in together:
        members = set().union(*(linked[file] for file, _ in places))
        linked |= dict.fromkeys(members, members)
    inputs: dict[int, Input] = {}
    for places, sensors in together.items():
        members = linked[places[0][0]]
        if (first := min(members)) not in inputs:
            stem = (
                _without(pattern or _DATES_AND_TIMES, files[first]).name if len(members) > 1 else ""
            )
            inputs[first] = dataclasses.replace(
                files[first], parts=[], stem=stem or files[first].stem
            )
            if len(members) > 1:
                joined = listing([files[at].source.name for at in sorted(members)], 4)
                notes.add(f"{joined} follow each other in time, and are read as one recording.")
        parts = [files[file].parts[part] for file, part in places]
        columns = [[piece.column for piece in pieces] for pieces in zip(*sensors, strict=True)]
        inputs[first].parts.append(_joined_part(parts, columns, notes))
    return [inputs[first] for first in sorted(inputs)]


def _joined_part(parts: list[Part], columns: list[list[int]], notes: Notes) -> Part:
    """The given columns of each part, one part after another."""
    extents = [_extent(part) for part in parts]
    step = sorted(extent.step for extent in extents)[len(extents) // 2]
    offsets, shifts = [0], list(parts[0].shifts)
    for (earlier, later), extent in zip(itertools.pairwise(parts), extents[1:], strict=True):
        end = _extent(earlier).last + offsets[-1]
        offset = offsets[-1] + _carried(earlier)
        offsets.append(offset if _follows(earlier, later) else end + max(1, step) - extent.first)
        shifts += [
            (start + offsets[-1], shift + offsets[-1])
            for start, shift in later.shifts or [(extent.first, 0)]
        ]

    def blocks() -> Iterator[Block]:
        last: tuple[int, Floats] | None = None  # The time and readings of the latest row.
        for part, chosen, offset in zip(parts, columns, offsets, strict=True):
            end, done = last, 0
            for block in part.blocks():
                rows = np.arange(done, done := done + len(block.values))
                times = (rows if block.times is None else block.times) + offset
                values = block.values[:, chosen]
                if end and (repeated := _rows_repeated(*end, times, values)):
                    notes.add("Left out the rows with which a file overlaps the one before it.")
                    times, values = times[repeated:], values[repeated:]
                if len(times):
                    end, last = None, (int(times[-1]), values[-1])
                    yield Block(times, values)

    extent = Extent(
        sum(e.rows for e in extents), extents[0].first, extents[-1].last + offsets[-1], step
    )
    sensors = [parts[0].sensors[column] for column in columns[0]]
    return Part(sensors, blocks, extent, shifts if any(shift for _, shift in shifts) else ())


def _rows_repeated(end: int, last_values: Floats, times: Integers, values: Floats) -> int:
    """How many of a file's first rows the file before it has covered."""
    if times[0] == end and not np.array_equal(values[0], last_values, equal_nan=True):
        return 0  # Another reading within the same second.
    return int(times.searchsorted(end, "right"))
