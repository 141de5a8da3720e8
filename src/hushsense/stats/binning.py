"""Equal bins over a range, and the histogram of readings in them."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hushsense.errors import InputError

MAX_BINS = 4096


@dataclass(frozen=True)
class Binning:
    """Bins closed on the left, as in `numpy.histogram`. The end bins take what lies outside."""

    bins: int
    low: float
    high: float

    def __post_init__(self) -> None:
        if not 2 <= self.bins <= MAX_BINS:
            raise InputError(f"bins is {self.bins}. Choose from 2 to {MAX_BINS}.")
        if not (self.low < self.high and math.isfinite(self.high - self.low)):
            raise InputError(
                f"the range {self.low:g} to {self.high:g} cannot be split into bins. "
                "Give two finite numbers, the lower first."
            )

    @property
    def width(self) -> float:
        return (self.high - self.low) / self.bins

    @cached_property
    def _inner_edges(self) -> NDArray[np.float64]:
        return np.linspace(self.low, self.high, self.bins + 1)[1:-1]

    def counts(self, readings: ArrayLike) -> NDArray[np.int64]:
        """The histogram of each run of readings along the last axis. NaN is no reading."""
        values = np.asarray(readings)
        places = np.searchsorted(self._inner_edges, values, side="right")
        rows = places.reshape(-1, places.shape[-1])
        rows += np.arange(len(rows))[:, None] * self.bins
        counts = np.bincount(rows.ravel(), minlength=len(rows) * self.bins)
        counts = counts.reshape(*places.shape[:-1], self.bins)
        counts[..., -1] -= np.isnan(values).sum(axis=-1)  # NaN sorts last.
        return counts

    def outside(self, readings: NDArray[np.float64]) -> int:
        return int(np.count_nonzero((readings < self.low) | (readings > self.high)))


def default_bins(window: int) -> int:
    """Bins for a given range, which is usually several times wider than the quiet readings.

    This is Rice's rule for histograms, 2·∛t, kept between 8 and the paper's 128.
    """
    return min(max(8, round(2 * math.cbrt(window))), 128)
