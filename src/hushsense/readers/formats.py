"""Recognises a source's format, and opens it with the right reader."""

from hushsense.readers.delimited import open_delimited, rows_of_data
from hushsense.readers.options import ReadOptions
from hushsense.readers.source import Source
from hushsense.readers.stream import Stream
from hushsense.readers.tables import open_table
from hushsense.readers.text import first_lines, open_text


def open_stream(source: Source, options: ReadOptions, *, live: bool = False) -> Stream:
    text = open_text(source, options.encoding)
    sample = first_lines(source, text, lambda lines: rows_of_data(lines) >= (1 if live else 5))
    return open_table(source, open_delimited(source, text, sample, options), options)
