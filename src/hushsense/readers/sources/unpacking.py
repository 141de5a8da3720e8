"""Unpacks gzip as it arrives, also where a writer was stopped before it ended its stream."""

import re
import zlib
from collections.abc import Iterable, Iterator

GZIP = b"\x1f\x8b\x08"
# RFC 1952: flags, a time, the effort and the system. Packed data look so once in 200 GB.
_HEADER = re.compile(GZIP + rb"(?=[\0-\x1f].{4}[\0\2\4][\0-\x13\xff])", re.DOTALL)
_TRAILER = 8
_PIECE = 2**19


def unpacks(start: bytes) -> bool:
    """Whether these bytes may be the start of a gzip stream."""
    try:
        zlib.decompressobj(31).decompress(start, _PIECE)
    except zlib.error:
        return False
    return True


class Unpacker:
    """One pass over gzip streams that follow each other. Damaged data raise `zlib.error`.

    Whatever follows a stream without its end would unpack to nonsense that looks like rows. So
    zeros, which a power cut leaves, wait for other bytes, and a new header begins a new stream.
    """

    def __init__(self) -> None:
        self.packed = self.unpacked = 0  # Bytes so far.
        self._inflater = zlib.decompressobj(31)
        self._zeros = 0

    @property
    def ended(self) -> bool:
        return self._inflater.eof

    def chunks(self, stored: Iterable[bytes]) -> Iterator[bytes]:
        """The content. An empty chunk marks where a stream breaks off and another begins."""
        for data in stored:
            done = 0
            for header in _HEADER.finditer(data):
                yield from self._feed(data[done : header.start()])
                done = header.start()
                # At the very start, a header is this stream's, or that of a file packed twice.
                if self.unpacked and unpacks(data[done : done + 4096]):
                    yield from self._finish()
                    if not self.ended:
                        self._inflater = zlib.decompressobj(31)
                        yield b""
            yield from self._feed(data[done:])
        yield from self._finish()

    def _feed(self, data: bytes) -> Iterator[bytes]:
        if filled := data.rstrip(b"\0"):
            while self._zeros:
                self._zeros -= (some := min(self._zeros, _PIECE))
                yield from self._inflate(bytes(some))
            yield from self._inflate(filled)
        self._zeros += len(data) - len(filled)

    def _finish(self) -> Iterator[bytes]:
        """Use the last zeros only if they complete the stream."""
        zeros, self._zeros = bytes(min(self._zeros, 2 * _TRAILER)), 0
        trial = self._inflater.copy()
        try:
            trial.decompress(zeros)
        except zlib.error:
            return
        if trial.eof:
            yield from self._inflate(zeros)

    def _inflate(self, data: bytes) -> Iterator[bytes]:
        while True:
            if self.ended:  # Joined gzip files are one file; tape padding is not data.
                if not (data := data.lstrip(b"\0")):
                    return
                self._inflater = zlib.decompressobj(31)
            chunk = self._inflater.decompress(data, _PIECE)
            rest = self._inflater.unused_data if self.ended else self._inflater.unconsumed_tail
            self.packed += len(data) - len(rest)
            self.unpacked += len(chunk)
            data = rest
            if chunk:
                yield chunk
            elif not data:
                return
