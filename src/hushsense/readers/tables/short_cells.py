"""Parses delimited text with short cells, which is what loggers write, with NumPy alone.

None means that the text needs another parser.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from hushsense.readers.cells.numbers import Cells, Coded
from hushsense.readers.sources.text import Lines
from hushsense.readers.stream import Integers
from hushsense.readers.tables.decimals import FULL, gathered, read_numbers
from hushsense.readers.tables.grid import Wanted

_LONGEST_TEXT = 64
_SLICE = 12_000  # Numbers at a time, to stay in the processor's cache.
_PADDING = b" " * _LONGEST_TEXT
_HASH = np.uint64(0x9E3779B97F4A7C15)


def parse_short_cells(
    block: Lines, separator: str, mark: str, width: int, wanted: Wanted
) -> dict[int, Cells] | None:
    if separator == " " or "\0" in block.text:
        return None
    text = b"".join((_PADDING, block.text.encode(errors="replace"), b"\n", _PADDING))
    letters = np.frombuffer(text, np.uint8)
    cuts = letters == ord(separator)
    cuts |= letters == ord("\n")
    cuts[len(_PADDING) - 1] = True
    edges = np.flatnonzero(cuts)
    if len(edges) != block.length * width + 1 or np.any(letters[edges[width::width]] != ord("\n")):
        return None
    before, ends = edges[:-1], edges[1:]
    if '"' in block.text:
        quotes = letters == ord('"')
        quoted = quotes.take(before + 1) & quotes.take(ends - 1) & (ends - before > 2)
        if 2 * np.count_nonzero(quoted) != np.count_nonzero(quotes):
            return None  # Some quotes do more than wrap a plain cell.
        before, ends = before + quoted, ends - quoted
    before, ends = before.reshape(-1, width).T, ends.reshape(-1, width).T
    numeric = [at for at, kind in wanted.items() if kind == "number"]
    values = np.empty((len(numeric), block.length))
    flat, starts, stops = values.ravel(), before[numeric].ravel() + 1, ends[numeric].ravel()
    for part in (slice(at, at + _SLICE) for at in range(0, len(flat), _SLICE)):
        if (numbers := read_numbers(text, starts[part], stops[part], mark)) is None:
            return None
        flat[part] = numbers
    if np.isnan(values).all(axis=0).any():  # A row of empty cells may be no row at all.
        return None
    columns: dict[int, Cells] = dict(zip(numeric, values, strict=True))
    for at in wanted.keys() - columns.keys():
        if (texts := _texts(text, before[at] + 1, ends[at])) is None:
            return None
        if wanted[at] == "text":
            columns[at] = _coded(texts)
        elif block.text.isascii():
            columns[at] = texts
        else:
            return None
    return columns


def _texts(text: bytes, starts: Integers, stops: Integers) -> NDArray[Any] | None:
    """The cells as byte strings, filled up with NULs to whole words."""
    lengths = stops - starts
    shortest, longest = int(lengths.min()), int(lengths.max())
    if longest > _LONGEST_TEXT:
        return None
    count = max(1, -(-longest // 8))
    cells = gathered(text, starts, 8 * count)
    words = cells.view("<u8").reshape(-1, count)
    for at in range(shortest // 8, count):
        own = np.maximum((lengths if shortest < longest else lengths[:1]) - 8 * at, 0)
        words[:, at] &= ~(FULL << (own << 3).view(np.uint64))
    return cells.view(f"S{8 * count}")


def _coded(texts: NDArray[Any]) -> Cells:
    """Names repeat, so each is decoded once, in order of first appearance."""
    words = texts.view("<u8").reshape(len(texts), -1)
    hashes = np.zeros(len(texts), np.uint64)
    for word in words.T:
        hashes = (hashes ^ word) * _HASH
    slots, rows = (hashes >> 50).view(np.int64), np.arange(len(texts))
    table = np.full(2**14, len(texts))
    np.minimum.at(table, slots, rows)
    firsts = table.take(slots)
    if not np.array_equal(words.take(firsts, axis=0), words):
        clashing = np.flatnonzero(texts.take(firsts) != texts)
        _, earliest, which = np.unique(texts[clashing], return_index=True, return_inverse=True)
        firsts[clashing] = clashing[earliest][which]
    heads = np.flatnonzero(firsts == rows)
    rows[heads] = np.arange(len(heads))
    return Coded([name.decode() for name in texts[heads].tolist()], rows.take(firsts))
