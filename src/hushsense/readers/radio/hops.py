"""One row of `rtl_power`, `hackrf_sweep` or `soapy_power`: the bins of one tuning, or hop."""

import functools
import math
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from hushsense.readers.cells.dates import bare_day
from hushsense.readers.cells.numbers import BadCell, NumberReader
from hushsense.readers.options import HIGHEST_FREQUENCY, Band, ReadOptions
from hushsense.readers.sources.damage import Damage
from hushsense.readers.sources.recognition import row_fields, unix_time
from hushsense.readers.sources.text import COMMENT_MARKS, Lines

UNIX = "Unix time, with digits: "
_HEADER = re.compile(r"\W*(date|time|sep=)", re.IGNORECASE)
_TWO_PLACES = re.compile(r"\s*-?\d+\.\d\d\s*")
# A spreadsheet drops the last zero of one level in ten, so 100 without that leave no doubt.
_LEVELS_TO_JUDGE = 100


class Hop(NamedTuple):
    """The levels, in dB, that a tool measured at one tuning."""

    line: int
    stamp: str  # A date and a time, a Unix time, or empty.
    spelling: str  # Of the date. One that is torn differs in this from the others.
    band: Band
    step: float
    levels: list[float]
    floats: bool = False  # The frequencies have decimals, as in soapy_power's rows.
    lines: int = 1
    torn: bool = False  # One of its lines has been counted as damaged.


def spelling_of(day: str) -> str:
    """A date's pattern: `2024-05-06` and `2024-5-7` have the same one, and `24-05-06` has not."""
    pattern = re.sub(r"[^\W\d]+", "a", day[:80].strip())
    return re.sub(r"\d+", lambda run: str(max(2, len(run[0]))), re.sub(r"\.\d{3,}$", "", pattern))


def is_filler(line: str) -> bool:
    return not line.strip(' \t,;"') or line.lstrip().startswith(COMMENT_MARKS)


def read_hops(blocks: Iterable[Lines], options: ReadOptions, damage: Damage) -> Iterator[list[Hop]]:
    """The rows of each block of lines. All other lines go to `damage`."""
    numbers, decimals = NumberReader(options), _Decimals()
    for block in blocks:
        hops = []
        for number, line in enumerate(block.lines, block.first):
            if not line[:1].isdigit() and (is_filler(line) or _HEADER.match(line)):
                continue
            fields = row_fields(line)
            if not (hop := _hop(number, fields, numbers)):
                damage.skip_stray(number, line, "is not a whole row of a sweep")
            elif decimals.is_cut_short(fields, block.ended):
                damage.skip(number, "is cut short", harmless=not block.ended)
            else:
                hops.append(hop)
        yield hops


def _hop(number: int, fields: list[str], numbers: NumberReader) -> Hop | None:
    if len(fields) < 7:
        return None
    try:
        if numbers.mark == "," or "_" in fields[-1]:
            raise ValueError
        values = list(map(float, fields[2:]))
    except ValueError:
        numbers.learn(fields[2:40])
        try:
            values = [numbers.number(field) for field in fields[2:]]
        except BadCell:
            return None
    low, high, step = values[:3]
    if not (0 <= low < high <= HIGHEST_FREQUENCY and 0 < step < math.inf):
        return None
    day, spelling = _day(fields[0][:80])
    stamp = day if spelling.startswith(UNIX) else f"{day} {fields[1].strip()}"
    floats = "." in fields[2] and "." in fields[3]
    return Hop(number, stamp, spelling, (low, high), step, values[4:], floats)


@functools.lru_cache(maxsize=16)
def _day(field: str) -> tuple[str, str]:
    """A row's first field, and its spelling. With -E, keenerd's rtl_power writes a Unix time."""
    if seconds := unix_time(field):
        return str(seconds), UNIX + str(len(f"{seconds:.0f}"))
    return bare_day(field), spelling_of(field)


class _Decimals:
    """Tells by its number of decimals whether a row has lost the end of its last level."""

    def __init__(self) -> None:
        self._with_two = 0  # Levels seen with two decimals, or -1 once one had another number.
        self._previous = ""  # The last level of the row before.

    def is_cut_short(self, fields: list[str], ended: bool) -> bool:
        last = fields[-1].strip()
        if 0 <= self._with_two < _LEVELS_TO_JUDGE:
            levels = {field for field in fields[6:-1][:200] if field.strip()[-1:].isdigit()}
            fixed = all(map(_TWO_PLACES.fullmatch, levels))
            self._with_two = self._with_two + len(levels) if fixed else -1
        if not ended:  # The last line of a file that is still being written.
            others = [_places(field) for field in fields[6:-1] or [self._previous]]
            expected = min(filter(None, others), default=0)
        else:
            expected = len(".00") if self._with_two >= _LEVELS_TO_JUDGE else 0
        self._previous = last
        if last[-3:-2] == "." and expected <= len(".00"):
            return False
        return (last[-1:].isdigit() or last.endswith((".", "-"))) and _places(last) < expected


def _places(level: str) -> int:
    """The length of a level from its decimal mark on."""
    return len(re.sub(r"^[^.,]*", "", level.strip()))
