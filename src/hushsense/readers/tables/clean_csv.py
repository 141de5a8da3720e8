"""Parses clean stretches of delimited text in bulk. What needs care is left to `delimited`."""

import functools
import importlib
import re
from typing import Any

import numpy as np

from hushsense.readers.cells.numbers import Cells, Coded, as_texts
from hushsense.readers.sources.text import Lines
from hushsense.readers.tables.grid import Frame, RowBatch, Wanted, is_summary

Columns = dict[int, Cells]
_STAMP_WIDTH = 40
_SWAP_MARKS = str.maketrans(",.", ".,")
_TYPES = {"number": "f8", "time": f"S{_STAMP_WIDTH}", "text": "O"}
_NAIVE_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(\.\d{1,6})?")


class CleanParser:
    def __init__(
        self, frame: Frame, separator: str, wanted: Wanted, *, commas: bool, arrow: bool
    ) -> None:
        self._separator, self._wanted, self._commas = separator, wanted, commas
        kinds = (wanted.get(at, "") for at in range(frame.width))
        self._types = np.dtype([(str(at), _TYPES.get(kind, "U1")) for at, kind in enumerate(kinds)])
        self._frame, self._may_use_arrow = frame, arrow and separator != " "

    @functools.cached_property
    def _arrow(self) -> "_ArrowParser | None":
        if not self._may_use_arrow:
            return None
        try:
            return _ArrowParser(self._frame, self._separator, self._wanted, self._commas)
        except ImportError:
            return None

    def batch(self, block: Lines) -> RowBatch | None:
        if block.length < 8 or not self._is_plain(block.text):
            return None
        columns = (self._arrow and self._arrow.parse(block)) or self._with_numpy(block)
        return (
            RowBatch(range(block.first, block.first + block.length), columns) if columns else None
        )

    def _is_plain(self, text: str) -> bool:
        if "#" in text or text[0] == "\n":
            return False
        if '"' in text and (' "' in text or text.count('"') % 2):
            return False
        last = text[-2000:].split("\n")[-3:]
        return not any(is_summary(line.partition(self._separator)[0].strip('"')) for line in last)

    def _with_numpy(self, block: Lines) -> Columns | None:
        delimiter = None if self._separator == " " else self._separator
        lines = block.lines
        if self._commas:  # `loadtxt` knows only the decimal point.
            lines = block.text.translate(_SWAP_MARKS).split("\n")
            delimiter = delimiter and delimiter.translate(_SWAP_MARKS)
        try:
            rows = np.loadtxt(
                lines, self._types, comments=None, delimiter=delimiter, quotechar='"', ndmin=1
            )
        except ValueError:
            return None
        if len(rows) != block.length:
            return None
        columns: Columns = {}
        for at, kind in self._wanted.items():
            cells = rows[str(at)]
            if kind == "time" and np.strings.str_len(cells).max() == _STAMP_WIDTH:
                return None
            if self._commas and kind != "number":
                columns[at] = "\n".join(as_texts(cells)).translate(_SWAP_MARKS).split("\n")
                continue
            columns[at] = cells.tolist() if kind == "text" else cells
        return columns


class _ArrowParser:
    """Two to four times as fast as `loadtxt`, but an extra, and heavy to load."""

    def __init__(self, frame: Frame, separator: str, wanted: Wanted, commas: bool) -> None:
        self._arrow = arrow = importlib.import_module("pyarrow")
        self._csv = csv = importlib.import_module("pyarrow.csv")
        self._wanted = wanted
        types = {
            "number": arrow.float64(),
            "time": arrow.string(),
            "text": arrow.dictionary(arrow.int32(), arrow.string()),
        }
        stamps = (at for at, kind in wanted.items() if kind == "time")
        self._naive = {at for at in stamps if _NAIVE_ISO.fullmatch(frame.sample[0][at])}
        names = [str(at) for at in range(frame.width)]
        self._options = {
            "read_options": csv.ReadOptions(
                use_threads=False, block_size=2**25, column_names=names
            ),
            "parse_options": csv.ParseOptions(delimiter=separator),
            "convert_options": csv.ConvertOptions(
                check_utf8=False,
                column_types={
                    str(at): arrow.timestamp("us") if at in self._naive else types[kind]
                    for at, kind in wanted.items()
                },
                include_columns=[str(at) for at in wanted],
                null_values=["", "NA", "N/A", "n/a", "null"],
                decimal_point="," if commas else ".",
            ),
        }

    def parse(self, block: Lines) -> Columns | None:
        try:
            table = self._csv.read_csv(self._arrow.py_buffer(block.text.encode()), **self._options)
        except (self._arrow.ArrowInvalid, UnicodeError):
            return None
        if table.num_rows != block.length or any(own.num_chunks != 1 for own in table.columns):
            return None
        columns: Columns = {}
        blank = np.ones(block.length, bool)
        for (at, kind), column in zip(self._wanted.items(), table.columns, strict=True):
            array = column.chunk(0)
            if kind == "number":
                nulls = _nulls(array)
                blank &= nulls
                values = _buffer(array, "f8")
                columns[at] = np.where(nulls, np.nan, values) if array.null_count else values
            elif array.null_count:
                return None
            elif kind == "text":
                columns[at] = Coded(array.dictionary.to_pylist(), _buffer(array.indices, "i4"))
            else:
                columns[at] = (
                    _buffer(array, "M8[us]") if at in self._naive else _stamps(array, block)
                )
        return None if blank.any() else columns  # A row of empty cells may be no row at all.


def _buffer(array: Any, type: str) -> Any:
    """The values without a copy. Arrow's own `to_numpy` would load pandas."""
    return np.frombuffer(array.buffers()[1], type, len(array))


def _nulls(array: Any) -> Any:
    if not array.null_count:
        return False
    valid = np.frombuffer(array.buffers()[0], np.uint8)
    return np.unpackbits(valid, count=len(array), bitorder="little") == 0


def _stamps(array: Any, block: Lines) -> Any:
    _, offsets, letters = array.buffers()
    widths = np.diff(np.frombuffer(offsets, "i4", len(array) + 1))
    if block.text.isascii() and 0 < widths.min() == widths.max():
        return np.frombuffer(letters, f"S{widths[0]}", len(array))
    return array.to_pylist()
