"""Gzip streams that break off, and what follows them."""

import gzip
import zlib

import numpy as np
import pytest

from hushsense.errors import InputError
from hushsense.readers.sources.unpacking import Unpacker
from tests.readers.helpers import VALUES, opened, said, table, wide, write

TEXT = wide().encode()
ROWS = TEXT.splitlines(keepends=True)


def unended(data):
    packer = zlib.compressobj(wbits=31)
    return packer.compress(data) + packer.flush(zlib.Z_SYNC_FLUSH)


@pytest.mark.parametrize("padding", [0, 3, 4096])
@pytest.mark.parametrize("later", [b"", gzip.compress(b"later\n", mtime=0), unended(b"later\n")])
def test_a_stream_cut_anywhere_gives_a_start_of_its_content_and_then_the_next(padding, later):
    packed = gzip.compress(TEXT)
    for cut in range(120, len(packed) + 1):
        content = b"".join(Unpacker().chunks([packed[:cut] + bytes(padding) + later]))
        assert content.endswith(b"later\n") == bool(later)
        first = content.removesuffix(b"later\n")
        assert TEXT.startswith(first)
        assert len(first) >= len(zlib.decompressobj(31).decompress(packed[:cut].rstrip(b"\0")))


@pytest.mark.parametrize("size", [1, 7, 1000])
def test_whole_streams_are_unpacked_however_they_arrive(size):
    parts = [TEXT, bytes(100_000), b"", np.random.default_rng(0).bytes(300) + bytes(40)]
    packed = b"".join(gzip.compress(part, level) for part in parts for level in (0, 9)[size < 9 :])
    unpacker = Unpacker()
    content = b"".join(
        unpacker.chunks(packed[at : at + size] for at in range(0, len(packed), size))
    )
    assert content == gzip.decompress(packed)
    assert unpacker.ended


def test_a_run_appended_to_a_cut_stream_costs_the_line_under_way(tmp_path):
    data = unended(b"".join(ROWS[:10]) + ROWS[10][:-3]) + gzip.compress(b"".join(ROWS[11:]))
    path = write(tmp_path, data, "log.csv.gz")
    recording = opened(path)
    assert np.array_equal(table(recording), np.delete(VALUES, 9, axis=0))
    assert "skipped 1 line that could not be read: line 11 is cut short" in said(recording)
    with pytest.raises(InputError, match="Leave out --strict"):
        opened(path, strict=True)


def test_samples_are_not_read_across_a_break(tmp_path):
    samples = np.random.default_rng(0).bytes(4001)
    path = write(tmp_path, unended(samples) + gzip.compress(samples), "north.cs16.gz")
    with pytest.raises(InputError, match="another follows it"):
        table(opened(path))
