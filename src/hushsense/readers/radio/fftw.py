"""The output of `rtl_power_fftw`, and of `soapy_power -F rtl_power_fftw`.

Each hop is a block of `frequency level` lines, with comments above it and a blank line below.
"""

import math
import re
from collections.abc import Iterable, Iterator

from hushsense.readers import limits
from hushsense.readers.cells.numbers import BadCell, NumberReader
from hushsense.readers.options import HIGHEST_FREQUENCY, ReadOptions
from hushsense.readers.radio.hops import Hop, is_filler, spelling_of
from hushsense.readers.sources.damage import Damage
from hushsense.readers.sources.text import Lines

_START = re.compile(r'\W*#\s*Acquisition start:\s*([^"]{0,80}?)[\s",;]*$', re.IGNORECASE)


def read_fftw_hops(
    blocks: Iterable[Lines], options: ReadOptions, damage: Damage
) -> Iterator[list[Hop]]:
    """The hops that end in each block of lines. Lines that belong to none go to `damage`."""
    numbers = NumberReader(options)
    hop = _OpenHop(damage)
    previous = ""
    for block in blocks:
        hops = []
        for number, line in enumerate(block.lines, block.first):
            if not line[:1].isdigit() and is_filler(line.lstrip('"')):
                hops += hop.close()
                if start := _START.match(line):
                    hop.stamp = start[1]
                continue
            point = _point(line, numbers)
            if point is None or (not block.ended and _is_cut_short(line, previous)):
                damage.skip_stray(number, line, "is not a frequency and a level")
                hop.torn = True
                continue
            if point[0] <= hop.top or len(hop.levels) > limits.BINS_IN_SWEEP:
                hops += hop.close()
            hop.add(number, *point)
            previous = line
        yield hops
    yield hop.close()


class _OpenHop:
    """The lines of the hop that is being read."""

    def __init__(self, damage: Damage) -> None:
        self._damage = damage
        self.stamp = ""
        self.torn = False
        self.levels: list[float] = []
        self._line = 0
        self._bottom = self.top = -1.0  # The centers of its first and last bin.

    def add(self, line: int, frequency: float, level: float) -> None:
        if not self.levels:
            self._line, self._bottom = line, frequency
        self.top = frequency
        self.levels.append(level)

    def close(self) -> list[Hop]:
        """The hop, unless it is empty. The next begins."""
        levels, stamp, top, torn = self.levels, self.stamp, self.top, self.torn
        if not levels:
            return []
        self.levels, self.stamp, self.top, self.torn = [], "", -1.0, False
        if len(levels) == 1:
            self._damage.skip(self._line, "is a bin without its neighbours")
            return []
        step = (top - self._bottom) / (len(levels) - 1)
        spelling = spelling_of(stamp.partition(" ")[0])
        band = self._bottom, self._bottom + _sample_rate(step, len(levels))
        return [Hop(self._line, stamp, spelling, band, step, levels, lines=len(levels), torn=torn)]


def _sample_rate(step: float, bins: int) -> float:
    """The width of a hop. Frequencies are printed to a hundredth of a step, so it is rounded."""
    rounded = round(step * bins, 1 - math.floor(math.log10(step)))
    return rounded if abs(rounded - step * bins) < step / 150 else step * bins


def _point(line: str, numbers: NumberReader) -> tuple[float, float] | None:
    try:
        frequency, level = map(float, line.split())
    except ValueError:
        cells = re.split(r"\s*;\s*|,\s+|\s+", line[:200].replace('"', "").strip())
        try:
            frequency, level = map(numbers.number, cells if cells[1:] else cells[0].split(","))
        except (ValueError, BadCell):
            return None
    return (frequency, level) if 0 <= frequency <= HIGHEST_FREQUENCY else None


def _is_cut_short(line: str, previous: str) -> bool:
    """Whether a last line, which has no line end, has a shorter level than the one before."""
    return len(line.split()[-1]) < len((previous.split() or [""])[-1])
