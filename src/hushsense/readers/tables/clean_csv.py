"""Parses clean blocks of delimited text in bulk. What needs care is left to `delimited`."""

import importlib
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hushsense.readers.cells.numbers import Cells, Coded, as_coded
from hushsense.readers.sources.text import Lines
from hushsense.readers.tables.frame import Frame, is_summary
from hushsense.readers.tables.grid import Kind, RowBatch

_FEWEST_LINES = 8  # Below this, setting up a bulk parser costs more than it saves.
_STAMP_WIDTH = 40
_HOLE = "+NaN"  # Stands for an empty cell, which `loadtxt` cannot take for a number.
_SWAP_MARKS = str.maketrans(",.", ".,")
_NAIVE_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(\.\d{1,6})?")
_NULLS = ["", "NA", "N/A", "n/a", "null", "unavailable", "unknown"]


class CleanParser:
    """Hands a block to PyArrow or to `numpy.loadtxt`, if every line of it is a plain row."""

    def __init__(
        self, frame: Frame, separator: str, kinds: Sequence[Kind], *, commas: bool, arrow: bool
    ) -> None:
        self._frame, self._separator, self._kinds, self._commas = frame, separator, kinds, commas
        self._may_use_arrow = arrow and separator != " "
        self._has_holes = False

    def batch(self, block: Lines) -> RowBatch | None:
        places = self._frame.places
        kinds = [self._kinds[at] if at < len(self._kinds) else "text" for at in places]
        # It is the columns of numbers that make a parser fail on a header or a message.
        if block.length < _FEWEST_LINES or "number" not in kinds or not self._is_plain(block.text):
            return None
        columns = self._with_arrow(block, kinds) or self._with_numpy(block, kinds)
        if not columns:
            return None
        if "time" not in kinds:  # A row of empty cells, unlike one with only a time, is no row.
            numbers = [
                cells for cells, kind in zip(columns, kinds, strict=True) if kind == "number"
            ]
            if np.isnan(np.array(numbers)).all(axis=0).any():
                return None
        lines = range(block.first, block.first + block.length)
        return RowBatch(lines, dict(zip(places, columns, strict=True)))

    def _is_plain(self, text: str) -> bool:
        if "#" in text or text[0] == "\n":
            return False
        if '"' in text and (' "' in text or text.count('"') % 2):
            return False
        last = text[-2000:].split("\n")[-3:]
        return not any(is_summary(line.partition(self._separator)[0].strip('"')) for line in last)

    def _with_numpy(self, block: Lines, kinds: list[Kind]) -> list[Cells] | None:
        # `loadtxt` knows only the decimal point, so commas and points change places for it.
        swap = _SWAP_MARKS if self._commas else {}
        types = {"number": "f8", "time": "O" if swap else f"S{_STAMP_WIDTH}"}
        dtype = np.dtype([(str(at), types.get(kind, "O")) for at, kind in enumerate(kinds)])
        separator = self._separator.translate(swap)
        text = block.text.translate(swap) if swap else block.text
        rows = None if self._has_holes else _loaded(text, dtype, separator)
        if rows is None and separator != " " and len(kinds) > 1:
            # A word for no reading may also be a sensor's name, so names are left as they are.
            words = _NULLS if set(kinds) <= {"number", "time"} else [""]
            rows = _loaded(_filled(text, separator, words), dtype, separator)
            self._has_holes = rows is not None
        if rows is None or len(rows) != block.length:
            return None
        columns: list[Cells] = []
        for at in range(len(kinds)):
            cells = rows[str(at)]
            if cells.dtype.kind == "O":
                labels, codes = as_coded(cells.tolist())
                labels = [label.replace(_HOLE, "").translate(swap) for label in labels]
                columns.append(Coded(labels, codes))
            elif cells.dtype.kind == "S":
                if (longest := int(np.strings.str_len(cells).max())) == _STAMP_WIDTH:
                    return None
                columns.append(cells.astype(f"S{max(1, longest)}"))
            else:
                columns.append(cells)
        return columns

    def _with_arrow(self, block: Lines, kinds: list[Kind]) -> list[Cells] | None:
        """Two to four times as fast as `loadtxt`, but an extra, and heavy to load."""
        if not self._may_use_arrow:
            return None
        try:
            arrow, csv = map(importlib.import_module, ("pyarrow", "pyarrow.csv"))
        except ImportError:
            self._may_use_arrow = False
            return None
        types = {"number": arrow.float64(), "time": arrow.string()}
        column_types = [
            arrow.timestamp("us")
            if kind == "time" and _NAIVE_ISO.fullmatch(self._frame.sample[0][at])
            else types.get(kind, arrow.dictionary(arrow.int32(), arrow.string()))
            for at, kind in zip(self._frame.places, kinds, strict=True)
        ]
        names = [str(at) for at in range(len(kinds))]
        try:
            table = csv.read_csv(
                arrow.py_buffer(block.text.encode()),
                csv.ReadOptions(use_threads=False, block_size=2**25, column_names=names),
                csv.ParseOptions(delimiter=self._separator),
                csv.ConvertOptions(
                    check_utf8=False,
                    column_types=dict(zip(names, column_types, strict=True)),
                    null_values=_NULLS,
                    decimal_point="," if self._commas else ".",
                ),
            )
        except (arrow.ArrowInvalid, UnicodeError):
            return None
        if table.num_rows != block.length or any(c.num_chunks != 1 for c in table.columns):
            return None
        return _from_arrow([column.chunk(0) for column in table.columns], kinds, block)


def _loaded(text: str, dtype: np.dtype[Any], separator: str) -> NDArray[Any] | None:
    delimiter = None if separator == " " else separator
    try:
        return np.loadtxt(
            text.split("\n"), dtype, comments=None, delimiter=delimiter, quotechar='"', ndmin=1
        )
    except ValueError:
        return None


def _filled(text: str, separator: str, words: list[str]) -> str:
    """The text with each cell that is one of the words, but for a row's first, marked as a hole."""
    text += "\n"
    for word in words:
        if not word or word[0] in text:
            for end in separator, separator, "\n":  # Twice, for holes that share a separator.
                text = text.replace(separator + word + end, separator + _HOLE + end)
    return text[:-1]


def _from_arrow(arrays: list[Any], kinds: list[Kind], block: Lines) -> list[Cells] | None:
    columns: list[Cells] = []
    for array, kind in zip(arrays, kinds, strict=True):
        if kind == "number":
            values = _buffer(array, "f8")
            columns.append(np.where(_nulls(array), np.nan, values) if array.null_count else values)
        elif array.null_count:
            return None
        elif kind != "time":
            columns.append(Coded(array.dictionary.to_pylist(), _buffer(array.indices, "i4")))
        else:
            columns.append(_stamps(array, block))
    return columns


def _buffer(array: Any, type: str) -> Any:
    """The values without a copy. Arrow's own `to_numpy` would load pandas."""
    return np.frombuffer(array.buffers()[1], type, len(array))


def _nulls(array: Any) -> Any:
    valid = np.frombuffer(array.buffers()[0], np.uint8)
    return np.unpackbits(valid, count=len(array), bitorder="little") == 0


def _stamps(array: Any, block: Lines) -> Any:
    if str(array.type) != "string":
        return _buffer(array, "M8[us]")
    _, offsets, letters = array.buffers()
    widths = np.diff(np.frombuffer(offsets, "i4", len(array) + 1))
    if block.text.isascii() and 0 < widths.min() == widths.max():
        return np.frombuffer(letters, f"S{widths[0]}", len(array))
    return array.to_pylist()
