"""The refusals of a table that can be read in two ways, with the flags that choose each."""

import shlex

from hushsense.errors import InputError, listing
from hushsense.readers.sources.source import Source
from hushsense.readers.tables.columns import Column


def flag(option: str, *columns: Column) -> str:
    """A flag as it can be typed, naming the columns by name if possible and else by number."""
    usable = [c.name if c.words and "," not in c.name else str(c.at + 1) for c in columns[:12]]
    return f"{option} {shlex.quote(','.join(usable))}" + ",..." * (len(columns) > 12)


def two_readings(source: Source, *readings: tuple[str, str]) -> InputError:
    """A refusal that shows each way to read a table, with the flags that choose it."""
    lines = [f"  {meaning}: give {flags}" for meaning, flags in readings]
    return source.error("\n".join(["can be read in two ways.", *lines]))


def several_values(
    source: Source, key: list[Column], values: list[Column], sure: bool
) -> InputError:
    """The refusal of a table that names a sensor in each row, and has several numbers there."""
    keys = " and ".join(column.name for column in key)
    numbers = listing([column.name for column in values])
    example = max(values, key=lambda column: (not column.is_whole, column.summary.numbers))
    if sure:
        return source.error(
            f"names a sensor in each row ({keys}), and has several columns of numbers: "
            f"{numbers}. Choose one with --columns, as in {flag('--columns', example)}."
        )
    return two_readings(
        source,
        (
            f"A sensor for each name in {keys}, with its readings in one of {numbers}",
            f"{flag('--sensor-column', *key)} {flag('--columns', example)}",
        ),
        (f"A sensor for each of {numbers}", flag("--columns", *values)),
    )
