"""How the lines of delimited text are cut into cells."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

from hushsense.readers import limits
from hushsense.readers.cells.numbers import is_absent, is_number, tidy
from hushsense.readers.cells.units import is_unit, split_unit
from hushsense.readers.options import ReadOptions
from hushsense.readers.sources.source import Source
from hushsense.readers.sources.text import COMMENT_MARKS
from hushsense.readers.tables.grid import Kind, kind_of
from hushsense.readers.tables.header import begins_as_number, is_message, is_sentence

ONE_COLUMN = "\x1f"  # A separator that no line holds.
_DESCRIPTIONS = {
    "\t": "tab-separated text",
    ";": "CSV with semicolons",
    "|": "text separated by bars",
    ",": "CSV",
    " ": "text separated by spaces",
    ONE_COLUMN: "one number a line",
}
_LINES_JUDGED = 12
_CLOCK = r"\d\d?:\d\d?:\d\d?"
_GAP = r"(?: *+[-|:] *+| ++)"
_LOGGER = r"[a-z_][\w.]*"
_LEVEL_NAME = "(?:DEBUG|INFO|WARNING|ERROR|CRITICAL)"
# A level, with the logger's name before or after it: " - probe - INFO - ", ":INFO:root:".
_LEVEL = (
    rf"{_GAP}(?:[\w.]+{_GAP})?\[?{_LEVEL_NAME}\]?"
    rf"(?::{_LOGGER}:| +- {_LOGGER} - | +{_LOGGER}: |:? *+- |:? *+\|? *+)"
)
# What Arduino's serial monitor, Python's logging and `ts` put before each line of a program:
# a time, and then a marker or mere spaces.
_LOG_PREFIX = re.compile(
    rf"^\[?((?:[-/.\d]{{6,10}}[ T])?{_CLOCK}(?:[.,]\d{{3,9}}|\.\d+)?)\]?"
    rf"(?:( -> |{_LEVEL}|: | - (?=[^ \n]+$))| ++)",
    re.MULTILINE,
)
# What Python's logging puts there unless it is given a format.
_BARE_LEVEL = re.compile(rf"^{_LEVEL_NAME}:{_LOGGER}:", re.MULTILINE)
_COMMA_IN_TIME = re.compile(r"(:\d\d:\d\d),(\d{3})(?![\d.])")


@dataclass
class Dialect:
    """A separator, and what must be rewritten in the text before it is cut there."""

    separator: str
    rewrites: list[Callable[[str], str]] = field(default_factory=list)

    @property
    def description(self) -> str:
        return _DESCRIPTIONS[self.separator]

    def rewritten(self, text: str) -> str:
        for rewrite in self.rewrites:
            text = rewrite(text)
        return text


def is_comment(line: str) -> bool:
    start = line.lstrip()[:12]
    if start.startswith("#"):  # Unless it is a spreadsheet's #N/A, or heads a column of numbers.
        return not is_absent(re.split(r"[,;|\s]", start)[0]) and not re.match(r'#[,;]"?\w', start)
    return start.startswith(COMMENT_MARKS)


def split_log_prefix(line: str) -> tuple[str, str]:
    """The time that a logger has put before a line, if any, and what the program wrote."""
    if prefix := _LOG_PREFIX.match(line):
        return prefix[1].replace(",", "."), line[prefix.end() :]
    return "", _BARE_LEVEL.sub("", line)


def split_cells(line: str, separator: str, most: int = limits.COLUMNS + 1) -> list[str]:
    if '"' not in line:
        return line.split(None if separator == " " else separator, most)
    if separator == " ":
        line = line.strip().replace("\t", " ")
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:  # A cell of over 128 KiB, which is no number in any case.
        return line.split(separator, most)


def surely_data(lines: list[str]) -> list[bool]:
    """For each of a pipe's first lines, whether it is no title, header or device's greeting."""
    verdicts: list[bool] = []
    headers: set[tuple[str, int]] = set()
    patterns = []
    for line in lines:
        if (prefix := _LOG_PREFIX.match(line)) and prefix[2]:
            line = line[prefix.end() :]
        line = _BARE_LEVEL.sub("", line)
        separator = _find_separator([line])
        kinds = [] if is_comment(line) else _kinds(split_cells(line, separator, 200))
        count = Counter(kinds)
        patterns.append((separator, kinds))
        if not count["number"] and not is_message(split_cells(line, ",", 200)):
            headers.update((mark, len(split_cells(line, mark, 200))) for mark in _DESCRIPTIONS)
        # Words between spaces are more likely a sentence than a row.
        wordy = separator == " " and count["text"] > 1
        fits = (separator, len(kinds)) in headers and separator != " "
        timed = count["time"] > 0 and len(kinds) > 2 and not wordy
        recurs = patterns[-5:].count(patterns[-1]) == 5
        verdicts.append(count["number"] > 0 and (not count["text"] or fits or timed or recurs))
    return verdicts


def find_dialect(
    source: Source, lines: list[str], examples: list[str], hint: str | None, options: ReadOptions
) -> Dialect:
    """`examples` are lines known to be data; without any, most of the last are taken to be."""
    tail = [line[:2000] for line in (examples or lines[len(lines) // 2 :])[-_LINES_JUDGED:]]
    given = "\t" if options.format == "tsv" else hint
    if not given and (dialect := _log_dialect(tail)):
        return dialect
    dialect = Dialect(given or "")
    if 2 * sum(bool(_BARE_LEVEL.match(line)) for line in tail) > len(tail):
        dialect.rewrites.append(lambda text: _BARE_LEVEL.sub("", text))
        lines = list(map(dialect.rewritten, lines))
    if _has_comma_in_time(lines, tail):
        dialect.rewrites.append(lambda text: _COMMA_IN_TIME.sub(r"\1.\2", text))
    dialect.separator = given or _find_separator([dialect.rewritten(line) for line in tail])
    if dialect.separator == "," and not hint and _is_one_column(source, lines, options):
        dialect.separator = ONE_COLUMN
    return dialect


def _log_dialect(tail: list[str]) -> Dialect | None:
    """The dialect of lines that begin with a time that is not set off by their own separator."""
    prefixes = [match for match in map(_LOG_PREFIX.match, tail) if match]
    if 2 * len(prefixes) <= len(tail):
        return None
    separator = _find_separator([match.string[match.end() :] for match in prefixes])
    if 2 * sum(bool(match[2]) for match in prefixes) <= len(prefixes):
        # After a mere space there may be a zone, or AM, or more cells between spaces.
        plain = _find_separator(tail)
        firsts = [kind_of(split_cells(match.string, plain)[0]) for match in prefixes]
        wrong_comma = plain == "," and all("," in match[1] for match in prefixes)
        numbers_follow = all(begins_as_number(match.string[match.end() :]) for match in prefixes)
        if separator in (" ", ONE_COLUMN) or not numbers_follow:
            return None
        if "time" in firsts and not wrong_comma:
            return None
    separator = "\t" if separator == ONE_COLUMN else separator

    def as_cell(match: re.Match[str]) -> str:
        return match[1].replace(",", ".") + separator

    return Dialect(separator, [lambda text: _LOG_PREFIX.sub(as_cell, text)])


def _has_comma_in_time(lines: list[str], tail: list[str]) -> bool:
    """Whether 10:00:00,123 is a time as Python's logging writes it, not a time and a reading."""
    found = [match for match in map(_COMMA_IN_TIME.search, tail) if match]
    if 2 * len(found) <= len(tail):
        return False
    if all(re.match(r'[\t;|"]| +[-\d]', match.string[match.end() :]) for match in found):
        return True
    commas = Counter(match.string.count(",") for match in found).most_common(1)[0][0]
    above = itertools.takewhile(lambda line: not re.search(_CLOCK, line[:2000]), lines)
    if names := [line.count(",") for line in above if line.count(",") in (commas - 1, commas)]:
        return names[-1] == commas - 1 > 0
    return any(match[2][0] == "0" for match in map(_COMMA_IN_TIME.search, lines) if match)


def _kinds(cells: list[str]) -> list[Kind]:
    """As `kind_of`, but a number with a known unit is a number, and with any other word text."""
    kinds = [kind_of(cell) for cell in cells]
    for at, cell in enumerate(cells):
        if kinds[at] == "measure" and (parts := split_unit(cell)):
            kinds[at] = "number" if is_unit(parts[1]) and is_number(parts[0]) else "text"
    return kinds


def _find_separator(lines: list[str]) -> str:
    """The separator that cuts the most numbers and times out of the lines."""

    def merit(separator: str) -> tuple[bool, float]:
        rows = [split_cells(line[:2000], separator) for line in lines]
        kinds = Counter(kind for row in rows for kind in _kinds(row[:40]))
        cuts = separator == ONE_COLUMN or 2 * sum(len(row) > 1 for row in rows) > len(rows)
        return cuts and kinds["number"] > 0, 1 - kinds["text"] / max(1, kinds.total())

    merits = {separator: merit(separator) for separator in _DESCRIPTIONS}
    # Commas and spaces also occur inside numbers and dates; the others do not.
    for separator in "\t;|":
        if merits[separator][0]:
            return separator
    best = max((",", ONE_COLUMN, " "), key=merits.__getitem__)
    if best == ONE_COLUMN and merits[" "] == merits[best]:  # 12 345 is two columns.
        return " "
    if best == " " and merits[","][0] and any(", " in line for line in lines):
        return ","
    if merits[best][0]:
        return best
    return next((mark for mark in "\t;," if any(mark in line for line in lines)), ONE_COLUMN)


def _is_one_column(source: Source, lines: list[str], options: ReadOptions) -> bool:
    """Whether lines such as `-97,47` hold one number each rather than two."""
    if not is_number(lines[-1]) and "," in lines[-1] and not is_absent(lines[-1]):
        return False  # As below, but without reading every line.
    numbers = [tidy(line) for line in lines if is_number(line)]
    others = [line for line in lines if not is_number(line) and not is_absent(line)]
    if options.decimal == "point" or not numbers or any("," in line for line in others[-1:]):
        return False
    if any("." in line or line.count(",") > 1 for line in numbers):
        return False
    evident = re.compile(r"-\d+(,\d+)?|\d+(,0\d+)?")
    has_header = any(
        not is_sentence(line) for line in itertools.takewhile(others.__contains__, lines)
    )
    if options.decimal or has_header or any(evident.fullmatch(line) for line in numbers):
        return True
    raise source.error(
        "each line may be two whole numbers, or one with a decimal comma. "
        "Give --decimal point for two, or --decimal comma for one."
    )
