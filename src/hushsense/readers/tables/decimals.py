"""Reads many decimal numbers at once, taking eight characters as one little-endian integer.

The results are those of `float`, to the last bit. The text needs 24 bytes before its first cell.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from hushsense.readers.stream import Floats, Integers

FULL = np.uint64(2**64 - 1)
_ONES = 0x0101010101010101
_LONGEST = 21  # Characters. The errors in `_divided` stay too small to change a rounding.
_POWERS = np.array([float(10**places) for places in range(_LONGEST + 1)])
_ABSENT = {b"", b"-", b"NA", b"N/A", b"n/a", b"null"}


def gathered(text: bytes, starts: Integers, size: int) -> NDArray[Any]:
    """`size` bytes from each start."""
    every = np.ndarray(len(text) - size + 1, f"V{size}", text, strides=(1,))
    return every[starts]


def read_numbers(text: bytes, starts: Integers, stops: Integers, mark: str) -> Floats | None:
    """The cells' values, NaN if absent. None if any is no number, or many are not plain ones."""
    negative = np.frombuffer(text, np.uint8).take(starts) == ord("-")
    lengths = stops - starts - negative
    longest = int(lengths.max())
    count = min(3, max(1, -(-longest // 8)))
    words = gathered(text, stops - 8 * count, 8 * count).view("<u8").reshape(-1, count)
    whole, marked, places, unusual = _digits(words[:, -1], lengths, mark)
    for at in range(1, count):
        more = _digits(words[:, -1 - at], np.maximum(lengths - 8 * at, 0), mark)
        unusual = unusual | more[3] | (marked & more[1])
        if at == 2:
            unusual |= (more[0] >= 900) | (lengths > _LONGEST)  # 63 bits would overflow.
        whole += more[0] * np.where(marked, 10 ** (8 * at - 1), 10 ** (8 * at))
        marked, places = marked | more[1], places + (more[2] + 8 * at) * more[1]
    powers = _POWERS.take(places, mode="clip")
    values = whole / powers if longest <= 15 else _divided(whole * ~unusual, powers)
    signs = values.view(np.uint64)
    signs |= negative.astype(np.uint64) << 63
    if lengths.min() <= 1:
        values[lengths == 0] = np.nan
        unusual = unusual | (marked & (lengths == 1))
    if unusual.any():
        rest = np.flatnonzero(unusual)
        if len(rest) > len(values) // 4:
            return None
        spans = zip(starts[rest].tolist(), stops[rest].tolist(), strict=True)
        try:
            values[rest] = [_one_number(text[start:stop], mark) for start, stop in spans]
        except ValueError:
            return None
    return values


def _one_number(cell: bytes, mark: str) -> float:
    if b"_" in cell or (mark == "," and b"." in cell):
        raise ValueError
    return np.nan if cell in _ABSENT else float(cell.replace(mark.encode(), b"."))


def _digits(letters: NDArray[Any], lengths: Integers, mark: str) -> tuple[Integers, Any, Any, Any]:
    """Of the last `lengths` letters: their digits, any mark, the places after it, and any else."""
    word = letters ^ np.uint64(ord("0") * _ONES)
    if lengths.min() < 8:
        word &= ~(FULL >> (lengths << 3).view(np.uint64))
    odd = (((word + 0x76 * _ONES) | word) >> 7) & _ONES  # 1 in each byte that is no digit.
    if (odd == odd[0]).all():  # As many decimals in each, and far less to do.
        odd = odd[:1]
    marked = odd != 0
    ahead = odd - marked  # The bytes before the mark.
    unusual = np.zeros(len(word), bool)
    if marked.any():
        word ^= odd * (ord(mark) ^ ord("0"))
        unusual = ((word & (odd * 0xFF)) | (odd & ahead)) != 0
        word += (word & ahead) * 0xFF  # Moves them up a byte, into its place.
    for shift, keep in (8, 0x00FF00FF00FF00FF), (16, 0x0000FFFF0000FFFF), (32, 0):
        word *= (10 ** (shift // 8) << shift) + 1  # Neighbours join: to 2 digits, 4, then 8.
        word >>= shift
        if keep:
            word &= keep
    return word.view(np.int64), marked, (7 - (np.bitwise_count(ahead) >> 3)) * marked, unusual


def _divided(whole: Integers, powers: Floats) -> Floats:
    """The quotient of integers too long for a float, corrected by its exact remainder."""
    rounded = whole.astype(np.float64)
    quotient = rounded / powers
    product = quotient * powers
    (a, b), (c, d) = _halves(quotient), _halves(powers)
    lost = a * c - product + a * d + b * c + b * d  # What the product's rounding dropped.
    remainder = rounded - product - lost + (whole - rounded.astype(np.int64))
    corrected: Floats = quotient + remainder / powers
    return corrected


def _halves(values: Floats) -> tuple[Floats, Floats]:
    """Two parts of 26 bits, whose products are exact."""
    spread = values * (2**27 + 1)
    high = spread - (spread - values)
    return high, values - high
