"""CSV and its kin: tabs, semicolons, bars, spaces, or one number a line."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator

from hushsense.readers import limits
from hushsense.readers.cells.numbers import NumberReader, is_absent, is_number, tidy
from hushsense.readers.options import ReadOptions
from hushsense.readers.sources.source import Replay, Source
from hushsense.readers.sources.text import COMMENT_MARKS, Lines
from hushsense.readers.tables.clean_csv import CleanParser
from hushsense.readers.tables.grid import (
    Frame,
    Row,
    RowBatch,
    Table,
    Wanted,
    check_width,
    kind_of,
)

_ONE_COLUMN = "\x1f"  # A separator that no line holds.
_DESCRIPTIONS = {
    "\t": "tab-separated text",
    ";": "CSV with semicolons",
    "|": "text separated by bars",
    ",": "CSV",
    " ": "text separated by spaces",
    _ONE_COLUMN: "one number a line",
}


def rows_of_data(lines: list[str]) -> int:
    """How many of a pipe's first lines are surely data, and neither title nor header."""
    lines = [line for line in lines[-40:] if not _is_comment(line)]
    separator = _find_separator(lines[-1:])
    count, names = 0, 0
    for line in lines:
        kinds = [kind_of(cell) for cell in _cells(line, separator, 200)]
        if "number" not in kinds:
            names = len(kinds)
        elif "text" not in kinds or ("time" in kinds and len(kinds) > 2) or len(kinds) == names:
            count += 1
    return max(count, len(lines) - 20)


def open_delimited(
    source: Source, text: Replay[Lines], sample: list[tuple[int, str]], options: ReadOptions
) -> Table:
    lines = [line for _, line in sample if not _is_comment(line)]
    hint = re.fullmatch(r'"?sep=([\t;|, ])"?\s*', sample[0][1], re.IGNORECASE)
    separator = "\t" if options.format == "tsv" else hint[1] if hint else _find_separator(lines)
    if separator == "," and not hint and _is_one_column_with_commas(source, lines, options):
        separator = _ONE_COLUMN
    splitter = _Splitter(source, separator)
    rows = list(splitter.rows(sample[bool(hint) :]))
    rows = _commented_header(sample, rows, separator) + rows
    if separator == " ":
        _name_date_column(rows)
    _name_row_names(sample, rows)
    frame = Frame(source, rows, "line", ragged=False)
    return Table(
        description=_DESCRIPTIONS[separator],
        header=frame.header,
        sample=frame.sample,
        batches=lambda wanted: _batches(source, text, separator, frame, wanted, options),
        likely_mark="," if separator == ";" else None,
    )


def _is_comment(line: str) -> bool:
    start = line.lstrip()[:12]
    if start.startswith("#"):  # Unless it is a spreadsheet's #N/A.
        return not is_absent(re.split(r"[,;|\s]", start)[0])
    return start.startswith(COMMENT_MARKS)


def _cells(line: str, separator: str, most: int = limits.COLUMNS + 1) -> list[str]:
    if '"' not in line:
        return line.split(None if separator == " " else separator, most)
    if separator == " ":
        line = line.strip().replace("\t", " ")
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:  # A cell of over 128 KiB, which is no number in any case.
        return line.split(separator, most)


def _find_separator(lines: list[str]) -> str:
    """The separator that cuts the most numbers and times out of the later lines."""
    lines = [line[:2000] for line in lines[len(lines) // 2 :][-12:]]

    def merit(separator: str) -> tuple[bool, float]:
        rows = [_cells(line, separator) for line in lines]
        kinds = Counter(kind_of(cell) for row in rows for cell in row[:40])
        cuts = separator == _ONE_COLUMN or 2 * sum(len(row) > 1 for row in rows) > len(rows)
        return cuts and kinds["number"] > 0, 1 - kinds["text"] / max(1, kinds.total())

    merits = {separator: merit(separator) for separator in _DESCRIPTIONS}
    # Commas and spaces also occur inside numbers and dates; the others do not.
    for separator in "\t;|":
        if merits[separator][0]:
            return separator
    best = max((",", _ONE_COLUMN, " "), key=merits.__getitem__)
    if best == _ONE_COLUMN and merits[" "] == merits[best]:  # 12 345 is two columns.
        return " "
    if best == " " and merits[","][0] and any(", " in line for line in lines):
        return ","
    return best if merits[best][0] else "," if any("," in line for line in lines) else _ONE_COLUMN


def _is_one_column_with_commas(source: Source, lines: list[str], options: ReadOptions) -> bool:
    """Whether lines such as `-97,47` hold one number each rather than two."""
    if not is_number(lines[-1]) and "," in lines[-1] and not is_absent(lines[-1]):
        return False  # As below, but without reading every line.
    numbers = [tidy(line) for line in lines if is_number(line)]
    others = [line for line in lines if not is_number(line) and not is_absent(line)]
    if options.decimal == "point" or not numbers or any("," in line for line in others[-1:]):
        return False
    if any("." in line or line.count(",") > 1 for line in numbers):
        return False
    evident = re.compile(r"-\d+(,\d+)?|\d+(,0\d+)?")
    if options.decimal or others or any(evident.fullmatch(line) for line in numbers):
        return True
    raise source.error(
        "each line may be two whole numbers, or one with a decimal comma. "
        "Give --decimal point for two, or --decimal comma for one."
    )


def _commented_header(sample: list[tuple[int, str]], rows: list[Row], separator: str) -> list[Row]:
    """The header that `numpy.savetxt` writes: the last comment above the data, if it fits."""
    above = [row for row in sample if rows and row[0] < rows[0][0] and "#" in row[1][:4]]
    if not above or separator == _ONE_COLUMN or "number" not in map(kind_of, rows[0][1]):
        return []
    number, line = above[-1]
    bare = line.lstrip("# ")
    names = _cells(line if bare.startswith(separator) else bare, separator)
    fits = len(names) == len(rows[0][1]) and all(kind_of(name) == "text" for name in names)
    return [(number, names)] if fits else []


def _name_date_column(rows: list[Row]) -> None:
    """Spaces cut a time in two, and its header has one name for both."""
    if len(rows) > 1 and [kind_of(cell) for cell in rows[-1][1][:2]] == ["time", "time"]:
        names = rows[0][1]
        if len(names) == len(rows[-1][1]) - 1 and kind_of(names[0]) == "text":
            names.insert(0, "date")


def _name_row_names(sample: list[tuple[int, str]], rows: list[Row]) -> None:
    """R's `write.table` gives its quoted row names no cell in the header."""
    if len(rows) > 1 and all(line.startswith('"') for _, line in sample):
        names = rows[0][1]
        if all(len(cells) == len(names) + 1 for _, cells in rows[1:]):
            names.insert(0, "")


class _Splitter:
    """Cuts numbered lines into cells. A quoted cell may go on over several lines."""

    def __init__(self, source: Source, separator: str) -> None:
        self._source, self._separator = source, separator
        gap = re.escape(separator)
        closed = rf'(?: *+"(?:[^"]|"")*+"[^{gap}]*+|(?! *+")[^{gap}]*+)'
        self._balanced = re.compile(rf"{closed}(?:{gap}{closed})*+")
        self.open: tuple[int, str] | None = None

    def rows(self, lines: Iterable[tuple[int, str]]) -> Iterator[Row]:
        for number, line in lines:
            if self.open:
                if number > self.open[0] + 100:
                    self.close()
                number, line = self.open[0], f"{self.open[1]} {line}"
                self.open = None
            elif not line[:1].isdigit() and (not line.strip() or _is_comment(line)):
                continue
            if line.count('"') % 2 and not self._balanced.fullmatch(line):
                self.open = number, line
                continue
            cells = _cells(line, self._separator)
            check_width(self._source, len(cells))
            yield number, cells

    def close(self) -> None:
        if self.open:
            raise self._source.error(
                "a quotation mark opens a cell and none closes it. Remove or close it.",
                f"line {self.open[0]}",
            )


def _batches(
    source: Source,
    text: Replay[Lines],
    separator: str,
    frame: Frame,
    wanted: Wanted,
    options: ReadOptions,
) -> Iterator[RowBatch]:
    splitter = _Splitter(source, separator)
    cells = [row[at] for row in frame.sample for at in wanted if wanted[at] == "number"]
    numbers = NumberReader(options)
    numbers.learn(cells)
    likely = separator == ";" and any("," in cell for cell in cells)
    commas = numbers.mark == "," or (numbers.mark is None and likely)
    clean = CleanParser(frame, separator, wanted, commas=commas, arrow=source.worth_arrow)
    for whole in text:
        block = whole.starting_at(frame.first)
        if not block.text or block.text.isspace():
            continue
        if not splitter.open and (batch := clean.batch(block)):
            yield batch
            continue
        rows = splitter.rows(enumerate(block.lines, block.first))
        while some := list(itertools.islice(rows, 2000)):
            if not block.ended and len(some[0][1]) <= max(wanted):
                source.note(f"left out line {block.first}, which is cut short.")
            else:
                yield from frame.batch(some, wanted)
    splitter.close()
