"""What one column holds, going by its name and by all its cells."""

import functools
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hushsense.readers.cells.numbers import BadCell, NumberReader, tidy
from hushsense.readers.cells.times import unix_unit
from hushsense.readers.stream import Floats, fold
from hushsense.readers.tables import names
from hushsense.readers.tables.grid import Kind, Table, kind_of, sample_length
from hushsense.readers.tables.survey import NumberSummary, Survey

_NUMBER_WITH_MORE = re.compile(
    r"[-+(<>~$€£]{0,2}\d+([.,]\d+\D{0,8}| ?(db\w*|%|°.|m?v|[-)]))|.*(->|\d\]) ?-?\d[\d.]*"
)
# By chance, 20 readings rise without a break, or keep to four digits, too seldom to matter.
_ENOUGH_TO_JUDGE = 20


@dataclass(eq=False)
class Column:
    """One column: its name, its first cells, and what the survey found in all of them."""

    at: int
    name: str
    words: str | None  # None if the table has no header.
    kind: Kind  # Never "measure": the unit is taken off.
    first_cells: list[str]  # Those that are not missing.
    first_values: Floats
    summary: NumberSummary
    labels: dict[str, int]  # Its texts, folded, with their counts. Empty if it was never text.
    changes: int  # From one row to the next.

    def called(self, pattern: re.Pattern[str]) -> bool:
        return self.words is not None and pattern.fullmatch(self.words) is not None

    @property
    def varies(self) -> bool:
        return len(self.labels) > 1 if self.labels else self.changes > 0

    @property
    def is_whole(self) -> bool:
        return not self.summary.fractions


def first_cells(table: Table, at: int, numbers: NumberReader) -> list[str]:
    width = len(table.sample[0])
    rows = table.sample[: sample_length(width)] if at < width else []
    return [row[at] for row in rows if not numbers.is_missing(row[at])]


def first_kind(cells: list[str]) -> Kind:
    """What a column's first cells mostly are."""
    count = Counter(map(kind_of, cells))
    if count["time"] and 2 * count["time"] >= len(cells):
        return "time"
    if count["measure"] > count["number"] and 3 * count["measure"] >= len(cells):
        return "measure"
    # A number in brackets or after a sign is a reading to be refused, not a label to be skipped.
    others = [cell for cell in cells if kind_of(cell) in ("text", "measure")]
    labelled = {cell for cell in others if re.search(r"[:= ]-?\d+\.\d+$", cell[-40:])}
    spoilt = sum(_NUMBER_WITH_MORE.fullmatch(tidy(cell)) is not None for cell in others)
    spoilt += len(labelled) if len(labelled) > 3 else 0  # Not a version that never changes.
    if not cells:
        return "empty"
    return "number" if 3 * (count["number"] + spoilt) >= len(cells) else "text"


def describe_column(
    table: Table, at: int, cells: list[str], survey: Survey, numbers: NumberReader
) -> Column:
    name = table.header[at].strip() if table.header else ""
    summary, texts = survey.numbers(at), survey.texts.get(at)
    labels: Counter[str] = Counter()
    for label, count in texts.counts.items() if texts else ():
        if label.strip():
            labels[fold(label)] += count
    kind = first_kind(cells)
    if kind == "measure":
        kind = "number"
    elif kind in ("text", "empty") and texts:
        # A sensor may be silent, or show a word such as ERR, for long before its first reading.
        counts = texts.counts.items() if summary.numbers else ()
        words = [count for label, count in counts if kind_of(label) in ("text", "time")]
        few_words = len(words) <= 2 and summary.fractions > 0
        if summary.numbers and (2 * summary.numbers >= sum(words) or few_words):
            kind = "number"
        elif not all(map(numbers.is_missing, texts.counts)):
            kind = "text"
    return Column(
        at=at,
        name=name or f"column {at + 1}",
        words=names.words_of(name) if table.header else None,
        kind=kind,
        first_cells=cells,
        first_values=_values(cells, numbers),
        summary=summary,
        labels=labels,
        changes=texts.changes if texts else summary.rises + summary.falls,
    )


def _values(cells: list[str], numbers: NumberReader) -> Floats:
    values = []
    for cell in (cell for cell in cells if kind_of(cell) == "number"):
        try:
            values.append(numbers.number(cell))
        except BadCell:
            continue  # Refused, with its place, if the column is read.
    return np.array([value for value in values if abs(value) < 1e100])


def rises(column: Column) -> bool:
    """Whether it seldom falls."""
    summary = column.summary
    return summary.numbers > 0 and summary.falls <= 0.1 * summary.steps


def is_numeric_time(column: Column) -> bool:
    summary, first = column.summary, column.first_values.tolist()
    if column.kind != "number" or not first:
        return False
    unix = sum(unix_unit(value) is not None for value in first) > 0.9 * len(first)
    if not column.called(names.TIME):
        return unix and rises(column) and (column.at == 0 or column.varies)
    # A few rows may be out of order, and a counter of milliseconds starts again with its device.
    fewer, more = sorted((summary.rises, summary.falls))
    one_way = fewer <= 0.02 * more or summary.falls == summary.restarts <= summary.rises / 3
    moves = summary.steps < 5 or column.varies
    return column.called(names.SURELY_TIME) or unix or (moves and one_way)


def _counts(column: Column) -> bool:
    """Whether nearly all its steps are equal."""
    summary = column.summary
    return summary.steps >= 3 and summary.even_steps >= 0.9 * (summary.steps - 1)


def _climbs(column: Column) -> bool:
    """Whether it rises with nearly every row, and starts again at most now and then."""
    summary = column.summary
    always = summary.rises + summary.restarts >= 0.99 * summary.steps
    mostly = summary.rises >= (0.75 if column.is_whole else 0.9) * summary.steps
    return summary.numbers >= _ENOUGH_TO_JUDGE and always and mostly


def _ticks(column: Column) -> bool:
    """Whether whole numbers count up, even if they wrap around or skip a few."""
    summary = column.summary
    if summary.numbers < _ENOUGH_TO_JUDGE or not column.is_whole:
        return False
    return _climbs(column) or summary.steps_of_one >= 0.75 * summary.steps


def _is_whole(column: Column) -> bool:
    return column.is_whole


def is_binary(column: Column) -> bool:
    return column.summary.binary == column.summary.numbers


def _is_mostly_binary(column: Column) -> bool:
    """As are the counts of something rare. A row counter says nothing either way."""
    return _counts(column) or 2 * column.summary.binary > column.summary.numbers


def _has_few_digits(column: Column) -> bool:
    summary = column.summary
    bare = all(len(cell.strip()) == 1 for cell in column.first_cells)
    small = column.is_whole and summary.low >= 0 and summary.high <= 9
    return bare and small and summary.digits.bit_count() <= 4


def _is_constant(column: Column) -> bool:
    return column.summary.numbers > 1 and column.summary.low == column.summary.high


def _series(column: Column) -> str | None:
    """What s1, s2 and s3 share."""
    name, numbers = re.subn(r"\d+", "#", column.words or "")
    return name if numbers and name != "#" else None


def reason_in_name(column: Column) -> str | None:
    """Why a column holds no readings, where its name or the kind of its cells shows that."""
    if column.kind == "time" or is_numeric_time(column) or column.words in names.CALENDAR:
        return "a time"
    if column.kind == "text":
        return "text"
    whole = column.is_whole and not column.summary.low < 0
    if column.called(names.LABEL) or (column.called(names.MAYBE_LABEL) and whole):
        return "a label"
    if whole and column.kind != "empty":
        if column.called(names.FRACTION_OF_SECOND):
            return "a time"
        if column.called(names.PANDAS_INDEX):
            return "a row counter"
        if column.called(names.COUNTER) and (rises(column) or column.at == 0):
            return "a row counter"
        if column.called(names.MAYBE_COUNTER) and rises(column):
            return "a row counter"
    return None


def reasons_to_skip(free: list[Column], forced: list[Column]) -> dict[Column, str | None]:
    """Why each free column is no sensor, if it is none. The forced ones are sensors."""
    reasons = {column: reason_in_name(column) for column in free}
    sensors = [column for column in forced if column.kind == "number"]
    # Counters go first, so that they are not among the peers by which a label stands out.
    for judge in _Peers.reason_as_counter, _Peers.reason_as_label:
        open_to_doubt = [c for c in free if c.kind == "number" and not reasons[c]]
        peers = _Peers(open_to_doubt + sensors, first=free[0] if free else None)
        for column in open_to_doubt:
            if not column.called(names.VALUE):
                reasons[column] = judge(peers, column)
    return reasons


class _Peers:
    """A column is judged by its values only where they set it apart from some other."""

    def __init__(self, columns: list[Column], first: Column | None) -> None:
        self._columns, self._first = columns, first
        self._all_have = functools.cache(lambda trait: all(map(trait, columns)))
        self._series = {_series(column) for column in columns if not is_binary(column)} - {None}

    def _stands_out(self, column: Column, trait: Callable[[Column], bool]) -> bool:
        return trait(column) and not self._all_have(trait)

    def reason_as_counter(self, column: Column) -> str | None:
        summary = column.summary
        by_one = summary.numbers >= 5 and 2 * summary.steps_of_one > summary.steps
        long_enough = column is self._first or by_one or summary.numbers >= _ENOUGH_TO_JUDGE
        if long_enough and self._stands_out(column, _counts):
            return "a row counter"
        if (
            column.at == 0
            and _climbs(column)
            and sum(map(_climbs, self._columns)) == 1 < len(self._columns)
        ):
            return "a time or counter, as it only rises"
        return "a counter" if self._stands_out(column, _ticks) else None

    def reason_as_label(self, column: Column) -> str | None:
        if _series(column) in self._series:
            return None
        count = column.summary.numbers
        if count >= 5 and column.varies and is_binary(column):
            return None if self._all_have(_is_mostly_binary) else "a label of 0 and 1"
        few_digits = count >= _ENOUGH_TO_JUDGE and _has_few_digits(column)
        if few_digits and self._stands_out(column, _is_whole):
            return "a label, as it holds only a few digits"
        if column.called(names.CATEGORY) and self._stands_out(column, _has_few_digits):
            return "a label"
        is_setting = column.called(names.SETTING) or _has_unit_alone(column, self._columns)
        is_id = column.called(names.IDENTITY) or column.called(names.MAYBE_IDENTITY)
        is_id = is_id and self._stands_out(column, _is_whole)
        if (is_setting or is_id) and self._stands_out(column, _is_constant):
            return "a setting"
        return None


def _has_unit_alone(column: Column, peers: list[Column]) -> bool:
    """Whether it holds such cells as `10 m`, beside columns of plain numbers."""
    if not column.first_cells or kind_of(column.first_cells[0]) != "measure":
        return False
    return any(len(peer.first_values) for peer in peers)
