"""One sensor's readings, handed over as they arrive."""

import time
from collections.abc import Iterator
from datetime import datetime, timedelta

import numpy as np

from hushsense.errors import listing
from hushsense.readers.formats import open_stream
from hushsense.readers.options import ReadOptions
from hushsense.readers.sources.source import Source
from hushsense.readers.stream import SECOND, Clock, Floats, Integers, Notes, fold


class Live:
    def __init__(self, path: str, options: ReadOptions) -> None:
        self.notes = Notes()
        self._source = Source(path, self.notes, options, live=True)
        self._stream = stream = open_stream(self._source, options, live=True)
        self.channels = stream.channels
        self._check_one_sensor()
        unknown = [name for name in options.columns if fold(name) not in stream.chosen]
        if unknown and not stream.long_form:
            raise self._source.error(f"has no column {listing(unknown)}. Correct --columns.")

    def _check_one_sensor(self) -> None:
        if len(self._stream.sensors) > 1:
            raise self._source.error(
                f"holds several sensors: {listing(self._stream.sensors)}. "
                "Name this one with --columns."
            )

    def timed_blocks(self) -> Iterator[tuple[Floats | None, Floats]]:
        """What has just arrived: POSIX seconds if there are dates, and `[reading, channel]`.

        A time without a zone is taken as this machine's. A channel that lacks a reading has NaN.
        """
        for times, values, _ in self._stream.blocks():
            self._check_one_sensor()  # In long form, a second may turn up at any time.
            heard = ~np.isnan(values).all(axis=(1, 2))
            if heard.any():
                yield None if times is None else self._posix(times[heard]), values[heard, 0]
        if not self._stream.sensors:
            raise self._source.error("has no row of this sensor. Check --columns.")

    def _posix(self, times: Integers) -> Floats | None:
        if self._stream.clock is Clock.UTC:
            return times / SECOND
        if self._stream.clock is not Clock.LOCAL:
            return None
        quarters, which = np.unique(times // (900 * SECOND), return_inverse=True)
        offsets = np.array([_local_offset(900 * quarter) for quarter in quarters.tolist()])
        seconds: Floats = times / SECOND - offsets[which]
        return seconds


def _local_offset(wall: int) -> float:
    """How far this machine's zone is ahead. Of an hour that comes twice, the one nearer now."""
    moment = datetime(1970, 1, 1) + timedelta(seconds=wall)
    meanings = (moment.replace(fold=fold).timestamp() for fold in (0, 1))
    return wall - min(meanings, key=lambda meaning: abs(meaning + 450 - time.time()))


def open_live(source: str, options: ReadOptions | None = None) -> Live:
    """Open a file or pipe. Blocks until its first reading shows the format."""
    return Live(source, options or ReadOptions())
