"""Where a table's data begin, and which of the rows above them is the header."""

import re
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

from hushsense.readers.cells.units import is_unit
from hushsense.readers.stream import fold
from hushsense.readers.tables.grid import NUMERIC, Kind, kind_of, sample_length
from hushsense.readers.tables.names import TIME, words_of

# TS and RN are what Campbell's TOA5 files give as the units of the time and the record number.
_UNIT_CELL = re.compile(r"[(\[].*[)\]]|-|utc|units?|ts|rn|avg|smp|y{2,4}\W.*|hh:.*|", re.IGNORECASE)
_SENTENCE = re.compile(r"[^(\[]*\w\S* \S+ \S[^(\[]*|\W.*")
_MESSAGE = re.compile(
    r".*[a-z].*[.!:…]|.*[a-z]{2}:.*|(.* )?(boot\w*|start(ing|ed)|ready|reset|init\w*|connect\w*"
    r"|errors?|warning|failed|found|listening|waiting|hello|done)( .*)?",
    re.IGNORECASE,
)
_END_OF_A_TIME = re.compile(r"[-+:./ TZ]*\d[-+:./ TZ\d]*")


class TableStart(NamedTuple):
    """The top of a table. Rows are given by their index."""

    header: int | None
    data: int  # The first row of data, or the number of rows if there is none.
    usual_length: int  # Of a row of data.


def find_start(rows: list[list[str]], examples: list[list[str]], piped: bool) -> TableStart:
    """`examples` are rows known to be data; without any, most of the last rows are taken to be."""
    tail = examples or rows[len(rows) // 2 :][-sample_length(len(rows[-1])) // 4 - 2 :]
    tail = [row for row in tail if any(kind_of(cell) in NUMERIC for cell in row)] or tail
    usual = Counter(map(len, reversed(tail))).most_common(1)[0][0]
    tail = [row for row in tail if len(row) == usual]
    kinds = [_usual_kind(column) for column in zip(*tail, strict=True)]
    start = next((at for at, row in enumerate(rows) if _is_data(row, kinds)), len(rows))
    if start == len(rows):
        return TableStart(None, start, usual)
    # A title such as "Rate,100" can pass for data, but a full row of names below it cannot.
    for at in range(start + 1, min(start + 20, len(rows) - 1)):
        if filled(rows[at - 1]) >= usual or _begins_with_time(rows[at - 1]):
            break
        if filled(rows[at]) >= usual and all(kind_of(c) in ("text", "empty") for c in rows[at]):
            start = at + 1
            break
    if start + 1 < len(rows) and _numbers_as_names(rows[start], rows[start + 1 : start + 200]):
        return TableStart(start, start + 1, usual)
    while start and _is_damaged_data(rows[start - 1], kinds):
        start -= 1
    width = min(usual, max(map(filled, rows[start : start + 5])))
    names = [at for at in range(start) if _may_be_header(rows[at], width, usual, piped)]

    def merit(at: int) -> tuple[bool, bool, int, bool, int]:
        # A logger's line about itself may have more cells than the table has columns.
        row = rows[at]
        names_time = any(TIME.fullmatch(words_of(cell)) for cell in row[:5])
        return filled(row) <= usual, not is_message(row), _name_count(row), names_time, at

    return TableStart(max(names, key=merit, default=None), start, usual)


def filled(row: list[str]) -> int:
    return sum(1 for cell in row if cell.strip())


def is_sentence(line: str) -> bool:
    """Whether a line is more like a program's message than the name of a column."""
    return is_message([line]) or _SENTENCE.fullmatch(line.strip()[:200]) is not None


def is_message(row: list[str]) -> bool:
    """Whether most cells read like what a device says as it starts or fails."""
    if TIME.fullmatch(words_of(row[0])):
        return False
    return 2 * sum(bool(_MESSAGE.fullmatch(cell.strip()[:200])) for cell in row[:20]) >= len(row)


def first_table_length(rows: list[list[str]]) -> int:
    """How many rows come before a second header that has other columns, or another order."""
    above: list[list[str]] = []  # The rows of names before the latest row of numbers.
    recent: list[list[str]] = []
    for at, row in enumerate(rows):
        if any(map(begins_as_number, row)):
            above, recent = (above + recent)[:20], []
        elif filled(row) > 1:
            names = [fold(cell) for cell in row]
            shared = max((len({*names} & {*other} - {""}) for other in above), default=0)
            if names not in above and shared > 1 and 2 * shared >= filled(row):
                return at
            recent.append(names)
    return len(rows)


def begins_as_number(cell: str) -> bool:
    return cell.lstrip(" +-.:")[:1].isdigit()


def is_unit_cell(cell: str) -> bool:
    cell = cell.strip()[:40]
    if len(cell) == 1:  # A, C and K are as likely to be sensors.
        return cell in "-%sVv"
    return _UNIT_CELL.fullmatch(cell) is not None or (is_unit(cell) and cell.count("/") < 2)


def _name_count(row: list[str]) -> int:
    return len({fold(cell) for cell in row if not is_unit_cell(cell)})


def _may_be_header(row: list[str], width: int, usual: int, piped: bool) -> bool:
    """Whether it may name the columns, and is not what a device says as it starts."""
    if 2 * filled(row) < width:
        return False
    if len(row) == usual:
        return not (piped and (is_sentence(row[0]) if usual == 1 else is_message(row)))
    if all(map(begins_as_number, row)):
        return False
    has_numbers = any(kind_of(cell) in ("number", "time") for cell in row)
    is_said = is_message(row) or row[-1].rstrip().endswith((".", "!", ":", "…"))
    return len(row) > 1 and not is_said and not (has_numbers and (piped or len(row) < usual))


def _usual_kind(column: Iterable[str]) -> Kind:
    kinds = Counter(kind for kind in map(kind_of, column) if kind != "empty")
    return max(kinds, key=lambda kind: (kinds[kind], kind != "text"), default="empty")


def _begins_with_time(row: list[str]) -> bool:
    return len(row) > 2 and kind_of(row[0]) == "time"


def _is_data(row: list[str], kinds: list[Kind]) -> bool:
    found = [kind_of(cell) for cell in row]
    if not set(found) & set(NUMERIC) or 2 * len(row) <= len(kinds):
        return False
    return not any(
        (kind == "text" and usual in (*NUMERIC, "time"))
        or (kind == "measure" and usual in ("number", "time"))  # A name such as 10 cm.
        for kind, usual in zip(found, kinds, strict=False)
    )


def _is_damaged_data(row: list[str], kinds: list[Kind]) -> bool:
    """Whether a row above the first sound one is data too, and so must not pass for a title."""
    if len(row) != len(kinds):
        return False
    found = [kind_of(cell) for cell in row]
    if "time" in kinds:
        at = kinds.index("time")
        return found[at] == "time" or _END_OF_A_TIME.fullmatch(row[at][:80]) is not None
    if set(found) == {"empty"}:
        return len(row) == 1 or not all(map(is_unit_cell, row))
    if len(row) == 1:
        return re.search(r"(^|[ <>~])[-−]?\d+[.,]\d+\s*$", row[0][:80]) is not None
    if re.match(r"time|date|t$|index", fold(row[0])):
        return False
    return 2 * found.count("number") >= len(row) == filled(row)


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
