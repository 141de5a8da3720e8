"""Recognises a source's format, and opens it with the right reader."""

import re

from hushsense.readers.options import IQ_FORMATS, SWEEP_FORMATS, ReadOptions
from hushsense.readers.radio.hops import is_hop
from hushsense.readers.radio.iq import Signal, open_raw, open_signal
from hushsense.readers.radio.sweeps import open_sweeps
from hushsense.readers.sources.source import Source
from hushsense.readers.sources.text import COMMENT_MARKS, first_lines, open_text
from hushsense.readers.stream import Stream
from hushsense.readers.tables.arrays import open_npy, open_parquet
from hushsense.readers.tables.delimited import open_delimited, rows_of_data
from hushsense.readers.tables.grid import Table
from hushsense.readers.tables.jsonlines import is_json, open_json_lines
from hushsense.readers.tables.series import open_table

# Raw samples have no signature, so only their name can tell.
_SUFFIXES = {f".{name}": name for name in IQ_FORMATS} | {
    ".ci8": "cs8",
    ".ci16": "cs16",
    ".sc16": "cs16",
    ".fc32": "cf32",
    ".cfile": "cf32",
    ".complex": "cf32",
}
_SIGNATURES = {b"\x93NUMPY": "npy", b"PAR1": "parquet", b"PK\x03\x04": "xlsx"}
_UNSUPPORTED = {
    b"\xd0\xcf\x11\xe0": "is an old or encrypted workbook. Save it as .xlsx or CSV.",
    b"BZh9": "is packed with bzip2. Unpack it, or use gzip.",
    b"\xfd7zXZ": "is packed with xz. Unpack it, or use gzip.",
    b"\x28\xb5\x2f\xfd": "is packed with Zstandard. Unpack it, or use gzip.",
    b"\x1f\x8b\x08": "is packed twice. Unpack it.",
}
_ROWS_TO_JUDGE = 5  # From a pipe, for a recording: enough to tell a row counter by its values.


def open_stream(source: Source, options: ReadOptions, *, live: bool = False) -> Stream:
    """With `live`, a pipe's format is settled on its first reading."""
    source.strict = options.strict
    format = options.format or _binary_format(source)
    opened: Stream | Table | Signal
    if format in IQ_FORMATS:
        opened = open_raw(source, format, options)
    elif format == "sigmf":
        from hushsense.readers.radio.sigmf_files import open_sigmf

        opened = open_sigmf(source, options)
    elif format == "xlsx":
        from hushsense.readers.tables.workbook import open_workbook

        opened = open_workbook(source, options)
    elif format == "npy":
        opened = open_npy(source, options)
    elif format == "parquet":
        opened = open_parquet(source)
    else:
        opened = _open_text(source, options, 1 if live else _ROWS_TO_JUDGE)
    if isinstance(opened, Signal):
        return open_signal(source, opened, options)
    if isinstance(opened, Stream):
        return opened
    if options.band or options.channel_width or options.per_bin:
        raise source.error(
            "is a table, and has no frequencies. Leave out --freq, --channel-width and --per-bin, "
            "or if it is a sweep give its --format."
        )
    return open_table(source, opened, options)


def _binary_format(source: Source) -> str | None:
    if re.search(r"\.sigmf(-meta|-data)?(\.gz|\.xz|\.zip)?$", source.path.lower()):
        return "sigmf"
    if source.suffix in _SUFFIXES:
        return _SUFFIXES[source.suffix]
    head = source.head([*_SIGNATURES, *_UNSUPPORTED])
    for signature, advice in _UNSUPPORTED.items():
        if head.startswith(signature):
            raise source.error(advice)
    if source.suffix in (".npz", ".zip", ".ods"):
        raise source.error(
            "is an archive that cannot be read. Save its table as .npy, .xlsx or CSV."
        )
    if head.startswith(b"PAR1") and head[4:5] not in b"\x15\x19":  # A sensor may be named PAR1.
        return None
    return next((name for mark, name in _SIGNATURES.items() if head.startswith(mark)), None)


def _open_text(source: Source, options: ReadOptions, rows: int) -> Stream | Table:
    def enough(lines: list[str]) -> bool:
        if is_json(lines[-1]) and "{" in lines[-1]:
            return len(lines) >= rows
        return is_hop(lines[-1]) or rows_of_data(lines) >= rows

    text = open_text(source, options.encoding)
    sample = first_lines(source, text, enough)
    lines = [row for row in sample if not row[1].startswith(COMMENT_MARKS)] or sample
    if options.format == "jsonl" or (not options.format and is_json(lines[0][1])):
        return open_json_lines(source, text, sample)
    if options.format not in ("csv", "tsv"):
        # Above the first row there may be a header, or what the tool says as it starts.
        hops = [at for at, (_, line) in enumerate(lines[:60]) if is_hop(line)]
        if hops and 2 * len(hops) >= len(lines[hops[0] : 60]):
            start = hops[0]
            while start and lines[start - 1][1][:8] == lines[start][1][:8]:  # A damaged first row.
                start -= 1
            return open_sweeps(source, text, lines[start], options)
        if options.format in SWEEP_FORMATS:
            return open_sweeps(source, text, lines[0], options)
    return open_delimited(source, text, sample, options)
