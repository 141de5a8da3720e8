"""JSON Lines: an object, or an array, on each line."""

import itertools
import json
from collections.abc import Iterable, Iterator
from typing import Any

import msgspec

from hushsense.readers.sources.source import Replay, Source
from hushsense.readers.sources.text import COMMENT_MARKS, Lines
from hushsense.readers.stream import fold
from hushsense.readers.tables.grid import Frame, RowBatch, Table, Wanted, check_width, sample_length

Record = dict[str, Any]
_DEEPEST = 8


def is_json(line: str) -> bool:
    start = "".join(line[:200].split())
    return (
        start.startswith(('{"', "[{", "[["))
        or start in "{["
        or (start[0] == "[" and _loads(line) is not None)
    )


def open_json_lines(source: Source, text: Replay[Lines], sample: list[tuple[int, str]]) -> Table:
    values = list(_values(source, sample[:-1] or sample))
    values += [(number, v) for number, line in sample[1:][-1:] if (v := _loads(line)) is not None]
    if not values:
        raise source.error("is empty. Give a file that holds readings.")
    if isinstance(values[0][1], dict):
        return _objects(source, text, [_flat(source, *value) for value in values])
    frame = Frame(source, [_row(source, *value) for value in values], "line", ragged=False)

    def batches(wanted: Wanted) -> Iterator[RowBatch]:
        for block in text:
            yield from frame.batch([_row(source, *v) for v in _block(source, block)], wanted)

    return Table(
        description="JSON Lines", header=frame.header, sample=frame.sample, batches=batches
    )


def _loads(line: str) -> Any:
    try:
        return msgspec.json.decode(line)
    except (msgspec.DecodeError, RecursionError):
        try:
            return json.loads(line)  # Python also writes NaN and Infinity.
        except (ValueError, RecursionError):
            return None


def _values(source: Source, lines: Iterable[tuple[int, str]]) -> Iterator[tuple[int, Any]]:
    for number, line in lines:
        if line.strip() in ("", "null") or line.startswith(COMMENT_MARKS):
            continue
        if (value := _loads(line)) is None:
            encoding = "" if line.isascii() else " If it is not UTF-8, give its --encoding."
            raise source.error(
                f"is not valid JSON. Write one whole object on each line, and no more.{encoding}",
                f"line {number}",
            )
        yield number, value


def _block(source: Source, block: Lines) -> Iterator[tuple[int, Any]]:
    if not block.ended and block.text.strip() and _loads(block.text) is None:
        source.note(f"left out line {block.first}, which is cut short.")
    elif block.text.strip():
        yield from _values(source, enumerate(block.lines, block.first))


def _row(source: Source, number: int, value: Any) -> tuple[int, list[str]]:
    cells = value if isinstance(value, list) else [value]
    if any(isinstance(cell, dict | list) for cell in cells):
        raise source.error(
            "holds more than one row. Write one object, or one array of numbers, on each line.",
            f"line {number}",
        )
    return number, ["" if cell is None else str(cell) for cell in cells]


def _flat(source: Source, number: int, value: Any, depth: int = 0) -> Record:
    """An object whose nested objects and arrays are spread out, under names joined by dots."""
    if not isinstance(value, dict) or depth > _DEEPEST:
        raise source.error(
            f"is not an object like the first, at most {_DEEPEST} levels deep. Correct it.",
            f"line {number}",
        )
    flat: Record = {}
    for key, inner in value.items():
        if isinstance(inner, list):
            check_width(source, len(inner))
            inner = {str(at): item for at, item in enumerate(inner, 1)}
        if isinstance(inner, dict):
            flat |= {f"{key}.{k}": v for k, v in _flat(source, number, inner, depth + 1).items()}
        else:
            flat[key] = inner
    return flat


def _objects(source: Source, text: Replay[Lines], first: list[Record]) -> Table:
    places: dict[str, int] = {}  # Of each spelling of a key.
    by_name: dict[str, int] = {}
    header: list[str] = []
    sample = first[: sample_length(len(first[0]))]
    # A sensor may start late, so a file is searched for keys to its end.
    blocks = text.peek() if source.rereadable else iter(())
    later = (_flat(source, *value) for block in blocks for value in _block(source, block))
    for index, record in enumerate(itertools.chain(first, later)):
        if not record.keys() <= places.keys():
            for key in record:
                places[key] = by_name.setdefault(fold(key), len(by_name))
                header += [key] * (len(by_name) - len(header))
            check_width(source, len(places))
            if len(sample) <= index and len(sample) * len(header) < 10**6:
                sample.append(record)
    if not header:
        raise source.error("holds no readings. Give a file that does.")

    def cells(record: Record) -> list[str]:
        row = [""] * len(header)
        for key, value in record.items():
            at = places[key] if key in places else by_name.get(fold(key))
            if at is None:
                source.note(f"left out {key[:60]}, which the first lines do not have.")
            elif value is not None:
                row[at] = str(value)
        return row

    def batches(wanted: Wanted) -> Iterator[RowBatch]:
        for block in text:
            records = [(n, _flat(source, n, value)) for n, value in _block(source, block) if value]
            for start in range(0, len(records), step := max(1, 10**6 // len(header))):
                rows = [cells(record) for _, record in records[start : start + step]]
                numbers = [number for number, _ in records[start : start + step]]
                yield RowBatch(numbers, {at: [row[at] for row in rows] for at in wanted})

    return Table(
        description="JSON Lines", header=header, sample=list(map(cells, sample)), batches=batches
    )
