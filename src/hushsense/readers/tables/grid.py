"""Rows of cells: where the header is, and the form in which every table is handed on."""

import functools
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

from hushsense.errors import InputError
from hushsense.readers import limits
from hushsense.readers.cells.dates import split_stamp
from hushsense.readers.cells.numbers import Cells, is_absent, is_number, masked
from hushsense.readers.sources.source import Source
from hushsense.readers.stream import fold

Row = tuple[int, list[str]]  # Its number in the file, and its cells.
Kind = Literal["empty", "number", "time", "text"]
Wanted = Mapping[int, Kind]

_UNIT = re.compile(r"[(\[].*[)\]]|db\w{0,4}|°.|[-%sv]|m[sv]|utc|hz|units?|", re.IGNORECASE)
_SUMMARY = re.compile(r"(grand|sub)?(totals?|sum|mean|average):?")


class RowBatch(NamedTuple):
    numbers: Sequence[int]  # Of the rows, for messages.
    columns: Mapping[int, Cells]


@dataclass(kw_only=True)
class Table:
    description: str
    header: list[str] | None
    sample: list[list[str]]  # The first rows of data, all of one width.
    batches: Callable[[Wanted], Iterator[RowBatch]]
    row_word: str = "line"
    likely_mark: str | None = None  # The decimal mark, should the numbers leave it open.
    utc: frozenset[int] = frozenset()  # Columns whose type says that their times are UTC.


def kind_of(cell: str) -> Kind:
    # The first rows are judged several times over.
    return (_kind_of if len(cell) < 100 else _kind_of.__wrapped__)(cell)


@functools.lru_cache(maxsize=4096)
def _kind_of(cell: str) -> Kind:
    if is_number(cell):
        return "number"
    return "empty" if is_absent(cell) else "time" if split_stamp(cell) else "text"


def check_width(source: Source, width: int) -> None:
    if width > limits.COLUMNS:
        raise source.error(
            f"has over {limits.COLUMNS:,} columns, the limit. "
            "Put each sensor in a column and each reading in a row."
        )


def sample_length(width: int) -> int:
    """How many rows are looked at to tell what the columns hold."""
    return max(8, min(200, 10_000 // max(width, 1)))


def filled_width(cells: Sequence[str]) -> int:
    return next((at for at in range(len(cells), 0, -1) if cells[at - 1].strip()), 0)


class Frame:
    """A table's header and width, found in its first rows. Fits later rows to them."""

    def __init__(self, source: Source, rows: Sequence[Row], row_word: str, ragged: bool) -> None:
        self._source, self._row_word, self._ragged = source, row_word, ragged
        rows = [row for row in rows if filled_width(row[1])]
        if not rows:
            raise source.error("holds no readings. Give a file that does.")
        check_width(source, max(len(cells) for _, cells in rows))
        cells = [row[1] for row in rows]
        at, start = _find_header(cells)
        if start == len(rows):
            raise _no_numbers(source, rows, row_word)
        self.first = rows[start][0]
        self.header = None if at is None else [" ".join(name.split()) for name in cells[at]]
        rows = rows[start : start + sample_length(len(cells[start]))]
        self.width = len(self.header or rows[0][1])
        if ragged:
            self.width = max(self.width, *(filled_width(row) for _, row in rows))
        self._folded = [fold(name) for name in self.header or ()]
        self.sample = [self.padded(row) for _, row in rows if not self._repeats_header(row)]
        # In long form, a sensor may be named "mean".
        self._names_first = sum(kind_of(row[0]) == "text" for row in self.sample[:9]) > 2
        if skipped := (start if at is None else start - 1):
            source.note(f"skipped {skipped} {row_word}{'s' * (skipped > 1)} of title or units.")
        if self.header:
            self.header = self.padded(self.header)

    def padded(self, cells: list[str]) -> list[str]:
        return cells[: self.width] + [""] * (self.width - len(cells))

    def _repeats_header(self, cells: list[str]) -> bool:
        names = self._folded
        if not names or fold(cells[0]) != names[0] or all(map(is_number, filter(None, names))):
            return False
        return [fold(cell) for cell in cells] == names

    def batch(self, rows: Iterable[Row], wanted: Wanted) -> Iterator[RowBatch]:
        """The wanted columns of those rows that hold data, if any do."""
        numbers, kept, needed = [], [], max(wanted) + 1
        for number, cells in rows:
            if number < self.first or not any(map(str.strip, cells)):
                continue
            if not cells[0][:1].isdigit():
                if self._repeats_header(cells):
                    continue
                if is_summary(cells[0]) and not self._names_first:
                    self._source.note(f"skipped the summary in {self._row_word} {number}.")
                    continue
            if len(cells) != self.width:
                if filled_width(cells) > self.width or (len(cells) < needed and not self._ragged):
                    raise self._source.error(
                        f"has {len(cells)} cell{'s' * (len(cells) > 1)} where the table has "
                        f"{self.width}. Give each column one cell, empty if there is no reading, "
                        "and quote any that holds the separator.",
                        f"{self._row_word} {number}",
                    )
                cells = self.padded(cells)
            numbers.append(number)
            kept.append(cells)
        if kept:
            yield RowBatch(numbers, {at: [cells[at] for cells in kept] for at in wanted})


def _no_numbers(source: Source, rows: Sequence[Row], row_word: str) -> InputError:
    if len(rows) == 1:
        return source.error(
            f"holds no readings, only one {row_word} of text. Give a file that does."
        )
    number, cells = rows[-1]
    texts = [cell for cell in cells if kind_of(cell) == "text"]
    culprit = next((cell for cell in reversed(texts) if re.search(r"\d", cell)), cells[-1])
    return source.error(
        f"{masked(culprit)} is not a number, and no {row_word} before it holds only readings. "
        "Give a table of plain numbers, or its --format.",
        f"{row_word} {number}",
    )


def is_summary(cell: str) -> bool:
    return _SUMMARY.fullmatch(fold(cell)) is not None


def _find_header(rows: list[list[str]]) -> tuple[int | None, int]:
    """The index of the header, if there is one, and that of the first row of data."""
    tail = rows[len(rows) // 2 :][-sample_length(len(rows[-1])) // 4 - 2 :]
    usual = Counter(map(len, reversed(tail))).most_common(1)[0][0]
    tail = [row for row in tail if len(row) == usual]
    kinds = [_usual_kind(column) for column in zip(*tail, strict=True)]
    start = next((at for at, row in enumerate(rows) if _is_data(row, kinds)), len(rows))
    if start == len(rows):
        return None, start
    # A title such as "Rate,100" can pass for data, but a full row of names below it cannot.
    for at in range(start + 1, min(start + 20, len(rows) - 1)):
        if _filled(rows[at - 1]) >= usual:
            break
        if _filled(rows[at]) >= usual and all(kind_of(c) in ("text", "empty") for c in rows[at]):
            start = at + 1
            break
    if start + 1 < len(rows) and _numbers_as_names(rows[start], rows[start + 1 : start + 200]):
        return start, start + 1
    while start and _is_damaged_data(rows[start - 1], kinds):
        start -= 1
    width = max(_filled(row) for row in rows[start : start + 5])
    names = [at for at in range(start) if 2 * _filled(rows[at]) >= width]
    if not names:
        return None, start
    # A logger's line about itself may have more cells than the table has columns.
    return max(names, key=lambda at: (_filled(rows[at]) <= usual, _name_count(rows[at]), at)), start


def _filled(row: list[str]) -> int:
    return sum(1 for cell in row if cell.strip())


def _name_count(row: list[str]) -> int:
    return len({fold(cell) for cell in row if not _UNIT.fullmatch(cell.strip())})


def _usual_kind(column: Iterable[str]) -> Kind:
    kinds = Counter(kind for kind in map(kind_of, column) if kind != "empty")
    return max(kinds, key=lambda kind: (kinds[kind], kind != "text"), default="empty")


def _is_data(row: list[str], kinds: list[Kind]) -> bool:
    found = [kind_of(cell) for cell in row]
    pairs = list(zip(found, kinds, strict=False))
    if "number" not in found or 2 * len(row) <= len(kinds):
        return False
    return not any(own == "text" and usual in ("number", "time") for own, usual in pairs)


def _is_damaged_data(row: list[str], kinds: list[Kind]) -> bool:
    """Whether a row above the first sound one is data too, and so must not pass for a title."""
    if len(row) != len(kinds):
        return False
    found = [kind_of(cell) for cell in row]
    if "time" in kinds:
        return found[kinds.index("time")] == "time"
    if set(found) == {"empty"}:
        return len(row) == 1 or not all(_UNIT.fullmatch(cell.strip()) for cell in row)
    if len(row) == 1:
        return re.search(r"(^|[ <>~])[-−]?\d+[.,]\d+\s*$", row[0][:80]) is not None
    if re.match(r"time|date|t$|index", fold(row[0])):
        return False
    return 2 * found.count("number") >= len(row) == _filled(row)


def _numbers_as_names(row: list[str], below: list[list[str]]) -> bool:
    """Whether whole numbers head the columns, as pandas writes them for a bare array."""
    names = [cell.strip() for cell in (row if row[0].strip() else row[1:])]
    if len(set(names)) < max(2, len(names)):
        return False
    if not row[0].strip() and all(other and kind_of(other[0]) == "time" for other in below[:5]):
        return True  # Readings would have a time.
    if not all(name.isdecimal() for name in names):
        return False
    below = below[: sample_length(len(row))]
    cells = [cell for other in below for cell in other[len(row) - len(names) :] if cell.strip()]
    fractions = sum("." in cell or "," in cell for cell in cells)
    counting = any(names == [str(at + base) for at in range(len(names))] for base in (0, 1))
    if counting and len(below) >= 20 and not {cell.strip() for cell in cells} & {*names}:
        return True  # No reading is like them.
    if names == [str(at) for at in range(len(names))]:
        return not row[0].strip() or 2 * fractions > len(cells)
    return len(below) >= 5 and fractions == len(cells)
