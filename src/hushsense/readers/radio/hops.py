"""One row of `rtl_power`, `hackrf_sweep` or `soapy_power`: the bins of one tuning."""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

from hushsense.readers.cells.dates import bare_day, split_stamp
from hushsense.readers.cells.numbers import BadCell, NumberReader
from hushsense.readers.options import HIGHEST_FREQUENCY, ReadOptions
from hushsense.readers.sources.source import Replay, Source
from hushsense.readers.sources.text import COMMENT_MARKS, Lines

_ROW = "date, time, Hz low, Hz high, Hz step, samples, dB, dB, ..."


class Hop(NamedTuple):
    line: int
    stamp: str
    low: float
    high: float
    step: float
    levels: list[float]  # dB


def _separator(line: str) -> str:
    return next((mark for mark in "\t;" if mark in line[:40]), ",")


def _fields(line: str) -> list[str]:
    separator = _separator(line)
    if '"' in line:
        line = line.replace('"', "")
    return line.rstrip(separator + " ").split(separator)


def _hop(number: int, fields: list[str], numbers: NumberReader) -> Hop:
    if len(fields) < 7:
        raise BadCell(f"is not a whole row of a sweep ({_ROW}). Remove it.")
    try:
        if numbers.mark == "," or "_" in fields[-1]:
            raise ValueError
        values = list(map(float, fields[2:]))
    except ValueError:
        numbers.learn(fields[2:40])
        values = [numbers.number(field) for field in fields[2:]]
    low, high, step = values[:3]
    if not (0 <= low < high <= HIGHEST_FREQUENCY and 0 < step < math.inf):
        raise BadCell(f"does not have the frequencies of a sweep ({_ROW}). Remove it.")
    return Hop(number, f"{bare_day(fields[0])} {fields[1].strip()}", low, high, step, values[4:])


def is_hop(line: str) -> bool:
    """Whether a line has a date, a time, a range of frequencies and about its number of bins."""
    separator = _separator(line)
    fields = _fields(line[:400])[:7]
    try:
        hop = _hop(0, fields, NumberReader(ReadOptions()))
    except BadCell:
        return False
    stamp, bins = split_stamp(hop.stamp), (hop.high - hop.low) / hop.step
    near = bins / 2 - 2 <= line.count(separator) - 5 <= 2 * bins + 3
    return (
        bool(stamp and stamp.day and stamp.clock is not None)
        and hop.high >= 1e4
        and near
        and bins > 0.5
    )


def guess_tool(line: str) -> str:
    fields = [field.strip() for field in _fields(line[:400])]
    if len(fields) < 7:
        return "rtl_power"
    if "." in fields[2] and "." in fields[3]:
        return "soapy_power"
    five_megahertz = fields[2].isdecimal() and fields[3] == str(int(fields[2]) + 5_000_000)
    return "hackrf_sweep" if "." in fields[1] or five_megahertz else "rtl_power"


def read_hops(
    source: Source, blocks: Iterator[Lines] | Replay[Lines], first: int, options: ReadOptions
) -> Iterator[list[Hop]]:
    """The rows from line `first` on, as they arrive."""
    numbers = NumberReader(options)
    last_line = ""
    for block in blocks:
        hops = []
        for number, line in enumerate(block.lines, block.first):
            if number < first or (not line[:1].isdigit() and _is_filler(line)):
                continue
            try:
                if not block.ended and _is_cut_short(line, last_line):
                    raise BadCell("cut short")
                hops.append(_hop(number, _fields(line), numbers))
            except BadCell as error:
                if block.ended:
                    raise source.error(str(error), f"line {number}") from None
                source.note(f"left out line {number}, which is cut short.")
            last_line = line
        if hops:
            yield hops


def _is_filler(line: str) -> bool:
    return not line.strip(' \t,;"') or line.lstrip().startswith(COMMENT_MARKS)


def _is_cut_short(line: str, previous: str) -> bool:
    """Whether a last line with no line end lacks values, or digits of its last one."""
    fields = _fields(line)
    if len(fields) < 7 or len(fields) < len(_fields(previous)):
        return True
    places = [len(re.sub(r"^[^.,]*", "", field.strip())) for field in fields[6:]]
    finite = fields[-1][-1:].isdigit() or fields[-1].endswith((".", "-"))
    others = places[:-1] or [len(re.sub(r"^[^.,]*", "", _fields(previous)[-1].strip()))]
    return finite and places[-1] < min((count for count in others if count), default=0)
