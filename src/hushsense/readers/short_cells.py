"""Parses unquoted text with short cells, taking eight characters at a time as one integer.

This is what loggers write, and NumPy's integer arithmetic reads it as fast as a parser in C.
A word is little-endian, so its last character is its highest byte. None means that the text
needs another parser.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from hushsense.readers.grid import Wanted
from hushsense.readers.numbers import Cells, Coded
from hushsense.readers.stream import Floats, Integers
from hushsense.readers.text import Lines

Words = NDArray[np.uint64]
_LONGEST_NUMBER = 15  # Its digits make an exact float, so one division rounds it correctly.
_LONGEST_TEXT = 64
_SLICE = 12_000  # Numbers at a time, to stay in the processor's cache.
_PADDING = b" " * _LONGEST_TEXT
_ONES = 0x0101010101010101
_FULL = np.uint64(2**64 - 1)
_HASH = np.uint64(0x9E3779B97F4A7C15)
_POWERS = 10.0 ** np.arange(_LONGEST_NUMBER + 1)


def parse_short_cells(
    block: Lines, separator: str, mark: str, width: int, wanted: Wanted
) -> dict[int, Cells] | None:
    if separator == " " or '"' in block.text or "\0" in block.text:
        return None
    text = b"".join((_PADDING, block.text.encode(errors="replace"), b"\n", _PADDING))
    letters = np.frombuffer(text, np.uint8)
    cuts = letters == ord(separator)
    cuts |= letters == ord("\n")
    cuts[len(_PADDING) - 1] = True
    edges = np.flatnonzero(cuts)
    if len(edges) != block.length * width + 1 or np.any(letters[edges[width::width]] != ord("\n")):
        return None
    before, ends = edges[:-1].reshape(-1, width).T, edges[1:].reshape(-1, width).T
    numeric = [at for at, kind in wanted.items() if kind == "number"]
    values = np.empty((len(numeric), block.length))
    flat, starts, stops = values.ravel(), before[numeric].ravel() + 1, ends[numeric].ravel()
    for part in (slice(at, at + _SLICE) for at in range(0, len(flat), _SLICE)):
        if (numbers := _numbers(text, starts[part], stops[part], mark)) is None:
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


def _gathered(text: bytes, starts: Integers, size: int) -> NDArray[Any]:
    """`size` bytes from each start."""
    every = np.ndarray(len(text) - size + 1, f"V{size}", text, strides=(1,))
    return every[starts]


def _numbers(text: bytes, starts: Integers, stops: Integers, mark: str) -> Floats | None:
    negative = np.frombuffer(text, np.uint8).take(starts) == ord("-")
    lengths = stops - starts - negative
    if (longest := lengths.max()) > _LONGEST_NUMBER:
        return None
    if (last := _digits(text, stops, lengths, mark)) is None:
        return None
    whole, marked, places = last
    if longest > 8:
        first = _digits(text, stops - 8, np.maximum(lengths - 8, 0), mark)
        if first is None or np.any(marked & first[1]):
            return None
        whole += first[0] * np.where(marked, 10**7, 10**8)
        marked, places = marked | first[1], places + (first[2] + 8) * first[1]
    values: Floats = whole / _POWERS.take(places)
    signs = values.view(np.uint64)
    signs |= negative.astype(np.uint64) << 63
    if lengths.min() <= 1:
        values[lengths <= marked] = np.nan  # No digit: empty, a dash or a dot.
        if np.any((lengths == 1) & marked & (negative | (mark == ","))):
            return None
    return values


def _digits(
    text: bytes, stops: Integers, lengths: Integers, mark: str
) -> tuple[Integers, Any, Any] | None:
    """Of up to eight characters: their digits' value, if they hold a mark, and digits after it."""
    word: Words = _gathered(text, stops - 8, 8).view("<u8")
    word ^= ord("0") * _ONES
    word &= ~(_FULL >> (lengths << 3).view(np.uint64))
    odd = (((word + 0x76 * _ONES) | word) >> 7) & _ONES  # 1 in each byte that is no digit.
    if (odd == odd[0]).all():  # As many decimals in each, and far less to do.
        odd = odd[:1]
    marked = odd != 0
    ahead = odd - marked  # The bytes before the mark.
    word ^= odd * (ord(mark) ^ ord("0"))
    if (odd & ahead).any() or (word & (odd * 0xFF)).any():
        return None
    word += (word & ahead) * 0xFF  # Moves them up a byte, into its place.
    for shift, keep in (8, 0x00FF00FF00FF00FF), (16, 0x0000FFFF0000FFFF), (32, 0xFFFFFFFF):
        word *= (10 ** (shift // 8) << shift) + 1  # Neighbours join: to 2 digits, 4, then 8.
        word >>= shift
        word &= keep
    return word.view(np.int64), marked, (7 - (np.bitwise_count(ahead) >> 3)) * marked


def _texts(text: bytes, starts: Integers, stops: Integers) -> NDArray[Any] | None:
    """The cells as byte strings, filled up with NULs to whole words."""
    lengths = stops - starts
    shortest, longest = int(lengths.min()), int(lengths.max())
    if longest > _LONGEST_TEXT:
        return None
    count = max(1, -(-longest // 8))
    cells = _gathered(text, starts, 8 * count)
    words = cells.view("<u8").reshape(-1, count)
    for at in range(shortest // 8, count):
        own = np.maximum((lengths if shortest < longest else lengths[:1]) - 8 * at, 0)
        words[:, at] &= ~(_FULL << (own << 3).view(np.uint64))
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
