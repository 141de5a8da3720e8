"""Knowing a baseline again after it was cut short, added to or corrected.

A landmark is a checksum of one stretch of a recording. A few, evenly spaced, are stored. Any
recording that holds one of those stretches, wherever, is the same baseline. They are no secret
and need no key, so they also serve after a change of key.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from hushsense.stats.counts import Floats

_STORED = 32
# A stretch is so many runs of equal readings. Even a sensor that flickers between two values
# repeats one by chance only once in 3**24, while a flat stretch would be in every recording.
_RUNS = 24
_FEWEST_RUNS = 4


class Landmarks:
    """The checksums of every stretch of one recording."""

    def __init__(self, channels: Sequence[Floats]) -> None:
        self._all = np.concatenate([_checksums(readings) for readings in channels])

    @property
    def stored(self) -> bytes:
        places = np.linspace(0, self._all.size - 1, min(_STORED, self._all.size)).astype(np.intp)
        return self._all[places].astype("<u8").tobytes()

    def include(self, stored: bytes) -> bool:
        return bool(np.isin(self._all, np.frombuffer(stored, "<u8", len(stored) // 8)).any())


def _checksums(readings: Floats) -> NDArray[np.uint64]:
    starts = np.flatnonzero(np.diff(readings)) + 1  # The first and last runs may be cut short.
    values = (readings[starts[:-1]] + 0.0).view(np.uint64)
    runs = _mixed(_mixed(values) + np.diff(starts).astype(np.uint64))
    if runs.size < _FEWEST_RUNS:
        return runs[:0]
    length = min(_RUNS, runs.size)
    sums = np.zeros(runs.size - length + 1, np.uint64)
    for offset in range(length):
        sums = _mixed(sums + runs[offset : offset + sums.size])
    return sums


def _mixed(words: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """SplitMix64's finaliser (Steele, Lea and Flood, 2014). It only spreads bits."""
    words = (words ^ words >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    words = (words ^ words >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return words ^ words >> np.uint64(31)
